"""Observed gradients, against a dense Gaussian-kernel co-kriging written out in the user's units."""

import numpy as np
import pytest

import mfgp

LENGTHS, VARIANCES, RHO = np.array([[1.1, 14.0], [1.6, 22.0]]), (2.0, 0.3), 1.3
FIXED = [{"lengthscale": LENGTHS[0], "variance": 2.0}, {"lengthscale": LENGTHS[1], "variance": 0.3, "rho": RHO}]
PLAIN = {"kernel": "gaussian", "transform": "none", "uncertainty": "plugin"}
NEW = np.random.default_rng(9).random((40, 2)) * [3, 40]


def truth(X):
    return 4 + np.sin(2 * X[:, 0]) + np.cos(X[:, 1] / 9)


def slopes(X):
    return np.column_stack([2 * np.cos(2 * X[:, 0]), -np.sin(X[:, 1] / 9) / 9])


def trend(X):
    return 1 + X[:, 0] * X[:, 1]


def table():
    rng = np.random.default_rng(0)
    X, level = rng.random((16, 2)) * [3, 40], np.arange(16) % 2
    gradient = slopes(X) * (1 + 0.3 * level[:, None])
    gradient[rng.random((16, 2)) < 0.3] = np.nan
    noise = {"noise_var": rng.uniform(0.01, 0.02, 16), "gradient_var": rng.uniform(0.01, 0.02, (16, 2)) * [1, 0.01]}
    return {"X": X, "y": truth(X) * (1 + 0.3 * level), "level": level, "gradient": gradient, **noise}


def dense(data, hyperparameters, log=False):
    """The mean and variance at NEW, and the log likelihood."""
    site, axis = np.nonzero(~np.isnan(data["gradient"]))
    n, g, y = len(data["y"]), data["gradient"][site, axis], data["y"]
    x = np.vstack([data["X"], data["X"][site], NEW])
    level = np.r_[data["level"], data["level"][site], np.ones(len(NEW))]
    e = np.vstack([np.zeros((n, 2)), np.eye(2)[axis], 0 * NEW])
    value, size = 1 - e.sum(1), n + len(site)
    loads = [np.where(level == 1, hyperparameters[1]["rho"], 1.0), level]
    K = 0
    for load, one in zip(loads, hyperparameters, strict=True):
        gap, precision = x[:, None] - x, one["lengthscale"] ** -2.0
        a, b = (gap * precision * e[:, None]).sum(-1), (gap * precision * e).sum(-1)
        factor = (value[:, None] - a) * (value + b) + (e * precision) @ e.T
        K = K + np.outer(load, load) * one["variance"] * np.exp(-(gap**2 * precision).sum(-1) / 2) * factor
    columns = [loads[0] * value, loads[1] * value]
    if "trend" in data:
        columns.append(loads[0] * (value * trend(x) + (e * x[:, ::-1]).sum(1)))
    F, z, J = np.column_stack(columns), np.r_[y, g], np.eye(size)
    if log:
        z, J = np.r_[np.log(y), g / y[site]], np.diag(1 / np.r_[y, y[site]])
        J[np.arange(n, size), site] = -g / y[site] ** 2
    C = K[:size, :size] + J @ np.diag(np.r_[data["noise_var"], data["gradient_var"][site, axis]]) @ J.T
    system = np.block([[C, F[:size]], [F[:size].T, np.zeros((len(columns),) * 2)]])
    right, solution = np.vstack([K[:size, size:], F[size:].T]), np.linalg.solve(system, np.r_[z, 0 * F[0]])
    variance = np.diag(K)[size:] - (right * np.linalg.solve(system, right)).sum(0)
    deviance = z @ solution[:size] + np.linalg.slogdet(2 * np.pi * C)[1]
    return right.T @ solution, variance, np.linalg.slogdet(J)[1] - deviance / 2


def assert_dense(model, data):
    mean, variance, likelihood = dense(data, model.hyperparameters_)
    posterior = model.posterior(NEW)
    np.testing.assert_allclose([posterior.mean, posterior.variance], [mean, variance], rtol=1e-8, atol=1e-8)
    assert model.log_likelihood_ == pytest.approx(likelihood, abs=1e-7)


@pytest.mark.parametrize("more", [{}, {"trend": trend}])
def test_fixed_hyperparameters_match_dense_through_update_and_a_file(more, tmp_path):
    data = table()
    assert_dense(mfgp.Kriging(**PLAIN, fixed=FIXED).fit(**data, **more), data | more)
    data["gradient"][:6] = np.nan
    first, second, third = ({k: v[rows] for k, v in data.items()} for rows in np.split(np.arange(16), [6, 15]))
    mfgp.Kriging(**PLAIN, fixed=FIXED).fit(**first, **more).update(**second).save(tmp_path / "m.mfgp")
    assert_dense(mfgp.load(tmp_path / "m.mfgp", **more).update(**third), data | more)


