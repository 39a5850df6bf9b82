"""The paper's equations, one point and one model at a time, and a problem to try them on."""

import numpy as np


def problem(sites=30, inputs=2, seed=0):
    """X, y, and the function that gives two positive low-fidelity models."""

    def models(x):
        return np.column_stack([2 + np.sin(3 * x[:, 0]), 2 + np.cos(2 * x.sum(axis=1))])

    rng = np.random.default_rng(seed)
    X = rng.random((sites, inputs))
    return X, models(X).prod(axis=1) + X[:, -1] ** 2 + rng.normal(0, 0.02, sites), models


def naive(X, y, Q, x, q, theta1, theta2, degree=1, scalings=None, span=None):
    """At the one point x, where the models give q."""
    offsets = (X - x) / (np.ptp(X, axis=0) if span is None else span)
    kernel = np.exp(-(offsets**2 / (2 * np.asarray(theta1))).sum(axis=1))
    basis = np.column_stack([np.ones(len(X)), *(offsets**power for power in range(1, degree + 1))])

    def regress(values):
        coefficients = np.linalg.lstsq(basis * np.sqrt(kernel)[:, None], values * np.sqrt(kernel), rcond=None)[0]
        return coefficients[0], kernel @ (values - basis @ coefficients) ** 2 / kernel.sum()

    corrected = [
        y / Q[:, j] * q[j] if scaling == "multiplicative" else q[j] + y - Q[:, j]
        for j, scaling in enumerate(scalings or ["additive"] * len(q))
    ]
    estimates, errors = np.transpose([regress(values) for values in corrected])
    weights = np.exp(-errors / (2 * theta2 * errors.min()))
    weights /= weights.sum()
    variance = regress(weights @ corrected)[1] * (1 + 1 / (2 ** (X.shape[1] / 2) * kernel.sum()))
    parts = {"weights": weights, "estimates": estimates, "squared_errors": errors}
    return {"mean": weights @ estimates, "variance": variance, **parts}


def naive_score(X, y, Q, theta1, theta2, **options):
    errors = []
    for site in range(len(y)):
        others = (np.delete(part, site, axis=0) for part in (X, y, Q))
        errors.append(y[site] - naive(*others, X[site], Q[site], theta1, theta2, span=np.ptp(X, 0), **options)["mean"])
    return np.mean(np.square(errors))
