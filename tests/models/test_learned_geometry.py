"""Kernels that learn directions, latent categories, or a boundary between two regimes."""

import numpy as np
import pandas as pd
import pytest
import torch
from gpytorch.kernels import PeriodicKernel, ScaleKernel
from numpy.testing import assert_allclose

import mfgp
from mfgp import Kriging
from mfgp._base.columns import Column
from mfgp._inference.architecture import Architecture
from mfgp._inference.covariance import derivatives
from mfgp._inference.covariance.strips import PriorAtPoints
from mfgp._inference.data import Points
from mfgp._models.selection import learned
from mfgp.kernels import GatedKernel, ProjectionKernel, named
from mfgp.kernels._terms import parts_of

pytestmark = pytest.mark.filterwarnings("ignore::mfgp.JitterWarning", "ignore::mfgp.BoundWarning")


def error(model, points, truth):
    return np.sqrt(np.mean((model.predict(points) - truth) ** 2)) / truth.std()


def front(X):
    return np.sin(3 * X[:, 0]) + X[:, 1] + 2 * (X[:, 0] + 0.7 * X[:, 1] > 0.9)


@pytest.fixture(scope="module")
def two_regimes():
    X = np.asarray(mfgp.design.latin_hypercube(60, [(0, 1)] * 2))
    return Kriging().fit(X, front(X), noise_var=0)


@pytest.mark.parametrize("kernel", [ProjectionKernel(3, spans=[(0, 3), (1, 3)]), GatedKernel(3)], ids=type)
def test_the_closed_form_derivatives_are_those_of_autograd(kernel):
    terms = [part.term for level in (0, 1) for part in parts_of(ScaleKernel(kernel), level=level)]
    architecture, generator = Architecture(3, 2, tuple(terms), (Column(0), Column(1))), torch.Generator().manual_seed(0)

    def random(*shape):
        return torch.rand(shape, dtype=torch.float64, generator=generator) - 0.5

    def prior(theta):
        mix = torch.eye(2, dtype=torch.float64)[[0] * 5 + [1] * 3][None]
        return PriorAtPoints(architecture, theta, Points(x, mix, torch.ones_like(mix), (0, 5)))

    x, theta, alpha, beta, table = (
        random(1, 8, 3),
        random(1, len(architecture.keys)),
        random(1, 8),
        random(1, 2),
        random(1, 8, 8),
    )

    def mean(theta):
        return (prior(theta).covariance(prior(theta)) @ alpha[0] + prior(theta).trend() @ beta[0])[0]

    def weights(term, strip):
        return table[:, term.start :, term.start :][:, strip.rows, strip.columns]

    expected = torch.autograd.functional.jacobian(mean, theta)[:, 0]
    assert_allclose(derivatives.push_forward(prior(theta), prior(theta), alpha, beta)[0], expected, atol=1e-10)
    arguments = prior(theta), weights, random(1, 8, 2)
    assert_allclose(derivatives.pull_back(*arguments), derivatives._pull_back_by_autograd(*arguments), atol=1e-10)


@pytest.mark.parametrize("curve", [np.square, lambda t: np.sin(1.5 * t) + 0.5 * t], ids=["even", "wavy"])
def test_a_ridge_in_30_inputs_is_found_and_its_direction_is_reported(curve):
    rng = np.random.default_rng(11)
    w, X, points = rng.normal(size=30), 5 * rng.random((150, 30)), 5 * rng.random((300, 30))
    w /= np.linalg.norm(w)
    model = Kriging().fit(X, curve(0.7 * (X - 2.5) @ w), noise_var=0)
    assert error(model, points, curve(0.7 * (points - 2.5) @ w)) < 0.02
    assert abs(model.directions_[0] @ w) > 0.9999
    assert "mainly along 1 direction" in model.summary()


def test_a_front_at_an_angle_is_followed_and_the_gap_around_it_is_doubted(two_regimes):
    points = np.random.default_rng(0).random((1000, 2))
    posterior, truth = two_regimes.posterior(points), front(points)
    lower, upper = posterior.interval()
    assert np.median(np.abs(posterior.mean - truth)) < 1e-3
    assert np.mean((lower <= truth) & (truth <= upper)) > 0.92
    assert 0.3 < posterior.std.max() < 2
    assert "two regimes" in two_regimes.summary()


