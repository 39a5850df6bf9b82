import numpy as np
import pytest
from scipy.signal import lfilter

from mfgp.calibration import ARMetamodel


def _simulate(alphas, length, seed):
    """An AR(1) with a constant of 1 and unit noise, for each coefficient."""
    noise = np.random.default_rng(seed).normal(1, 1, (len(alphas), 200 + length))
    return np.array([lfilter([1], [1, -alpha], row)[200:] for alpha, row in zip(alphas, noise, strict=True)])


@pytest.fixture(scope="session")
def simulate():
    return _simulate


@pytest.fixture(scope="session")
def runs():
    theta = np.repeat(np.linspace(0, 0.8, 9), 12)
    return theta, _simulate(theta, 100, 0)


@pytest.fixture(scope="session")
def metamodel(runs):
    return ARMetamodel().fit(*runs)


@pytest.fixture(scope="session")
def paper(runs):
    return ARMetamodel(method="paper").fit(*runs)


@pytest.fixture(scope="session")
def real():
    return _simulate([0.4], 100, 1)[0]
