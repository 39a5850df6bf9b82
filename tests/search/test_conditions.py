"""Conditions that cannot be set, the chance that is asked of limits, and signs that mislead a search."""

from collections import Counter

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import mfgp
from mfgp.search import best, best_table

pytestmark = pytest.mark.filterwarnings("ignore::mfgp.JitterWarning")  # the responses are exact polynomials
BOUNDS = {"stock": (0, 12), "demand": (-0.5, 4.5)}
PLAIN = {"kernel": "matern52", "transform": "none", "log_inputs": None}


@pytest.fixture(scope="module")
def shop():
    """The loss is least where stock is demand squared, so over a normal demand the best stock is mean**2 + sd**2."""
    X = mfgp.design.latin_hypercube(60, BOUNDS)
    y = pd.DataFrame(
        {"loss": (X["stock"] - X["demand"] ** 2) ** 2, "cost": X["stock"], "wait": 6 * X["demand"] - X["stock"]}
    )
    y["wait"] += np.random.default_rng(0).normal(0, 1, 60)
    return mfgp.Kriging(**PLAIN | {"kernel": "gaussian"}).fit(X, y, noise_var=np.tile([1e-4, 1e-4, 1.0], (60, 1)))


def test_a_condition_is_held_or_averaged_over(shop):
    held = best(shop, "loss", given={"demand": 2})
    assert held.x == {"stock": pytest.approx(4, abs=0.05), "demand": 2}
    for demand, stock, loss in [
        (stats.norm(2, 0.6), 4.36, 6.02),
        ({1: 3, 3: 1}, 3, 12),
        (np.array([1.0, 2, 3]), 14 / 3, 10.89),
    ]:
        found = best(shop, "loss", given={"demand": demand})
        assert found.x == {"stock": pytest.approx(stock, abs=0.05)}
        assert found.estimate == pytest.approx(loss, rel=0.02)
        assert "on average over demand" in found.text
    most_stock = mfgp.design.latin_hypercube(60, BOUNDS)["stock"].max()
    table = best_table(shop, "loss", each={"demand": [1, 3, 4]})
    assert table["stock"].to_numpy() == pytest.approx([1, 9, most_stock], abs=0.15)
    assert table["on_edge"].tolist() == ["", "", "stock"]


def test_the_chance_that_is_asked_is_the_chance_that_is_given(shop):
    goal = {"objective": "cost", "subject_to": {"wait": (None, 5)}, "given": {"demand": 2}}
    bold, wary = (best(shop, **goal, chance=chance) for chance in (0.6, 0.99))
    for found, chance in ((bold, 0.6), (wary, 0.99)):
        assert found.chance == pytest.approx(
            shop.estimators_[2].posterior(pd.DataFrame([found.x])).probability(below=5)[0]
        )
        assert chance <= found.chance < chance + 0.01
    assert bold.estimate < wary.estimate == pytest.approx(wary.by_chance["cost"][0.99], rel=0.01)
    assert "cost could be" in wary.text
    with pytest.warns(mfgp.FitWarning, match="No setting has a chance of 99.9% to keep"):
        assert not best(shop, **goal, chance=0.999, bounds={"stock": (0, 7.2)}).feasible


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"given": {"demands": 1}}, "Did you mean"),
        ({"given": [1]}, "must be a dict"),
        ({"given": {"demand": 1, "stock": 1}}, "nothing left"),
        ({"chance": 90}, "between 0 and 1"),
    ],
)
def test_bad_conditions(shop, options, words):
    with pytest.raises(mfgp.InputError, match=words):
        best(shop, "loss", **options)


def test_a_search_averages_over_a_condition_and_holds_another(quick):
    def simulate(x):
        assert x["rule"] == "fifo"
        return {"loss": (x["stock"] - x["demand"] ** 2) ** 2}

    given = {"demand": {1: 3, 3: 1}, "rule": "fifo"}
    found = mfgp.minimize(simulate, bounds={"stock": (0, 9)}, objective="loss", given=given, budget=16, options=quick)
    assert found.x == {"stock": pytest.approx(3, abs=0.3), "rule": "fifo"}
    assert found.interval[0] - 0.3 < 12 < found.interval[1] + 0.3
    assert set(found.history.to_frame()["demand"]) == {1, 3}


def test_a_condition_need_not_be_whole_where_the_other_inputs_are():
    problem = {"bounds": {"staff": (3, 9)}, "integer": True, "objective": "cost", "budget": 30}
    runs = pd.DataFrame([run.x for run in mfgp.search.Search(**problem, given={"load": (0, 1), "rate": 0.5}).ask(6)])
    assert (runs["staff"] % 1 == 0).all()
    assert (runs["load"] % 1).all()
    assert (runs["rate"] == 0.5).all()


def test_the_best_setting_keeps_away_from_rows_with_no_response(tmp_path):
    runs = mfgp.design.latin_hypercube(60, {"a": (0, 1), "b": (0, 1)})
    runs["y"] = (3 - runs["a"] - runs["b"]).mask((runs > 0.6).all(axis=1))
    mfgp.fit_table(runs, y="y", **PLAIN, output=tmp_path / "model")
    model = mfgp.load(tmp_path / "model")
    found = best(model)
    assert min(found.x.values()) < 0.62
    assert found.estimate < 1.6
    assert "with no result" in found.text
    assert min(best(model, failed=[]).x.values()) > 0.9


@pytest.mark.parametrize("jitter", [0, 1e-7])
def test_a_tie_is_no_proof_of_an_exact_simulator(jitter, quick):
    counts = Counter()

    def simulate(x):
        turn = counts[x["size"]] = counts[x["size"]] + 1
        loss = [0.17, 0, 0, 0.2][turn % 4] if x["size"] == 9 else max(9 - x["size"], 0) * (0.2 + 0.02 * turn)
        return {"cost": 1.5 * x["size"] + 0.25, "loss": loss + jitter * turn}

    goal = {"objective": "cost", "subject_to": {"loss": (None, 0.05)}}
    found = mfgp.minimize(simulate, bounds={"size": (6, 14)}, integer=True, **goal, budget=20, options=quick)
    assert len(found.history) == 20
    assert found.x["size"] == 10 or found.chance < 0.9


def test_a_zero_that_stands_for_no_value(quick):
    def simulate(x):
        stress = 10 / (x["a"] * x["b"])
        return {"mass": (x["a"] + 2 * x["b"]) * (stress <= 2), "stress": stress}

    bounds, goal = dict.fromkeys("ab", (1, 5)), {"objective": "mass", "subject_to": {"stress": (None, 2)}}
    with pytest.warns(mfgp.FitWarning, match="placeholder"):
        found = mfgp.minimize(simulate, bounds=bounds, **goal, budget=22, options=quick)
    assert 6.32 < simulate(found.x)["mass"] == pytest.approx(found.estimate, rel=0.02)
    assert found.estimate < 7
    runs = found.history.to_frame()
    model = mfgp.Kriging(**PLAIN).fit(runs[["a", "b"]], runs[["mass", "stress"]], noise_var=1.0)
    with pytest.warns(mfgp.FitWarning, match="placeholder"):
        best(model, **goal)
