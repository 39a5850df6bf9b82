from math import factorial

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

pytest.importorskip("numba")

from experiments.simulators import _streams, mg1, mms


def assert_mean(runs, expected):
    assert np.all(abs(runs.mean(axis=-1) - expected) < 4 * stats.sem(runs, axis=-1))


def erlang_wait(arrival, service, servers):
    load = arrival / service
    tail = load**servers / factorial(servers) / (1 - load / servers)
    return tail / (tail + sum(load**n / factorial(n) for n in range(servers))) / (servers * service - arrival)


def test_mm1_gives_the_formula():
    x = np.array([1.1, 1.5, 2])
    assert_mean(mms.simulate(1, x, 30, seed=0, customers=50_000, start="steady"), 1 / (x * (x - 1)))


def test_mm5_gives_the_published_sojourn_times():
    runs = mms.simulate([2.5, 4.5], 1, 30, seed=0, servers=5, time=20_000, warmup=500, measure="sojourn")
    assert_mean(runs, [1.0521, 2.5250])


@pytest.mark.parametrize(("arrival", "service", "servers"), [(1, 1.5, 1), (7, 2, 5)])
def test_a_steady_start_has_no_bias_from_the_first_customer_on(arrival, service, servers):
    waits = mms.paths(arrival, service, 2500, seed=0, servers=servers, customers=3, start="steady")
    assert_mean(waits.T, erlang_wait(arrival, service, servers))


def test_an_empty_start_has_the_known_transient():
    sojourns = mms.paths(1, 1 / 0.8, 2500, seed=0, customers=2, measure="sojourn")
    assert_mean(sojourns[:, 0], 0.8)
    assert_mean(sojourns[:, 1] - (sojourns[:, 0] + np.exp(-sojourns[:, 0]) + 0.8 - 1), 0)


def test_means_paths_and_series_are_views_of_the_same_runs():
    options = {"seed": 3, "servers": 2, "customers": 50, "warmup": 10, "start": "steady"}
    paths = mms.paths([1.5, 1], 1, 3, **options)
    assert paths.shape == (2, 3, 40)
    assert_allclose(mms.simulate([1.5, 1], 1, 3, **options), paths.mean(axis=-1))
    assert_array_equal(mms.series(1.5, 1, **options), paths[0, 0])
    assert_array_equal(mms.series(1.5, 1, **options | {"warmup": 0})[10:], paths[0, 0])
    by_time = mms.series(4, 5, seed=0, time=3000, warmup=500)
    assert abs(len(by_time) - 10_000) < 400
    assert by_time.mean() == pytest.approx(mms.simulate(4, 5, seed=0, time=3000, warmup=500)[0])


@pytest.mark.parametrize("method", ["normal", "queue"])
def test_mg1_has_the_stated_mean_and_variance(method):
    x = np.array([0.2, 0.5])
    runs = mg1.simulate(x, 600, seed=0, time=20_000, warmup=200, method=method)
    assert_mean(runs, 1.5 * x**2 / (1 - x))
    assert_mean(19_800 * (runs - mg1.truth(x)[:, None]) ** 2, mg1.asymptotic_variance(x))


@pytest.mark.parametrize("method", ["normal", "queue"])
def test_mg1_gradients_are_centred_on_the_slope_and_tighter_when_coupled(method):
    values, apart = mg1.simulate_with_gradient(0.5, 200, seed=0, method=method)
    _, together = mg1.simulate_with_gradient(0.5, 200, seed=0, method=method, coupled=True)
    assert_mean(values, 0.75)
    assert_mean(np.array([apart, together]), 4.5)
    assert together.std() < apart.std() / 3
    assert abs(np.corrcoef(values, apart)[0, 1]) < 0.3


@pytest.mark.parametrize("shape", [0.1, 0.95, 7, 1e6])
def test_gamma_variates_under_common_numbers_are_exact_and_in_step(shape):
    streams = _streams.Streams(0, 0, 0, common=True)
    draws = streams.gamma(2 * shape, 4 * shape, 50_000)
    assert stats.kstest(draws, stats.gamma(shape, scale=2).cdf).pvalue > 0.001
    assert np.corrcoef(draws, streams.gamma(1.1 * shape, 1.1 * shape, 50_000))[0, 1] > 0.95


def test_poisson_counts_are_not_cut_off():
    rng = np.random.default_rng(0)
    counts = np.array([len(_streams.poisson_times(rng, 0.02, 2)) for _ in range(5000)])
    assert_mean(counts, 0.04)
    assert counts.max() > 1  # more than the first block of draws
