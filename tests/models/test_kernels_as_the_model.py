"""An `AutoregressiveKernel` defines a model, and a fitted model gives its parts back."""

from dataclasses import replace

import gpytorch
import numpy as np
import pandas as pd
import pytest
import torch
from gpytorch.kernels import MaternKernel, RBFKernel, ScaleKernel

import mfgp
from mfgp.kernels import AutoregressiveKernel, DiscrepancyKernel, RadialKernel, named
from tests.support import dense
from tests.support.checks import assert_close, assert_matches_dense
from tests.support.problems import SIZES, draw, one_column, points, replicate, two_columns
from tests.support.user_kernels import CauchyKernel

pytestmark = pytest.mark.filterwarnings("ignore::mfgp.BoundWarning")
MAKERS = {
    "fast": lambda: named("matern52", 2).double(),
    "stock": lambda: ScaleKernel(MaternKernel(ard_num_dims=2)).double(),
}


def true_kernel(problem, make):
    parts = [make() for _ in problem.hyperparameters]
    for part, values in zip(parts, problem.hyperparameters, strict=True):
        part.outputscale = torch.tensor(values["variance"], dtype=torch.float64)
        part.base_kernel.lengthscale = torch.tensor(values["lengthscale"] / np.ptp(problem.X, axis=0))
    return AutoregressiveKernel(parts, [values["rho"] for values in problem.hyperparameters[1:]] or None)


def matrix(kernel, rows):
    with torch.no_grad():
        return kernel.cpu()(torch.tensor(rows)).to_dense().numpy()


@pytest.mark.parametrize("make", MAKERS.values(), ids=MAKERS)
@pytest.mark.parametrize("levels", SIZES)
def test_a_frozen_kernel_is_the_model_as_it_stands(levels, make, device, tmp_path):
    problem = draw(SIZES[levels], trend={0: one_column})
    kernel = true_kernel(problem, make).requires_grad_(False)
    model = mfgp.Kriging(kernel=kernel, device=device).fit(**problem.data)
    assert_matches_dense(model, problem)
    assert model.transform_ == "none"
    assert not any(parameter.requires_grad for parameter in model.kernel_.kernels.parameters())
    model.save(tmp_path / "m.mfgp")
    assert_matches_dense(mfgp.load(tmp_path / "m.mfgp").fit(**problem.data), problem)


@pytest.mark.parametrize("make", MAKERS.values(), ids=MAKERS)
@pytest.mark.parametrize("options", [{}, {"estimation": "levelwise"}], ids=str)
def test_a_free_kernel_finds_the_optimum_of_its_name_in_any_units(make, options):
    problem = draw((40, 25), nested=True)
    data = problem.data | {"y": 1e6 * problem.y, "noise_var": 1e12 * problem.noise}
    kernel = AutoregressiveKernel([make(), make()])
    before = {name: value.clone() for name, value in kernel.state_dict().items()}
    given, by_name = (
        mfgp.Kriging.classic(kernel=one, n_starts=4, **options).fit(**data) for one in (kernel, "matern52")
    )
    assert given.log_likelihood_ == pytest.approx(by_name.log_likelihood_, abs=0.01)
    torch.testing.assert_close(kernel.state_dict(), before, rtol=0, atol=0)


@pytest.mark.parametrize("estimation", ["joint", "levelwise"])
def test_priors_constraints_and_frozen_parameters_are_honoured(estimation):
    problem = draw((30, 20))
    kernel = true_kernel(problem, MAKERS["fast"])
    kernel = AutoregressiveKernel(kernel.kernels, rho_prior=gpytorch.priors.NormalPrior(0.5, 1e-4))
    kernel.kernels[0].base_kernel.requires_grad_(False)
    kernel.kernels[1].register_constraint("raw_outputscale", gpytorch.constraints.Interval(400.0, 500.0))
    model = mfgp.Kriging(kernel=kernel, estimation=estimation).fit(**problem.data)
    assert model.rho_[0] == pytest.approx(0.5, abs=1e-3)
    assert_close(model.hyperparameters_[0]["lengthscale"], [2.0, 0.2])
    assert 400 * (1 - 1e-9) <= model.kernel_.kernels[1].outputscale.item() <= 500
    assert isinstance(model.kernel_.rho_prior, gpytorch.priors.NormalPrior)


