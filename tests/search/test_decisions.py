"""Limits, fronts, categories, log ranges and seeds, against answers known in closed form."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import mfgp
from experiments.benchmarks import decisions
from mfgp.search import Search, best

pytestmark = pytest.mark.usefixtures("short_chains")


def staffing(x, seed):
    noise = np.random.default_rng(seed).normal(0, 0.05)
    return {"cost": 20 * x["staff"], "wait": (36 if x["rule"] == "spt" else 52) / x["staff"] + noise}


STAFFING = {"bounds": {"staff": (3, 14), "rule": ["fifo", "spt"]}, "integer": ["staff"], "objective": "cost"}


def test_the_cheapest_setting_that_keeps_a_limit(quick):
    result = mfgp.minimize(staffing, **STAFFING, subject_to={"wait": (None, 5)}, budget=18, options=quick)
    assert result.x == {"staff": 8, "rule": "spt"}
    assert result.feasible
    assert result.chances["wait"] > 0.95
    assert result.estimates == pytest.approx({"cost": 160, "wait": 4.5}, rel=0.03)
    runs = result.history.to_frame()
    assert runs["seed"].is_unique
    assert [staffing(run, run["seed"])["wait"] for run in runs.to_dict("records")] == runs["wait"].tolist()


def test_it_says_when_nothing_is_likely_to_be_feasible(quick):
    with pytest.warns(mfgp.FitWarning, match="No setting is likely to keep the limits"):
        result = mfgp.minimize(staffing, **STAFFING, subject_to={"wait": (None, -5)}, budget=10, options=quick)
    assert not result.feasible
    assert result.chances["wait"] < 0.5


def test_a_front_lies_on_the_true_one_and_can_be_drawn(quick):
    def simulate(x):
        return {"cost": x["a"] + x["b"] ** 2, "served": 1 - (1 - x["a"]) ** 2 - x["b"] ** 2}

    box = {"a": (0, 1), "b": (-1, 1)}
    goal = {"objective": ["cost", "served"], "maximize": ["served"]}
    result = mfgp.minimize(simulate, bounds=box, **goal, budget=16, options=quick)
    assert result.front["b"].abs().median() < 0.1
    assert np.ptp(result.front["a"]) > 0.7
    assert (np.diff(result.front[["cost", "served"]], axis=0) > 0).all()
    axes = mfgp.plot.front(result, ax=Figure().add_subplot())
    np.testing.assert_array_equal(axes.collections[2].get_offsets(), result.front[["cost", "served"]])
    with pytest.raises(mfgp.InputError, match="two different"):
        mfgp.plot.front(result, ["cost"])


def test_limits_go_with_levels_trends_categories_and_batches(quick):
    def simulate(x, level, seed):
        return {name: value * (1 if level == "long" else 0.9) for name, value in staffing(x, seed).items()}

    more = {"cost": {"short": 1, "long": 3}, "trend": lambda X: 1 / X["staff"], "subject_to": {"wait": (None, 5)}}
    search = Search(**STAFFING, **more, budget=42, options=quick)
    while runs := search.ask(3):
        for run in runs:
            search.tell(run, simulate(run.x, run.level, run.seed))
    assert search.result().x == {"staff": 8, "rule": "spt"}


def test_low_decades_are_searched_with_log_and_hinted_at_without(quick):
    problem = {"bounds": {"rate": (1e-6, 1)}, "budget": 10, "options": quick}
    result = mfgp.minimize(lambda x: (np.log10(x[0]) + 4.5) ** 2, log=["rate"], **problem)
    assert np.log10(result.x[0]) == pytest.approx(-4.5, abs=0.1)
    with pytest.warns(mfgp.FitWarning, match=r"spans 6 decades.*log=\['rate'\]"):
        Search(**problem)


def test_an_exact_simulator_is_never_run_twice_at_a_point(quick):
    bounds = [(0, 6)] * 2
    runs = mfgp.minimize(lambda x: np.hypot(*(x - 2.3)), bounds=bounds, integer=True, budget=22, options=quick).history
    assert len(np.unique(runs.x, axis=0)) == 22


def test_a_seed_that_the_caller_bound_is_left_alone():
    seen = set()

    def simulate(x, seed):
        seen.add(seed)
        return x[0]

    mfgp.minimize(partial(simulate, seed=7), bounds=(0, 1), budget=15, method="gps")
    assert seen == {7}


@pytest.fixture(scope="module")
def fitted():
    X = pd.DataFrame([(staff, rule) for staff in range(3, 15) for rule in ("fifo", "spt")], columns=["staff", "rule"])
    Y = pd.DataFrame([staffing(row, seed) for seed, row in enumerate(X.to_dict("records"))])
    return mfgp.Kriging(kernel="matern52", likelihood="gaussian").fit(X, Y, noise_var=0.05**2)


def test_best_answers_from_a_model_with_the_model_s_own_chance(fitted):
    found = best(fitted, "cost", subject_to={"wait": (None, 4.6)})
    assert found.x == {"staff": 8, "rule": "spt"}
    chance = fitted.estimators_[1].posterior(pd.DataFrame([found.x])).probability(below=4.6)[0]
    assert found.chances["wait"] == pytest.approx(chance)
    assert best(fitted, "cost", subject_to={"wait": (None, 5)}, bounds={"rule": ["fifo"]}).x["staff"] == 11
    assert best(fitted, maximize="wait").x == {"staff": 3, "rule": "fifo"}
    assert set(best(fitted, ["cost", "wait"]).front["rule"]) == {"spt"}
    with pytest.raises(mfgp.InputError, match="no output 'time'"):
        best(fitted, "time")


def test_the_benchmark_scores_each_kind_of_problem():
    rows = decisions.main(["--quick", "--problems", "front", "mixed"])
    assert [row["problem"] for row in rows] == ["front", "mixed"]
    assert all(0 <= row["mean loss"] <= 1.5 for row in rows)
