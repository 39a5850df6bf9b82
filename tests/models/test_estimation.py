"""Fitted hyperparameters are optima of the dense objectives."""

from dataclasses import replace

import numpy as np
import pytest

import mfgp
from tests.support.checks import OPTIMUM, assert_close, assert_matches_dense, assert_minimises, rmse
from tests.support.dense import PROFILES, DenseKriging, correlation, negative_log_likelihood
from tests.support.problems import draw, one_column, points, replicate, two_columns


def assert_optimal(model, problem, objective, held=()):
    def dense_objective(hyperparameters):
        return DenseKriging(problem, hyperparameters).objective(objective)

    assert_minimises(dense_objective, model.hyperparameters_, problem.hyperparameters, held=held)
    assert_matches_dense(model, problem, model.hyperparameters_)


@pytest.mark.parametrize("objective", ["ml", "reml"])
@pytest.mark.parametrize(
    "settings",
    [
        {"sizes": (40,), "trend": {0: two_columns}},
        {"sizes": (50,), "noise": "learned"},
        {"sizes": (40, 30), "trend": {0: two_columns, 1: one_column}},
        {"sizes": (40, 40), "noise": "top learned"},
        {"sizes": (40, 30), "noise": "correlated"},
        {"sizes": (35, 30, 30), "seed": 1},
    ],
    ids=["trend", "learned noise", "two levels with trends", "mixed noise", "correlated noise", "three levels"],
)
def test_joint_fit_is_an_optimum_of_the_dense_objective(settings, objective, device):
    problem = draw(**settings)
    assert_optimal(problem.estimate(objective=objective, device=device), problem, objective)


@pytest.mark.parametrize("kernel", PROFILES)
def test_each_kernel_reaches_its_optimum(kernel, device):
    problem = draw((40,), kernel=kernel)
    assert_optimal(problem.estimate(device=device), problem, "ml")


@pytest.mark.parametrize("noise", ["given", "correlated between levels"])
def test_levelwise_fit_maximises_the_two_likelihoods_of_the_thesis(noise, device):
    problem = draw((40, 25), kernel="gaussian", nested=True)
    problem = problem.rows(np.argsort(problem.level, kind="stable"))
    low, high = problem.rows(slice(40)), problem.rows(slice(40, None))
    below = np.array([np.flatnonzero((x == low.X).all(axis=1))[0] for x in high.X])
    cross = np.zeros(25)
    if noise != "given":
        cross = 0.6 * np.sqrt(high.noise * low.noise[below])
        problem = replace(problem, noise=np.diag(problem.noise))
        problem.noise[below, np.arange(40, 65)] = problem.noise[np.arange(40, 65), below] = cross

    def stage(h, X, y, noise_var):
        K = h["variance"] * correlation("gaussian", X, X, h["lengthscale"]) + np.diag(noise_var)
        return negative_log_likelihood(K, np.ones((len(y), 1)), y)

    def equation_3_10(hyperparameters):
        return stage(hyperparameters[0], low.X, low.y, low.noise)

    def equation_3_11(hyperparameters):
        rho = hyperparameters[0]["rho"]
        noise_var = high.noise + rho**2 * low.noise[below] - 2 * rho * cross
        return stage(hyperparameters[0], high.X, high.y - rho * low.y[below], noise_var)

    model = problem.estimate(estimation="levelwise", device=device)
    assert_minimises(equation_3_10, model.hyperparameters_[:1], problem.hyperparameters[:1])
    assert_minimises(equation_3_11, model.hyperparameters_[1:], problem.hyperparameters[1:])
    assert_matches_dense(model, problem, model.hyperparameters_)


def test_adam_reaches_the_optimum_of_lbfgs(device):
    problem = draw((30, 20))
    adam, lbfgs = (problem.estimate(optimizer=name, device=device) for name in ("adam", "lbfgs"))
    assert adam.log_likelihood_ == pytest.approx(lbfgs.log_likelihood_, abs=10 * OPTIMUM)
    assert adam.rho_ == pytest.approx(lbfgs.rho_, abs=0.02)


