from itertools import combinations, product

import numpy as np
import pandas as pd
import pytest

from experiments.benchmarks import design as benchmark
from mfgp import InputError, Kriging
from mfgp.design import suggest

pytestmark = pytest.mark.filterwarnings("ignore::mfgp.FitWarning")
X, LEVEL = np.array([0, 0.25, 0.5, 1, 0, 0.75]), np.array([0, 0, 0, 0, 1, 1])
GRID = np.linspace(0, 1, 17)
QUICK = {"kernel": "matern52", "transform": "none", "n_starts": 1}


@pytest.fixture(scope="module")
def noisy(dense, device):
    return dense.model(device=device).fit(X, np.sin(5 * X) + LEVEL, LEVEL, 0.3)


@pytest.mark.parametrize(("cost", "budget"), [((1, 3), 7), ((1, 6), 6), ((2, 1), 4), ((2, 3), 9)])
def test_the_batch_is_near_the_best_by_enumeration(dense, noisy, cost, budget):
    points = np.array([0.1, 0.6, 0.9])
    x, level, price = np.tile(points, 2), np.repeat([0, 1], 3), np.repeat(cost, 3)

    def imse(x, level, runs):
        return dense.imse(np.r_[X, x], np.r_[LEVEL, level], 0.3 / np.r_[np.ones(6), runs], points)

    every = np.array(list(product(*(range(budget // one + 1) for one in price))))
    full = every[(every @ price <= budget) & (every @ price > budget - min(cost))]
    best = min(imse(x[runs > 0], level[runs > 0], runs[runs > 0]) for runs in full)
    plan = suggest(noisy, budget, cost=cost, candidates=points)
    assert plan.cost == plan.runs @ np.take(cost, plan.level) <= budget
    assert imse(plan.X[:, 0], plan.level, plan.runs) <= 1.02 * best
    assert plan.imse_after == pytest.approx(imse(plan.X[:, 0], plan.level, plan.runs), rel=0.02)


def test_exact_runs_go_once_to_new_sites_and_the_forecast_comes_true(dense):
    model = dense.model().fit(X, np.sin(5 * X) + LEVEL, LEVEL, 0)
    plan = suggest(model, 2, cost={1: 1}, candidates=GRID)
    assert (plan.runs.tolist(), plan.made.tolist(), plan.level.tolist()) == ([1, 1], [0, 0], [1, 1])
    pairs = combinations(np.setdiff1d(GRID, X[4:]), 2)
    best = min(dense.imse(np.r_[X, pair], np.r_[LEVEL, 1, 1], np.zeros(8), GRID) for pair in pairs)
    model.update(y=[0.0, 1.0], **plan.rows())
    assert plan.imse_after == pytest.approx(model.posterior(GRID).variance.mean(), rel=1e-4)
    assert plan.imse_after <= 1.05 * best
    assert suggest(model, 1000, candidates=GRID).runs.tolist() == [1] * (2 * len(GRID) - 8)
    with pytest.raises(InputError, match="feasible set is empty"):
        suggest(model, 5, new_sites=False)


def test_the_levels_follow_their_costs(noisy):
    assert set(suggest(noisy, 10, cost=[1, 1000]).level) == {0}
    assert set(suggest(noisy, 30, cost=[10, 1]).level) == {1}
    assert suggest(noisy, 0.3, cost=0.1).runs.sum() == 3


def test_the_region_and_the_fewest_runs_are_kept(noisy):
    plan = suggest(noisy, 40, bounds=(0.5, 2), constraint=lambda x: abs(x[:, 0] - 1) > 0.2, min_runs=5)
    assert ((plan.X >= 0.5) & (plan.X <= 2) & (abs(plan.X - 1) > 0.2)).all()
    assert plan.X.max() > 1.2
    assert (plan.runs[plan.made == 0] >= 5).all()
    assert (suggest(noisy, 9, new_sites=False).made > 0).all()


def test_a_transformed_mixture_is_judged_in_the_units_of_y():
    x = GRID[::2]
    y = np.exp(5 * x) * np.random.default_rng(0).lognormal(0, 0.1, len(x))
    model = Kriging().fit(x, y, noise_var=(0.1 * np.exp(5 * x)) ** 2)
    plan = suggest(model, 60, candidates=GRID)
    assert plan.imse_before == pytest.approx(model.posterior(GRID).variance.mean())
    assert plan.runs[plan.X[:, 0] > 0.6].sum() > 45  # in logs, the noise is the same everywhere
    new = plan.rows()["X"][:, 0]
    model.update(new, model.predict(new), noise_var=(0.1 * np.exp(5 * new)) ** 2)
    assert 0.5 < model.posterior(GRID).variance.mean() / plan.imse_after < 2


def test_a_new_site_of_a_replicated_level_gets_two_runs():
    x = np.repeat([0, 0.1, 0.5, 1], 3)
    model = Kriging.classic(fixed={"lengthscale": 0.1}).fit(x, np.sin(9 * x) + np.resize([0, 0.01, 0.02], 12))
    assert suggest(model, 6).runs.tolist() == [2, 2, 2]
    assert suggest(model, 6, min_runs=1).runs.tolist() == [1] * 6


def test_whole_inputs_categories_and_learned_noise():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"n": rng.integers(2, 30, 16), "u": rng.random(16), "rule": ["fifo", "lifo"] * 8})
    model = Kriging(**QUICK).fit(frame, frame.u + np.sin(frame.n / 5) + rng.normal(0, 0.2, 16))
    plan = suggest(model, 8)
    assert plan.runs.sum() == 8
    assert (plan.X.n % 1 == 0).all()
    assert plan.X.u.between(frame.u.min(), frame.u.max()).all()
    assert set(plan.X.rule) == {"fifo", "lifo"}
    assert "lifo" in plan.summary()
    rows = plan.rows()
    model.update(y=model.predict(rows["X"]), **rows)
    assert 0 < plan.imse_after < plan.imse_before


def test_trend_values_limit_the_sites_to_those_where_they_are_known():
    frame = pd.DataFrame({"x": GRID, "q": GRID**2})
    known = frame[::4]
    model = Kriging(**QUICK).fit(known[["x"]], np.sin(4 * known.x), noise_var=0.01, trend=known[["q"]])
    assert set(suggest(model, 6).X.x) <= set(known.x)
    for plan in (suggest(model, 6, candidates=frame), suggest(model, 6, trend=lambda x: x.to_numpy() ** 2)):
        assert set(plan.X.x) - set(known.x)
        np.testing.assert_allclose(plan.trend[0][:, 0], plan.X.x**2)
    with pytest.raises(InputError, match="In candidates: trend is missing"):
        suggest(model, 6, candidates=frame[["x"]])


def test_the_units_of_each_column_do_not_matter(dense):
    y = np.column_stack([np.sin(5 * GRID), np.cos(9 * GRID)])[::2]
    one, other = (
        suggest(Kriging(**QUICK).fit(GRID[::2], y * scale, noise_var=0), 3, candidates=GRID)
        for scale in ([1, 1], [1e6, 1e-6])
    )
    np.testing.assert_allclose(other.imse_after, one.imse_after * [1e12, 1e-12], rtol=1e-3)


@pytest.mark.parametrize("y", [GRID, np.ones(17)], ids=["line", "constant"])
def test_a_model_with_nothing_to_learn_still_gives_a_plan(y):
    plan = suggest(Kriging(kernel="gaussian", transform="none", n_starts=1).fit(GRID, y, noise_var=0), 12)
    assert plan.runs.tolist() == [1] * 12
    assert 0 <= plan.imse_after <= plan.imse_before < 1e-6


@pytest.mark.parametrize(
    ("budget", "options", "message"),
    [
        (5, {"cost": [0, 1]}, "cost is 0 at level 0"),
        (5, {"cost": np.nan}, "must cost more than 0"),
        (5, {"cost": [1, 2, 3]}, "one for each of the levels"),
        (5, {"cost": {"high": 1}}, "cost names 'high'"),
        (5, {"cost": {}}, "no level to run"),
        (1, {"cost": [2, 9]}, "the cheapest run costs 2"),
        (np.inf, {}, "finite number"),
        (1e20, {}, "same units"),
        (2, {"min_runs": 3, "candidates": [0.1]}, "too small for min_runs"),
        (5, {"constraint": lambda x: x[:, 0] > 2, "integer": True}, "feasible set is empty"),
        (5, {"candidates": np.ones((3, 2))}, "candidates has 2 features"),
        (5, {"trend": [1, 2]}, "no candidates"),
    ],
)
def test_bad_input(noisy, budget, options, message):
    with pytest.raises(InputError, match=message):
        suggest(noisy, budget, **options)


def test_models_that_cannot_be_served():
    for model, message in ((Kriging(), "not fitted"), ("m.mfgp", "instance of mfgp.Kriging")):
        with pytest.raises(InputError, match=message):
            suggest(model, 5)


def test_the_benchmark_keeps_to_the_budget():
    fixed, aware = benchmark.main(["--quick"])
    assert fixed["most customers"] - 500 < aware["most customers"] <= fixed["most customers"]
