"""A noise deviation whose design spans four decades, against its exact posterior."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from mfgp import InputError
from mfgp.calibration import ARMetamodel, CalibrationWarning
from mfgp.calibration._priors import normalised, read_prior
from mfgp.calibration._simulated import SimulatedPaths

THETA = np.repeat(np.geomspace(1e-3, 10, 15), 8)
PATHS = np.random.default_rng(0).normal(size=(120, 100)) * THETA[:, None]
REAL = np.random.default_rng(1).normal(size=100)


@pytest.fixture(scope="module")
def decades():
    return ARMetamodel().fit(THETA, PATHS)


@pytest.mark.parametrize(("truth", "prior"), [(0.3, None), (0.004, None), (0.3, stats.norm(0.3, 1))])
def test_the_posterior_is_near_the_exact_one(decades, truth, prior):
    result = decades.calibrate(truth * REAL, prior=prior, n_samples=1000)
    exact = truth * np.sqrt(np.sum(REAL**2) / stats.chi2.isf([0.025, 0.975], 100))
    assert_allclose(np.ravel(result.interval()), exact, rtol=0.06)
    assert result.forecast().std == pytest.approx(truth * REAL.std(), rel=0.1)
    assert "On a log scale" in result.summary()


def test_the_metamodel_takes_the_parameter_itself(decades):
    points = np.array([0.002, 0.3, 5])
    assert_allclose(decades.predict(points).variance, points**2, rtol=0.1)
    assert_allclose(decades.sample(points, 50, 0).variance.mean(0), points**2, rtol=0.1)
    with pytest.raises(InputError, match="not positive in 'theta0' at row 1"):
        decades.predict([1, 0])


def test_only_the_true_ends_bring_advice(decades):
    with pytest.warns(CalibrationWarning, match="wider range"):
        decades.calibrate(1.2e-3 * REAL, n_samples=500)


@pytest.mark.parametrize(
    ("prior", "median"), [(None, 0.1), ((1e-3, 10), 5), (lambda x: 0 * x, 5), (lambda x: -np.log(x), 0.1)]
)
def test_given_priors_keep_their_meaning(prior, median):
    theta, logs = read_prior(prior, SimulatedPaths.read(THETA, PATHS, 1)).draw(20_000, np.random.default_rng(0))
    assert normalised(logs) @ (theta[:, 0] < median) == pytest.approx(0.5, abs=0.03)


def test_the_design_decides_each_scale():
    columns = {
        True: [np.geomspace(0.01, 1, 7), [0.1, 0.2, 0.5, 1, 2, 5, 10]],
        False: [
            np.linspace(1e-3, 10, 7),
            np.geomspace(1, 5, 7),
            -np.geomspace(1e-3, 1, 7),
            [0, *np.logspace(-3, 2, 6)],
        ],
    }
    simulated = SimulatedPaths.read(np.column_stack(columns[True] + columns[False]), PATHS[:7], 1)
    assert simulated.log.tolist() == [True] * 2 + [False] * 4
