"""The pieces of calibration, against naive formulas and closed forms."""

import numpy as np
import pytest
from scipy.linalg import toeplitz
from scipy.signal import lfilter

from mfgp.calibration import yule_walker
from mfgp.calibration._autoregression import burg, continued, from_partial
from mfgp.calibration._simulated import SimulatedPaths
from mfgp.calibration._summaries import NormalScale
from mfgp.calibration._windows import covering, variance_factor


@pytest.mark.parametrize("order", [1, 3])
def test_yule_walker_is_equations_2_and_3(real, order):
    mean, size = real.mean(), len(real)
    gamma = [sum((real[i + h] - mean) * (real[i] - mean) for i in range(size - h)) / size for h in range(order + 1)]
    alpha = np.linalg.inv(toeplitz(gamma[:-1])) @ gamma[1:]
    expected = [(1 - alpha.sum()) * mean, *alpha, gamma[0] - alpha @ gamma[1:]]
    np.testing.assert_allclose(np.hstack(yule_walker(real, order)), expected)


def test_a_constant_path_has_no_dynamics():
    np.testing.assert_allclose(np.hstack(yule_walker([0.1] * 30, 2)), [0.1, 0, 0, 0])


def test_burg_recovers_an_ar2_from_separate_paths():
    paths = lfilter([1], [1, -0.5, 0.3], np.random.default_rng(0).normal(0, 2, (4000, 60)))[:, 40:]
    paths[:, -1] = np.nan
    partial, variance = burg(paths.reshape(1, -1), 2)
    np.testing.assert_allclose(from_partial(partial), [[0.5, -0.3]], atol=0.015)
    assert variance == pytest.approx(4, rel=0.02)


def test_continuing_a_path_is_filtering_its_shocks():
    shocks = np.random.default_rng(0).normal(size=12)
    path = lfilter([1], [1, -0.5, 0.3], shocks)
    np.testing.assert_allclose(continued(path[:7], np.array([[0.5, -0.3]]), shocks[None, 7:])[0], path[7:])


@pytest.mark.parametrize("length", [20, 21, 30, 50, 80])
def test_overlapping_windows_have_the_variance_of_their_weights(length):
    windows = covering(np.arange(length), 20)
    weights = np.bincount(windows.ravel()) / windows.size
    assert weights.min() > 0
    assert variance_factor(length / 20, np.zeros(1)) == pytest.approx(20 * np.sum(weights**2))


def test_correlated_windows_have_the_variance_of_an_ar1_mean():
    assert variance_factor(6, np.array([0.4])) == pytest.approx(toeplitz(0.4 ** np.arange(6)).mean())


def test_residuals_lose_the_trend_and_keep_the_variance():
    rng = np.random.default_rng(0)
    theta = np.repeat(rng.random((30, 2)), [1, 1, 3] * 10, axis=0)
    simulated = SimulatedPaths.read(theta, rng.random((len(theta), 10)), 1)
    contrasts = simulated.contrasts(simulated.site)
    np.testing.assert_allclose(contrasts(5 + theta @ [2.0, -3.0]), 0, atol=1e-12)
    np.testing.assert_allclose(np.sum(contrasts(np.eye(len(theta))) ** 2, axis=1), 1)


def test_the_scale_inverts_even_below_the_simulated_means():
    scale = NormalScale(0.01, power=0.0, least_mean=0.5, typical_mean=2.0)
    raw = np.array([[0.3, 2.0, 7.0], [-0.9, 0.1, -4.0]])
    np.testing.assert_allclose(np.column_stack(scale.inverse(scale.forward(raw))), raw)
