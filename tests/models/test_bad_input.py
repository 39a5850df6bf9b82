"""Bad input gets an InputError that names the argument and the row, and harms nothing."""

import re
from contextlib import contextmanager

import numpy as np
import pandas as pd
import pytest
from sklearn.exceptions import NotFittedError

import mfgp
from tests.support.checks import assert_matches_dense
from tests.support.problems import SIZES, draw, points, two_columns

PROBLEM = draw(SIZES[2], trend={0: two_columns})
GOOD = PROBLEM.data | {"trend": two_columns(PROBLEM.X)}
NEW = {"X": points(), "y": np.full(7, 110.0), "level": np.ones(7, int), "noise_var": np.ones(7)}
NEW["trend"] = two_columns(points())
QUERY = {"X": points(), "trend": two_columns(points())}


def spoil(values, value, dtype=float):
    """A copy with `value` at the end of row 3."""
    spoiled = np.array(values, dtype=dtype)
    spoiled.reshape(len(spoiled), -1)[3, -1] = value
    return spoiled


@contextmanager
def refused(argument, row=None, match=None):
    with pytest.raises(mfgp.InputError, match=match) as caught:
        yield
    assert caught.value.argument == argument
    assert re.search(rf"\b{argument}\b", str(caught.value))
    if row is not None:
        assert row in caught.value.rows
        assert re.search(rf"\b[Rr]ows? {row}\b", str(caught.value))


@contextmanager
def unharmed(model):
    def state():
        return np.array(model.predict(**QUERY, return_std=True)).tolist(), model.summary(), model.n_sites_

    before = state()
    yield
    assert state() == before


@pytest.fixture
def model():
    return PROBLEM.model().fit(**GOOD)


# name: (argument, how to spoil it, the row at fault)
FAULTS = {
    "NaN in X": ("X", lambda X: spoil(X, np.nan), 3),
    "infinite X": ("X", lambda X: spoil(X, np.inf), 3),
    "text in X": ("X", lambda X: spoil(X, "fast", object), 3),
    "complex X": ("X", lambda X: X + 1j, None),
    "X in three dimensions": ("X", lambda X: X[:, :, None], None),
    "X with no columns": ("X", lambda X: X[:, :0], None),
    "ragged X": ("X", lambda X: [*X[:-1].tolist(), [1.0]], None),
    "no X": ("X", lambda X: None, None),
    "NaN in trend": ("trend", lambda trend: spoil(trend, np.nan), 3),
    "infinite trend": ("trend", lambda trend: spoil(trend, np.inf), 3),
    "short trend": ("trend", lambda trend: trend[:-1], None),
    "trend at an unknown level": ("trend", lambda trend: {5: trend}, None),
    "NaN in level": ("level", lambda level: spoil(level, np.nan), 3),
    "short level": ("level", lambda level: level[:-1], None),
    "NaN in y": ("y", lambda y: spoil(y, np.nan), 3),
    "infinite y": ("y", lambda y: spoil(y, -np.inf), 3),
    "None in y": ("y", lambda y: spoil(y, None, object), 3),
    "masked y": ("y", lambda y: np.ma.masked_array(y, np.arange(len(y)) == 3), 3),
    "text in y": ("y", lambda y: spoil(y, "n/a", object), 3),
    "short y": ("y", lambda y: y[:-1], None),
    "no y": ("y", lambda y: None, None),
    "negative noise_var": ("noise_var", lambda noise: spoil(noise, -0.1), 3),
    "infinite noise_var": ("noise_var", lambda noise: spoil(noise, np.inf), 3),
    "short noise_var": ("noise_var", lambda noise: noise[:-1], None),
    "a matrix as noise_var": ("noise_var", np.diag, None),
}
MISMATCHES = {
    "too few inputs": ("X", lambda X: X[:, :1], None),
    "too many inputs": ("X", lambda X: np.hstack([X, X]), None),
    "untrained level": ("level", lambda level: spoil(level, 7, int), None),
    "missing trend": ("trend", lambda trend: None, None),
    "too few trend columns": ("trend", lambda trend: trend[:, :1], None),
}
AFTER_FIT = FAULTS | MISMATCHES


