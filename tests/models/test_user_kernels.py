"""GPyTorch kernels of the user's choice, and a kernel for each level."""

from dataclasses import replace

import gpytorch
import numpy as np
import pytest
import torch
from scipy.optimize import minimize

import mfgp
from tests.support.checks import OPTIMUM, assert_close, assert_matches_dense, assert_minimises, rmse
from tests.support.dense import DenseKriging
from tests.support.problems import SIZES, draw, points
from tests.support.user_kernels import CauchyKernel, TiltedKernel, on_unit_cube


def tilted(a, b):
    return (1 + (a * b).sum(-1)) * np.exp(-4 * ((a - b) ** 2).sum(-1))


def without_lengthscale(values):
    return {key: value for key, value in values.items() if key != "lengthscale"}


def test_named_kernels_by_level(device):
    problem = draw(SIZES[3], kernel=["exponential", "gaussian", "matern32"])
    assert_matches_dense(problem.fit(device=device), problem)


@pytest.mark.parametrize("n_levels", SIZES)
def test_home_made_kernel_sees_the_unit_cube_and_is_scaled_by_the_variance(n_levels, device):
    problem = draw(SIZES[n_levels])
    fixed = [without_lengthscale(values) for values in problem.hyperparameters]
    problem = replace(problem, kernel=on_unit_cube(tilted, problem.X), hyperparameters=fixed)
    assert_matches_dense(problem.fit(kernel=TiltedKernel(), device=device), problem)


def test_named_and_home_made_kernels_mix_by_level(device):
    problem = draw((40, 30))
    start = [problem.hyperparameters[0], without_lengthscale(problem.hyperparameters[1])]
    problem = replace(problem, kernel=["matern52", on_unit_cube(tilted, problem.X)])
    model = problem.estimate(kernel=["matern52", TiltedKernel()], device=device)
    fitted = [{key: model.hyperparameters_[level][key] for key in start[level]} for level in (0, 1)]
    assert_minimises(lambda h: DenseKriging(problem, h).objective("ml"), fitted, start)
    assert_matches_dense(model, problem, fitted)


@pytest.mark.parametrize("objective", ["ml", "reml"])
@pytest.mark.parametrize("sizes", [(40,), (40, 30)], ids=str)
def test_stock_kernel_finds_the_optimum_of_its_named_twin(sizes, objective, device):
    problem = draw(sizes)
    stock = problem.estimate(kernel=gpytorch.kernels.MaternKernel(ard_num_dims=2), objective=objective, device=device)
    named = problem.estimate(objective=objective, device=device)
    assert stock.log_likelihood_ == pytest.approx(named.log_likelihood_, abs=10 * OPTIMUM)
    assert_close(stock.predict(points()), named.predict(points()), 1e-3)
    assert_close(stock.posterior(points()).std, named.posterior(points()).std, 1e-2)


def test_home_made_kernels_own_parameter_is_fitted(device):
    problem = draw((40,))

    def dense_objective(logs):
        variance, lengthscale = np.exp(logs)
        cauchy = on_unit_cube(lambda a, b: 1 / (1 + ((a - b) ** 2).sum(-1) / lengthscale**2), problem.X)
        return DenseKriging(replace(problem, kernel=cauchy), [{"variance": variance}]).objective("ml")

    best = minimize(dense_objective, np.log([9, 0.4]))
    model = problem.estimate(kernel=CauchyKernel(), device=device)
    assert model.log_likelihood_ == pytest.approx(-best.fun, abs=OPTIMUM)


def test_active_dims_are_respected(device):
    problem = draw((30,), noise="learned")
    model = problem.fit(kernel=gpytorch.kernels.RBFKernel(active_dims=[0]), fixed={"noise": 2.0}, device=device)
    assert_close(model.predict(points() * [1, 0]), model.predict(points()))
    assert np.ptp(model.predict(points())) > 1


def test_the_users_kernel_object_is_not_changed():
    kernel = gpytorch.kernels.MaternKernel(ard_num_dims=2)
    before = kernel.raw_lengthscale.detach().clone()
    draw((30,)).estimate(kernel=kernel)
    torch.testing.assert_close(kernel.raw_lengthscale.detach(), before, rtol=0, atol=0)
    assert kernel.raw_lengthscale.grad is None


@pytest.mark.filterwarnings("ignore::mfgp.BoundWarning")  # the interaction term may rightly vanish
def test_additive_kernel_beats_a_product_kernel_on_an_additive_response(device):
    rng = np.random.default_rng(0)
    X, unseen = rng.uniform(size=(40, 4)), rng.uniform(size=(200, 4))
    y, truth = np.sin(6 * X).sum(axis=1), np.sin(6 * unseen).sum(axis=1)
    additive, product = (
        mfgp.Kriging(kernel=kernel, transform="none", device=device).fit(X, y, noise_var=np.full(40, 1e-4))
        for kernel in ("additive", "matern52")
    )
    assert rmse(additive.predict(unseen), truth) < rmse(product.predict(unseen), truth) / 3
