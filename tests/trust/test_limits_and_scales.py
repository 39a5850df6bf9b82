"""Limits, quantiles and log scales that the user names."""

import numpy as np
import pandas as pd
import pytest
import torch
from numpy.testing import assert_allclose
from scipy import stats

import mfgp
from mfgp import InputError, Kriging

X, POINTS = np.linspace(0, 1, 25), np.linspace(0, 1, 41)
SHAPE = np.clip(0.5 + 0.7 * np.sin(6 * X), 0.01, 0.99) + np.random.default_rng(0).normal(0, 0.03, 25)


def fitted(**options):
    return Kriging(**{"kernel": "matern52"} | options).fit(X, 10 + 5 * SHAPE, noise_var=0.15**2)


@pytest.mark.parametrize("limits", [(10, 15), (10, None), (None, 15)])
@pytest.mark.parametrize("solver", ["exact", "vecchia"])
def test_means_intervals_and_samples_keep_to_the_limits(limits, solver, tmp_path):
    fitted(limits=limits, solver=solver).save(tmp_path / "model.mfgp")
    model = mfgp.load(tmp_path / "model.mfgp")
    posterior = model.posterior(np.linspace(-1, 2, 61))
    values = np.vstack(
        [posterior.mean, *posterior.interval(0.999), *(posterior.sample(100, 0) if solver == "exact" else ())]
    )
    assert model.limits_ == limits
    assert (limits[0] or -np.inf) <= values.min() <= values.max() <= (limits[1] or np.inf)
    assert_allclose(model.predict(X), 10 + 5 * SHAPE, atol=0.5)


@pytest.mark.parametrize("limits", [(1, 0), 5, (0, 1, 2), "wide", (0, np.nan), ("a", "b")])
def test_bad_limits_are_refused(limits):
    with pytest.raises(InputError, match="limits must be"):
        fitted(limits=limits)


def test_data_far_outside_the_limits_are_named():
    with pytest.raises(InputError, match=r"row \d+\. .* outside the limits, 0 to 12"):
        fitted(limits=(0, 12))


@pytest.mark.parametrize("include_noise", [False, True])
def test_a_gaussian_posterior_has_gaussian_quantiles(include_noise):
    posterior = fitted(transform="none", limits=None).posterior(POINTS, include_noise=include_noise)
    normal = stats.norm(posterior.mean, posterior.std)
    assert_allclose([posterior.median, posterior.quantile(0.9)], [posterior.mean, normal.ppf(0.9)], rtol=1e-7)
    assert_allclose(posterior.probability(above=12, below=13), normal.cdf(13) - normal.cdf(12), atol=1e-7)


@pytest.mark.parametrize("options", [{"kernel": "auto"}, {"limits": (10, 15)}, {"transform": "log"}])
def test_quantiles_probabilities_and_samples_agree(options):
    posterior = fitted(**options).posterior(POINTS)
    samples = posterior.sample(4000, 0)
    for p in (0.1, 0.5, 0.8):
        quantile = posterior.quantile(p)
        free = (quantile > 10) & (quantile < 15)  # a limit itself may hold some of the probability
        assert_allclose(posterior.probability(below=quantile)[free], p, atol=1e-4)
        assert_allclose((samples <= quantile).mean(axis=0)[free], p, atol=0.035)


@pytest.mark.parametrize("p", [0, 1, 95, np.nan, "half"])
def test_a_bad_probability_is_refused(p):
    with pytest.raises(InputError):
        fitted().posterior(POINTS).quantile(p)


def decades(n, seed):
    a, b = np.random.default_rng(seed).random((2, n))
    return pd.DataFrame({"rate": 10 ** (6 * a - 4), "share": b}), np.sin(5 * a) + b**2


def test_a_named_log_input_is_a_fit_to_its_log(tmp_path):
    (frame, y), (points, _) = decades(25, 0), decades(10, 1)
    options = {"kernel": "matern52", "transform": "none", "limits": None}
    model = Kriging(log_inputs=["rate"], **options).fit(frame, y, noise_var=1e-3)
    by_hand = Kriging(log_inputs=None, **options).fit(frame.assign(rate=np.log(frame.rate)), y, noise_var=1e-3)
    expected = by_hand.predict(points.assign(rate=np.log(points.rate)), return_std=True)
    model.save(tmp_path / "model.mfgp")
    assert model.log_inputs_ == ["rate"]
    assert "rate" in next(line for line in model.summary().splitlines() if "log scale" in line)
    for one in (model, mfgp.load(tmp_path / "model.mfgp")):
        assert_allclose(one.predict(points, return_std=True), expected, rtol=1e-3, atol=1e-4)
    stock = model.to_gpytorch()(torch.tensor(points.assign(level=0.0).to_numpy()))
    assert_allclose(stock.mean.detach().cpu(), expected[0], atol=1e-3)


def test_plots_follow_a_log_input():
    frame, y = decades(25, 0)
    axes = np.ravel(mfgp.plot.slices(Kriging(kernel="matern52").fit(frame, y, noise_var=1e-3)))
    assert [one.get_xscale() for one in axes] == ["log", "linear"]


def test_a_log_input_must_be_positive_and_known():
    frame, y = decades(12, 0)
    with pytest.raises(InputError, match="rate"):
        Kriging(log_inputs=["rate"]).fit(frame.assign(rate=frame.rate - 1), y)
    with pytest.raises(InputError, match="speed"):
        Kriging(log_inputs=["speed"]).fit(frame, y)
