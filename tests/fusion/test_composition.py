"""Features that work together, each checked against a truth or an exact fit, and those that say why they do not."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mfgp
from experiments.benchmarks.harness import rmse
from mfgp.kernels import NonlinearKernel

POINTS = np.linspace(0.04, 0.96, 25)


def low(x):
    return np.sin(11 * x)


def curved(cheap=30, top=14):
    x, level = np.r_[np.linspace(0, 1, cheap), np.linspace(0.02, 0.98, top)], np.repeat([0, 1], [cheap, top])
    return {"X": x, "y": np.where(level, low(x) ** 2, low(x)), "level": level, "noise_var": 1e-5}


def is_nonlinear(model):
    return isinstance(model.candidate_.kernel, NonlinearKernel)


def assert_predicts(model, truth, within, **query):
    posterior = model.posterior(query.pop("X", POINTS), **query)
    lower, upper = posterior.interval(0.99)
    assert rmse(posterior.mean, truth) < within
    assert np.mean((lower <= truth) & (truth <= upper)) >= 0.8


def assert_survives_saving(model, folder, points=POINTS, **given):
    model.save(folder / "model.mfgp")
    again = mfgp.load(folder / "model.mfgp", **given)
    assert_allclose(again.predict(points, return_std=True), model.predict(points, return_std=True), atol=1e-8)
    assert again.summary(details=True) == model.summary(details=True)


@pytest.mark.parametrize("objective", ["map", "reml", "ml"])
def test_a_curve_is_found_under_every_objective(objective):
    model = mfgp.Kriging(objective=objective, n_starts=3).fit(**curved())
    assert is_nonlinear(model)
    assert_predicts(model, low(POINTS) ** 2, 0.02)


def test_nonlinear_fusion_with_a_coarseness(tmp_path):
    """Both levels are run on meshes, and the top one is the square of the lower one on the same mesh."""
    rng, level = np.random.default_rng(0), np.repeat([0, 1], [75, 16])
    x = np.r_[np.tile(np.linspace(0, 1, 25), 3), np.linspace(0.02, 0.98, 16)]
    h = np.r_[np.repeat([0.4, 0.2, 0.1], 25), rng.choice([0.4, 0.2], 16)]
    below = low(x) + h * (1 + x)
    model = mfgp.Kriging().fit(x, np.where(level, below**2, below), level=level, noise_var=1e-6, coarseness=h)
    assert is_nonlinear(model)
    assert model.order_ == pytest.approx(1, abs=0.1)
    assert_predicts(model, low(POINTS) ** 2, 0.05)
    assert_predicts(model, (low(POINTS) + 0.2 * (1 + POINTS)) ** 2, 0.03, coarseness=0.2)
    assert_survives_saving(model, tmp_path)


def test_nonlinear_fusion_with_varying_coefficients(tmp_path):
    def formula(X):
        return np.cos(23 * np.asarray(X).reshape(-1))

    data, trend = curved(30, 30), {1: formula}
    data["y"] += data["level"] * (1 + data["X"]) * formula(data["X"])
    model = mfgp.Kriging(fusion="nonlinear", coefficients="varying").fit(**data, trend=trend)
    assert "varying coefficients" in model.candidate_.name
    assert is_nonlinear(model)
    assert_predicts(model, low(POINTS) ** 2 + (1 + POINTS) * formula(POINTS), 0.02)
    assert_survives_saving(model, tmp_path, trend=trend)


def test_gradients_with_categories_are_those_with_indicator_columns(tmp_path):
    load, rule = np.tile(np.linspace(0, 1, 4), 2), np.repeat(["fifo", "lifo"], 4)
    frame, shift = pd.DataFrame({"rule": rule, "load": load}), 1.0 * (rule == "lifo")
    y, slope, unseen = np.sin(7 * load + shift), 7 * np.cos(7 * load + shift), np.full(8, np.nan)
    options = {"kernel": "gaussian", "transform": "none", "fixed": {"lengthscale": [2.0, 2.0, 0.3], "variance": 1.0}}
    model = mfgp.Kriging(**options).fit(frame, y, noise_var=0, gradient=np.c_[unseen, slope], gradient_var=0)
    by_hand = mfgp.Kriging(**options).fit(
        np.c_[1 - shift, shift, load], y, noise_var=0, gradient=np.c_[unseen, unseen, slope], gradient_var=0
    )
    new = pd.DataFrame({"rule": "lifo", "load": POINTS})
    expected = by_hand.predict(np.c_[0 * POINTS, 0 * POINTS + 1, POINTS], return_std=True)
    assert_allclose(model.predict(new, return_std=True), expected, atol=1e-6)
    assert rmse(model.predict(new), np.sin(7 * POINTS + 1)) < 0.05
    assert_survives_saving(model, tmp_path, new)


@pytest.mark.filterwarnings("ignore::mfgp.JitterWarning")
def test_gradients_with_a_coarseness(tmp_path):
    x, h = np.tile(np.linspace(0, 1, 5), 3), np.repeat([0.4, 0.2, 0.1], 5)
    y, slope = low(x) + h**2 * np.cos(3 * x), 11 * np.cos(11 * x) - 3 * h**2 * np.sin(3 * x)
    plain = mfgp.Kriging().fit(x, y, noise_var=0, coarseness=h)
    model = mfgp.Kriging().fit(x, y, noise_var=0, coarseness=h, gradient=slope, gradient_var=0)
    assert model.order_ == pytest.approx(2, abs=0.05)
    assert_predicts(model, low(POINTS), 0.2 * rmse(plain.predict(POINTS), low(POINTS)))
    assert_allclose(model.gradient(x, coarseness=h)[0][:, 0], slope, atol=1e-2)
    assert_survives_saving(model, tmp_path)


def test_the_vecchia_solver_with_nonlinear_fusion(tmp_path):
    data = curved(150)
    model, exact = (mfgp.Kriging(solver=one, fusion="nonlinear", kernel="matern52") for one in ("vecchia", "exact"))
    assert is_nonlinear(model.fit(**data))
    assert_allclose(model.predict(POINTS), exact.fit(**data).predict(POINTS), atol=5e-3)
    assert_predicts(model, low(POINTS) ** 2, 0.02)
    assert_survives_saving(model, tmp_path)


def test_the_vecchia_solver_with_a_coarseness_is_near_the_exact_one(tmp_path):
    rng = np.random.default_rng(0)
    x, h, points = rng.random((700, 2)), rng.choice([0.4, 0.2, 0.1], 700, p=[0.8, 0.15, 0.05]), rng.random((40, 2))
    y = low(x[:, 0] / 2) * x[:, 1] + h * np.cos(3 * x.sum(axis=1)) + rng.normal(0, 0.01, 700)
    options, data = {"kernel": "matern52", "transform": "none"}, {"noise_var": 1e-4, "coarseness": h}
    model = mfgp.Kriging(solver="vecchia", max_iter=10, **options).fit(x, y, **data)
    exact = mfgp.Kriging(fixed=model.hyperparameters_, **options).fit(x, y, **data)
    (mean, std), (exact_mean, exact_std) = (one.predict(points, return_std=True) for one in (model, exact))
    assert_allclose((mean - exact_mean) / exact_std, 0, atol=0.3)
    # No run tests the step beyond the finest, which a fit that holds everything does not allow for.
    untested = 0.2 * (mean - model.predict(points, coarseness=0.1))
    assert_allclose(std, np.hypot(exact_std, untested), rtol=0.1)
    assert_predicts(model, low(points[:, 0] / 2) * points[:, 1], 0.02, X=points)
    assert_survives_saving(model, tmp_path, points)


@pytest.mark.parametrize(
    ("options", "more", "reason"),
    [
        ({"kernel": "gaussian"}, {}, "the kernel is named"),
        ({"estimation": "levelwise"}, {}, "estimation='levelwise'"),
        ({"fixed": {"rho": 1.0}}, {}, "fixed, bounded or given a prior"),
        ({}, {"gradient": np.r_[11.0, np.full(43, np.nan)], "gradient_var": 1.0}, "gradient observations"),
    ],
)
def test_the_summary_says_why_nonlinear_fusion_was_not_tried(options, more, reason):
    text = " ".join(mfgp.Kriging(**options).fit(**curved() | more).summary().split())
    assert reason in text.partition("Nonlinear fusion was not tried: ")[2].partition("Kriging on")[0]
