import numpy as np
import pytest
import scipy.optimize
import torch
from numpy.testing import assert_allclose

from mfgp._inference.optim.optimizers import Adam, Lbfgs


def rosenbrock(theta):
    points = theta.numpy()
    return torch.tensor(scipy.optimize.rosen(points.T)), torch.tensor(scipy.optimize.rosen_der(points.T).T)


def minimise(kind, objective, starts, lower, upper):
    starts = torch.tensor(starts)
    bounds = (torch.tensor(bound).expand_as(starts) for bound in (lower, upper))
    minimiser = kind(objective, starts, *bounds, torch.full_like(starts[:, 0], 1e-11))
    for _ in range(3000):
        if minimiser.done.all():
            return minimiser
        minimiser.step(objective)
    pytest.fail("did not converge")


def test_lbfgs_finds_scipys_optimum_with_one_bound_active_and_one_value_fixed():
    lower, upper = np.array([-2, -2, -2, 0.3]), np.array([0.6, 2, 2, 0.3])
    starts = np.random.default_rng(0).uniform(0, 1, (5, 4))
    expected = scipy.optimize.minimize(
        scipy.optimize.rosen, starts[0], jac=scipy.optimize.rosen_der, bounds=np.c_[lower, upper], tol=1e-14
    )
    assert_allclose(minimise(Lbfgs, rosenbrock, starts, lower, upper).theta, np.tile(expected.x, (5, 1)), atol=1e-5)


def test_a_members_result_does_not_depend_on_its_batch():
    starts, box = np.random.default_rng(1).uniform(-1, 1, (6, 3)), (np.full(3, -5.0), np.full(3, 5.0))
    together = minimise(Lbfgs, rosenbrock, starts, *box).theta
    assert_allclose(minimise(Lbfgs, rosenbrock, starts[2:3], *box).theta[0], together[2], atol=1e-9)


@pytest.mark.parametrize("kind", [Lbfgs, Adam])
def test_an_undefined_region_is_backed_out_of(kind):
    def cliff(theta):
        value = (theta - 0.9).square().sum(-1)
        undefined = theta[:, 0] > 1
        return value.masked_fill(undefined, torch.inf), 2 * (theta - 0.9) * ~undefined[:, None]

    result = minimise(kind, cliff, np.array([[0.85, -3.0], [0.2, 0.9]]), np.full(2, -9.0), np.full(2, 9.0))
    assert_allclose(result.theta, 0.9, atol=2e-3)
