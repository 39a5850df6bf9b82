"""The networks with blocking, against Markov chains built from their rules."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

pytest.importorskip("numba")

from experiments.simulators import _network, assembly, hospital, line


def assert_mean(runs, expected):
    assert np.all(abs(runs.mean(axis=-1) - expected) < 4 * stats.sem(runs, axis=-1))


def stationary(start, moves):
    """Each reachable state and its probability. `moves(state)` yields rates and next states."""
    states, index, entries = [start], {start: 0}, []
    for state in states:
        for rate, after in moves(state):
            if index.setdefault(after, len(states)) == len(states):
                states.append(after)
            entries.append((index[after], index[state], rate))
    balance = np.zeros((len(states), len(states)))
    for target, source, rate in entries:
        balance[target, source] += rate
        balance[source, source] -= rate
    balance[0] = 1
    return list(zip(states, np.linalg.solve(balance, np.eye(len(states))[0]), strict=True))


def finishes(state, means, capacity, loop):
    """The moves of single servers in series. A state is each station's count, and whether it is blocked."""
    for station, mean in enumerate(means):
        counts, blocked = map(list, state)
        if counts[station] and not blocked[station]:
            blocked[station] = True
            for k in range(station, station - len(means), -1):
                exits = not loop and k == len(means) - 1
                if blocked[k] and (exits or counts[(k + 1) % len(means)] < capacity):
                    blocked[k], counts[k] = False, counts[k] - 1
                    counts[(k + 1) % len(means)] += not exits
            yield 1 / mean, (tuple(counts), tuple(blocked))


@pytest.mark.parametrize("means", [(0.25, 0.3, 0.9), (0.9, 0.7, 1.0)])
def test_the_line_matches_its_markov_chain(means):
    def moves(state):
        (first, *rest), blocked = state
        if first < 5:
            yield 1, ((first + 1, *rest), blocked)
        yield from finishes(state, means, 5, loop=False)

    chain = stationary(((0,) * 3, (False,) * 3), moves)
    sojourn = sum(p * sum(counts) for (counts, _), p in chain) / sum(p for (counts, _), p in chain if counts[0] < 5)
    assert_mean(line.simulate([*means, 9, 9, 9], 20, seed=0, warmup=500, when_full="lost"), sojourn)
    assert_mean(
        line.simulate([*means, *np.square(means)], 20, seed=0, warmup=500, real=True, when_full="lost"), sojourn
    )


@pytest.mark.parametrize("crn", [False, True])
def test_the_real_line_is_an_mg1_queue_when_parts_wait_and_one_station_has_all_the_work(crn):
    runs = line.simulate([1e-9, 1e-9, 0.7, 0, 0, 1.2], 20, seed=0, crn=crn, real=True, warmup=500)
    assert_mean(runs, 0.7 + (0.7**2 + 1.2) / (2 * 0.3))


def test_the_assembly_system_matches_its_markov_chain():
    chain = stationary(((1,) * 6, (False,) * 6), lambda state: finishes(state, [0.06] * 3 + [0.1] * 3, 2, loop=True))
    throughput = sum(p / 0.06 for (counts, blocked), p in chain if counts[0] and not blocked[0])
    assert_mean(assembly.simulate([0.06, 0.1, 1, 1], 20, seed=0, pieces=40_000, warmup=17_000), throughput)


def test_the_assembly_system_without_variance_runs_at_its_bottleneck():
    assert_allclose(assembly.simulate([[0.05, 0.125, 0, 0], [0.1, 0.07, 1e-12, 0]], seed=0), [[8], [10]], rtol=1e-6)


def test_a_hospital_with_ample_beds_has_the_stay_of_its_routes():
    visits = np.linalg.solve(np.eye(9) - hospital.ROUTING.T, hospital.ARRIVAL_RATES / hospital.ARRIVAL_RATES.sum())
    assert_mean(hospital.simulate([200] * 9, 10, seed=0, warmup=2000), visits @ (1 / hospital.SERVICE_RATES))


def test_blocking_loss_and_swaps_match_a_markov_chain(monkeypatch):
    beds, arrival, service = (2, 1, 1), np.array([1, 0.5, 0.3]), np.array([1, 1.5, 0.8])
    routing = np.array([[0, 0.6, 0], [0, 0, 0.5], [0.7, 0.1, 0]])

    def moved(counts, *changes):
        return tuple(count + sum(step for where, step in changes if where == k) for k, count in enumerate(counts))

    def held(state, unit):
        return state[0][unit] + sum(origin == unit for origin, _ in state[1])

    def release(serving, queue, unit):
        for place, (origin, target) in enumerate(queue):
            if target == unit:
                return release(moved(serving, (unit, 1)), queue[:place] + queue[place + 1 :], origin)
        return serving, queue

    def block(serving, queue, origin, target):
        rest, cycle = list(queue), [target]
        while cycle[-1] != origin:  # the blocked patients of a unit here all want the same one
            link = next((pair for pair in rest if pair[0] == cycle[-1]), None)
            if link is None:
                return serving, (*queue, (origin, target))
            rest.remove(link)
            cycle.append(link[1])
        return moved(serving, *((unit, 1) for unit in cycle)), tuple(rest)

    def moves(state):
        serving, queue = state
        for unit in range(3):
            if held(state, unit) < beds[unit]:
                yield arrival[unit], (moved(serving, (unit, 1)), queue)
            if rate := serving[unit] * service[unit]:
                after = moved(serving, (unit, -1))
                yield rate * (1 - routing[unit].sum()), release(after, queue, unit)
                for target in np.flatnonzero(routing[unit]).tolist():
                    if held(state, target) < beds[target]:
                        yield rate * routing[unit, target], release(moved(after, (target, 1)), queue, unit)
                    else:
                        yield rate * routing[unit, target], block(after, queue, unit, target)

    chain = stationary(((0, 0, 0), ()), moves)
    present = sum(p * held(state, unit) for state, p in chain for unit in range(3))
    admitted = sum(p * arrival[unit] for state, p in chain for unit in range(3) if held(state, unit) < beds[unit])
    for name, value in {"UNITS": 3, "ARRIVAL_RATES": arrival, "SERVICE_RATES": service, "ROUTING": routing}.items():
        monkeypatch.setattr(hospital, name, value)
    assert_mean(hospital.simulate(beds, 12, seed=0, hours=20_000, warmup=100), present / admitted)


def test_three_deadlocked_patients_swap_when_the_last_is_blocked():
    arrivals, unit = np.array([0.0, 1, 2]), np.array([0, 1, 2, 1, 2, 0])
    service, onward = np.array([3.0, 4, 8, 1, 2, 3]), np.array([3, 4, 5, -1, -1, -1])
    run = partial(_network.run_network, np.ones(3, np.int64), arrivals, unit, service, onward, 0.5, 99.0)
    assert run(False) == ((11 - 0) + (12 - 1) + (13 - 2), 3)
    assert run(True) == ((12 - 1) + (13 - 2), 2)  # the first arrived in the warm-up


def test_the_hospital_matches_the_published_truth(shared_data):
    train, truth = (pd.read_csv(shared_data / "hospital" / f"{name}.csv") for name in ("train", "truth"))
    assert_array_equal(train.iloc[:, :9], hospital.DESIGN)
    assert_array_equal(truth.iloc[:, :9], hospital.EVALUATION_PLANS)
    chosen = truth.sort_values("truth").iloc[np.linspace(0, len(truth) - 1, 5).astype(int)]
    assert_mean(hospital.simulate(chosen.iloc[:, :9], 15, seed=0, crn=True, censored=True), chosen.truth)
