"""At fixed hyperparameters, every result is the papers' dense formula."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

from tests.support.checks import assert_close, assert_matches_dense, assert_same_posterior
from tests.support.dense import PROFILES, DenseKriging
from tests.support.problems import SIZES, draw, one_column, points, replicate, two_columns

each_number_of_levels = pytest.mark.parametrize("n_levels", SIZES)


@each_number_of_levels
@pytest.mark.parametrize("kernel", PROFILES)
def test_each_stationary_kernel(kernel, n_levels, device):
    problem = draw(SIZES[n_levels], kernel=kernel)
    assert_matches_dense(problem.fit(device=device), problem)


@each_number_of_levels
@pytest.mark.parametrize("noise", ["learned", "top learned", "some learned", "correlated"])
def test_each_kind_of_noise(noise, n_levels, device):
    problem = draw(SIZES[n_levels], noise=noise, trend={0: two_columns})
    assert_matches_dense(problem.fit(device=device), problem)


@each_number_of_levels
def test_exact_observations(n_levels, device):
    problem = draw(SIZES[n_levels], kernel="matern32")
    problem = replace(problem, noise=np.zeros(len(problem.y)))
    assert_matches_dense(problem.fit(device=device), problem)


@pytest.mark.parametrize("noise", ["given", "correlated"])
def test_nested_design(noise, device):
    problem = draw(SIZES[3], nested=True, noise=noise)
    assert_matches_dense(problem.fit(device=device), problem)


@each_number_of_levels
def test_replications_give_their_means_and_sample_variances(n_levels, device):
    sites = draw(SIZES[n_levels], nested=True, trend={0: two_columns})
    runs, means = replicate(sites, 3 + np.arange(len(sites.y)) % 5)
    model = runs.fit(device=device)
    assert model.n_sites_ == len(means.y)
    assert_matches_dense(model, means)


def test_repeated_rows_with_given_variances_are_weighted_by_precision(device):
    rng = np.random.default_rng(0)
    problem = draw(SIZES[2]).rows(np.r_[:36, :10, :4])
    problem = replace(problem, y=problem.y + rng.normal(0, 0.3, 50), noise=rng.uniform(0.05, 0.5, 50))
    assert_same_posterior(problem.fit(device=device).posterior(points()), DenseKriging(problem).posterior(points()))


@each_number_of_levels
@pytest.mark.parametrize(
    "form", [np.asarray, lambda columns: pd.DataFrame(columns, columns=["p", "q"])], ids=["array", "frame"]
)
def test_trend_columns_enter_the_cheapest_level(form, n_levels, device):
    problem = draw(SIZES[n_levels], trend={0: two_columns})
    model = problem.model(device=device).fit(**problem.data | {"trend": form(two_columns(problem.X))})
    dense = DenseKriging(problem)
    assert_close(model.beta_, dense.beta)
    assert_same_posterior(model.posterior(points(), trend=form(two_columns(points()))), dense.posterior(points()))


@each_number_of_levels
def test_trend_function_is_called_again_for_prediction(n_levels, device):
    problem = draw(SIZES[n_levels], trend={0: two_columns})
    model = problem.model(device=device).fit(**problem.data | {"trend": two_columns})
    assert_matches_dense(model, problem, pass_trend=False)


@pytest.mark.parametrize("as_functions", [False, True])
@pytest.mark.parametrize(
    "trend", [{1: one_column}, {2: two_columns}, {1: one_column, 0: two_columns}], ids=["middle", "top", "two levels"]
)
def test_trends_placed_by_level(trend, as_functions, device):
    problem = draw(SIZES[3], trend=trend)
    model = problem.model(device=device).fit(**problem.data | ({"trend": trend} if as_functions else {}))
    assert_matches_dense(model, problem, pass_trend=not as_functions)


@pytest.mark.parametrize("sizes", [(790,), (830,), (700, 130), (500, 200, 90), (500, 230, 100)], ids=str)
def test_both_sides_of_800_sites(sizes, device):
    problem = draw(sizes, noise="some learned", trend={0: two_columns})
    model, dense = problem.fit(device=device), DenseKriging(problem)
    actual, expected = model.posterior(points(), trend=problem.trend_at(points())), dense.posterior(points())
    assert_same_posterior(actual, expected)
    assert_close(actual.covariance(), expected.covariance)
    assert_close(model.beta_, dense.beta)
    assert_close(model.log_likelihood_, dense.log_likelihood)


def test_a_level_for_each_point_gives_the_covariance_across_levels(device):
    problem = draw(SIZES[3], trend={0: two_columns, 1: one_column})
    X, level = np.tile(points(3), (3, 1)), np.repeat([2, 0, 1], 3)
    actual = problem.fit(device=device).posterior(X, level=level, trend=problem.trend_at(X))
    expected = DenseKriging(problem).posterior(X, level)
    assert_same_posterior(actual, expected)
    assert_close(actual.covariance(), expected.covariance)


@pytest.mark.parametrize("level", [0, 1])
def test_a_new_run_adds_its_own_levels_learned_noise(level, device):
    problem = draw(SIZES[2], noise="learned")
    actual = problem.fit(device=device).posterior(points(), level=level, include_noise=True)
    expected = DenseKriging(problem).posterior(points(), level)
    expected.covariance += problem.hyperparameters[level]["noise"] * np.eye(len(points()))
    assert_same_posterior(actual, expected)
    assert_close(actual.covariance(), expected.covariance)


def test_predict_std_and_interval_follow_from_mean_and_variance(device):
    problem = draw(SIZES[3])
    model, expected = problem.fit(device=device), DenseKriging(problem).posterior(points())
    std = np.sqrt(expected.variance)
    assert_close(model.predict(points()), expected.mean)
    assert_close(model.predict(points(), return_std=True), [expected.mean, std])
    assert_close(model.posterior(points()).std, std)
    assert_close(model.posterior(points()).interval(0.8), norm.interval(0.8, expected.mean, std))


def test_one_dict_and_one_lengthscale_serve_every_level_and_input(device):
    shared = {"variance": 3.0, "lengthscale": 1.5, "rho": 0.6}
    problem = draw(SIZES[3])
    model = problem.fit(fixed=shared, device=device)
    assert_close(model.rho_, [0.6, 0.6])
    assert_matches_dense(model, problem, [shared] * 3)
