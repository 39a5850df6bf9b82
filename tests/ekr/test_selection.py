"""The leave-one-out score in many digits, and the bound on its search."""

import mpmath
import numpy as np
import pytest

from experiments import lin_function as lin
from mfgp import ExtendedKernelRegression
from tests.ekr.naive import problem


@mpmath.workdps(1200)
def exact_score(X, y, Q, theta1, theta2, degree):
    X, y, Q = (np.vectorize(mpmath.mpf, otypes=[object])(part) for part in (X / np.ptp(X, axis=0), y, Q))
    errors = []
    for site in range(len(y)):
        offsets, corrected = (np.delete(part, site, 0) for part in (X - X[site], y[:, None] - Q + Q[site]))
        kernel = np.array([mpmath.exp(-square / (2 * theta1)) for square in (offsets**2).sum(axis=1)])
        kernel /= kernel.max()
        basis = np.column_stack([kernel**0, *(offsets**power for power in range(1, degree + 1))])
        inverse = np.array((mpmath.matrix(basis.T * kernel @ basis) ** -1).tolist())
        fits = inverse @ (basis.T * kernel) @ corrected
        wse = kernel @ (corrected - basis @ fits) ** 2
        weights = np.array([mpmath.exp(-min(one / wse.min(), 1e4) / (2 * theta2)) for one in wse])
        errors.append(float(weights @ fits[0] / weights.sum() - y[site]))
    return np.mean(np.square(errors))


@pytest.mark.parametrize("theta1", [0.0028, 0.0007, 0.0001])
@pytest.mark.parametrize("degree", [0, 1, 2])
def test_the_score_is_exact_where_weights_underflow(theta1, degree):
    x = np.array(lin.WORKED_DESIGN)
    model = ExtendedKernelRegression(theta1=theta1, theta2=0.5, degree=degree).fit(x, lin.high(x), trend=lin.low_models)
    expected = exact_score(x[:, None], lin.high(x), lin.low_models(x), theta1, 0.5, degree)
    assert model.loo_score_ == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("grid", [False, True])
def test_the_score_is_exact_in_two_inputs(grid):
    X, y, models = problem(12)
    X = np.mgrid[:3, :4].reshape(2, -1).T / [2, 4] if grid else X
    model = ExtendedKernelRegression(theta1=0.001, theta2=1).fit(X, y, trend=models)
    assert model.loo_score_ == pytest.approx(exact_score(X, y, models(X), 0.001, 1, 1), rel=1e-8)


@pytest.mark.parametrize(("inputs", "tied"), [(1, False), (2, True), (3, False)])
def test_the_kernel_is_no_narrower_than_the_design(inputs, tied):
    X = np.random.default_rng(0).random((40, inputs))
    model = ExtendedKernelRegression(tied=tied, degree=0).fit(X, np.sin(4 * X).sum(axis=1))
    assert np.prod(np.minimum(2 * np.sqrt(model.theta1_), 1)) >= 0.999 / 40


def test_one_input_may_be_fine_where_the_others_do_not_matter():
    X, points = np.random.default_rng(0).random((2, 100, 3))
    model = ExtendedKernelRegression().fit(X, np.sin(20 * X[:, 0]))
    assert np.abs(model.predict(points) - np.sin(20 * points[:, 0])).mean() < 0.05