@pytest.mark.parametrize("fault", FAULTS)
def test_fit_refuses_and_keeps_the_earlier_fit(fault, model):
    argument, damage, row = FAULTS[fault]
    with unharmed(model), refused(argument, row):
        model.fit(**GOOD | {argument: damage(GOOD[argument])})


@pytest.mark.parametrize("fault", AFTER_FIT)
def test_update_refuses_and_keeps_the_model(fault, model):
    argument, damage, row = AFTER_FIT[fault]
    with unharmed(model), refused(argument, row):
        model.update(**NEW | {argument: damage(NEW[argument])})


@pytest.mark.parametrize("fault", [name for name, fault in AFTER_FIT.items() if fault[0] in ("X", "level", "trend")])
def test_every_kind_of_prediction_refuses(fault, model):
    argument, damage, row = AFTER_FIT[fault]
    query = QUERY | {"level": NEW["level"]}
    for method in (model.predict, model.posterior, model.discrepancy):
        with refused(argument, row):
            method(**query | {argument: damage(query[argument])})
    if argument != "trend":
        with refused(argument, row):
            draw(SIZES[2]).fit().gradient(**query | {argument: damage(query[argument]), "trend": None})


def test_gradient_needs_the_trend_as_a_function(model):
    with refused("trend", match="function"):
        model.gradient(**QUERY)


@pytest.mark.parametrize(
    ("option", "value"),
    [
        ("kernel", "cubic"),
        ("kernel", 3),
        ("kernel", ["gaussian"] * 3),
        ("kernel", ["gaussian", "cubic"]),
        ("transform", "sqrt"),
        ("transform", np.nan),
        ("objective", "mle"),
        ("noise", 0.1),
        ("solver", "cg"),
        ("optimizer", "sgd"),
        ("estimation", "both"),
        ("uncertainty", "none"),
        ("device", "abacus"),
        ("random_state", "seed"),
        ("n_starts", 0),
        ("n_starts", 2.5),
        ("max_iter", -1),
        ("levels", [0, 1, 1]),
        ("fixed", 1.0),
        ("fixed", {"length_scale": 1.0}),
        ("fixed", {"variance": -1.0}),
        ("fixed", {"variance": "large"}),
        ("fixed", {"lengthscale": 0.0}),
        ("fixed", {"lengthscale": [1.0, 2.0, 3.0]}),
        ("fixed", {"rho": np.inf}),
        ("fixed", [{}]),
        ("fixed", [{"rho": 1.0}, {}]),
        ("fixed", [{"noise": 1.0}, {}]),
    ],
    ids=str,
)
def test_a_bad_option_is_named(option, value):
    with refused(option):
        mfgp.Kriging(**{option: value}).fit(**GOOD)


def test_an_unknown_choice_lists_the_known_ones():
    with refused("kernel", match="matern52"):
        mfgp.Kriging(kernel="matern").fit(**GOOD)


@pytest.mark.parametrize(
    "matrix",
    [np.eye(35), np.ones(36), spoil(np.eye(36), 0.5), spoil(np.eye(36), np.nan), -np.eye(36), 2 - np.eye(36)],
    ids=["wrong size", "a vector", "not symmetric", "NaN", "negative", "indefinite"],
)
def test_a_bad_noise_cov_is_refused(matrix, model):
    with unharmed(model), refused("noise_cov"):
        model.fit(**GOOD | {"noise_var": None, "noise_cov": matrix})


def test_noise_var_and_noise_cov_together_are_refused(model):
    with pytest.raises(mfgp.InputError, match=r"noise_var.*noise_cov|noise_cov.*noise_var"):
        model.fit(**GOOD, noise_cov=np.eye(36))


def test_no_rows_are_refused():
    with refused("X"):
        mfgp.Kriging().fit(np.empty((0, 2)), np.empty(0))


