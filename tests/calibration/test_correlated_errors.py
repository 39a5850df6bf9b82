"""`infer` with a covariance matrix of the measurements' errors, against the normal closed form."""

import numpy as np
import pytest

import mfgp

TIMES = {"time": np.linspace(0, 1, 12)}


@pytest.fixture(scope="module")
def model():
    X = mfgp.design.latin_hypercube(20, {"time": (0, 1), "level": (-2, 2)})
    return mfgp.Kriging(kernel="gaussian", transform="none").fit(X, X["level"] + X["time"], noise_var=1e-8)


def test_a_shared_offset_does_not_average_out(model):
    covariance, measured = 0.3**2 + 0.02**2 * np.eye(12), np.r_[np.nan, TIMES["time"][1:]]
    fit = mfgp.calibration.infer(model, measured, TIMES, covariance, discrepancy=False, n_samples=1000)
    assert fit.std[0] == pytest.approx(0.3, rel=0.1)


@pytest.mark.parametrize("matrix", [np.triu(np.ones((12, 12))), 2 * np.eye(12) - 1, np.full((12, 12), np.nan)])
def test_a_matrix_that_is_no_covariance(model, matrix):
    with pytest.raises(mfgp.InputError, match="covariance matrix"):
        mfgp.calibration.infer(model, TIMES["time"], TIMES, matrix)
