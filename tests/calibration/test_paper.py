"""The paper's procedure, against its steps written out."""

import warnings

import numpy as np
import pytest
from scipy.linalg import toeplitz

import mfgp
from experiments.benchmarks.calibration import queue
from mfgp.calibration import ARCoefficients, ARMetamodel, CalibrationWarning, yule_walker
from mfgp.calibration._paper import Discrepancy, paper_posterior
from mfgp.calibration._priors import read_prior


def test_the_metamodel_is_classic_kriging_of_each_estimate(paper, runs):
    theta, paths = runs
    points = [0.15, 0.55]
    mean, std = (
        mfgp.Kriging.classic().fit(theta, [yule_walker(one).alpha[0] for one in paths]).predict(points, return_std=True)
    )
    np.testing.assert_allclose(paper.predict(points).alpha[:, 0], mean, atol=1e-3)
    drawn = paper.sample(points, 4000, random_state=0)
    assert (drawn.constant.shape, drawn.alpha.shape, drawn.variance.shape) == ((4000, 2), (4000, 2, 1), (4000, 2))
    np.testing.assert_allclose(drawn.alpha[..., 0].std(axis=0), std, rtol=0.05)


@pytest.mark.parametrize("lags", [0, 2])
def test_the_weights_are_equation_12(paper, real, lags):
    model, prior = paper._procedure.coefficients, read_prior(None, paper._procedure.simulated)
    _, weights, discrepancy = paper_posterior(model, [real], prior, 50, lags, np.random.default_rng(3))

    rng = np.random.default_rng(3)
    constant, alpha, _ = model.draw(rng.uniform(0, 0.8, (50, 1)), rng)
    delta = real[1:] - constant[:, None] - alpha * real[:-1]
    centred = delta - delta.mean(axis=1, keepdims=True)
    gamma = np.array([np.sum(centred[:, h:] * centred[:, : 99 - h]) for h in range(lags + 1)]) / delta.size
    phi = np.linalg.solve(toeplitz(gamma[:-1]), gamma[1:]) if lags else np.zeros(0)
    variance = gamma[0] - phi @ gamma[1:]
    errors = [delta[:, i] - sum(phi[h] * delta[:, i - 1 - h] for h in range(lags)) for i in range(lags, 99)]
    expected = np.exp(-np.square(errors) / (2 * variance)).prod(axis=0)
    np.testing.assert_allclose([*discrepancy.phi, discrepancy.variance], [*phi, variance])
    np.testing.assert_allclose(weights, expected / expected.sum())


def test_the_forecast_adds_the_next_discrepancy():
    coefficients = ARCoefficients(np.array([1.0]), np.array([[0.5]]), np.array([9.0]))
    futures = Discrepancy(np.array([0.2]), 0.0).futures(coefficients, np.array([7.0, 2, 5]), 2, np.random.default_rng())
    first = 1 + 0.5 * 5 + 0.2 * (5 - 1 - 0.5 * 2)
    np.testing.assert_allclose(futures, [[first, 1 + 0.5 * first + 0.2**2 * 3]])


def test_the_result_has_what_the_tables_need(paper, real):
    result = paper.calibrate(real, discrepancy_order=1)
    assert (result.samples.shape, result.discrepancy.alpha.shape, result.p_value) == ((1000, 1), (1,), None)
    assert result.mean == pytest.approx(0.4, abs=0.2)
    lower, upper = result.forecast().interval()
    assert upper - lower == pytest.approx(2 * 1.96 * np.sqrt(result.discrepancy.variance), rel=0.12)
    assert "discrepancy of order 1" in result.summary()


def test_bic_finds_what_the_metamodel_lacks(paper, simulate):
    """Two interleaved AR(1) paths depend on lag 2 alone."""
    real = simulate([0.6, 0.6], 500, 2).T.ravel()
    assert len(paper.calibrate(real, n_samples=8000).discrepancy.alpha) >= 2


def test_data_outside_the_simulated_range_warn(paper, real):
    with pytest.warns(CalibrationWarning) as caught:
        paper.calibrate(real + 50)
    assert "outside the simulated paths" in str(caught[0].message)


def test_the_posterior_follows_a_busy_queue():
    """Errors that are not centred look persistent, and a discrepancy that takes that up favours a low load."""
    rng, sites = np.random.default_rng(0), np.linspace(0.2, 0.91, 15)
    paths = np.vstack([queue([site], 100, 10, rng) for site in sites])
    metamodel = ARMetamodel(method="paper").fit(sites.repeat(10), paths)
    with warnings.catch_warnings(action="ignore", category=CalibrationWarning):
        means = [metamodel.calibrate(real).mean[0] for real in queue([0.833], 100, 40, rng)]
    assert np.mean(means) > 0.65
