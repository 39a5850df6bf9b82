"""The problems of the honesty benchmark are what they claim to be. Nothing here fits a model."""

from collections import Counter
from itertools import product

import numpy as np
import pytest
from scipy import stats

from experiments.benchmarks.honesty_problems import LAWS, NOISES, SHAPES, draw

NOISY_LAWS = [law for noise in NOISES if noise != "exact" for law in LAWS[noise]]
RUNS = 20_000


@pytest.fixture(scope="module")
def problems():
    return [draw(seed) for seed in range(300)]


def level_of(problem):
    return problem.data.get("level", np.zeros(len(problem.data["y"]), dtype=int))


def many_runs(problem, points=4):
    """A row of top-level runs for each of the first test points."""
    X = np.repeat(problem.points[:points], RUNS, axis=0)
    return problem.simulate(X, problem.levels - 1, np.random.default_rng(0)).reshape(points, RUNS)


def first(problems, law):
    return next(one for one in problems if one.law == law)


@pytest.mark.parametrize("law", NOISY_LAWS)
def test_the_mean_of_many_runs_is_the_truth(problems, law):
    for problem in {one.levels: one for one in problems if one.law == law}.values():
        runs = many_runs(problem)
        assert (np.abs(runs.mean(axis=1) - problem.truth[:4]) < 4 * stats.sem(runs, axis=1)).all()


def test_an_exact_run_is_the_truth_and_only_some_are_declared(problems):
    for problem in problems:
        assert problem.data.get("noise_var") == (0 if problem.law == "declared" else None)
        if problem.noise == "exact":
            runs = problem.simulate(problem.points, problem.levels - 1, np.random.default_rng(0))
            np.testing.assert_array_equal(runs, problem.truth)


def test_each_law_has_its_own_mark(problems):
    runs = {law: many_runs(first(problems, law)) for law in NOISY_LAWS}
    mean, sd = ({law: moment(values, axis=1) for law, values in runs.items()} for moment in (np.mean, np.std))
    np.testing.assert_allclose(sd["constant"], sd["constant"][0], rtol=0.03)
    assert sd["varying"].max() > 1.1 * sd["varying"].min()
    np.testing.assert_allclose(sd["exponential"], mean["exponential"], rtol=0.05)
    np.testing.assert_allclose(stats.skew(runs["gamma"], axis=1), 2 * sd["gamma"] / mean["gamma"], rtol=0.15)
    np.testing.assert_allclose(stats.skew(np.log(runs["log-normal"]), axis=1), 0, atol=0.08)
    np.testing.assert_allclose(sd["poisson"] ** 2, mean["poisson"], rtol=0.06)
    assert (sd["over-dispersed"] ** 2 / mean["over-dispersed"]).mean() > 1.1
    assert (stats.kurtosis(runs["student"], axis=1) > 2).all()


def test_the_data_are_runs_of_the_simulator_at_their_own_levels(problems):
    rng = np.random.default_rng(0)
    differences = {noise: [] for noise in NOISES}
    for problem in problems:
        for level in range(problem.levels):
            X, y = (problem.data[name][level_of(problem) == level] for name in ("X", "y"))
            differences[problem.noise].extend(np.sign(y - problem.simulate(X, level, rng)))
    assert not np.any(differences.pop("exact"))
    for signs in differences.values():
        assert abs(np.mean(signs)) < 4 * stats.sem(signs)


def test_responses_are_possible_for_their_kind(problems):
    for problem in problems:
        y = problem.data["y"]
        assert np.isfinite(y).all()
        assert problem.truth.std() > 0
        if problem.noise == "gamma-like":
            assert (y > 0).all()
        elif problem.noise == "counts":
            np.testing.assert_array_equal(y, np.abs(y).round())
        elif problem.noise == "yes-or-no":
            assert set(y) == {0, 1}


def test_a_cheaper_level_resembles_the_top_one_but_is_not_it(problems):
    for problem in problems:
        if problem.noise == "exact" and problem.levels > 1:
            cheap = problem.simulate(problem.points, problem.levels - 2, np.random.default_rng(0))
            assert 0.7 < np.corrcoef(cheap, problem.truth)[0, 1] < 1 - 1e-6


def test_a_seed_repeats_and_seeds_differ(problems):
    for seed in range(0, 300, 25):
        again = draw(seed)
        np.testing.assert_equal(again._replace(simulate=None), problems[seed]._replace(simulate=None))
    assert len({one.truth[0] for one in problems}) == len(problems)


def test_the_seeds_cover_every_case(problems):
    assert Counter((one.noise, one.shape) for one in problems) == dict.fromkeys(product(NOISES, SHAPES), 10)
    assert (len(NOISES), len(SHAPES)) == (6, 5)
    assert {(one.inputs, one.levels) for one in problems} == set(product(range(1, 7), range(1, 4)))
    for noise in NOISES:
        own = [one for one in problems if one.noise == noise]
        assert {(one.law, one.shape) for one in own} == set(product(LAWS[noise], SHAPES))
        assert {one.inputs for one in own} == set(range(1, 7))
        assert {one.levels for one in own} == {1, 2, 3}
        assert {one.replications for one in own} >= ({1} if noise == "exact" else {1, 10})


def test_designs_have_the_stated_sizes_and_surround_the_test_points(problems):
    for problem in problems:
        X, level = problem.data["X"], level_of(problem)
        sites = [len(np.unique(X[level == index, 0])) for index in range(problem.levels)]
        assert X.shape == (problem.sites * problem.replications, problem.inputs)
        assert sum(sites) == problem.sites <= 200
        assert sites[-1] == problem.top_sites >= 10 * problem.inputs
        assert (np.diff(sites) < 0).all()
        top = X[level == problem.levels - 1]
        assert ((top.min(axis=0) <= problem.points) & (problem.points <= top.max(axis=0))).all()
