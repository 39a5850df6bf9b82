"""`infer` against posteriors from a grid or a dense formula, and on data that it should doubt."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import stats

import mfgp
from mfgp._inference import sampler
from mfgp.calibration import CalibrationWarning, infer
from tests.support.cooling import BOX, TIMES, emulator, measure, on_a_grid, temperature

GRID = np.meshgrid(np.linspace(60, 80, 300), np.linspace(0.3, 0.4, 300))
EXACT = {"discrepancy": False, "n_samples": 1000}


def wavy(time):
    return temperature(time) + 4 * np.sin(1.5 * time)


def quick(f, sites, box):
    X = mfgp.design.latin_hypercube(sites, box)
    return mfgp.Kriging(kernel="gaussian", transform="none").fit(X, f(**X), noise_var=0)


def assert_agrees(fit, expected):
    mean, std = expected
    assert np.abs((fit.mean - mean) / std).max() < 0.2
    assert_allclose(fit.std, std, rtol=0.2)


@pytest.fixture(scope="module")
def biased():
    time = np.linspace(0, 10, 14)
    return infer(emulator(), measure(time, 1, wavy), pd.DataFrame({"time": time}), 0.25, n_samples=1000)


def test_the_posterior_is_that_of_the_formula():
    fit = infer(emulator(), measure(), {"time": TIMES}, 0.25, discrepancy=False)
    assert_agrees(fit, on_a_grid(TIMES, measure(), *GRID))
    assert (fit.names, fit.samples.shape, fit.undetermined) == (["start", "rate"], (2000, 2), [])
    assert fit.matches
    assert fit.converged


def test_many_measurements_lose_little_in_their_summaries():
    time = np.linspace(0, 10, 90)
    fit = infer(emulator(), measure(time), {"time": time}, 4, discrepancy=False, n_samples=400)  # far above its error
    assert_agrees(fit, on_a_grid(time, measure(time), *GRID, variance=4))


def test_unknown_noise_is_learned():
    sds = np.geomspace(0.1, 3, 60)
    start, rate = (np.repeat(one[::3, ::3, None], len(sds), 2) for one in GRID)
    expected = on_a_grid(TIMES, measure(), start, rate, sds[:, None] ** 2, -len(TIMES) * np.log(sds))
    assert_agrees(infer(emulator(), measure(), {"time": TIMES}, **EXACT), expected)


NORMAL = stats.multivariate_normal([69, 0.355], [[0.5, 0.002], [0.002, 4e-5]])
MARGINALS = stats.norm(69, 0.7), stats.norm(0.355, 0.006)


@pytest.mark.parametrize(
    ("prior", "log_density"),
    [
        (
            dict(zip(["start", "rate"], MARGINALS, strict=True)),
            MARGINALS[0].logpdf(GRID[0]) + MARGINALS[1].logpdf(GRID[1]),
        ),
        (NORMAL.rvs(2000, 0), NORMAL.logpdf(np.dstack(GRID))),
        (NORMAL.logpdf, NORMAL.logpdf(np.dstack(GRID))),
    ],
    ids=["marginals", "draws", "density"],
)
def test_each_form_of_prior(prior, log_density):
    fit = infer(emulator(), measure(), {"time": TIMES}, 0.25, prior, **EXACT)
    assert_agrees(fit, on_a_grid(TIMES, measure(), *GRID, log_prior=log_density))


def test_a_discrepancy_mends_the_prediction(biased):
    time = np.linspace(0, 10, 101)
    posterior = biased.posterior({"time": time})
    lower, upper = posterior.interval()
    assert np.sqrt(np.mean((posterior.mean - wavy(time)) ** 2)) < 0.6
    assert np.mean((lower < wavy(time)) & (wavy(time) < upper)) >= 0.85
    assert_allclose(upper - lower, 2 * 1.96 * posterior.std, rtol=0.1)
    assert_allclose(biased.posterior(time[:3]).mean, posterior.mean[:3])
    with pytest.warns(mfgp.ExtrapolationWarning, match="'time' reaches 30") as caught:
        biased.posterior({"time": 30})
    assert caught[0].filename == __file__


def test_the_prediction_is_the_dense_formula_for_each_draw(biased):
    state, time, new = biased._findings.conditioned, np.linspace(0, 10, 14), np.array([0.3, 4.4])
    span, means = np.ptp(mfgp.design.latin_hypercube(128, BOX)["time"]), []
    for theta, (amplitude,), lengthscale in zip(state.theta, state.amplitudes, state.lengthscale, strict=True):
        r = 5**0.5 * np.abs(np.r_[time, new][:, None] - time) / (span * lengthscale)
        kernel = (amplitude * state.patterns[0, 0]) ** 2 * (1 + r + r**2 / 3) * np.exp(-r)
        weights = np.linalg.solve(kernel[:14] + 0.25 * np.eye(14), measure(time, 1, wavy) - temperature(time, *theta))
        means.append(temperature(new, *theta) + kernel[14:] @ weights)
    assert_allclose(biased.posterior({"time": new}).mean, np.mean(means, axis=0), atol=0.02)


@pytest.mark.parametrize(
    ("real", "options", "words"),
    [(wavy, {"noise_var": 0.25, "discrepancy": False}, "within their noise"), (lambda t: 200 + t, {}, "still miss")],
)
def test_it_says_when_no_parameters_match(real, options, words):
    with pytest.warns(CalibrationWarning) as caught:
        fit = infer(emulator(), measure(real=real), {"time": TIMES}, n_samples=400, **options)
    assert words in str(caught[0].message)
    assert caught[0].filename == __file__
    assert not fit.matches
    assert "No parameters match" in fit.summary()


def test_two_modes_get_their_weights_and_an_idle_parameter_is_named():
    model = quick(lambda a, idle: a**2 + a**3 / 2, 40, {"a": (-1, 1), "idle": (0, 1)})
    fit = infer(model, 0.2, noise_var=0.01**2, discrepancy=False)
    a = np.linspace(-1, 1, 20001)
    weights = np.exp(-0.5 * ((a**2 + a**3 / 2 - 0.2) / 0.01) ** 2)
    assert np.mean(fit.samples[:, 0] < 0) == pytest.approx(weights[a < 0].sum() / weights.sum(), abs=0.05)
    assert fit.undetermined == ["idle"]
    assert "Not determined by the data: idle" in fit.summary()
    assert fit.posterior().mean == pytest.approx([0.2], abs=0.003)


def test_parameters_that_are_fixed_only_together_are_not_determined():
    model = quick(lambda a, b: a + b, 20, {"a": (0, 1), "b": (0, 1)})
    assert infer(model, 0.5, noise_var=1e-4, **EXACT).undetermined == ["a", "b"]


def test_a_poor_emulator_widens_the_posterior():
    def f(a):
        return a + 0.15 * np.sin(25 * a)

    model = mfgp.Kriging(kernel="matern32", transform="none").fit(a := np.linspace(0, 1, 6), f(a), noise_var=0)
    lower, upper = infer(model, f(0.3), noise_var=1e-8, **EXACT).interval(0.99)
    assert upper - lower > 0.05


def test_a_sampler_that_cannot_move_says_so(monkeypatch):
    monkeypatch.setattr(sampler, "_MOST_MOVES", 0)
    with pytest.warns(CalibrationWarning) as caught:
        fit = infer(emulator(), measure(), {"time": TIMES}, 0.25, **EXACT)
    assert not fit.converged
    assert any("not converged" in str(one.message) for one in caught)


@pytest.mark.parametrize("kind", [mfgp.FieldKriging(), mfgp.Kriging(kernel="gaussian", transform="log")], ids=repr)
def test_several_outputs_with_one_missing(kind):
    X, time = mfgp.design.latin_hypercube(40, {key: BOX[key] for key in ("start", "rate")}), TIMES[:5]
    names = [f"at {one:g}" for one in time]
    Y = pd.DataFrame(temperature(time, X[["start"]].to_numpy(), X[["rate"]].to_numpy()), columns=names)
    model, measured = kind.fit(X, Y, noise_var=0), np.where(time == time[1], np.nan, measure(time))
    fit = infer(model, measured, noise_var=[0.25] * 5, **EXACT)
    assert_agrees(fit, on_a_grid(np.delete(time, 1), np.delete(measured, 1), *GRID))
    by_name = pd.DataFrame([measured], columns=names).dropna(axis=1).iloc[:, ::-1]
    assert_allclose(infer(model, by_name, noise_var=0.25, **EXACT).samples, fit.samples)
    real = infer(model, measured, noise_var=0.25, n_samples=400).posterior()
    assert_allclose(real.mean, [temperature(time)], atol=1.5)


def test_levels_categories_trends_and_replicated_noise():
    def f(x, rule, gain):
        return gain * (1 + x) + (rule == "b")

    rng = np.random.default_rng(0)
    X = mfgp.design.latin_hypercube(30, {"x": (0, 1), "rule": ["a", "b"], "gain": (1, 3)})
    X, level = pd.concat([X, X[:12]] * 4), np.tile(np.repeat([0, 1], [30, 12]), 4)
    y = rng.normal(f(**X) - 0.5 * (1 - level), 0.05)
    model = mfgp.Kriging(kernel="gaussian", transform="none").fit(X, y, level, trend=lambda X: X["gain"])
    known = {"x": np.array([0.1, 0.5, 0.9]), "rule": np.array(["a", "b", "b"])}
    top = infer(model, f(**known, gain=2.0), known, 1e-4, discrepancy=False, n_samples=200)
    assert top.interval()[0] < 2 < top.interval()[1] < 2.1
    assert infer(model, f(**known, gain=2.0), known, 0.01, level=0, n_samples=200).mean > 2.2
    with pytest.raises(mfgp.InputError, match="'rule' has categories"):
        infer(model, [1, 2, 3], {"x": known["x"]})


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"X": TIMES}, "must name the known inputs"),
        ({"X": {"tiem": TIMES}}, "Did you mean 'time'"),
        ({"X": {"time": TIMES[:4]}}, "measured has 10 rows, but X has 4"),
        ({"X": {"time": np.nan}}, "X.*NaN|X.*missing|X.*finite"),
        ({"X": dict.fromkeys(BOX, 1.0)}, "none is left to infer"),
        ({"measured": np.ones((10, 2))}, r"shape \(10, 2\)"),
        ({"measured": np.full(10, np.nan)}, "no values"),
        ({"measured": np.full(10, np.inf)}, "infinite"),
        ({"noise_var": -1}, "noise_var must be"),
        ({"noise_var": [1, 2]}, "noise_var must be"),
        ({"prior": {"time": (0, 1)}}, "prior names 'time'"),
        ({"prior": lambda theta: np.full(len(theta), -np.inf)}, "zero at every point"),
        ({"model": "m.mfgp"}, "fitted Kriging or FieldKriging"),
        ({"model": mfgp.Kriging()}, "not fitted"),
    ],
)
def test_bad_input(change, words):
    with pytest.raises(mfgp.InputError, match=words):
        infer(**{"model": emulator(), "measured": measure(), "X": {"time": TIMES}} | change)


def test_the_pair_plot(biased):
    first, scatter, second = mfgp.plot.pairs(biased, figure=Figure()).axes
    assert (scatter.get_xlabel(), scatter.get_ylabel(), second.get_xlabel()) == ("start", "rate", "rate")
    assert_allclose(scatter.collections[0].get_offsets(), biased.samples)
    assert sum(bar.get_height() for bar in first.patches) == 1000
