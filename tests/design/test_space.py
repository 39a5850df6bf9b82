"""A `Space`, and listed values, go wherever bounds do."""

import numpy as np
import pandas as pd
import pytest

import mfgp

SIZES = [16, 32, 64, 1000]
INPUTS = {"size": SIZES, "rate": (1e-3, 1), "rule": ["fifo", "spt"], "staff": (1, 4)}
SPACE = mfgp.Space(INPUTS, integer=["staff"], log=["rate"], constraint="size * rate <= 20")
QUICK = {"model": mfgp.Kriging(kernel="matern52", transform="none", n_starts=1)}


def assert_inside(points):
    points = pd.DataFrame(points)
    assert points["size"].isin(SIZES).all()
    assert points["staff"].isin([1, 2, 3, 4]).all()
    assert points["rate"].between(1e-3, 1).all()
    assert (points["size"] * points["rate"] <= 20).all()


def cost(x):
    return (np.log2(x["size"]) - 5) ** 2 - x["rate"] + 0.3 * (x["rule"] == "spt") + 0.1 * x["staff"]


@pytest.mark.parametrize("design", [mfgp.design.latin_hypercube, mfgp.design.maximin])
def test_a_design_keeps_to_the_space_and_covers_it(design):
    plan = design(24, SPACE, constraint=lambda X: X["staff"] != 2)
    assert_inside(plan)
    assert (set(plan["size"]), set(plan["staff"])) == (set(SIZES), {1, 3, 4})
    assert plan["size"].dtype == plan["staff"].dtype == np.int64
    assert plan["rate"].median() < 0.1


@pytest.mark.parametrize("values", [[0.5, 0.1, 7], {2, 9}, range(3, 12, 4), np.array([1, 10, 100]), [5]])
def test_a_hypercube_gives_each_listed_value_equally_often(values):
    plan = mfgp.design.latin_hypercube(12, {"a": values, "b": [0, 1]})
    assert plan["a"].value_counts().to_dict() == dict.fromkeys(values, 12 // len(values))
    assert plan["b"].is_unique


def test_the_functions_of_a_model_keep_to_the_space():
    plan = mfgp.design.latin_hypercube(30, SPACE)
    model = mfgp.Kriging(kernel="matern52", log_inputs=["size"]).fit(plan, cost(plan), noise_var=1e-4)
    assert_inside(mfgp.design.suggest(model, 6, bounds=SPACE).X)
    assert_inside(mfgp.design.allocate(model, 60, bounds=SPACE).X)
    best = mfgp.search.best(model, bounds=SPACE).x
    assert_inside([best])
    assert (best["size"], best["rule"]) == (32, "fifo")
    narrow = mfgp.Space({"size": [32], "rule": ["spt"]})
    assert mfgp.diagnostics.sobol_indices(model, bounds=narrow, n=256).total_order[[0, 2]].tolist() == [0, 0]
    with pytest.raises(mfgp.InputError, match="need independent inputs"):
        mfgp.diagnostics.sobol_indices(model, bounds=SPACE)


def test_a_search_tries_only_points_of_the_space_and_resumes(tmp_path):
    problem = {"bounds": SPACE, "objective": "cost", "options": QUICK, "history": tmp_path / "search.jsonl"}
    result = mfgp.minimize(cost, budget=16, **problem)
    assert_inside(result.history.to_frame())
    assert result.x["size"] == 32
    assert len(mfgp.search.Search(budget=20, **problem).history) == 16
    other = mfgp.Space(INPUTS | {"size": [16, 20, 1000]}, ["staff"], ["rate"], "size * rate <= 20")
    with pytest.raises(mfgp.InputError, match="of a different search"):
        mfgp.search.Search(budget=20, **problem | {"bounds": other})


@pytest.mark.parametrize("older", [np.linspace(0, 4, 9), np.linspace(2.5, 4, 6)])
@pytest.mark.parametrize("integer", [False, True])
def test_older_runs_outside_the_bounds_inform_a_search_and_are_never_chosen(older, integer, tmp_path):
    problem = {"bounds": [(0, 2)], "integer": integer, "options": QUICK, "history": tmp_path / "search.jsonl"}
    mfgp.search.Search(budget=12, **problem).add(older[:, None], (older - 3) ** 2)
    result = mfgp.minimize(lambda x: (x[0] - 3) ** 2, budget=12, **problem)
    assert result.x == pytest.approx([2], abs=0.01)
    assert result.history.x[: len(older), 0].tolist() == older.tolist()
    assert (result.history.x[len(older) :] <= 2).all()
    assert np.nanmax(result.history.best_x) <= 2


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"bounds": {"a": (0, 1, 0.1)}}, "bounds"),
        ({"bounds": {"a": [1, 2, np.nan]}}, "finite"),
        ({"log": ["a"]}, "needs positive inputs"),
        ({"integer": ["b"]}, "not among the inputs"),
        ({"constraint": "__import__('os')"}, "constraint .* cannot be read"),
    ],
)
def test_a_bad_space_is_refused_at_once(arguments, message):
    with pytest.raises(mfgp.InputError, match=message):
        mfgp.Space(**{"bounds": {"a": (0, 1)}, **arguments})
