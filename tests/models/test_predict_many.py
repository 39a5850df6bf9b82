"""`predict_many` on a CPU gives what a loop gives. `tests/card/faults.py` tests its batches."""

import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose

import mfgp

X, POINTS = np.linspace(0, 1, 12)[:, None], np.array([[0.2], [0.5], [0.7]])


@pytest.fixture(scope="module")
def models():
    y = np.sin(3 * X[:, 0])
    return [mfgp.Kriging(kernel="matern52").fit(X, size * y, noise_var=1e-6) for size in (1, 2)]


def test_models_of_any_kind_fill_one_table(models):
    mixed = [*models, mfgp.ExtendedKernelRegression().fit(X, np.cos(X[:, 0]))]
    expected = np.array([one.predict(POINTS, return_std=True) for one in mixed]).swapaxes(0, 1)
    assert_allclose(mfgp.predict_many(mixed, POINTS, return_std=True, device="cpu"), expected)


def test_gradients_reach_the_points(models):
    points = torch.tensor(POINTS, requires_grad=True)
    mfgp.predict_many(models, points).sum().backward()
    assert_allclose(points.grad, 9 * np.cos(3 * POINTS), atol=0.05)


def test_an_error_names_the_model(models):
    wider = mfgp.Kriging(kernel="matern52").fit(np.c_[X, X[::-1] ** 2], X[:, 0], noise_var=1e-6)
    with pytest.raises(mfgp.InputError, match="For model 2"):
        mfgp.predict_many([*models, wider], POINTS, device="cpu")
