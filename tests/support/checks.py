"""Comparisons shared by the model tests, with their tolerances in one place."""

import numpy as np
from scipy.optimize import minimize

from tests.support.dense import DenseKriging
from tests.support.problems import points

FORMULA = 1e-8  # one formula computed in two ways
ROUNDING = 1e-11  # one computation in another order
REFIT = 1e-4  # two searches for one optimum, on data that differ by rounding
OPTIMUM = 1e-3  # nats by which a fit may miss the optimum


def assert_close(actual, expected, tolerance=FORMULA):
    """Errors count against the largest expected value, since single entries may cancel to nothing."""
    actual, expected = np.asarray(actual), np.asarray(expected)
    assert actual.shape == expected.shape
    assert np.isfinite(expected).all()
    np.testing.assert_allclose(actual, expected, rtol=0, atol=tolerance * np.abs(expected).max())


def assert_same_posterior(actual, expected, tolerance=FORMULA):
    assert_close(actual.mean, expected.mean, tolerance)
    assert_close(actual.variance, expected.variance, tolerance)


def assert_matches_dense(model, problem, hyperparameters=None, *, pass_trend=True):
    """Check beta, the likelihood, and the posterior of every level and every discrepancy."""
    dense = DenseKriging(problem, hyperparameters)
    X = np.vstack([points(), problem.X[:2]])
    trend = problem.trend_at(X) if pass_trend else None
    assert_close(model.beta_, dense.beta)
    assert_close(model.log_likelihood_, dense.log_likelihood)
    levels = range(len(dense.hyperparameters))
    pairs = [(model.posterior(X, level=j, trend=trend), dense.posterior(X, j)) for j in levels]
    pairs += [(model.discrepancy(X, level=j, trend=trend), dense.discrepancy(X, j)) for j in levels[1:]]
    for actual, expected in pairs:
        assert_same_posterior(actual, expected)
        assert_close(actual.covariance(), expected.covariance)


def assert_minimises(objective, fitted, *other_starts, held=()):
    """SciPy, started at `fitted` and at each other list of hyperparameters, must find nothing better.

    `held` lists the (level, key, index) entries that stay as they are in `fitted`.
    """
    free = [
        (level, key, index)
        for level, values in enumerate(fitted)
        for key in values
        for index in range(np.size(values[key]))
        if (level, key, index) not in held
    ]

    def pack(hyperparameters):
        values = [np.ravel(hyperparameters[level][key])[index] for level, key, index in free]
        return [value if key == "rho" else np.log(value) for value, (_, key, _) in zip(values, free, strict=True)]

    def unpack(vector):
        hyperparameters = [{key: np.array(value, dtype=float) for key, value in h.items()} for h in fitted]
        for value, (level, key, index) in zip(vector, free, strict=True):
            hyperparameters[level][key].flat[index] = value if key == "rho" else np.exp(value)
        return hyperparameters

    for start in map(pack, (fitted, *other_starts)):
        best = minimize(lambda v: objective(unpack(v)), start, bounds=[(v - 3, v + 3) for v in start])
        assert objective(fitted) <= best.fun + OPTIMUM, f"{unpack(best.x)} is better than {fitted}"


def rmse(predicted, truth):
    return float(np.sqrt(np.mean((np.asarray(predicted) - np.asarray(truth)) ** 2)))
