"""Requests that broke prediction in other kriging libraries."""

import gpytorch
import numpy as np
import pandas as pd
import polars as pl
import pytest

import mfgp
from tests.support.checks import ROUNDING, assert_close, assert_same_posterior
from tests.support.dense import PROFILES, DenseKriging
from tests.support.problems import LOWER, SIZES, UPPER, draw, points, two_columns


@pytest.fixture(scope="module")
def default_model(device):
    return mfgp.Kriging(device=device).fit(**draw(SIZES[2]).data)


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame], ids=["pandas", "polars"])
def test_frames_are_matched_by_column_name(frame, device):
    def table(values, names, step=1):
        return frame(dict(list(zip(names, values.T, strict=True))[::step]))

    problem = draw(SIZES[2], trend={0: two_columns})
    inputs, trends = ["load", "bias"], ["wave", "product"]
    data = problem.data | {"X": table(problem.X, inputs), "trend": table(two_columns(problem.X), trends)}
    model = mfgp.Kriging(device=device).fit(**data)
    straight, swapped = (
        model.predict(table(points(), inputs, step), trend=table(two_columns(points()), trends, step), return_std=True)
        for step in (1, -1)
    )
    assert isinstance(swapped[0], np.ndarray)
    assert_close(swapped, straight, ROUNDING)
    assert list(model.feature_names_in_) == inputs
    assert model.trend_names_[0] == trends


def test_no_jump_between_800_and_801_sites(device):
    problem, means = draw((701, 100)), []
    for subset in (problem.rows(slice(800)), problem):
        model, dense = subset.fit(device=device), DenseKriging(subset)
        assert_same_posterior(model.posterior(points()), dense.posterior(points()))
        assert_close(model.log_likelihood_, dense.log_likelihood)
        assert subset.fit(device=device, random_state=1).log_likelihood_ == model.log_likelihood_
        means.append(model.predict(points()))
    assert np.abs(means[1] - means[0]).max() < model.posterior(points()).std.max()


def test_a_point_has_one_value_alone_beside_a_distant_point_and_in_chunks(default_model):
    many = points(30_000)
    rows = [0, 12_345, 29_999]
    crowd = default_model.posterior(many)
    for row in rows:
        alone = default_model.posterior(many[[row]])
        beside = default_model.posterior(np.vstack([many[row], [1e9, 1e9]]))
        assert np.isfinite([beside.mean, beside.variance]).all()
        assert_close([beside.mean[0], crowd.mean[row]], [alone.mean[0]] * 2, ROUNDING)
        assert_close([beside.variance[0], crowd.variance[row]], [alone.variance[0]] * 2, 100 * ROUNDING)


@pytest.mark.parametrize("include_noise", [False, True])
def test_as_many_points_as_sites_get_no_training_noise(include_noise, default_model):
    n = default_model.n_sites_
    same, longer = (default_model.posterior(points(n + 1)[:m], include_noise=include_noise) for m in (n, n + 1))
    assert_close(same.variance, longer.variance[:n])
    assert_close(same.covariance(), longer.covariance()[:n, :n])


def test_update_is_a_rebuild_with_the_same_hyperparameters(device):
    problem = draw((40, 30), noise="top learned")
    # Sorted, so that the new rows stretch the range by which inputs are scaled.
    problem = problem.rows(np.argsort(problem.X[:, 0]))
    model = problem.rows(slice(55)).estimate(objective="map", uncertainty="plugin", device=device)
    rebuilt = problem.fit(fixed=model.hyperparameters_, device=device)
    model.update(**problem.rows(slice(55, None)).data)
    for level in (0, 1):
        assert_same_posterior(model.posterior(points(), level=level), rebuilt.posterior(points(), level=level))
    assert_close(model.log_likelihood_, rebuilt.log_likelihood_)


def test_updating_a_default_model_learns_the_new_point(device):
    model, x = mfgp.Kriging(device=device).fit(**draw(SIZES[2]).data), points(1)
    mean, std = model.predict(x, return_std=True)
    rho = model.rho_.copy()
    model.update(x, mean + std, level=[1], noise_var=1e-6 * std**2)
    assert model.predict(x) == pytest.approx(mean + std, abs=0.02 * std[0])
    assert model.posterior(x).std < 0.1 * std
    assert_close(model.rho_, rho)


def assert_slopes_match_central_differences(model):
    X = points()
    for level in model.levels_:
        slopes = model.gradient(X, level=level)
        for i, step in enumerate(np.diag(1e-5 * (UPPER - LOWER))):
            ahead, behind = model.posterior(X + step, level=level), model.posterior(X - step, level=level)
            assert_close(slopes[0][:, i], (ahead.mean - behind.mean) / (2 * step[i]), 1e-5)
            assert_close(slopes[1][:, i], (ahead.variance - behind.variance) / (2 * step[i]), 1e-5)


@pytest.mark.parametrize("kernel", [*PROFILES, "additive", gpytorch.kernels.RQKernel(ard_num_dims=2)])
def test_slopes_for_each_kernel(kernel, device):
    assert_slopes_match_central_differences(mfgp.Kriging(kernel=kernel, device=device).fit(**draw(SIZES[2]).data))


def test_slopes_of_the_default_model(default_model):
    assert_slopes_match_central_differences(default_model)


@pytest.mark.parametrize("transform", ["log", -0.5])
def test_slopes_under_a_transform(transform, device):
    assert_slopes_match_central_differences(mfgp.Kriging(transform=transform, device=device).fit(**draw((24,)).data))


def test_slopes_include_a_trend_function(device):
    problem = draw(SIZES[2], trend={0: two_columns})
    assert_slopes_match_central_differences(problem.model(device=device).fit(**problem.data | {"trend": two_columns}))


@pytest.mark.parametrize("kernel", PROFILES)
def test_slopes_at_the_sites_themselves_are_finite(kernel, device):
    problem = draw(SIZES[2], kernel=kernel)
    assert np.isfinite(problem.fit(device=device).gradient(problem.X)).all()