class FastCauchy(RadialKernel):
    slope_factor = -1.0

    @staticmethod
    def profile(s):
        return 1 / (1 + s), 1 / (1 + s) ** 2


@pytest.mark.parametrize("inputs", [2, None])
def test_a_users_fast_form_agrees_with_autograd_on_the_same_formula(inputs):
    fast, slow = (draw((40,)).estimate(kernel=kind(ard_num_dims=inputs)) for kind in (FastCauchy, CauchyKernel))
    assert fast.log_likelihood_ == pytest.approx(slow.log_likelihood_, abs=1e-3)
    assert ("lengthscale" in fast.hyperparameters_[0]) == (inputs == 2)  # one shared lengthscale has no fast form


def test_the_fitted_kernel_is_the_dense_covariance_in_the_datas_units():
    problem = draw(SIZES[3])
    problem = replace(problem, y=problem.y + 100)
    model = problem.estimate(transform="log", objective="map")
    weights = dense.loadings(model.hyperparameters_, problem.level)
    expected = dense.process_covariance("matern52", model.hyperparameters_, problem.X, weights, problem.X, weights)
    assert_close(matrix(model.kernel_, np.c_[problem.X, problem.level]), expected)
    assert_close(model.kernel_.rho.detach().cpu(), model.rho_)
    assert_close(model.transform_(problem.y), np.log(problem.y))
    assert_close(model.transform_.inverse(np.log(problem.y)), problem.y)
    with pytest.raises(ValueError, match="needs 2 input"):
        matrix(model.kernel_, np.c_[problem.X, problem.X, problem.level])


def test_the_fitted_kernel_warps_and_varies_as_the_solver_does():
    problem = draw(SIZES[2], trend={0: two_columns, 1: one_column})
    model = problem.estimate(objective="map", uncertainty="plugin", coefficients="varying", fixed={"bend": [1.0, -2.0]})
    X, level = np.r_[problem.X, points()], np.r_[problem.level, np.ones(7)]
    K = matrix(model.kernel_, np.c_[X, two_columns(X), one_column(X), level])
    F = np.c_[np.ones(43), two_columns(X)] * np.where(level, model.rho_[0], 1)[:, None]
    F, total = np.c_[F, level, level * one_column(X)[:, 0]], K[:36, :36] + np.diag(problem.noise)
    beta = dense.gls(total, F[:36], problem.y)
    expected = F[36:] @ beta + K[36:, :36] @ np.linalg.solve(total, problem.y - F[:36] @ beta)
    assert_close(model.predict(points(), trend=problem.trend_at(points())), expected)


def skewed():
    x = np.linspace(0, 1, 40)
    return {"X": np.c_[x, x[::-1] ** 2], "y": np.exp(5 * x) - 4, "noise_var": 0.01}


def with_categories():
    problem = draw((30,), noise="some learned")
    return problem.data | {"X": pd.DataFrame({"a": problem.X[:, 0], "rule": ["fifo", "spt", "edd"] * 10})}


REBUILDS = {
    "replications": ({}, replicate(draw(SIZES[2]), [4] * 36)[0].data),
    "learned noise": ({}, draw(SIZES[1], noise="learned").data),
    "correlated noise": ({"kernel": "additive"}, draw(SIZES[2], noise="correlated").data),
    "shifted log": ({}, skewed()),
    "categories": ({"kernel": "rational_quadratic"}, with_categories()),
    "varying": ({"coefficients": "varying", "kernel": "gaussian"}, draw(SIZES[2]).data | {"trend": two_columns}),
    "a user's kernel": ({"kernel": CauchyKernel(), "transform": "log"}, draw(SIZES[2], noise="top learned").data),
}