@pytest.mark.parametrize("estimation", ["joint", "levelwise"])
def test_estimated_hyperparameters_match_dense(estimation):
    assert_dense(mfgp.Kriging(**PLAIN, estimation=estimation, n_starts=1).fit(**table()), table())


def test_a_log_transform_matches_dense():
    model = mfgp.Kriging(**PLAIN | {"transform": "log"}, fixed=FIXED).fit(**table())
    mean, _, likelihood = dense(table(), FIXED, log=True)
    np.testing.assert_allclose(np.mean(np.log(model.posterior(NEW).interval(0.9)), axis=0), mean, atol=1e-7)
    assert model.log_likelihood_ == pytest.approx(likelihood, abs=1e-6)


def test_replicated_gradients_give_their_own_variance():
    data = table()
    runs = {name: np.repeat(data[name], 4, axis=0) for name in ("X", "y", "level", "gradient")}
    rng = np.random.default_rng(1)
    runs["y"] += rng.normal(0, 0.2, 64)
    runs["gradient"] += rng.normal(0, 0.1, (64, 2))
    y, g = runs["y"].reshape(16, 4), runs["gradient"].reshape(16, 4, 2)
    data |= {"y": y.mean(1), "noise_var": y.var(1) / 3, "gradient": g.mean(1), "gradient_var": g.var(1) / 3}
    assert_dense(mfgp.Kriging(**PLAIN, fixed=FIXED, noise="sample").fit(**runs), data)


@pytest.mark.parametrize("kernel", ["gaussian", "matern52", "matern32", "additive"])
def test_exact_gradients_are_interpolated(kernel):
    X = table()["X"][:6]
    model = mfgp.Kriging(kernel=kernel, transform="log", n_starts=1)
    model.fit(X, truth(X), noise_var=0, trend=trend, gradient=slopes(X), gradient_var=0)
    step = np.diag([1e-6, 1e-5])
    found = np.column_stack([(model.predict(X + h) - model.predict(X - h)) / (2 * h.sum()) for h in step])
    np.testing.assert_allclose(found, slopes(X), atol=1e-3)


def test_gradients_help_the_default_model():
    X = table()["X"][:8]
    plain = mfgp.Kriging().fit(X, truth(X), noise_var=1e-4)
    model = mfgp.Kriging().fit(X, truth(X), noise_var=1e-4, gradient=slopes(X), gradient_var=1e-4)
    errors = [np.linalg.norm(one.predict(NEW) - truth(NEW)) for one in (model, plain)]
    assert errors[0] < 0.5 * errors[1]
    assert "16 observed slopes" in model.summary()
    with pytest.raises(mfgp.InputError, match="gradient"):
        model.to_gpytorch()


@pytest.mark.parametrize(
    ("options", "change", "match"),
    [
        ({"kernel": "exponential"}, {}, "no derivative"),
        ({}, {"gradient_var": None}, "gradient_var is needed"),
        ({}, {"gradient": None}, "without gradient"),
        ({}, {"gradient_var": -1}, "negative"),
        ({}, {"gradient": np.ones(16)}, "1 columns"),
        ({}, {"gradient": np.full((16, 2), np.inf)}, "infinite"),
        ({}, {"trend": np.arange(16)}, "function"),
    ],
)
def test_bad_gradients_are_refused(options, change, match):
    with pytest.raises(mfgp.InputError, match=match):
        mfgp.Kriging(**options).fit(**table() | change)


def test_the_default_model_takes_levels_streams_gradients_and_a_trend_together(tmp_path):
    rng = np.random.default_rng(2)
    runs = {name: np.repeat(table()[name], 5, axis=0) for name in ("X", "y", "level", "gradient")}
    runs["replicate"] = np.arange(80) % 5
    runs["y"] += rng.normal(0, 0.05, 5)[runs["replicate"]] + rng.normal(0, 0.02, 80)
    runs["gradient"] += rng.normal(0, [0.05, 0.005], (80, 2))
    first, last = ({k: v[rows] for k, v in runs.items()} for rows in (slice(70), slice(70, None)))
    model = mfgp.Kriging(n_starts=1).fit(**first, trend=trend)
    model.save(tmp_path / "m.mfgp")
    found = mfgp.load(tmp_path / "m.mfgp", trend=trend).update(**last).predict(NEW)
    np.testing.assert_array_equal(found, model.update(**last).predict(NEW))
    assert np.std(found - 1.3 * truth(NEW)) < 0.15
