"""Differences between sites that their replications show to be real."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from mfgp import ExtendedKernelRegression, FitWarning


def runs(means, count=30, sd=0.1):
    x = np.linspace(0, 1, len(means))
    return x.repeat(count), np.random.default_rng(0).normal(np.repeat(means, count), sd)


@pytest.mark.parametrize("means", [[1, 4, 2], [1, 4, 2, 5], [0, 52, 100], [1, 1, 1, 4, 1, 1, 1]])
@pytest.mark.parametrize(("degree", "sd"), [(0, 0.1), (1, 0.1), (1, 0)])
def test_real_differences_are_followed(means, degree, sd):
    x, y = runs(means, sd=sd)
    with pytest.warns(FitWarning, match="narrowed to follow them"):
        model = ExtendedKernelRegression(degree=degree).fit(x, y, trend=lambda x: 100 * x * (means[0] == 0))
    assert_allclose(model.predict(np.unique(x)), means, atol=0.06)


def test_the_score_is_that_of_the_narrowed_kernel():
    with pytest.warns(FitWarning):
        model = ExtendedKernelRegression().fit(*runs([1, 4, 2, 5]))
    again = ExtendedKernelRegression(theta1=model.theta1_).fit(*runs([1, 4, 2, 5]))
    assert model.loo_score_ == pytest.approx(again.loo_score_)


def test_differences_within_the_noise_are_smoothed():
    x, y = runs([1, 1.3, 1.1], count=4, sd=1)
    assert_allclose(ExtendedKernelRegression().fit(x, y).predict(x), np.polyval(np.polyfit(x, y, 1), x), atol=1e-3)


def test_a_misfit_that_no_free_width_mends_warns():
    x, y = runs([1, 4, 2, 5])
    with pytest.warns(FitWarning, match="No theta1 mends"):
        ExtendedKernelRegression(theta1=[100, None]).fit(np.c_[x, 0 * x], y)
