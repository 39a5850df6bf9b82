"""Trend columns whose coefficients are Gaussian processes."""

import gpytorch
import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose

import mfgp
from experiments import lin_function
from tests.support import dense

pytestmark = pytest.mark.filterwarnings("ignore::mfgp.FitWarning")

X = lin_function.design(20, seed=0)
NEW = np.linspace(0, 1, 41)
DATA = {"X": X, "y": lin_function.high(X), "trend": lin_function.low_models, "noise_var": 1e-4}
PLAIN = {"kernel": "matern52", "transform": "none", "coefficients": "varying", "uncertainty": "plugin"}


@pytest.fixture(scope="module")
def model():
    return mfgp.Kriging(**PLAIN).fit(**DATA)


def test_the_posterior_matches_a_dense_formula(model):
    (values,), q = model.hyperparameters_, lin_function.low_models(X)
    x = np.r_[X, NEW][:, None]
    F = np.column_stack([np.ones(len(x)), (lin_function.low_models(x[:, 0]) - q.mean(0)) / q.std(0)])
    K = sum(
        values[f"{name}variance"] * np.outer(f, f) * dense.correlation("matern52", x, x, values[f"{name}lengthscale"])
        for name, f in zip(("", "trend1_", "trend2_"), F.T, strict=True)
    )
    bordered = np.block([[K[:20, :20] + 1e-4 * np.eye(20), F[:20]], [F[:20].T, np.zeros((3, 3))]])
    right = np.vstack([K[:20, 20:], F[20:].T])
    weights = np.linalg.solve(bordered, right)
    posterior = model.posterior(NEW)
    assert_allclose(posterior.mean, DATA["y"] @ weights[:20], rtol=1e-8)
    assert_allclose(posterior.covariance(), K[20:, 20:] - right.T @ weights, atol=1e-9)


def test_the_defaults_find_that_each_formula_holds_on_half_the_range():
    chosen, constant = (mfgp.Kriging(coefficients=kind).fit(**DATA) for kind in ("auto", "constant"))
    errors = [np.abs(one.predict(NEW) - lin_function.high(NEW)).mean() for one in (chosen, constant)]
    assert "varying coefficients" in chosen.summary()
    assert "varying" not in constant.summary()
    assert errors[0] < errors[1]


def test_a_wrong_formula_does_not_send_the_default_far_out_between_sites():
    x = lin_function.design(10, seed=503826495)
    model = mfgp.Kriging().fit(x, lin_function.high(x), noise_var=0.0, trend=lin_function.low_wrong)
    assert np.abs(model.predict(NEW) - lin_function.high(NEW)).max() < np.ptp(lin_function.high(NEW))


def test_a_named_kernel_keeps_constant_coefficients():
    model = mfgp.Kriging.classic().fit(**DATA)
    assert "varying" not in model.candidate_.name
    assert "A varying coefficient was not tried: the kernel is named." in model.summary()


def test_saving_and_fixing_the_estimates_give_the_same_model(model, tmp_path):
    model.save(tmp_path / "m.mfgp")
    loaded = mfgp.load(tmp_path / "m.mfgp", trend=lin_function.low_models)
    fixed = mfgp.Kriging(**PLAIN | {"coefficients": "auto"}, fixed=model.hyperparameters_).fit(**DATA)
    for other in (loaded, fixed):
        assert_allclose(other.predict(NEW, return_std=True), model.predict(NEW, return_std=True), rtol=1e-7)


@pytest.mark.parametrize("kernel", ["matern52", "additive"])
def test_the_stock_gpytorch_model_has_the_same_mean(kernel):
    x, level = np.column_stack([X, X[::-1] ** 2]), (np.arange(20) % 3 == 0) * 1
    model = mfgp.Kriging(**PLAIN | {"kernel": kernel}).fit(
        x, DATA["y"] + level, level, 1e-2, lin_function.low_models(X)
    )
    new, q = np.column_stack([NEW, NEW]), lin_function.low_models(NEW)
    with torch.no_grad(), gpytorch.settings.fast_computations(False, False, False):
        stock = model.to_gpytorch()(torch.tensor(np.column_stack([new, q, np.ones(len(new))])))
    assert_allclose(stock.mean, model.predict(new, trend=q), rtol=1e-7)


def test_the_slope_of_the_mean_matches_differences(model):
    differences = (model.predict(NEW + 1e-6) - model.predict(NEW - 1e-6)) / 2e-6
    assert_allclose(model.gradient(NEW)[0][:, 0], differences, atol=1e-4)


@pytest.mark.parametrize(
    ("options", "data", "message"),
    [
        ({}, {"trend": None}, "no trend columns"),
        ({}, {"gradient": X, "gradient_var": 1.0}, "gradient observations"),
        ({"solver": "vecchia"}, {}, "Vecchia solver does not support coefficients"),
    ],
)
def test_what_cannot_vary_is_refused(options, data, message):
    with pytest.raises(mfgp.InputError, match=message):
        mfgp.Kriging(**PLAIN | options).fit(**DATA | data)
