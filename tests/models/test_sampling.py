"""Sample paths have the posterior's moments."""

import numpy as np
import pytest

from tests.support.checks import assert_close
from tests.support.dense import DenseKriging
from tests.support.problems import SIZES, draw, points, two_columns

DRAWS = 40_000


def assert_moments(samples, mean, covariance):
    """Whitened samples must be standard normal, to five standard errors."""
    assert samples.shape == (DRAWS, len(mean))
    white = np.linalg.solve(np.linalg.cholesky(covariance), (samples - mean).T)
    assert np.abs(white.mean(axis=1)).max() < 5 / np.sqrt(DRAWS)
    assert np.abs(np.cov(white) - np.eye(len(mean))).max() < 5 * np.sqrt(2 / DRAWS)
    assert np.mean(white**4) == pytest.approx(3, abs=0.15)


@pytest.mark.parametrize("what", ["posterior", "discrepancy"])
def test_samples_have_the_dense_mean_and_covariance(what, device):
    problem = draw(SIZES[2], trend={0: two_columns})
    X = np.vstack([points(4), points(2) + np.array([0.3, 0.01])])  # near pairs are strongly correlated
    samples = getattr(problem.fit(device=device), what)(X, trend=problem.trend_at(X)).sample(DRAWS, random_state=0)
    expected = getattr(DenseKriging(problem), what)(X)
    assert_moments(samples, expected.mean, expected.covariance)


def test_samples_of_new_runs_include_independent_noise(device):
    problem = draw(SIZES[1], noise="learned")
    X = np.tile(points(2), (2, 1))
    samples = problem.fit(device=device).posterior(X, include_noise=True).sample(DRAWS, random_state=0)
    expected = DenseKriging(problem).posterior(X)
    assert_moments(samples, expected.mean, expected.covariance + problem.hyperparameters[0]["noise"] * np.eye(4))


def test_variance_covariance_and_samples_all_carry_hyperparameter_uncertainty(device):
    posterior = draw(SIZES[2]).estimate(objective="map", device=device).posterior(points())
    assert_close(np.diag(posterior.covariance()), posterior.variance)
    samples = posterior.sample(DRAWS, random_state=0)
    assert np.abs((samples.mean(axis=0) - posterior.mean) / posterior.std).max() < 5 / np.sqrt(DRAWS)
    np.testing.assert_allclose(samples.var(axis=0), posterior.variance, rtol=0.05)


def test_a_path_takes_one_value_at_a_repeated_point(device):
    samples = draw(SIZES[2]).fit(device=device).posterior(np.tile(points(3), (2, 1))).sample(50, random_state=0)
    assert np.abs(samples[:, :3] - samples[:, 3:]).max() < 1e-3 * samples.std(axis=0).min()


def test_the_seed_decides_the_samples(device):
    posterior = draw(SIZES[1]).fit(device=device).posterior(points())
    first = posterior.sample(3, random_state=5)
    np.testing.assert_array_equal(posterior.sample(3, random_state=5), first)
    assert (posterior.sample(3, random_state=6) != first).all()
