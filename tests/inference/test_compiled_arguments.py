"""The C refuses a bad argument with a Python error that names it. Each test spoils one argument of a valid call."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from mfgp._inference import compiled

pytestmark = pytest.mark.skipif(compiled.native is None, reason="installed without a C compiler")

# Two levels over two warped inputs. Theta has a variance and two lengthscales, two warps, rho and a noise variance.
FORM = {"size": 7, "inputs": 2, "levels": 2, "columns": 1, "processes": 1}
FORM |= {"bend": 3, "bends": 2, "rho": 5, "noise": 6, "noises": 1}
PROCESS = {"profile": 3, "level": 0, "first_input": 0, "inputs": 2, "column": -1, "variance": 0, "lengthscale": 1}
EXTREMES = [-(2**63), 2**63 - 1]


def random(*shape):
    return np.random.default_rng(shape).random(shape)


def row(fields, **changes):
    return np.array([*(fields | changes).values()], np.int64)


def problem_arguments():
    return {
        "engine": 0,
        "form": row(FORM),
        "processes": row(PROCESS),
        "column_level": np.array([0]),
        "sites": 5,
        "x": random(5, 2),
        "level": np.array([0, 0, 0, 1, 1]),
        "basis": np.ones((5, 1)),
        "y": random(5),
        "noise": np.full(5, 0.1),
        "noise_weight": np.ones((5, 1)),
        "noise_cov": np.zeros((5, 5)),
        "centre": np.zeros(7),
        "precision": np.eye(7),
        "lower": np.full(7, -3.0),
        "upper": np.full(7, 3.0),
    }


def valid_arguments(function):
    if function == "evaluate":
        shapes = {"theta": 7, "gradient": 7, "information": (7, 7), "beta": 1, "by_site": (3, 5), "figures": 2}
        return problem_arguments() | {name: np.zeros(shape) for name, shape in shapes.items()}
    if function == "minimise":
        settings = {"starts": 2, "most_steps": 5, "metric": np.eye(7)}
        return problem_arguments() | settings | {"thetas": random(2, 7), "ends": np.zeros((2, 2))}
    if function == "sweep":
        sizes = {"engine": 0, "profile": 0, "members": 2, "groups": 1, "inputs": 2, "left": 3, "right": 5}
        sizes |= {"upper": False, "out_rows": 3, "out_columns": 5, "value_columns": 2, "slope_columns": 2}
        sizes |= {"first_member": 0, "last_member": 2, "first_row": 0, "last_row": 3}
        shapes = {"variance": (2, 1), "left_z": (2, 1, 3, 2), "right_z": (2, 1, 5, 2), "left_loading": (2, 3)}
        shapes |= {"right_loading": (2, 5), "out": (2, 3, 5), "by_value": (2, 5, 2), "values": (2, 1, 3, 2)}
        shapes |= {"by_slope": (2, 1, 5, 2), "moments": (2, 1, 3, 2)}
        return sizes | {name: random(*shape) for name, shape in shapes.items()}
    if function == "factorise":
        sizes = {"engine": 0, "count": 2, "size": 3, "first": 0, "last": 2}
        return sizes | {"matrices": random(2, 3, 3) + 3 * np.eye(3), "failed": np.zeros(2, np.int64)}
    if function == "whiten":
        factor = np.triu(random(4, 4)) + np.eye(4)
        sizes = {"engine": 0, "count": 3, "size": 4, "first": 0, "last": 3}
        return sizes | {"factor": factor.reshape(4, 2, 2).swapaxes(0, 1).copy(), "rows": random(3, 4)}
    sizes = {"engine": 0, "points": 3, "neighbours": 2, "anchors": 1, "features": 2}
    sizes |= {"table_rows": 4, "table_columns": 2}
    shapes = {"cross": (3, 2), "table": (4, 2), "own": (3, 2), "weights": (3, 2), "explained": (3,)}
    rest = {"among": np.tile(3 * np.eye(2), (3, 1, 1)), "place": np.array([[0, 1], [1, 2], [3, 0]])}
    return sizes | {name: random(*shape) for name, shape in shapes.items()} | rest | {"first": 0, "last": 3}


def call(function, **changes):
    """Call a function of the C with valid arguments but for `changes`, and return the arguments by name."""
    given = valid_arguments(function) | changes

    def pick(names):
        return tuple(given[name] for name in names.split())

    if function == "sweep":
        groups = [
            "profile members groups inputs left right upper",
            "variance left_z right_z left_loading right_loading",
            "out out_rows out_columns",
            "by_value values value_columns",
            "by_slope moments slope_columns",
            "first_member last_member first_row last_row",
        ]
        compiled.native.sweep(given["engine"], *map(pick, groups))
    elif function == "factorise":
        compiled.native.factorise(given["engine"], pick("count size"), *pick("matrices failed first last"))
    elif function == "whiten":
        compiled.native.whiten(given["engine"], pick("count size"), *pick("factor rows first last"))
    elif function == "regress":
        sizes = pick("points neighbours anchors features table_rows table_columns")
        arrays = pick("among cross table place own")
        compiled.native.regress(given["engine"], sizes, arrays, *pick("weights explained first last"))
    else:
        model, prior = pick("form processes column_level"), pick("centre precision lower upper")
        data = pick("x level basis y noise noise_weight noise_cov")
        problem = given["engine"], model, given["sites"], data, prior, 1e-10, True, True
        if function == "evaluate":
            compiled.native.evaluate(problem, *pick("theta gradient information beta by_site figures"))
        else:
            compiled.native.minimise(problem, *pick("starts most_steps"), 1e-3, *pick("metric thetas ends"))
    return given


FUNCTIONS = ["evaluate", "minimise", "sweep", "regress", "whiten", "factorise"]
OPTIONAL = {"noise_cov", "gradient", "information", "beta", "by_site", "figures", "metric", "out"}
WRITTEN = OPTIONAL - {"noise_cov", "metric"} | {"thetas", "ends", "values", "moments", "own", "weights", "explained"}
WRITTEN |= {"rows", "matrices", "failed"}


def arrays_of(function):
    return {name: value for name, value in valid_arguments(function).items() if isinstance(value, np.ndarray)}


def test_the_valid_calls_give_the_right_numbers():
    assert np.isfinite(call("evaluate")["gradient"]).all()
    assert (call("minimise")["ends"][0] < call("minimise", most_steps=0)["ends"][0]).any()

    swept = call("sweep")
    correlation = np.exp(-np.square(swept["left_z"][:, :, :, None] - swept["right_z"][:, :, None]).sum(-1))
    assert_allclose(swept["values"], correlation @ swept["by_value"][:, None], rtol=1e-12)

    before = valid_arguments("regress")
    anchored = before["table"][before["place"], :1]
    among = before["among"] - anchored @ anchored.swapaxes(1, 2)
    cross = before["cross"][..., None] - anchored * before["own"][:, None, :1]
    assert_allclose(call("regress")["weights"], np.linalg.solve(among, cross)[..., 0], rtol=1e-12)


@pytest.mark.parametrize("function", FUNCTIONS)
def test_only_an_optional_array_may_be_none(function):
    for name in arrays_of(function):
        if name in OPTIONAL:
            call(function, **{name: None})
        else:
            with pytest.raises(TypeError, match=f"^{name} must be an array, not NoneType"):
                call(function, **{name: None})


@pytest.mark.parametrize("function", FUNCTIONS)
def test_an_array_must_have_its_own_dtype(function):
    for name, array in arrays_of(function).items():
        same_size = np.int64 if array.dtype == np.float64 else np.float64
        for dtype in (same_size, np.uint64, np.complex64, np.float32, np.int32, object, array.dtype.newbyteorder()):
            with pytest.raises(TypeError, match=f"^{name} must have the dtype {array.dtype}"):
                call(function, **{name: np.zeros(array.shape, dtype)})


@pytest.mark.parametrize("function", FUNCTIONS)
def test_an_array_must_have_the_right_size_and_layout(function):
    for name, array in arrays_of(function).items():
        for size in (array.size - 1, array.size + 1):
            with pytest.raises(ValueError, match=f"^{name} must have {array.size} entries, but has {size}"):
                call(function, **{name: np.zeros(size, array.dtype)})
        unaligned = np.zeros(array.nbytes + 1, np.uint8)[1:].view(array.dtype)
        strided = np.repeat(array, 2)[::2]
        for spoiled in (unaligned, strided) if array.size > 1 else (unaligned,):
            with pytest.raises(ValueError, match=f"^{name} must be C-contiguous and aligned"):
                call(function, **{name: spoiled})


@pytest.mark.parametrize("function", FUNCTIONS)
def test_only_an_input_may_be_read_only(function):
    for name, array in arrays_of(function).items():
        array.flags.writeable = False
        if name in WRITTEN:
            with pytest.raises(ValueError, match=f"^{name} must be writable"):
                call(function, **{name: array})
        else:
            call(function, **{name: array})


def test_a_problem_must_be_a_tuple():
    with pytest.raises(TypeError, match="must be tuple"):
        compiled.native.evaluate(None, np.zeros(7), None, None, None, None, None)


@pytest.mark.parametrize(
    ("field", "values", "blamed"),
    [
        ("size", [0, 2**15 + 1], "size"),
        ("inputs", [-1, 2**32 + 2], "inputs"),
        ("levels", [0, 2**32], "levels"),
        ("columns", [-1, 2**61 + 1], "columns"),  # the bytes of 2**61 more entries wrap round to none
        ("processes", [-1, 2**61 + 1], "processes"),
        ("bend", [-1, 6], "bend"),
        ("bends", [-1, 3], "bends"),
        ("rho", [-1, 7], "rho"),
        ("noise", [-1, 7], "noise"),
        ("noises", [-1, 2], "noise"),
    ],
)
def test_every_field_of_the_form_is_checked(field, values, blamed):
    for value in values + EXTREMES:
        with pytest.raises(ValueError, match=rf"^form\.{blamed} "):
            call("evaluate", form=row(FORM, **{field: value}))


@pytest.mark.parametrize(
    ("field", "values", "blamed"),
    [
        ("profile", [-1, 4], "profile"),
        ("level", [-1, 2], "level"),
        ("first_input", [-1, 1], "first_input"),
        ("inputs", [-1, 3], "first_input"),
        ("column", [-2, 1], "column"),
        ("variance", [-1, 7], "variance"),
        ("lengthscale", [-1, 6], "lengthscale"),
    ],
)
def test_every_field_of_a_process_is_checked(field, values, blamed):
    for value in values + EXTREMES:
        processes = np.stack([row(PROCESS), row(PROCESS, **{field: value})])
        with pytest.raises(ValueError, match=rf"^process\.{blamed} "):
            call("evaluate", form=row(FORM, processes=2), processes=processes)


@pytest.mark.parametrize(
    ("function", "name", "beyond"), [("evaluate", "column_level", 2), ("evaluate", "level", 2), ("regress", "place", 4)]
)
def test_every_index_in_an_array_is_checked(function, name, beyond):
    for value in (-1, beyond, *EXTREMES):
        indices = arrays_of(function)[name]
        indices.flat[-1] = value
        with pytest.raises(ValueError, match=f"^{name} must be from 0 to {beyond - 1}, but is {value}"):
            call(function, **{name: indices})


def test_the_sites_must_be_sorted_by_level():
    with pytest.raises(ValueError, match="sorted by level"):
        call("evaluate", level=np.array([0, 1, 0, 1, 1]))


@pytest.mark.parametrize("function", FUNCTIONS)
def test_no_size_or_start_may_be_negative_or_huge(function):
    for name in (name for name, value in valid_arguments(function).items() if type(value) is int):
        for value in (-1, -(2**31)) if name == "most_steps" else (-1, -(2**31), 2**31 - 1):
            with pytest.raises(ValueError, match=f"^{name} must be from"):
                call(function, **{name: value})


@pytest.mark.parametrize(
    ("function", "changes", "message"),
    [
        ("minimise", {"starts": 0}, "starts must be from 1"),
        ("sweep", {"profile": 4}, "profile must be from 0 to 3"),
        ("sweep", {"groups": 0}, "groups must be from 1"),
        ("sweep", {"last_member": 3}, "last_member must be from 0 to 2"),
        ("sweep", {"last_row": 4}, "last_row must be from 0 to 3"),
        ("sweep", {"first_row": 2, "last_row": 1}, "first_row must be from 0 to 1"),
        ("sweep", {"out_rows": 2}, "out_rows must be from 3"),
        ("sweep", {"out_columns": 4}, "out_columns must be from 5"),
        ("sweep", {"upper": True, "right": 2}, "right must be from 3"),
        ("sweep", {"upper": True}, "Products need whole rows"),
        ("regress", {"anchors": 3}, "anchors must be from 0 to 2"),
        ("regress", {"last": 4}, "last must be from 0 to 3"),
    ],
)
def test_sizes_must_agree_with_each_other(function, changes, message):
    with pytest.raises(ValueError, match=f"^{message}"):
        call(function, **changes)


@pytest.mark.parametrize("function", FUNCTIONS)
def test_the_engine_must_be_one_that_this_processor_runs(function):
    with pytest.raises(ValueError, match=r"^engine must be from"):
        call(function, engine=compiled.native.engines)


@pytest.mark.parametrize(
    ("function", "changes"),
    [
        ("sweep", {"members": 2**30, "groups": 2**30, "left": 16, "out_rows": 16}),
        ("sweep", {"right": 2**20, "out_columns": 2**20, "value_columns": 2**11}),
        ("regress", {"points": 2**30, "neighbours": 2**15}),
        ("regress", {"neighbours": 2**10, "anchors": 2**21, "features": 2**21, "table_columns": 2**21}),
    ],
)
def test_a_product_of_sizes_may_not_overflow(function, changes):
    with pytest.raises(OverflowError, match="is too large"):
        call(function, **changes)


def test_a_refused_call_releases_its_arrays():
    memory = bytearray(8 * 5)
    with memoryview(memory).cast("d") as y, pytest.raises(TypeError, match=r"^theta"):
        call("evaluate", y=y, theta=None)
    memory.clear()  # raises BufferError while anything still holds it
    assert not memory
