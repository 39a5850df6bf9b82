"""Stock GPyTorch, set to exact, gives the same numbers wherever it computes the same thing."""

import gpytorch
import numpy as np
import pytest
import torch

from tests.support.checks import assert_close
from tests.support.dense import PROFILES, DenseKriging
from tests.support.problems import SIZES, draw, one_column, points, replicate, two_columns


@pytest.fixture(autouse=True)
def exact_gpytorch():
    with gpytorch.settings.fast_computations(False, False, False), gpytorch.settings.max_cholesky_size(10_000):
        yield


def stock_log_likelihood(stock):
    stock.train()
    marginal = stock.likelihood(stock(*stock.train_inputs), *stock.train_inputs)
    return marginal.log_prob(stock.train_targets).item()


def assert_export_agrees(model, problem):
    stock, X = model.to_gpytorch(), points()
    assert isinstance(stock, gpytorch.models.ExactGP)
    assert not stock.training
    dense = DenseKriging(problem, model.hyperparameters_)
    columns = [problem.trend[level](X) for level in sorted(problem.trend)]
    for level in model.levels_:
        rows = torch.tensor(np.column_stack([X, *columns, np.full(len(X), level)]), device=stock.train_targets.device)
        with torch.no_grad():
            output = stock(rows)
            assert_close(output.mean.cpu(), model.predict(X, level=level, trend=problem.trend_at(X)))
            assert_close(output.covariance_matrix.cpu(), dense.posterior(X, level, known_beta=True).covariance)
    assert_close(stock_log_likelihood(stock), model.log_likelihood_)


@pytest.mark.parametrize("n_levels", SIZES)
@pytest.mark.parametrize("kernel", PROFILES)
def test_export_of_each_kernel(kernel, n_levels, device):
    problem = draw(SIZES[n_levels], kernel=kernel)
    assert_export_agrees(problem.fit(device=device), problem)


@pytest.mark.parametrize("noise", ["given", "learned", "top learned", "some learned", "correlated"])
def test_export_of_each_kind_of_noise_with_trends(noise, device):
    problem = draw(SIZES[2], noise=noise, trend={0: two_columns, 1: one_column})
    assert_export_agrees(problem.fit(device=device), problem)


@pytest.mark.parametrize("sizes", [(690, 100), (710, 100)], ids=str)
def test_export_on_both_sides_of_800_sites(sizes, device):
    problem = draw(sizes)
    assert_export_agrees(problem.fit(device=device), problem)


def test_export_of_estimated_hyperparameters(device):
    problem = draw((40, 25))
    assert_export_agrees(problem.estimate(device=device), problem)


def test_export_trains_on_the_site_means():
    runs, means = replicate(draw(SIZES[2]), [4] * 36)
    stock = runs.fit(device="cpu").to_gpytorch()
    actual = np.column_stack([stock.train_inputs[0], stock.train_targets])
    expected = np.column_stack([means.X, means.level, means.y])
    assert_close(actual[actual[:, 0].argsort()], expected[expected[:, 0].argsort()])


def test_changing_the_export_leaves_the_model_alone():
    model = draw(SIZES[2]).fit()
    before, stock = model.predict(points(), return_std=True), model.to_gpytorch()
    with torch.no_grad():
        for tensor in (*stock.parameters(), *stock.buffers(), *stock.train_inputs, stock.train_targets):
            tensor.zero_()
    np.testing.assert_array_equal(model.predict(points(), return_std=True), before)


class PlainGP(gpytorch.models.ExactGP):
    def __init__(self, X, y, noise, kernel):
        super().__init__(X, y, gpytorch.likelihoods.FixedNoiseGaussianLikelihood(noise))
        self.mean = gpytorch.means.ConstantMean()
        self.kernel = gpytorch.kernels.ScaleKernel(kernel)

    def forward(self, x):
        return gpytorch.distributions.MultivariateNormal(self.mean(x), self.kernel(x))


@pytest.mark.parametrize(("name", "nu"), [("gaussian", None), ("matern52", 2.5), ("matern32", 1.5)])
def test_one_level_is_a_model_made_of_stock_parts_alone(name, nu, device):
    problem = draw(SIZES[1], kernel=name)
    model, truth = problem.fit(device=device), problem.hyperparameters[0]
    kernel = gpytorch.kernels.MaternKernel(nu, ard_num_dims=2) if nu else gpytorch.kernels.RBFKernel(ard_num_dims=2)
    stock = PlainGP(*map(torch.tensor, (problem.X, problem.y, problem.noise)), kernel).double().eval()
    # As tensors, because the setters pass plain floats through float32.
    kernel.lengthscale = torch.tensor(truth["lengthscale"], dtype=torch.float64)
    stock.kernel.outputscale = torch.tensor(truth["variance"], dtype=torch.float64)
    stock.mean.constant = torch.tensor(model.beta_[0], dtype=torch.float64)
    assert_close(model.predict(points()), stock(torch.tensor(points())).mean.detach())
    assert_close(model.log_likelihood_, stock_log_likelihood(stock))
