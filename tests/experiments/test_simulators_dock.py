import heapq

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

pytest.importorskip("numba")

import mfgp
from experiments.simulators import _fifo, _streams, dock

OPTIMUM = (7, 68, 7, 29)


@pytest.fixture(scope="module")
def table():
    return dock.tabulate(seed=0, tolerance=1)


@pytest.mark.parametrize("servers", [1, 2, 5, 61])
def test_the_queue_matches_a_heap_of_servers(servers):
    rng = np.random.default_rng(servers)
    arrivals, services = rng.exponential(1, 2000).cumsum(), rng.exponential(servers, 2000)
    free, expected = [0.0] * servers, []
    for arrival, service in zip(arrivals, services, strict=True):
        expected.append(max(free[0] - arrival, 0))
        heapq.heapreplace(free, arrival + expected[-1] + service)
    assert_allclose(_fifo.waiting_times(arrivals, services, servers), expected, atol=1e-9)


@pytest.mark.parametrize("cargo", range(4))
def test_trucks_follow_the_hourly_rates_and_the_mean_service_time(cargo):
    arrivals, services = dock._trucks(cargo, 200, _streams.Streams(0, 0, 0))
    expected = 200 * dock.ARRIVAL_RATES[cargo]
    assert np.all(abs(np.bincount((arrivals // 60 % 24).astype(int)) - expected) <= 4 * np.sqrt(expected))
    assert services.mean() == pytest.approx([20.13, 68.03, 30.13, 35.2][cargo], rel=0.015)


def test_the_feasible_plans_are_the_papers():
    assert dock.MIN_DOCKS.tolist() == [5, 61, 5, 21]
    assert len(np.unique(dock.PLANS, axis=0)) == len(dock.PLANS) == 8855
    assert dock.PLANS.sum(axis=1).max() == 111


def test_the_table_meets_its_tolerance_and_agrees_with_plain_runs(table):
    assert table.standard_error().max() <= 1
    assert abs(table.mean(OPTIMUM) - 27.73) < 4 * table.standard_error(OPTIMUM)
    assert table.mean(OPTIMUM) < table.mean().min() + 0.3
    plan = (5, 63, 9, 22)
    runs = dock.simulate(plan, 40, seed=1, days=25, warmup=10)
    assert abs(runs.mean() - table.mean(plan)) < 4 * np.hypot(runs.std() / 40**0.5, table.standard_error(plan))


def test_the_table_matches_the_published_truth(table, shared_data):
    published = pd.read_csv(shared_data / "dock" / "truth.csv")
    assert_array_equal(published.iloc[:, :4], dock.PLANS)
    assert np.all(abs(table.mean() - published.truth) < 4 * np.hypot(table.standard_error(), 0.05))


def test_with_common_numbers_another_dock_never_lengthens_the_wait():
    waits = dock.simulate([OPTIMUM, *(OPTIMUM + np.eye(4))], 5, seed=0, crn=True)
    assert np.all(waits[1:] < waits[0])


def test_the_table_refuses_a_plan_outside_it(table):
    with pytest.raises(mfgp.InputError, match=r"plans is 60 at \[1, 1\]"):
        table.mean([OPTIMUM, (7, 60, 7, 29)])
