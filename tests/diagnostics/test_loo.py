"""The closed form against leaving each site out in earnest."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from scipy.stats import norm

import mfgp
from mfgp._estimators.base import view_of
from mfgp._models.leave_one_out import leave_one_out
from mfgp._models.mixture.mixture import Mixture
from tests.support.checks import assert_close
from tests.support.dense import DenseKriging, gls, working_problem
from tests.support.problems import SIZES, draw, one_column, replicate, two_columns


def dense_loo(problem, level):
    """The mean and variance of each observation of a level, given the rows at all other sites."""
    dense, results = DenseKriging(problem), []
    for i in np.flatnonzero(problem.level == level):
        rest = (problem.level != level) | (problem.X[i] != problem.X).any(axis=1)
        K, F, y, c = dense.K[np.ix_(rest, rest)], dense.F[rest], problem.y[rest], dense.K[rest, i]
        solved = np.linalg.solve(K, c)
        eta = dense.F[i] - solved @ F
        variance = dense.K[i, i] - c @ solved + eta @ np.linalg.solve(F.T @ np.linalg.solve(K, F), eta)
        results.append((solved @ y + eta @ gls(K, F, y), variance))
    return np.array(results).T


@pytest.mark.parametrize("n_levels", SIZES)
@pytest.mark.parametrize("noise", ["given", "some learned", "correlated"])
def test_every_level_matches_the_dense_formula(noise, n_levels, device):
    problem = draw(SIZES[n_levels], noise=noise, nested=True, trend={n_levels - 1: one_column, 0: two_columns})
    model = problem.fit(device=device)
    for level in range(n_levels):
        loo, rows = model.loo(level), np.flatnonzero(problem.level == level)
        mean, variance = dense_loo(problem, level)
        y, std = problem.y[rows], np.sqrt(variance)
        np.testing.assert_array_equal(loo.row, rows)
        np.testing.assert_array_equal(loo.x, problem.X[rows])
        assert_close(loo.residual, y - mean)
        assert_close(loo.std, std)
        assert_close(loo.standardized, (y - mean) / std)
        assert_close(loo.rmse, np.sqrt(np.mean((y - mean) ** 2)))
        assert_close(loo.log_score, norm.logpdf(y, mean, std).mean())
        assert_close(loo.interval(0.8), norm.interval(0.8, mean, std))
        assert loo.coverage(0.5) == np.mean(np.abs(y - mean) <= norm.ppf(0.75) * std)


def test_matches_refitting_without_the_site():
    problem = draw(SIZES[2], trend={0: two_columns})
    loo = problem.fit().loo()
    for place, row in list(enumerate(loo.row))[:3]:
        model, x = problem.rows(np.arange(len(problem.y)) != row).fit(), problem.X[[row]]
        mean, std = model.predict(x, trend=problem.trend_at(x), return_std=True)
        assert_close(loo.mean[place], mean[0])
        assert_close(loo.std[place] ** 2, std[0] ** 2 + problem.noise[row])


def test_replications_go_out_as_their_mean():
    runs, means = replicate(draw((10,)), [4] * 10)
    loo = runs.fit().loo()
    assert_close(loo.mean[np.argsort(loo.x[:, 0])], dense_loo(means, 0)[0][np.argsort(means.X[:, 0])])


def test_repeats_that_stay_separate_rows_go_out_together():
    problem = draw(SIZES[2], noise="correlated")
    first, *others = np.flatnonzero(problem.level == 1)[:3]
    problem.X[others] = problem.X[first]
    loo = problem.fit().loo()
    mean, variance = dense_loo(problem, 1)
    assert_close(loo.mean, mean)
    assert_close(loo.std**2, variance)


def test_gradients_go_out_with_their_value():
    problem, rng = draw((10, 6)), np.random.default_rng(3)
    gradient = np.where(rng.random((16, 2)) < 0.4, np.nan, rng.normal(size=(16, 2)))
    data = problem.data | {"gradient": gradient, "gradient_var": np.full((16, 2), 0.1)}
    model = problem.model().fit(**data)
    for level in (0, 1):
        loo = model.loo(level)
        for place, row in enumerate(loo.row):
            rest = problem.model().fit(**{name: np.delete(part, row, axis=0) for name, part in data.items()})
            mean, std = rest.predict(problem.X[[row]], level=level, return_std=True)
            assert_close(loo.mean[place], mean[0])
            assert_close(loo.std[place] ** 2, std[0] ** 2 + problem.noise[row])


def test_mixture_of_transforms():
    problem = draw(SIZES[1])
    y, fixed = problem.y, [problem.hyperparameters[0] | {"variance": 0.004}]
    plain, logged = view_of(problem.fit()), view_of(problem.fit(transform="log", fixed=fixed))
    candidates = [replace(plain.best_joint, weight=0.7), replace(logged.best_joint, weight=0.3)]
    loo = leave_one_out(Mixture(plain.sites, candidates, plain.device), plain.schema, 0)
    mean, variance = dense_loo(problem, 0)
    log_mean, log_variance = dense_loo(working_problem(replace(problem, hyperparameters=fixed), 0)[0], 0)
    first, second = norm(mean, np.sqrt(variance)), norm(log_mean, np.sqrt(log_variance))
    assert_close(loo.mean, 0.7 * mean + 0.3 * np.exp(log_mean))
    assert_close(loo.log_density, np.log(0.7 * first.pdf(y) + 0.3 * second.pdf(np.log(y)) / y))
    upper = loo.interval(0.9)[1]
    assert_close(0.7 * first.cdf(upper) + 0.3 * second.cdf(np.log(upper)), np.full(len(y), 0.95))


def test_labels_and_the_report():
    problem = draw(SIZES[2])
    data = problem.data | {"level": np.array(["sim", "real"])[problem.level], "X": torch.tensor(problem.X)}
    model = problem.model().fit(**data)
    assert "level real, 12 sites" in str(model.loo())
    assert len(model.loo("sim").y) == 24
    for level in ("other", ["sim", "real"]):
        with pytest.raises(mfgp.InputError, match=r"\['sim', 'real'\]"):
            model.loo(level)
    with pytest.raises(mfgp.InputError, match="probability"):
        model.loo().coverage(95)


@pytest.mark.parametrize(("count", "trend"), [(1, None), (3, {1: two_columns})])
def test_too_few_sites(count, trend):
    with pytest.raises(mfgp.InputError, match=f"Level 1 has {count} site.*at least {count + 1}"):
        draw((12, count), trend=trend).fit().loo()


def test_a_site_that_alone_determines_a_coefficient():
    problem = draw((12,))
    with pytest.raises(mfgp.InputError, match="row 5 cannot be left out"):
        problem.model().fit(**problem.data, trend=1.0 * (np.arange(12) == 5)).loo()