@pytest.mark.parametrize("name", REBUILDS)
def test_a_model_is_rebuilt_from_its_candidates(name, tmp_path):
    options, data = REBUILDS[name]
    model, X = mfgp.Kriging(uncertainty="plugin", **options).fit(**data), data["X"][:9]
    total = 0
    for one in model.candidates_:
        again = mfgp.Kriging(
            kernel=one.kernel, likelihood=one.likelihood, transform=one.transform, fixed=one.hyperparameters
        )
        total += one.weight * again.fit(**data).predict(X)
        assert (again.candidates_[0].name, again.transform_) == (one.name, one.transform)
    assert_close(total, model.predict(X), 1e-7)
    again.save(tmp_path / "m.mfgp")
    loaded = mfgp.load(
        tmp_path / "m.mfgp", kernel=one.kernel if name == "a user's kernel" else None, trend=data.get("trend")
    )
    np.testing.assert_array_equal(loaded.predict(X), again.predict(X))


@pytest.mark.parametrize("name", ["replications", "learned noise", "varying"])
def test_a_refit_from_the_parts_has_the_same_intervals(name):
    options, data = REBUILDS[name]
    model = mfgp.Kriging(**{"kernel": "matern32", "transform": "log"} | options).fit(**data)
    again = mfgp.Kriging(kernel=model.kernel_, likelihood=model.likelihood_, transform=model.transform_).fit(**data)
    expected = model.posterior(points(), include_noise=True)
    gaps = np.subtract(again.posterior(points(), include_noise=True).interval(), expected.interval())
    assert np.abs(gaps / expected.std).max() < 0.05


def test_a_fitted_kernel_means_the_same_on_a_design_of_another_range():
    problem = draw(SIZES[2])
    narrow = problem.rows(problem.X[:, 0] < 15)
    assert_matches_dense(mfgp.Kriging(kernel=problem.fit().kernel_).fit(**narrow.data), narrow)


def test_the_parts_are_copies():
    model = draw(SIZES[2]).fit()
    before = model.predict(points())
    model.kernel_.rho = 5.0
    assert_close(model.kernel_.rho.cpu(), [1.4])
    np.testing.assert_array_equal(model.predict(points()), before)
    assert not hasattr(mfgp.Kriging(), "kernel_")


def test_the_diagnostics_and_the_vecchia_solver_take_such_a_model():
    problem = draw((30, 15), noise="top learned", trend={0: one_column})
    kernel = AutoregressiveKernel([named("additive", 2), named("gaussian", 2) + ScaleKernel(RBFKernel())])
    model = mfgp.Kriging(kernel=kernel, transform="none", n_starts=2).fit(**problem.data)
    assert set(model.hyperparameters_[1]) == {"variance", "lengthscale", "term2_variance", "term2_raw", "rho", "noise"}
    assert mfgp.diagnostics.level_benefit(model).rmse == pytest.approx(model.loo().rmse)
    assert mfgp.diagnostics.trend_significance(model).aic == model.aic_
    large = mfgp.Kriging(kernel=model.kernel_, fixed=model.hyperparameters_, solver="vecchia").fit(**problem.data)
    assert large.log_likelihood_ == pytest.approx(model.log_likelihood_, abs=1e-3)


class Doubled(AutoregressiveKernel):
    def forward(self, x1, x2, **params):
        return 2 * super().forward(x1, x2, **params)


@pytest.mark.parametrize(
    ("kernel", "match"),
    [
        (AutoregressiveKernel([RBFKernel()] * 3), "3 kernels, but the data have 2 levels"),
        (AutoregressiveKernel([named("gaussian", 3)] * 2), r"is for 3 input\(s\), but the data have 2"),
        (AutoregressiveKernel([RBFKernel()] * 2, batch_shape=(2,)), "batch shape"),
        (Doubled([RBFKernel()] * 2), "forward of its own"),
        (RBFKernel() + DiscrepancyKernel(RBFKernel()), "reads the level"),
    ],
)
def test_a_kernel_that_cannot_be_the_model_is_refused(kernel, match):
    with pytest.raises(mfgp.InputError, match=match):
        mfgp.Kriging(kernel=kernel).fit(**draw(SIZES[2]).data)


def test_a_fitted_log_refuses_values_that_it_cannot_take():
    problem = draw(SIZES[1])
    with pytest.raises(mfgp.InputError, match="needs y > 0"):
        mfgp.Kriging(transform=problem.estimate(transform="log").transform_).fit(problem.X, -problem.y)
