"""The tuned likelihood and its closed-form derivatives, against dense formulas and stock GPyTorch."""

import gpytorch
import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose

from mfgp import kernels, likelihoods
from mfgp._inference.covariance import derivatives, pairwise
from mfgp._inference.data import stack, to_device
from mfgp._inference.solvers import likelihood, linalg
from mfgp._inference.solvers.exact import ExactSolver
from mfgp._inference.solvers.likelihood import negative_log_likelihood
from mfgp.kernels._registry import NAMED
from tests.support import dense
from tests.support.scaled import dense_noise, dense_prior, derivative, on_device, scaled_problem

KERNELS = [*NAMED, "mixed", "varying"]


def evaluate(architecture, design, theta, device="cpu", restricted=True):
    result = negative_log_likelihood(*on_device(architecture, design, theta, device), restricted=restricted)
    return result.value.item(), result.gradient[0].cpu().numpy()


def dense_objective(architecture, design, restricted):
    def objective(theta):
        K, F = dense_prior(architecture, theta, design)
        return dense.negative_log_likelihood(K + dense_noise(architecture, theta, design), F, design.y, restricted)

    return objective


@pytest.fixture(params=["pairwise", "strips"])
def either_form(request, monkeypatch):
    if request.param == "strips":
        monkeypatch.setattr(pairwise, "_MOST_IN_MEMBER", 0)


@pytest.mark.usefixtures("either_form")
@pytest.mark.parametrize("sizes", [(20,), (20, 9), (20, 9, 6)])
@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize(("restricted", "warped"), [(False, False), (True, True)])
def test_value_and_gradient_match_the_dense_formula(sizes, kernel, restricted, warped, device):
    architecture, design, theta = scaled_problem(sizes, kernel, warped=warped)
    value, gradient = evaluate(architecture, design, theta, device, restricted)
    objective = dense_objective(architecture, design, restricted)
    assert_allclose(value, objective(theta), rtol=1e-10)
    assert_allclose(gradient, derivative(objective, theta), rtol=1e-8, atol=1e-9)


@pytest.mark.parametrize("sizes", [(799,), (801,), (700, 99), (700, 101), (600, 150, 49), (600, 150, 51)])
def test_value_and_gradient_match_stock_gpytorch_around_800_sites(sizes, device):
    architecture, design, theta = scaled_problem(sizes)
    value, gradient = evaluate(architecture, design, theta, device, restricted=False)

    parts = [gpytorch.kernels.ScaleKernel(gpytorch.kernels.MaternKernel(ard_num_dims=2)).double() for _ in sizes]
    for part, slices in zip(parts, architecture.term_slices, strict=True):
        part.outputscale = torch.tensor(theta[slices.variance][0]).exp()
        part.base_kernel.lengthscale = torch.tensor(theta[slices.scale]).exp()
    kernel = kernels.AutoregressiveKernel(parts, torch.tensor(theta[architecture.rho]) if sizes[1:] else None)
    rest = torch.tensor(theta[architecture.rho.start :], requires_grad=True)
    noise = torch.tensor(design.noise) + torch.tensor(design.noise_weight[:, 0]) * rest[-1].exp()
    # At the GLS beta, holding beta still gives the gradient of the profile likelihood.
    K, F = dense_prior(architecture, theta, design)
    beta = dense.gls(K + dense_noise(architecture, theta, design), F, design.y)
    mean = torch.tensor(design.basis[:, :2] @ beta[:2])
    for level in range(1, len(sizes)):
        mean = torch.where(torch.tensor(design.level >= level), rest[level - 1] * mean + beta[level + 1], mean)
    x = torch.tensor(np.column_stack([design.x, design.level]))
    with gpytorch.settings.max_cholesky_size(10**6):
        prior = gpytorch.distributions.MultivariateNormal(mean, kernel(x))
        loss = -likelihoods.FixedNoiseLikelihood(noise.detach())(prior, noise=noise).log_prob(torch.tensor(design.y))
        loss.backward()

    def by_log(raw):
        return (raw.grad * torch.nn.functional.softplus(raw) / raw.sigmoid()).detach().ravel()

    expected = [by_log(raw) for part in parts for raw in (part.raw_outputscale, part.base_kernel.raw_lengthscale)]
    expected += [rest.grad[:-1] + (kernel.raw_rho.grad if sizes[1:] else 0), rest.grad[-1:]]
    assert_allclose(value, loss.item(), rtol=1e-10)
    assert_allclose(gradient, torch.cat(expected), rtol=1e-8, atol=1e-9)


@pytest.mark.parametrize(
    ("module", "name", "value"),
    [
        (likelihood, "_MOST_KEPT_ENTRIES", 0),
        (derivatives, "has_closed_form", lambda _: False),
        (linalg, "_for_scipy", lambda matrix: matrix.shape[-1] > 100),
    ],
)
def test_every_route_gives_the_same_gradient(module, name, value, monkeypatch):
    problem = scaled_problem((300, 40), "additive", warped=True)
    usual = evaluate(*problem)
    monkeypatch.setattr(module, name, value)
    for found, expected in zip(evaluate(*problem), usual, strict=True):
        assert_allclose(found, expected, rtol=1e-9, atol=1e-10)


def test_padding_to_a_common_size_changes_nothing():
    problems = [scaled_problem(sizes, seed=seed) for seed, sizes in enumerate([(20, 4), (11, 9)])]
    cpu = torch.device("cpu")
    batch = stack([design for _, design, _ in problems], 2, cpu)
    result = negative_log_likelihood(problems[0][0], to_device([p[2] for p in problems], cpu), batch, restricted=True)
    for member, problem in enumerate(problems):
        value, gradient = evaluate(*problem)
        assert_allclose(result.value[member], value, rtol=1e-12)
        assert_allclose(result.gradient[member], gradient, rtol=1e-9, atol=1e-11)


@pytest.mark.parametrize("kernel", KERNELS)
def test_added_variance_is_the_squared_slope_of_the_mean_along_the_spread(kernel, device):
    architecture, design, theta = scaled_problem((20, 9, 6), kernel, warped=True)
    new = scaled_problem((2, 2, 3), seed=1)[1]
    both = type(design)(*(np.concatenate(pair) for pair in zip(design[:6], new[:6], strict=True)))
    n = len(design.y)

    def mean(theta):
        K, F = dense_prior(architecture, theta, both)
        total = K[:n, :n] + dense_noise(architecture, theta, design)
        beta = dense.gls(total, F[:n], design.y)
        return F[n:] @ beta + K[n:, :n] @ np.linalg.solve(total, design.y - F[:n] @ beta)

    spread = np.random.default_rng(2).normal(size=(len(theta), 3))
    posterior = ExactSolver(*on_device(architecture, design, theta, device))
    points = on_device(architecture, new, theta, device)[2].points
    plain = posterior.project(points).variance()
    posterior.carry(to_device(spread[None], torch.device(device)))
    added = (posterior.project(points).variance() - plain)[0].cpu()
    assert_allclose(added, np.square(derivative(mean, theta) @ spread).sum(1), rtol=1e-7)
