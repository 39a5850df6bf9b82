import numpy as np
import pandas as pd
import pytest

import mfgp
from experiments.benchmarks import search as benchmark
from mfgp.search import Search


def bowl(x):
    return 10 * ((x[0] - 0.3) ** 2 + (x[1] - 0.6) ** 2)


def test_it_finds_a_noisy_minimum_with_an_interval_that_holds_it(quick):
    rng = np.random.default_rng(0)
    result = mfgp.minimize(lambda x: rng.normal(bowl(x), 0.1), bounds=[(0, 1)] * 2, budget=24, options=quick)
    assert bowl(result.x) < 0.05
    assert result.interval[0] < bowl(result.x) < result.interval[1] < result.interval[0] + 0.4
    assert result.estimate == pytest.approx(result.model.predict([result.x])[0])
    assert result.history.spent.tolist() == list(range(1, 25))


def test_named_whole_inputs_under_a_constraint_and_no_noise(quick):
    result = mfgp.minimize(
        lambda x: (x[0] - 7) ** 2 + 20 * (x[1] - 0.5) ** 2,
        bounds={"servers": (0, 20), "y": (0, 1)},
        integer=["servers"],
        constraint=lambda X: X["servers"] <= 6,
        trend=lambda X: X["servers"] ** 2,
        budget=16,
        options=quick,
    )
    assert result.x == pytest.approx([6, 0.5], abs=0.03)
    assert set(result.history.x[:, 0]) <= set(range(7))
    assert list(result.history.to_frame()) == ["servers", "y", "level", "y", "spent", "best_mean"]


def test_a_trend_leads_to_a_needle_among_many_candidates(quick):
    candidates, rng = pd.DataFrame(np.argwhere(np.ones((40, 40))), columns=["a", "b"]), np.random.default_rng(1)
    rough = rng.normal(size=1600)
    rough[777] = -6
    result = mfgp.minimize(
        lambda x: rng.normal(2 * rough[40 * x[0] + x[1]], 0.2),
        candidates=candidates,
        trend=rough,
        budget=12,
        options=quick,
    )
    assert result.x.tolist() == candidates.loc[777].tolist()


@pytest.mark.parametrize(("cheap", "wanted"), [(0.01, "rough"), (0.99, "exact")])
def test_a_level_is_bought_only_at_the_right_price(cheap, wanted, quick):
    search = Search(bounds=[(0, 1)], budget=100, cost={"exact": 1, "rough": cheap}, options=quick)
    rng, x = np.random.default_rng(2), np.linspace(0, 1, 8).repeat(3)
    search.add(x, rng.normal(np.sin(6 * x), 0.4), "rough")
    search.add(x, rng.normal(np.sin(6 * x), 0.2))
    assert search.ask()[0].level == wanted


def test_levels_keep_to_the_budget(quick):
    rng = np.random.default_rng(3)

    def simulate(x, level):
        return rng.normal(np.sin(6 * x[0]) + (level == 0) * x[0], 0.05)

    result = mfgp.minimize(simulate, bounds=(0, 1), budget=30, cost=[1, 4], options=quick)
    assert 26 < result.history.spent[-1] == np.array([1, 4])[result.history.level].sum() <= 30
    assert result.x[0] == pytest.approx(np.pi / 4, abs=0.05)


def test_runs_asked_together_spread_out(quick):
    search = Search(bounds=[(0, 1)] * 2, budget=20, options=quick)
    start = search.ask(99)
    assert 0 < len(start) == len(search.pending) < 20
    for run in start:
        search.tell(run.id, bowl(run.x))
    assert len({tuple(run.x.round(2)) for run in search.ask(4)}) == 4


def test_points_that_cannot_be_run_are_replaced_and_not_asked_again(quick):
    search, refused = Search(candidates=range(12), budget=10, options=quick), []
    while not search.done:
        (run,) = search.ask()
        if run.x[0] in (0, 1, 10, 11):
            search.cancel(run)
            refused.append(run.x[0])
        else:
            search.tell(run, run.x[0] + 0.1 * np.sin(run.id))
    assert 0 < len(refused) == len(set(refused))
    assert (len(search.history), search.result().x[0]) == (10, 2)


@pytest.mark.parametrize("slope", [0, 1])
def test_two_candidates_or_a_flat_response(slope, quick):
    result = mfgp.minimize(lambda x: 3 - slope * x[0], candidates=[0, 1], budget=5, options=quick)
    assert result.estimate == pytest.approx(3 - slope, abs=0.1)


def test_a_resumed_search_asks_what_an_unbroken_one_does(tmp_path, quick):
    problem = {"bounds": [(0, 1)] * 2, "budget": 10, "options": quick}
    unbroken = mfgp.minimize(bowl, **problem)
    while not (search := Search(**problem, history=tmp_path / "runs")).done:
        (run,) = search.ask()
        search.tell(run, bowl(run.x))
    np.testing.assert_array_equal(search.history.x, unbroken.history.x)
    np.testing.assert_array_equal(search.result().x, unbroken.x)


def test_the_dock_benchmark_scores_each_method(capsys):
    rows = benchmark.main(["--quick"])
    assert [(row["method"], row["trend"]) for row in rows] == [
        ("kriging", "fluid"),
        ("segps", "fluid"),
        ("gps", "none"),
    ]
    assert all(0 < row["true value"] <= row["worst"] for row in rows)
    assert f"| gps | none | {rows[2]['true value']:.2f} |" in capsys.readouterr().out
