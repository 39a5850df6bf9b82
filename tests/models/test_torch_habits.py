"""Tensors stay differentiable, and results neither depend on global state nor change it."""

import copy
import random
from contextlib import contextmanager

import gpytorch
import numpy as np
import pytest
import torch
from threadpoolctl import threadpool_info

import mfgp
from tests.support.checks import ROUNDING, assert_close
from tests.support.problems import SIZES, draw, points, two_columns
from tests.support.user_kernels import CauchyKernel

PROBLEM = draw(SIZES[2], trend={0: two_columns})
PLAIN = draw(SIZES[2])


def test_tensors_in_give_tensors_out_with_the_values_of_arrays(device):
    data = PROBLEM.data | {"trend": two_columns(PROBLEM.X)}
    model = PROBLEM.model(device=device).fit(**{name: torch.tensor(v, device=device) for name, v in data.items()})
    X, trend = torch.tensor(points(), device=device), torch.tensor(two_columns(points()), device=device)

    def results(model, X, trend):
        p = model.posterior(X, trend=trend)
        values = [p.mean, p.variance, p.std, *p.interval(0.9), p.covariance(), p.sample(2, random_state=0)]
        return [*values, *model.predict(X, trend=trend, return_std=True), model.discrepancy(X, trend=trend).mean]

    arrays = results(PROBLEM.fit(device=device), points(), two_columns(points()))
    for tensor, array in zip(results(model, X, trend), arrays, strict=True):
        assert isinstance(array, np.ndarray)
        assert tensor.device == X.device
        assert_close(tensor.cpu(), array)


@pytest.mark.parametrize("options", [{}, {"transform": "log"}, {"kernel": CauchyKernel()}], ids=["auto", "log", "own"])
def test_every_output_is_differentiable_in_x(options, device):
    model = mfgp.Kriging(device=device, **options).fit(**PLAIN.data)

    def outputs(X):
        p = model.posterior(X)
        parts = [p.mean, p.std, *p.interval(0.9), p.covariance().flatten(), p.sample(1, random_state=0).flatten()]
        assert all(part.requires_grad for part in parts)
        return torch.cat(parts)

    X = torch.tensor(points(2), device=device, requires_grad=True)
    assert torch.autograd.gradcheck(outputs, X, eps=2e-5, fast_mode=True)


def test_autograd_passes_through_trend_columns_computed_from_x(device):
    model = PROBLEM.fit(device=device)

    def outputs(X):
        trend = torch.stack([40 + 3 * X[:, 0].sin(), X[:, 0] * X[:, 1]], dim=1)
        return torch.cat(model.predict(X, trend=trend, return_std=True))

    assert torch.autograd.gradcheck(outputs, torch.tensor(points(2), device=device, requires_grad=True), eps=2e-5)


def test_float32_tensors_get_the_slopes_of_gradient(device):
    model = PLAIN.fit(device=device)
    X = torch.tensor(points(), dtype=torch.float32, device=device, requires_grad=True)
    posterior = model.posterior(X)
    for output, slope in zip((posterior.mean, posterior.variance), model.gradient(points()), strict=True):
        assert_close(torch.autograd.grad(output.sum(), X, retain_graph=True)[0].cpu(), slope, 1e-4)


def test_the_callers_arrays_are_neither_changed_nor_kept():
    data = copy.deepcopy(PLAIN.data)
    model = PLAIN.model().fit(**data)
    for name, array in data.items():
        np.testing.assert_array_equal(array, PLAIN.data[name])
        array[...] = 0
    new = {"X": points(1), "y": [70.0], "level": [1], "noise_var": [1.0]}
    assert_close(model.update(**new).predict(points()), PLAIN.fit().update(**new).predict(points()), ROUNDING)


def test_read_only_and_reversed_arrays_are_accepted():
    X = points()
    X.flags.writeable = False
    assert_close(PLAIN.fit().predict(X[::-1]), PLAIN.fit().predict(points())[::-1], ROUNDING)


def whole_job(kernel):
    model = mfgp.Kriging(kernel=kernel, n_starts=2).fit(**PLAIN.rows(slice(32)).data)
    posterior = model.update(**PLAIN.rows(slice(32, None)).data).posterior(points())
    posterior.sample(1)
    return [posterior.mean, posterior.variance, posterior.sample(2, random_state=0), *model.gradient(points())]


def global_state():
    numpy_state = np.random.get_state()  # noqa: NPY002 (the legacy generator is the global one)
    return {
        "dtype": torch.get_default_dtype(),
        "device": torch.get_default_device(),
        "grad": torch.is_grad_enabled(),
        "threads": torch.get_num_threads(),
        "pools": {pool["filepath"]: pool["num_threads"] for pool in threadpool_info()},
        "torch generator": torch.get_rng_state().tolist(),
        "numpy generator": (numpy_state[1].tolist(), numpy_state[2]),
        "python generator": random.getstate(),
        "numpy errors": np.geterr(),
        "cholesky size": gpytorch.settings.max_cholesky_size.value(),
    }


@pytest.fixture(scope="module", params=["auto", CauchyKernel()], ids=["auto", "own kernel"])
def kernel_and_results(request):
    return request.param, whole_job(request.param)


def test_no_global_state_changes(kernel_and_results):
    before = global_state()
    whole_job(kernel_and_results[0])
    assert global_state() == before


@contextmanager
def float64_by_default():
    before = torch.get_default_dtype()
    torch.set_default_dtype(torch.float64)
    try:
        yield
    finally:
        torch.set_default_dtype(before)


@contextmanager
def another_seed_and_iterative_gpytorch():
    with torch.random.fork_rng(), gpytorch.settings.max_cholesky_size(0), gpytorch.settings.fast_pred_var():
        torch.manual_seed(123)
        yield


@pytest.mark.parametrize(
    "mode", [torch.no_grad, torch.inference_mode, float64_by_default, another_seed_and_iterative_gpytorch]
)
def test_results_do_not_depend_on_a_global_mode(mode, kernel_and_results):
    kernel, expected = kernel_and_results
    with mode():
        grad_enabled = torch.is_grad_enabled()
        actual = whole_job(kernel)
        assert torch.is_grad_enabled() == grad_enabled
    for got, wanted in zip(actual, expected, strict=True):
        assert_close(got, wanted)


def test_a_model_fitted_in_inference_mode_is_differentiable_afterwards():
    with torch.inference_mode():
        model = PLAIN.fit()
        model.predict(points(), return_std=True)
    X = torch.tensor(points(), requires_grad=True)
    model.posterior(X).variance.sum().backward()
    assert_close(X.grad, PLAIN.fit().gradient(points())[1])
