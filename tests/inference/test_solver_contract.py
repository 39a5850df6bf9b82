"""What every solver must do, against dense formulas. The designs are small enough for Vecchia's to be exact."""

import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose

from mfgp._inference.data import to_device
from mfgp._inference.solvers.base import Conditioning, Solver
from mfgp._models.estimation.solving import SOLVERS
from tests.support import dense
from tests.support.scaled import dense_noise, dense_prior, derivative, on_device, scaled_problem

pytestmark = pytest.mark.usefixtures("engine")
TOLERANCE = {"rtol": 1e-5, "atol": 1e-6}  # the anchors' jitter is 1e-8


class Case:
    def __init__(self, solver, sizes, kernel, device):
        self.kind, self.top = solver, len(sizes) - 1
        architecture, self.data, theta = scaled_problem(sizes, kernel, warped=True)
        self.task = Conditioning(architecture, theta, self.data, torch.device(device))
        self.solver = solver.condition(self.task)
        new, n = scaled_problem((3,) * len(sizes), seed=1)[1], sum(sizes)
        self.points = on_device(architecture, new, theta, device)[2].points
        both = type(new)(*(np.concatenate(pair) for pair in zip(self.data[:6], new[:6], strict=True)))
        K, F = dense_prior(architecture, theta, both)
        self.prior, self.cross, self.F = K[:n, :n], K[:n, n:], F[:n]
        self.K = self.prior + dense_noise(architecture, theta, self.data)
        self.mean, self.covariance = kriging(self.K, self.F, self.data.y, self.cross, F[n:], K[n:, n:])


def kriging(K, F, y, cross, new_F, prior):
    """Universal kriging by its bordered system."""
    system, right = np.block([[K, F], [F.T, np.zeros((F.shape[1],) * 2)]]), np.vstack([cross, new_F.T])
    weights = np.linalg.solve(system, right)
    return weights[: len(y)].T @ y, prior - right.T @ weights


@pytest.fixture(params=SOLVERS.values(), ids=SOLVERS)
def solver(request):
    return request.param


@pytest.fixture(params=[((30,), "matern52"), ((20, 9), "additive"), ((20, 9, 6), "rational_quadratic")], ids=str)
def case(request, solver, device):
    return Case(solver, *request.param, device)


def test_every_solver_is_in_the_registry():
    assert set(Solver.__subclasses__()) == set(SOLVERS.values())


def test_likelihood_and_trend(case):
    expected = -dense.negative_log_likelihood(case.K, case.F, case.data.y, False)
    assert_allclose(case.solver.log_likelihood().item(), expected, **TOLERANCE)
    assert_allclose(case.solver.beta[0].cpu(), dense.gls(case.K, case.F, case.data.y), **TOLERANCE)


@pytest.mark.parametrize("kernel", ["matern52", "additive", "rational_quadratic"])
def test_gradient(solver, kernel, device):
    case = Case(solver, (30,), kernel, device)
    architecture, theta = case.task[:2]

    def objective(theta):
        K, F = dense_prior(architecture, theta, case.data)
        return dense.negative_log_likelihood(K + dense_noise(architecture, theta, case.data), F, case.data.y, False)

    gradient_at = solver.gradients(case.task, dense.gls(case.K, case.F, case.data.y), steps=1)
    found = gradient_at(to_device(theta[None], case.task.device))
    assert_allclose(found[0].cpu(), derivative(objective, theta), rtol=1e-7, atol=1e-8)


def test_prediction(case):
    projection = case.solver.project(case.points)
    assert_allclose(case.solver.mean(case.points)[0].cpu(), case.mean, **TOLERANCE)
    assert_allclose(projection.mean[0].cpu(), case.mean, **TOLERANCE)
    assert_allclose(projection.variance()[0].cpu(), np.diag(case.covariance), **TOLERANCE)
    assert_allclose(projection.covariance()[0].cpu(), case.covariance, **TOLERANCE)
    two = case.solver.project(case.points.rows(slice(1, 3)))
    assert_allclose(projection.covariance(two)[0].cpu(), case.covariance[:, 1:3], **TOLERANCE)


def test_its_state_gives_the_same_solver(case):
    again = case.kind.condition(case.task._replace(seed=5), case.solver.state())
    assert torch.equal(again.mean(case.points), case.solver.mean(case.points))


def test_leave_one_out(case):
    chosen = np.array([4, 0, 1, 5])
    found = case.solver.leave_one_out(case.top, chosen)
    for place, row in enumerate(np.flatnonzero(case.data.level == case.top)[chosen]):
        rest, K = np.arange(len(case.K)) != row, case.K
        mean, variance = kriging(
            K[rest][:, rest], case.F[rest], case.data.y[rest], K[rest][:, [row]], case.F[[row]], K[row, row]
        )
        assert_allclose(found[:2, place], [mean.item(), variance.item()], **TOLERANCE)


def test_the_trends_covariance_and_the_noise_free_weights(case):
    expected = np.linalg.inv(case.F.T @ np.linalg.solve(case.K, case.F))
    assert_allclose(case.solver.beta_covariance()[0].cpu(), expected, **TOLERANCE)
    top = case.data.level == case.top
    expected = np.linalg.solve(np.where(top, case.prior, case.K), case.cross)[top]
    assert_allclose(case.solver.noise_free_weights(case.points, case.top).cpu(), expected, rtol=1e-4, atol=1e-5)
