"""A transformed model is the dense formula on the working data of a link on the mean."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import norm

from tests.support.checks import OPTIMUM, REFIT, assert_close, assert_same_posterior
from tests.support.dense import DenseKriging, box_cox, inverse_box_cox, working_problem
from tests.support.problems import SIZES, draw, one_column, points

each_transform = pytest.mark.parametrize(("transform", "power"), [("log", 0), (0.5, 0.5), (-0.5, -0.5), (-1, -1)])


def positive_and_transformed(power, sizes, **settings):
    """One problem in the user's units and on the transformed scale, with hyperparameters for the latter."""
    problem = draw(sizes, **settings)
    # Shrunk well inside (-1, 1), where every power used here has an inverse.
    shrink = 0.5 / np.abs(problem.y - problem.y.mean()).max()
    z = shrink * (problem.y - problem.y.mean())
    transformed = replace(
        problem,
        y=z,
        noise=problem.noise * shrink**2,
        trend={level: lambda X, f=f: box_cox(f(X), power) for level, f in problem.trend.items()},
        hyperparameters=[h | {"variance": h["variance"] * shrink**2} for h in problem.hyperparameters],
    )
    y = inverse_box_cox(z, power)
    slope = y ** (power - 1)
    noise = transformed.noise / (np.outer(slope, slope) if problem.noise.ndim == 2 else slope**2)
    return replace(transformed, y=y, noise=noise, trend=problem.trend), transformed


@each_transform
@pytest.mark.parametrize(
    "settings",
    [{"sizes": SIZES[1]}, {"sizes": SIZES[2], "noise": "correlated"}, {"sizes": SIZES[2], "trend": {0: one_column}}],
    ids=["one level", "correlated noise", "trend"],
)
def test_mean_and_interval_are_back_transformed_quantiles(transform, power, settings, device):
    positive, transformed = positive_and_transformed(power, **settings)
    working, log_jacobian = working_problem(replace(positive, trend=transformed.trend), power)
    model, dense = positive.fit(transform=transform, device=device), DenseKriging(working)
    for level in model.levels_:
        actual = model.posterior(points(), level=level, trend=positive.trend_at(points()))
        expected = dense.posterior(points(), level)
        bounds = np.array(norm.interval(0.9, expected.mean, np.sqrt(expected.variance)))
        assert_close(actual.mean, inverse_box_cox(expected.mean, power))
        assert_close(actual.interval(0.9), inverse_box_cox(bounds, power))
    assert_close(model.log_likelihood_, dense.log_likelihood + log_jacobian)


@each_transform
def test_with_little_noise_estimation_equals_a_fit_to_data_transformed_by_hand(transform, power, device):
    positive, transformed = (replace(p, noise=1e-6 * p.noise) for p in positive_and_transformed(power, (40,)))
    model, by_hand = positive.estimate(transform=transform, device=device), transformed.estimate(device=device)
    assert_close(model.predict(points()), inverse_box_cox(by_hand.predict(points()), power), REFIT)
    log_jacobian = (power - 1) * np.log(positive.y).sum()
    assert model.log_likelihood_ == pytest.approx(by_hand.log_likelihood_ + log_jacobian, abs=OPTIMUM)


@each_transform
def test_samples_and_std_are_in_the_users_units(transform, power, device):
    positive, _ = positive_and_transformed(power, SIZES[1])
    posterior = positive.fit(transform=transform, device=device).posterior(points())
    samples = posterior.sample(20_000, random_state=0)
    lower, upper = posterior.interval(0.8)
    for quantile, share in [(lower, 0.1), (posterior.mean, 0.5), (upper, 0.9)]:
        np.testing.assert_allclose((samples < quantile).mean(axis=0), share, atol=0.02)
    np.testing.assert_allclose(posterior.std, samples.std(axis=0), rtol=0.15)


def test_a_trend_column_that_is_not_positive_enters_untransformed(device):
    signed = {0: lambda X: X[:, [0]] * X[:, [1]]}
    positive = replace(positive_and_transformed(0, SIZES[1])[0], trend=signed)
    mean = positive.fit(transform="log", device=device).predict(points(), trend=positive.trend_at(points()))
    assert_close(mean, np.exp(DenseKriging(working_problem(positive, 0)[0]).posterior(points()).mean))


def test_log_model_follows_a_change_of_units(device):
    positive, _ = positive_and_transformed(0, SIZES[2])
    scaled = replace(positive, y=1e4 * positive.y, noise=1e8 * positive.noise)
    base, actual = (p.fit(transform="log", device=device).posterior(points()) for p in (positive, scaled))
    assert_close(actual.mean, 1e4 * base.mean)
    assert_close(actual.variance, 1e8 * base.variance)


@pytest.mark.parametrize(("power", "name"), [(0, "log"), (1, "none")])
def test_powers_zero_and_one_are_log_and_none(power, name, device):
    positive, _ = positive_and_transformed(power, SIZES[2])
    by_power, by_name = (positive.fit(transform=transform, device=device) for transform in (power, name))
    assert_same_posterior(by_power.posterior(points()), by_name.posterior(points()))
    assert_close(by_power.log_likelihood_, by_name.log_likelihood_)
