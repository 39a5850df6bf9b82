"""The verdict on a fit, and the warnings that go with it."""

import warnings

import numpy as np
import pytest

import mfgp
from experiments.benchmarks import honesty
from mfgp import Kriging
from mfgp._models.fitted import FittedKriging

X = np.linspace(0, 1, 30)
Y = np.sin(5 * X) + np.random.default_rng(0).normal(0, 0.05, 30)


def test_a_good_fit_passes_with_the_figures_of_leaving_out():
    model = Kriging().fit(X, Y)
    check, left_out = model.check(), model.loo()
    assert (check.verdict, check.passed, check.sites) == ("good", True, 30)
    assert check.rmse == pytest.approx(np.sqrt(np.mean((left_out.mean - Y) ** 2)))
    assert (check.spread, check.bias) == pytest.approx((Y.std(), np.mean(left_out.mean - Y)))
    assert " ".join(model.summary().partition("\n\n")[0].split()).endswith(str(check))


def test_a_fit_that_predicts_nothing_warns_and_says_so_after_loading(tmp_path):
    rng = np.random.default_rng(0)
    with pytest.warns(mfgp.TrustWarning, match="no better than the average"):
        model = Kriging().fit(rng.random((40, 4)), rng.normal(size=40), noise_var=0)
    model.save(tmp_path / "model.mfgp")
    assert "\nDo not trust this model." in mfgp.load(tmp_path / "model.mfgp").summary()


def test_noise_that_is_understated_is_caught():
    with pytest.warns(mfgp.TrustWarning, match="too narrow"):
        Kriging(kernel="gaussian", fixed={"lengthscale": 0.5}).fit(X, Y, noise_var=1e-5)


def test_a_check_that_fails_says_so(monkeypatch):
    def broken(*_):
        raise RuntimeError("out of memory")

    monkeypatch.setattr(FittedKriging, "held_out", broken)
    model = Kriging(kernel="matern52").fit(X, Y)
    assert model.check().verdict == "unknown"
    assert "could not be made: out of memory" in " ".join(model.summary().split())


def test_kernel_regression_is_checked_too():
    assert mfgp.ExtendedKernelRegression().fit(X, Y, trend=np.sin(4.8 * X)).check().passed


def test_the_posterior_tells_of_points_outside_the_design():
    model = Kriging(kernel="matern52").fit(X, Y)
    with pytest.warns(mfgp.ExtrapolationWarning, match="1 of"):
        model.posterior([0.5, 3.0])
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        model.posterior([0.0, 0.5, 1.0])


def test_a_slice_of_the_honesty_benchmark():
    overall = honesty.summarise([honesty.score(seed) for seed in range(6)])[-1]
    assert (overall["raised"], overall["silent failures (%)"]) == (0, 0)
    assert abs(overall["bias (%)"]) < 5
    assert overall["coverage (%)"] > 90