@pytest.mark.parametrize(
    ("fixed", "held"),
    [
        ([{"variance": 5.0}, {}], {(0, "variance", 0): 5.0}),
        ([{}, {"rho": 1.1}], {(1, "rho", 0): 1.1}),
        ([{}, {"noise": 0.3}], {(1, "noise", 0): 0.3}),
        ([{"lengthscale": [np.nan, 0.3]}, {}], {(0, "lengthscale", 1): 0.3}),
        ({"lengthscale": [2.5, np.nan]}, {(0, "lengthscale", 0): 2.5, (1, "lengthscale", 0): 2.5}),
    ],
    ids=["variance", "rho", "noise", "one lengthscale", "one lengthscale at every level"],
)
def test_fixed_hyperparameters_stay_and_the_rest_are_optimised(fixed, held, device):
    problem = draw((40, 40), noise="top learned")
    model = problem.estimate(fixed=fixed, device=device)
    for (level, key, index), value in held.items():
        assert np.ravel(model.hyperparameters_[level][key])[index] == pytest.approx(value, rel=1e-12)
    assert_optimal(model, problem, "ml", held)
    n_parameters = 2 + 8 - len(held)
    assert model.aic_ == pytest.approx(2 * n_parameters - 2 * model.log_likelihood_)


def test_information_criteria_count_coefficients_hyperparameters_and_sites():
    runs, _ = replicate(draw((40,), trend={0: two_columns}), [5] * 40)
    model = runs.estimate()
    assert model.aic_ == pytest.approx(2 * 6 - 2 * model.log_likelihood_)
    assert model.bic_ == pytest.approx(np.log(40) * 6 - 2 * model.log_likelihood_)


def test_fitted_hyperparameters_rebuild_the_model_when_fixed(device):
    problem = draw((40, 40), noise="top learned")
    model = problem.estimate(objective="reml", device=device)
    rebuilt = problem.fit(fixed=model.hyperparameters_, device=device)
    assert_close(rebuilt.predict(points(), return_std=True), model.predict(points(), return_std=True))
    assert_close(model.rho_, [model.hyperparameters_[1]["rho"]])


def test_map_stays_near_the_reml_optimum_because_its_priors_are_weak(device):
    problem = draw((60, 40))
    fits = [problem.estimate(objective=objective, device=device) for objective in ("map", "reml")]
    at_map, at_reml = (DenseKriging(problem, model.hyperparameters_).objective("reml") for model in fits)
    assert at_reml - OPTIMUM <= at_map <= at_reml + 1


def test_hyperparameter_uncertainty_widens_the_plugin_variance(device):
    problem = draw((24, 12))
    plugin, auto = (problem.estimate(objective="map", uncertainty=u, device=device) for u in ("plugin", "auto"))
    assert_matches_dense(plugin, problem, plugin.hyperparameters_)
    assert auto.posterior(points(50)).variance.mean() > 1.01 * plugin.posterior(points(50)).variance.mean()


def test_too_few_iterations_are_reported():
    with pytest.warns(mfgp.ConvergenceWarning) as caught:
        model = draw((40, 30)).estimate(max_iter=1)
    assert str(caught[0].message) in model.summary()


def test_an_optimum_on_a_bound_is_reported():
    problem = draw((30,))
    blind_to_second_input = replace(problem, y=np.sin(problem.X[:, 0]), noise=np.full(30, 1e-6))
    with pytest.warns(mfgp.BoundWarning, match="lengthscale") as caught:
        model = blind_to_second_input.estimate()
    assert str(caught[0].message) in model.summary()


def test_smoothed_noise_recovers_the_variance_of_one_run_from_few_replications(device):
    rng = np.random.default_rng(0)
    x, grid = np.repeat(np.linspace(0, 1, 60), 4), np.linspace(0.05, 0.95, 19)
    y = np.sin(6 * x) + np.exp(2 * x - 3) * rng.standard_normal(len(x))
    model = mfgp.Kriging(transform="none", device=device).fit(x, y)
    added = model.posterior(grid, include_noise=True).variance - model.posterior(grid).variance
    # The log of a raw sample variance from four runs is off by 1.0, and the variance of their mean by 1.4.
    assert rmse(np.log(added), 4 * grid - 6) < 0.4
