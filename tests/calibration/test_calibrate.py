"""The default calibration, against the exact posterior of a true autoregression."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.signal import lfilter

import mfgp
from experiments.benchmarks import calibration as benchmark
from mfgp.calibration import ARMetamodel, CalibrationWarning, _surfaces

GRID = np.linspace(0, 0.8, 801)


def exact(paths):
    """The mean and deviation of the posterior of alpha."""
    logs = sum(-np.sum((one[1:] - 1 - GRID[:, None] * one[:-1]) ** 2, axis=1) / 2 for one in paths)
    weights = np.exp(logs - logs.max())
    mean = np.average(GRID, weights=weights)
    return mean, np.sqrt(np.average((GRID - mean) ** 2, weights=weights))


@pytest.mark.parametrize("lengths", [[100], [40], [130], [450], [100, 250]], ids=str)
def test_the_posterior_is_near_the_exact_one(metamodel, simulate, lengths):
    """On average, since the exact one also knows the noise variance and so reads each path differently."""
    gaps, ratios = [], []
    for real in zip(*(simulate([0.4] * 8, length, length) for length in lengths), strict=True):
        result, (mean, std) = metamodel.calibrate(real), exact(real)
        gaps.append((result.mean[0] - mean) / result.std[0])
        ratios.append(result.std[0] / std)
        assert result.effective_sample_size >= 1000
    assert np.abs(gaps).mean() < 1
    assert 0.9 < np.mean(ratios) < 1.6


def test_the_metamodel_follows_least_squares_at_the_design_points(metamodel, runs):
    slopes, constants = np.transpose(
        [np.polyfit(site[:, :-1].ravel(), site[:, 1:].ravel(), 1) for site in runs[1].reshape(9, 12, 100)]
    )
    constant, alpha, variance = metamodel.predict(np.unique(runs[0]))
    np.testing.assert_allclose(alpha[:, 0], slopes, atol=0.03)  # one standard error of a slope
    np.testing.assert_allclose(constant, constants, atol=0.1)
    np.testing.assert_allclose(variance, 1, atol=0.1)


def test_forecasts_follow_the_closed_form(metamodel, real):
    steps = np.arange(1, 6)
    forecast = metamodel.forecast(0.6, [0.0, 8.0], 5)
    np.testing.assert_allclose(forecast.mean, 2.5 + 5.5 * 0.6**steps, atol=0.25)
    np.testing.assert_allclose(forecast.std, np.sqrt((1 - 0.36**steps) / 0.64), rtol=0.08)
    lower, upper = metamodel.calibrate(real).forecast(3).interval(0.9)
    centre = 1 + exact([real])[0] * real[-1]
    np.testing.assert_allclose([lower[0], upper[0]], [centre - 1.645, centre + 1.645], atol=0.2)


def test_update_fits_nothing_and_equals_a_fresh_calibration(metamodel, simulate, monkeypatch):
    (path,) = simulate([0.4], 300, 4)
    result, fresh = metamodel.calibrate(path[:40]), metamodel.calibrate(path)
    before = result.std
    monkeypatch.delattr(_surfaces, "fit_each_quietly")
    assert result.update(path[40]).update(path[41:]) is result
    np.testing.assert_array_equal(result.samples, fresh.samples)
    np.testing.assert_array_equal(result.forecast(2).samples, fresh.forecast(2).samples)
    assert result.std < before
    with pytest.raises(mfgp.InputError, match="values is NaN at row 1"):
        result.update([1.0, np.nan])
    np.testing.assert_array_equal(result.samples, fresh.samples)


@pytest.mark.parametrize(
    "prior",
    [
        stats.norm(0.3, 0.04),
        {"theta0": stats.norm(0.3, 0.04)},
        stats.multivariate_normal([0.3], 0.04**2),
        np.random.default_rng(0).normal(0.3, 0.04, 20_000),
        lambda theta: -(((theta[:, 0] - 0.3) / 0.04) ** 2) / 2,
    ],
    ids=["marginal", "dict", "joint", "draws", "density"],
)
def test_every_form_of_prior_reweights_the_flat_posterior(metamodel, real, prior):
    flat = metamodel.calibrate(real).samples[:, 0]
    expected = np.average(flat, weights=stats.norm.pdf(flat, 0.3, 0.04))
    assert metamodel.calibrate(real, prior=prior).mean == pytest.approx(expected, abs=0.004)


def test_bounds_hold_the_samples(metamodel, real):
    samples = metamodel.calibrate(real, prior=(0.35, 0.4), n_samples=500).samples
    assert samples.shape == (500, 1)
    assert 0.35 <= samples.min() < samples.max() <= 0.4


def test_data_that_the_design_cannot_produce_warn(metamodel, real, simulate):
    with pytest.warns(CalibrationWarning) as caught:
        result = metamodel.calibrate(5 * real)
    assert result.p_value < 1e-3
    assert str(caught[0].message) in result.summary()
    assert caught[0].filename == __file__
    with pytest.warns(CalibrationWarning) as caught:
        metamodel.calibrate(simulate([0.84], 100, 0))
    assert "end of the design" in str(caught[-1].message)


def test_a_prior_far_wider_than_the_design_warns(metamodel, real):
    with pytest.warns(CalibrationWarning, match="outside"):
        metamodel.calibrate(real, prior=(-20, 20))


def test_a_column_is_one_real_path(metamodel, real):
    for column in (pd.DataFrame({"y": real}), real[:, None].tolist()):
        np.testing.assert_array_equal(metamodel.calibrate(column).samples, metamodel.calibrate(real).samples)


def test_few_draws_of_a_prior_warn(metamodel, real):
    with pytest.warns(CalibrationWarning, match="effective sample size"):
        metamodel.calibrate(real, prior=np.linspace(0, 0.8, 100))


def test_two_named_parameters_of_order_two_from_single_paths_of_unequal_length():
    rng = np.random.default_rng(0)

    def path(first, second, length):
        return 1e9 + lfilter([1], [1, -first, -second], rng.normal(size=100 + length))[100:]

    theta = pd.DataFrame(rng.uniform([0, -0.6], [0.6, 0.2], (50, 2)), columns=["first", "second"])
    paths = [path(*row, rng.integers(150, 400)) for row in theta.to_numpy()]
    result = mfgp.calibrate(theta, paths, path(0.3, -0.3, 400), order=2, prior={"second": (-0.5, 0.1)})
    assert result.names == ["first", "second"]
    np.testing.assert_allclose(result.mean, [0.3, -0.3], atol=0.12)
    least = np.sqrt((1 - 0.3**2) / 400)  # Cramer-Rao, to which 50 single paths add their own error
    assert (least < result.std).all()
    assert (result.std < 2 * least).all()
    point = pd.DataFrame({"second": [-0.1], "first": [0.4]})
    np.testing.assert_allclose(result.metamodel.predict(point).alpha, [[0.4, -0.1]], atol=0.06)


def test_a_warm_up_is_matched_from_the_start_and_warns_of_longer_data():
    rng, level = np.random.default_rng(0), np.repeat(np.linspace(1, 3, 5), 8)

    def paths(levels, length):
        return np.outer(levels, 1 - np.exp(-np.arange(length) / 30)) + rng.normal(0, 0.1, (len(levels), length))

    result = mfgp.calibrate(level, paths(level, 60), paths([2.2], 30))
    assert result.mean == pytest.approx(2.2, abs=0.15)
    with pytest.warns(CalibrationWarning) as caught:
        result.update(paths([2.2], 200)[0, 30:])
    assert any("warm-up" in str(one.message) for one in caught)
    assert caught[0].filename == __file__


def test_the_single_call_warns_at_its_callers_line(runs, real):
    with pytest.warns(CalibrationWarning) as caught:
        mfgp.calibrate(*runs, real + 50, method="paper")
    assert caught[0].filename == __file__


def _with(paths, row, column, value):
    changed = paths.copy()
    changed[row, column] = value
    return changed


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda t, p: {"theta": t[1:]}, "but there are 108 paths"),
        (lambda t, p: {"theta": t > 0.4}, "2 distinct rows"),
        (lambda t, p: {"theta": np.c_[t, 0 * t]}, "one value of 'theta1'"),
        (lambda t, p: {"paths": _with(p, 3, 7, np.nan)}, "nan as value 7 of the path at row 3"),
        (lambda t, p: {"paths": _with(p, 5, slice(4, None), np.nan)}, "a path of 4 values at row 5"),
        (lambda t, p: {"paths": p.reshape(9, 12, 100)}, "a row for each path"),
        (lambda t, p: {"paths": 0 * p}, "all constant"),
        (lambda t, p: {"real": p[0, :5]}, "real has 5 values, but needs at least 8"),
        (lambda t, p: {"real": [*p[0], np.inf]}, "real is infinite at row 100"),
        (lambda t, p: {"real": ["a"] * 20}, "real holds 'a' at row 0"),
        (lambda t, p: {"order": 0}, "order must be a whole number"),
        (lambda t, p: {"method": "abc"}, "method='abc' is not known"),
        (lambda t, p: {"prior": (0.5, 0.1)}, "the lower end first"),
        (lambda t, p: {"prior": {"load": (0, 1)}}, "prior names 'load'"),
        (lambda t, p: {"prior": "flat"}, "prior is 'flat'"),
        (lambda t, p: {"discrepancy_order": 1}, "needs method='paper'"),
    ],
)
def test_bad_input_is_refused_before_any_fit(runs, real, monkeypatch, change, message):
    monkeypatch.delattr(_surfaces, "fit_each_quietly")
    with pytest.raises(mfgp.InputError, match=message):
        mfgp.calibrate(**{"theta": runs[0], "paths": runs[1], "real": real, **change(*runs)})


def test_bad_use_of_a_metamodel_is_refused(metamodel, real):
    with pytest.raises(mfgp.InputError, match="not fitted"):
        ARMetamodel().predict([0.5])
    with pytest.raises(mfgp.InputError, match="a column for each"):
        metamodel.predict([[0.1, 0.2]])
    with pytest.raises(mfgp.InputError, match="zero at every point"):
        metamodel.calibrate(real, prior=lambda theta: np.full(len(theta), -np.inf))


def test_the_benchmark_runs_on_a_queue_that_follows_lindley():
    rng = np.random.default_rng(0)
    service, gaps, expected = rng.exponential(0.8, 30), rng.exponential(1, 30), [0.0]
    for own, gap in zip(service, [0, *gaps[:-1]], strict=True):
        expected.append(max(expected[-1] - gap, 0) + own)
    np.testing.assert_allclose(benchmark.queue(np.array([0.8]), 30, 1, np.random.default_rng(0))[0], expected[1:])
    rows = benchmark.main(["--quick", "--studies", "mm1", "--methods", "synthetic"])
    assert [abs(row["bias"]) < 0.3 and 0 < row["width"] < 0.5 for row in rows] == [True] * 3