def test_the_fitted_kernel_is_the_one_that_the_solver_used(two_regimes):
    candidate, points = two_regimes.candidate_, np.random.default_rng(0).random((20, 2))
    X = np.asarray(mfgp.design.latin_hypercube(60, [(0, 1)] * 2))
    held = Kriging(fixed=candidate.hyperparameters, transform=candidate.transform).fit(X, front(X), noise_var=1e-3)
    stock = held.to_gpytorch()(torch.tensor(np.c_[points, np.zeros(20)])).mean.detach()
    assert_allclose(held.transform_.inverse(stock), held.predict(points), atol=1e-5)


def test_a_run_on_the_wrong_side_of_the_front_causes_a_refit(two_regimes, tmp_path):
    two_regimes.save(tmp_path / "front.mfgp")
    model, points = mfgp.load(tmp_path / "front.mfgp"), np.random.default_rng(0).random((200, 2))
    assert_allclose(model.predict(points), two_regimes.predict(points))
    new = np.array([[0.45, 0.5]])
    model.update(new, front(new) + 2, noise_var=0)
    assert -1 < model.predict(points).min() < model.predict(points).max() < 5


def test_many_categories_with_few_runs_borrow_from_those_like_them():
    rng = np.random.default_rng(3)
    phase = rng.random(16)

    def runs(category):
        x = rng.random(len(category))
        return pd.DataFrame({"x": x, "alloy": [f"a{one}" for one in category]}), np.sin(5 * x + 3 * phase[category])

    data, test = runs(np.arange(16).repeat(4)), runs(rng.integers(16, size=300))
    model = Kriging().fit(*data)
    assert error(model, *test) < 0.3 * error(Kriging(kernel="matern52").fit(*data), *test)
    assert "Categories in order" in model.summary()


@pytest.mark.parametrize("solver", ["exact", "vecchia"])
def test_a_cheap_level_teaches_its_direction_to_a_dear_one(solver):
    rng = np.random.default_rng(0)
    X, points, w = rng.random((90, 8)), rng.random((200, 8)), rng.normal(size=8) * 2
    y = np.r_[np.sin(X @ w), 2 * np.sin(X[:30] @ w) + 1]
    model = Kriging(kernel=[ScaleKernel(ProjectionKernel(8)), "matern52"], transform="none", solver=solver)
    model.fit(np.r_[X, X[:30]], y, level=[0] * 90 + [1] * 30, noise_var=1e-4)
    assert error(model, points, 2 * np.sin(points @ w) + 1) < 0.1


def test_the_users_own_gated_kernel_finds_the_front():
    X, points = np.random.default_rng(0).random((2, 60, 2))
    model = Kriging(kernel=named("matern52", 2) + ScaleKernel(GatedKernel(2)), transform="none")
    assert np.median(np.abs(model.fit(X, front(X), noise_var=1e-4).predict(points) - front(points))) < 0.02


@pytest.mark.parametrize("noise", [0, 0.1])
@pytest.mark.parametrize("inputs", [2, 5])
def test_a_smooth_response_gives_no_hint(inputs, noise, monkeypatch):
    listed, entries = [], learned.entries
    monkeypatch.setattr(learned, "entries", lambda *models: listed.extend(entries(*models)) or [])
    rng = np.random.default_rng(inputs)
    X = rng.random((20 * inputs, inputs))
    Kriging().fit(X, np.sin(4 * X).sum(axis=1) + X[:, 0] * X[:, 1] + noise * rng.normal(size=len(X)))
    assert listed == []


def test_a_held_period_stays_when_new_runs_widen_the_range():
    kernel, x, new = PeriodicKernel(), np.linspace(0, 3, 25), np.array([3.1, 3.2])
    kernel.period_length = 1 / 3
    kernel.raw_period_length.requires_grad_(False)
    model = Kriging(kernel=ScaleKernel(kernel)).fit(x, np.sin(2 * np.pi * x))
    points = np.linspace(0, 6, 100)
    assert error(model.update(new, np.sin(2 * np.pi * new), refit=True), points, np.sin(2 * np.pi * points)) < 1e-3
