"""Small chances, far quantiles, joint events and differences, against closed forms."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import mfgp
from mfgp.diagnostics import compare, propagate, sobol_indices
from mfgp.diagnostics._rare import proposal_for

pytestmark = pytest.mark.filterwarnings("ignore::mfgp.JitterWarning")  # the responses are exact polynomials
LAWS = {"strength": stats.norm(10, 1), "load": stats.norm(3, 0.9)}
MARGIN = stats.norm(7, np.hypot(1, 0.9))
QUICK = {"kernel": "gaussian", "transform": "none", "log_inputs": None}
SMALL = {"n": 2**13}


def exact(function, bounds, size=30, **more):
    X = mfgp.design.latin_hypercube(size, bounds, **more)
    return mfgp.Kriging(**QUICK).fit(X, function(X), noise_var=1e-8)


@pytest.fixture(scope="module")
def margin():
    return exact(lambda X: X["strength"] - X["load"], {"strength": (3, 17), "load": (-3, 9)})


@pytest.mark.parametrize("chance", [1e-3, MARGIN.cdf(0), 1e-9])
def test_small_chances_and_far_quantiles(margin, chance):
    risk = propagate(margin, LAWS, **SMALL)
    for found in (risk.probability(below=MARGIN.ppf(chance)), risk.probability(above=MARGIN.isf(chance))):
        assert found == pytest.approx(chance, rel=0.05)
        assert 0.8 * chance < found.interval()[0] < chance < found.interval()[1] < 1.2 * chance
    assert risk.quantile([chance, 1 - chance]) == pytest.approx([MARGIN.ppf(chance), MARGIN.isf(chance)], abs=0.02)


@pytest.mark.parametrize(
    ("margin", "variables", "chance"),
    [
        (lambda u: 5 - np.abs(u).max(axis=1), 3, 6 * stats.norm.sf(5)),
        (lambda u: 5.5 - u.sum(axis=1) / 40**0.5, 40, stats.norm.sf(5.5)),
        (lambda u: 36 - (u**2).sum(axis=1), 2, np.exp(-18)),
        (lambda u: np.minimum(4.5 - u[:, 0], np.minimum(6, 20 * (4.4 + u[:, 1]))), 2, stats.norm.sf([4.5, 4.4]).sum()),
    ],
    ids=["six regions", "forty inputs", "a ring", "a sudden drop"],
)
def test_the_sampler_finds_every_region(margin, variables, chance):
    generator = np.random.default_rng(0)
    points, weights, _ = proposal_for(margin, variables, 2048, generator).draw(2**15, generator)
    assert weights[margin(points) < 0].sum() == pytest.approx(chance, rel=0.1)


def test_the_interval_of_a_small_chance_holds_the_model_s_error():
    x = np.linspace(-1, 6, 10)
    model = mfgp.Kriging(**QUICK).fit(x, x + np.random.default_rng(0).normal(0, 0.2, 10), noise_var=0.04)
    grid = np.linspace(2.5, 6, 700)
    chances = (model.posterior(grid).sample(3000, 0) > 4.5) @ stats.norm.pdf(grid) * (grid[1] - grid[0])
    chance = propagate(model, stats.norm(), **SMALL).probability(above=4.5)
    assert chance == pytest.approx(chances.mean(), rel=0.1)
    assert chance.interval(0.9) == pytest.approx(np.quantile(chances, [0.05, 0.95]), rel=0.2)


def test_a_rare_run_is_found_in_the_noise():
    x = np.linspace(-4, 4, 200)
    model = mfgp.Kriging(**QUICK).fit(x, 0.5 * x, noise_var=1.0)
    chance = propagate(model, stats.norm(), include_noise=True, **SMALL).probability(above=5)
    assert chance.interval()[0] < stats.norm.sf(5 / 1.25**0.5) < chance.interval()[1] < 3e-5


def test_joint_events_and_independent_noise():
    x = np.linspace(-4, 4, 150)
    y = pd.DataFrame({"stress": 0.5 * x, "sag": 1 - 0.5 * x})
    model = mfgp.Kriging(**QUICK).fit(pd.DataFrame({"x": x}), y, noise_var=1.0)
    options = {"distributions": [stats.norm()], "include_noise": True, "n": 2**14}
    risk, grid = propagate(model, **options), stats.norm.ppf(np.arange(0.5, 2000) / 2000)
    run = model.posterior(pd.DataFrame({"x": grid}), include_noise=True)
    for limit in (0.5, 3.0):
        each, limits = stats.norm.sf([limit, 1 + limit], run.mean, run.std), {"stress": limit, "sag": 1 + limit}
        both, one = each.prod(axis=1).mean(), 1 - (1 - each).prod(axis=1).mean()
        assert risk.probability(above=limits) == pytest.approx(both, rel=0.06)
        assert risk.probability(above=limits, either=True) == pytest.approx(one, rel=0.06)
    samples = [propagate(model, **options, response=name).samples for name in y]
    assert np.corrcoef(samples)[0, 1] == pytest.approx(-0.2, abs=0.03)
    assert "sag" in str(risk)
    with pytest.raises(mfgp.InputError, match="several columns"):
        risk.probability(above=1)
    with pytest.raises(mfgp.InputError, match="names 'sug'"):
        risk.probability(above={"sug": 1})


def test_short_lists_are_values_of_independent_inputs():
    model = exact(lambda X: X["a"] - X["b"] + 4 * X["on"], {"a": (0, 4), "b": (0, 4), "on": (0, 1)}, integer=["on"])
    with pytest.warns(mfgp.FitWarning, match="independent"):
        risk = propagate(model, {"a": [1, 2, 3], "b": [1, 2, 3], "on": 0}, **SMALL)
    assert risk.std == pytest.approx(1.155, abs=0.01)
    assert propagate(model, {"a": 1, "b": 1, "on": [0, 1]}, **SMALL).std == pytest.approx(2, abs=0.01)
    assert propagate(model, {"a": np.arange(1, 4), "b": np.arange(1, 4), "on": 0}, **SMALL).std < 0.01


def test_sobol_indices_of_groups_and_beside_a_large_constant():
    model = exact(lambda X: X["a"] + 3 * X["b"] * X["c"], dict.fromkeys("abc", (-1, 1)), 40)
    found = sobol_indices(model, bounds=[(-1, 1)] * 3, groups={"pair": ["b", "c"]})
    assert found.names == ("pair", "a")
    assert np.r_[found.first_order, found.total_order] == pytest.approx([0.75, 0.25] * 2, abs=0.01)
    for groups in ({"one": ["a"], "two": ["a", "b"]}, {"a": ["b"]}, {"none": []}, ["a"], {"g": ["z"]}):
        with pytest.raises(mfgp.InputError, match="groups"):
            sobol_indices(model, groups=groups)
    lifted = exact(lambda X: 1e9 + X["a"] + 2 * X["b"], dict.fromkeys("ab", (0, 1)))
    assert sobol_indices(lifted).total_order == pytest.approx([0.2, 0.8], abs=0.02)


@pytest.fixture(scope="module")
def noisy():
    X = mfgp.design.latin_hypercube(40, {"staff": (0, 2), "demand": (-4, 4)})
    y = X["staff"] * X["demand"] ** 2 + np.random.default_rng(0).normal(0, 0.3, 40)
    return mfgp.Kriging(**QUICK).fit(X, y, noise_var=0.09)


def test_a_difference_is_that_of_joint_draws(noisy):
    pair = pd.DataFrame({"staff": [1.05, 1.0], "demand": [0.5, 0.5]})
    gap, draws = compare(noisy, *pair.to_dict("records")), noisy.posterior(pair).sample(40_000, 0) @ [1, -1]
    assert gap.mean == pytest.approx(noisy.predict(pair) @ [1, -1])
    assert gap.interval() == pytest.approx(np.quantile(draws, [0.025, 0.975]), abs=0.1 * draws.std())
    assert gap.probability(above=0) == pytest.approx(np.mean(draws > 0), abs=0.01)
    assert gap.std < 0.3 * noisy.posterior(pair).std.min()
    assert compare(noisy, [1, 0], [1, 0]).interval() == (0, 0)


def test_a_difference_averaged_over_a_condition(noisy):
    gap = compare(noisy, {"staff": 1.5}, {"staff": 0.5}, given={"demand": stats.norm()})
    assert gap.interval(0.99)[0] < 1 < gap.interval(0.99)[1] < 1.5
    assert "chance that the first is lower is under 1%" in str(gap)
    for a, words in [({}, "lacks 'staff'"), ({"staff": [1, 2]}, "one value"), ({"staff": 1, "demand": 0}, "given")]:
        with pytest.raises(mfgp.InputError, match=words):
            compare(noisy, a, {"staff": 1}, given={"demand": 0})
