"""Invariances that must hold on any data."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.support.checks import ROUNDING, assert_close, assert_same_posterior
from tests.support.dense import PROFILES
from tests.support.problems import draw, points, two_columns

pytestmark = pytest.mark.filterwarnings("ignore:Level . is the largest")  # the sizes are in any order
quick = settings(max_examples=20, derandomize=True, deadline=None, database=None)
seeds = st.integers(0, 10_000)
powers_of_ten = st.integers(-8, 8).map(lambda exponent: 10.0**exponent)
problems = st.builds(
    draw,
    st.lists(st.integers(8, 16), min_size=1, max_size=3),
    kernel=st.sampled_from(list(PROFILES)),
    noise=st.sampled_from(["given", "learned", "some learned", "correlated"]),
    trend=st.sampled_from([None, {0: two_columns}]),
    seed=seeds,
)


def posterior(model, problem, X, **options):
    return model.posterior(X, trend=problem.trend_at(X), **options)


@quick
@given(problem=problems, factor=powers_of_ten, sign=st.sampled_from([1, -1]), shift=st.floats(-1e3, 1e3))
def test_results_follow_the_units_of_y(device, problem, factor, sign, shift):
    hyperparameters = [
        {key: value * factor**2 if key in ("variance", "noise") else value for key, value in values.items()}
        for values in problem.hyperparameters
    ]
    y = sign * factor * (problem.y + shift)
    moved = replace(problem, y=y, noise=problem.noise * factor**2, hyperparameters=hyperparameters)
    base, model = problem.fit(device=device), moved.fit(device=device)
    expected, actual = posterior(base, problem, points()), posterior(model, problem, points())
    assert_close(actual.mean / (sign * factor) - shift, expected.mean)
    assert_close(actual.variance / factor**2, expected.variance)
    assert model.log_likelihood_ + len(y) * np.log(factor) == pytest.approx(base.log_likelihood_, rel=1e-8)


@quick
@given(problem=problems, factors=st.tuples(powers_of_ten, powers_of_ten), shift=st.floats(-1e3, 1e3))
def test_results_ignore_the_units_of_x(device, problem, factors, shift):
    fixed = [
        values | {"lengthscale": np.multiply(values["lengthscale"], factors)} for values in problem.hyperparameters
    ]
    model = problem.model(fixed=fixed, device=device).fit(**problem.data | {"X": (problem.X + shift) * factors})
    actual = model.posterior((points() + shift) * factors, trend=problem.trend_at(points()))
    assert_same_posterior(actual, posterior(problem.fit(device=device), problem, points()))


@quick
@given(seed=seeds, factors=st.tuples(powers_of_ten, powers_of_ten), shift=st.floats(-1e3, 1e3))
def test_results_ignore_the_units_of_the_trend(device, seed, factors, shift):
    problem = draw((12, 8), trend={0: two_columns}, seed=seed)
    moved = replace(problem, trend={0: lambda X: (two_columns(X) + shift) * factors})
    assert_same_posterior(*(posterior(p.fit(device=device), p, points()) for p in (moved, problem)))


@quick
@given(problem=problems, seed=seeds)
def test_results_ignore_row_order(device, problem, seed):
    shuffled = problem.rows(np.random.default_rng(seed).permutation(len(problem.y)))
    base, model = problem.fit(device=device), shuffled.fit(device=device)
    assert_same_posterior(posterior(model, problem, points()), posterior(base, problem, points()))
    assert_close(model.log_likelihood_, base.log_likelihood_)


@quick
@given(problem=problems, cuts=st.sets(st.integers(1, 39), min_size=1, max_size=4), seed=seeds)
def test_results_ignore_how_points_are_split(device, problem, cuts, seed):
    model, X = problem.fit(device=device), points(40, seed)
    level = np.random.default_rng(seed).choice(model.levels_, 40)
    whole = posterior(model, problem, X, level=level)
    parts = [posterior(model, problem, X[rows], level=level[rows]) for rows in np.split(np.arange(40), sorted(cuts))]
    assert_close(np.concatenate([part.mean for part in parts]), whole.mean, ROUNDING)
    assert_close(np.concatenate([part.variance for part in parts]), whole.variance, ROUNDING)


@quick
@given(problem=problems, n_dropped=st.integers(1, 3))
def test_more_data_never_raises_the_variance(device, problem, n_dropped):
    X = np.vstack([points(20), problem.X[:n_dropped]])
    less, more = problem.rows(slice(n_dropped, None)).fit(device=device), problem.fit(device=device)
    for level in more.levels_:
        before, after = (posterior(model, problem, X, level=level).variance for model in (less, more))
        assert (after > 0).all()
        assert (after <= before * (1 + ROUNDING)).all()
    at_new_site = [posterior(m, problem, problem.X[:1], level=problem.level[0]).variance[0] for m in (less, more)]
    assert at_new_site[1] < at_new_site[0]