@pytest.mark.parametrize("transform", ["log", -0.5])
@pytest.mark.parametrize("value", [0.0, -1.0])
def test_a_transform_needs_positive_y(value, transform):
    with refused("y", 3, match="positive|> 0"):
        mfgp.Kriging(likelihood="gaussian", transform=transform).fit(**GOOD | {"y": spoil(GOOD["y"], value)})


def test_text_levels_without_an_order_ask_for_one():
    with pytest.raises(mfgp.InputError, match="levels=") as caught:
        mfgp.Kriging().fit(**GOOD | {"level": np.array(["red", "blue"])[PROBLEM.level]})
    assert "red" in str(caught.value)


def test_a_label_missing_from_the_order_is_named():
    level = spoil(np.array(["red", "blue"])[PROBLEM.level], "green", object)
    with refused("level", 3, match="green"):
        mfgp.Kriging().fit(**GOOD | {"level": level}, levels=["red", "blue"])


@pytest.mark.parametrize(
    ("function", "row"), [(lambda X: X[:-1], None), (lambda X: spoil(X, np.nan), 3)], ids=["short", "NaN"]
)
def test_a_trend_functions_output_is_checked(function, row, model):
    with unharmed(model), refused("trend", row):
        model.fit(**GOOD | {"trend": function})


def test_a_mismatch_says_what_is_expected():
    labels = np.array(["coarse", "fine"])[PROBLEM.level]
    X, trend = pd.DataFrame(PROBLEM.X, columns=["load", "bias"]), pd.DataFrame(GOOD["trend"], columns=["wave", "prod"])
    model = PROBLEM.model().fit(**GOOD | {"X": X, "level": labels, "trend": trend})
    with refused("level", match="coarse.*fine"):
        model.predict(X, level="medium", trend=trend)
    with refused("X", match=r"\b2\b"):
        model.predict(np.ones((36, 5)), trend=trend)
    with refused("X", match="bias"):
        model.predict(X.rename(columns={"bias": "offset"}), trend=trend)
    with refused("trend", match="wave"):
        model.predict(X)
    with refused("trend", match="prod"):
        model.predict(X, trend=trend[["wave"]])


def test_a_trend_that_the_model_was_not_fitted_with_is_refused():
    with refused("trend"):
        draw(SIZES[2]).fit().predict(**QUERY)


def test_the_cheapest_level_has_no_discrepancy(model):
    with refused("level"):
        model.discrepancy(**QUERY, level=0)


@pytest.mark.parametrize("coverage", [0, 1.5, 95, -0.5, np.nan])
def test_an_interval_needs_a_coverage_between_0_and_1(coverage, model):
    with pytest.raises(mfgp.InputError, match="between 0 and 1"):
        model.posterior(**QUERY).interval(coverage)


@pytest.mark.parametrize("n", [-1, 2.5])
def test_samples_need_a_whole_number(n, model):
    with refused("n"):
        model.posterior(**QUERY).sample(n)


def test_an_update_that_contradicts_an_exact_site_leaves_nothing_behind():
    problem = draw(SIZES[1])
    problem.noise[0] = 0
    model = problem.rows(slice(20)).fit()
    with pytest.raises(mfgp.InputError, match="exact"):
        model.update(problem.X[:1], problem.y[:1] + 1, noise_var=[0.0])
    assert_matches_dense(model.update(**problem.rows(slice(20, None)).data), problem)


def test_a_fit_stopped_by_its_own_warning_keeps_the_earlier_fit(model):
    # The suite turns warnings into exceptions, which stops this fit at its very end.
    with unharmed(model.set_params(fixed=None, max_iter=1)), pytest.raises(mfgp.FitWarning):
        model.fit(**GOOD)


def test_a_model_is_unfitted_until_a_fit_succeeds(tmp_path):
    model = mfgp.Kriging()
    with refused("y", 3):
        model.fit(**GOOD | {"y": spoil(GOOD["y"], np.nan)})
    for call in (lambda: model.predict(**QUERY), lambda: model.update(**NEW), lambda: model.save(tmp_path / "m")):
        with pytest.raises((NotFittedError, mfgp.InputError), match="fit"):
            call()
    assert not list(tmp_path.iterdir())
