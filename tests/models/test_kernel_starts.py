"""A GPyTorch kernel's own values are a place to start, however badly they suit the data."""

import numpy as np
import pytest
from gpytorch.constraints import Interval
from gpytorch.kernels import MaternKernel, RBFKernel, ScaleKernel

import mfgp
from mfgp._inference.architecture import Architecture, Term
from mfgp._inference.optim.priors import default_prior, starting_points
from mfgp.kernels._autograd import AutogradKernel
from tests.support.checks import rmse

pytestmark = pytest.mark.filterwarnings("ignore::mfgp.JitterWarning", "ignore::mfgp.BoundWarning")
GRID = np.linspace(0, 1, 101)


def started(kernel, **values):
    return kernel.double().initialize(**values)


def error(kernel, function, sites):
    x = np.linspace(0, 1, sites)
    return rmse(mfgp.Kriging(kernel=kernel).fit(x, function(x), noise_var=0).predict(GRID), function(GRID))


@pytest.mark.parametrize("lengthscale", [300.0, 1e3, 1e9, 1e-7])
def test_a_line_is_fitted_from_any_lengthscale(lengthscale):
    assert error(started(RBFKernel(), lengthscale=lengthscale), lambda x: x, 8) < 1e-4


@pytest.mark.parametrize(
    "kernel",
    [
        started(MaternKernel(), lengthscale=1e3),
        started(RBFKernel(), lengthscale=5e-3),
        started(ScaleKernel(RBFKernel()), outputscale=1e10),
        started(ScaleKernel(RBFKernel()), outputscale=1e-12),
        RBFKernel(lengthscale_constraint=Interval(1e-3, 1e4)),
    ],
    ids=["long", "short", "huge scale", "tiny scale", "wide constraint"],
)
def test_a_wave_is_fitted_from_absurd_values(kernel):
    assert error(kernel, lambda x: np.sin(12 * x), 16) < 0.01


def test_a_well_started_kernel_has_only_its_own_prior_and_starts():
    kernel = AutogradKernel(started(RBFKernel(), lengthscale=0.2))
    architecture = Architecture(1, 1, (Term(0, kernel),), (0,))
    prior = default_prior(architecture)
    assert (prior.centre[1], prior.densities) == (kernel.initial[0], ())
    assert len(starting_points(architecture, 3, 0, 10)) == 3


def test_a_long_lengthscale_that_the_data_bear_out_is_kept():
    X = np.random.default_rng(0).random((20, 2))
    kernel = started(RBFKernel(ard_num_dims=2), lengthscale=[0.3, 500.0])
    model = mfgp.Kriging(kernel=kernel).fit(X, np.sin(5 * X[:, 0]), noise_var=1e-6)
    assert model.hyperparameters_[0]["raw"][1] > 400
