"""The bridge, with the real BoTorch."""

import importlib.util
import re
import sys
import warnings
from pathlib import Path

import gpytorch
import linear_operator
import numpy as np
import pytest
import torch
from scipy.stats import norm

import mfgp

pytestmark = pytest.mark.skipif(importlib.util.find_spec("botorch") is None, reason="BoTorch is not installed")
BOUNDS = torch.tensor([[10.0, 0.0], [20.0, 1.0]], dtype=torch.float64)


@pytest.fixture(scope="module", autouse=True)
def botorch():
    """Importing it changes GPyTorch's settings for the whole process, so they are put back."""
    classes = [
        one for home in (gpytorch, linear_operator) for one in vars(home.settings).values() if isinstance(one, type)
    ]
    names = ("_default", "_global_value")
    saved = [(one, name, getattr(one, name)) for one in classes for name in names if hasattr(one, name)]
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        import botorch.acquisition
        import botorch.optim
    with torch.random.fork_rng():
        torch.manual_seed(0)
        yield botorch
    for one, name, value in saved:
        setattr(one, name, value)


def points(*shape):
    return BOUNDS[0] + (BOUNDS[1] - BOUNDS[0]) * torch.tensor(np.random.default_rng(1).random((*shape, 2)))


@pytest.fixture(scope="module")
def model():
    """Two levels, a trend in NumPy, replications, and a mixture of transforms."""
    rng, sites = np.random.default_rng(0), points(12).numpy()
    X, level = np.vstack([sites, sites[:7]]).repeat(3, axis=0), np.repeat([0, 1], [36, 21])
    y = np.exp(np.sin(X[:, 0] / 3) + np.cos(3 * X[:, 1])) * (1 + level / 2) * rng.normal(1, 0.05, len(X))
    with warnings.catch_warnings(action="ignore", category=mfgp.FitWarning):
        return mfgp.Kriging(kernel="matern52").fit(X, y, level=level, trend=lambda X: 2 + np.cos(2 * X[:, 1]))


@pytest.mark.parametrize("shape", [(3,), (4, 1), (2, 45, 3)])
@pytest.mark.parametrize("noise", [False, True])
def test_each_batch_has_the_models_own_posterior(model, shape, noise):
    X = points(*shape)
    posterior = model.to_botorch().posterior(X, observation_noise=noise)
    assert posterior.mean.shape == posterior.variance.shape == (*shape, 1)
    for end in (0, -1):
        batch = (end,) * (len(shape) - 1)
        own = model.posterior(X[batch].numpy(), include_noise=noise)
        np.testing.assert_allclose(posterior.mean[batch][:, 0], own.mean)
        np.testing.assert_allclose(posterior.distribution.covariance_matrix[batch], own.covariance(), 1e-6, 1e-9)


def test_expected_improvement_is_the_closed_form_by_either_route(botorch, model):
    X, bridge = points(30, 1)[15:], model.to_botorch()
    mean, sd = model.predict(X[:, 0].numpy(), return_std=True)
    best = float(np.median(mean))
    exact = (mean - best) * norm.cdf((mean - best) / sd) + sd * norm.pdf((mean - best) / sd)
    np.testing.assert_allclose(botorch.acquisition.LogExpectedImprovement(bridge, best)(X).exp(), exact, 1e-5, 1e-9)
    np.testing.assert_allclose(botorch.acquisition.qLogExpectedImprovement(bridge, best)(X).exp(), exact, 0.02, 2e-3)


@pytest.mark.parametrize("q", [1, 2])
def test_slopes_match_central_differences(botorch, model, q):
    acquisition = botorch.acquisition.qUpperConfidenceBound(model.to_botorch(), 2.0)
    X, direction = points(16, q)[13:].requires_grad_(), torch.randn(3, q, 2, dtype=torch.float64)
    (slope,) = torch.autograd.grad(acquisition(X).sum(), X)
    with torch.no_grad():
        rise = acquisition(X + 1e-5 * direction) - acquisition(X - 1e-5 * direction)
    np.testing.assert_allclose((slope * direction).sum((1, 2)), rise / 2e-5, rtol=1e-3)


def test_optimize_acqf_beats_a_dense_sample(botorch, model):
    acquisition = botorch.acquisition.UpperConfidenceBound(model.to_botorch(), 1.0, maximize=False)
    _, value = botorch.optim.optimize_acqf(acquisition, BOUNDS, q=1, num_restarts=8, raw_samples=256)
    mean, sd = model.predict(points(1000).numpy(), return_std=True)
    assert value >= (sd - mean).max()


def test_columns_of_y_are_outputs(botorch):
    x = np.linspace(0, 1, 8)
    model = mfgp.Kriging(kernel="matern52", transform="none").fit(
        x, np.c_[np.sin(5 * x), np.cos(5 * x)], noise_var=0.01
    )
    bridge, X = model.to_botorch(), torch.rand(4, 2, 1, dtype=torch.float64)
    mean, sd = (part.reshape(4, 2, 2) for part in model.predict(X.reshape(-1), return_std=True))
    model.update([0.5], [[9, 9]], noise_var=0.01)  # which the bridge must not see
    noise = torch.tensor([[0.1, 0.2]], dtype=torch.float64)
    np.testing.assert_allclose(bridge.posterior(X, observation_noise=noise).variance, sd**2 + noise)
    np.testing.assert_allclose(bridge.subset_output([1]).posterior(X).mean, mean[..., 1:])
    difference = botorch.acquisition.ScalarizedPosteriorTransform(torch.tensor([1, -1.0], dtype=torch.float64))
    np.testing.assert_allclose(bridge.posterior(X, posterior_transform=difference).mean, -mean.diff())


def test_repeated_and_exactly_known_points_can_be_sampled():
    x = np.linspace(0, 1, 6)
    bridge = mfgp.Kriging(kernel="matern52", transform="none").fit(x, 1e6 * np.sin(5 * x), noise_var=0).to_botorch()
    draws = bridge.posterior(torch.tensor([[0.2], [0.5], [0.5]], dtype=torch.float64)).rsample(torch.Size([20]))
    np.testing.assert_allclose(draws[:, 0], 1e6 * np.sin(1), rtol=1e-3)
    np.testing.assert_allclose(draws[:, 1], draws[:, 2], rtol=1e-3)


def test_what_cannot_be_handed_over_says_why(model, monkeypatch):
    x = np.linspace(0, 1, 8)
    valued = mfgp.Kriging(kernel="matern52", transform="none").fit(x, np.sin(5 * x), noise_var=0.01, trend=x)
    with pytest.raises(mfgp.InputError, match="trend as a function"):
        valued.to_botorch()
    with pytest.raises(mfgp.InputError, match=r"shape \(..., q, 2\)"):
        model.to_botorch().posterior(torch.zeros(4, 3))
    monkeypatch.setitem(sys.modules, "botorch", None)
    with pytest.raises(ImportError, match=r"pip install '\.\[botorch\]'"):
        model.to_botorch()


def test_the_manuals_example_proposes_a_batch_near_the_minimum():
    """Its block is marked `py`, so that it runs here alone, where GPyTorch's settings are put back."""
    text, namespace = (Path(__file__).parents[1] / "docs" / "search.md").read_text(encoding="utf-8"), {}
    exec(re.search(r"^```py\n(.*?)^```", text, flags=re.DOTALL | re.MULTILINE)[1], namespace)
    assert namespace["batch"].shape == (2, 1)
    assert (namespace["batch"] - np.pi / 4).abs().min() < 0.1
