import numpy as np
import pandas as pd
import pytest
from scipy.special import gamma

import mfgp
from mfgp.queueing import UnstableQueueError, fluid, mms, pointwise_stationary

# The dock of Shen, Hong and Zhang: trucks an hour, and minutes of service.
TRUCKS = np.array(
    [
        [16, 11, 13, 3, 4, 7, 22, 40, 9, 6, 3, 6, 7, 6, 6, 19, 22, 27, 7, 22, 20, 26, 15, 16],
        [41, 41, 39, 35, 28, 39, 31, 59, 61, 63, 65, 56, 63, 65, 64, 71, 64, 75, 52, 56, 65, 56, 53, 43],
        [2, 0, 1, 1, 0, 1, 3, 3, 1, 18, 14, 12, 19, 17, 25, 15, 15, 6, 7, 5, 19, 8, 3, 4],
        [65, 56, 67, 55, 59, 46, 30, 24, 21, 13, 15, 9, 12, 9, 10, 15, 21, 27, 30, 43, 44, 42, 52, 66],
    ]
)
MINUTES = np.array([21.8 * gamma(1 + 1 / 1.3), 7 + 67.6 * gamma(1 + 1 / 1.5), 7 + 25.7 * 0.9, 7 + 9.4 * 3])


def test_the_docks_published_values(shared_data):
    table = pd.read_csv(shared_data / "dock" / "truth.csv")
    docks = table.filter(like="docks")
    steady = mms(TRUCKS.mean(1) / 60, 1 / MINUTES, docks).wait
    np.testing.assert_allclose(np.average(steady, 1, TRUCKS.sum(1)), table["q_stationary"], rtol=1e-4)
    day = fluid(TRUCKS / 60, 1 / MINUTES, docks, duration=60, cycle=3, finished_only=True)
    np.testing.assert_allclose(np.average(day.wait, 1, day.arrivals), table["q_fluid"], rtol=2e-3)


@pytest.mark.parametrize("finished_only", [False, True])
def test_fluid_matches_small_steps(finished_only):
    # Whole numbers, so that rates also land exactly on 0, on capacity and on one server less.
    rng, duration, step = np.random.default_rng(0), np.array([2, 1, 3, 1, 4]), 0.001
    arrivals, servers = rng.integers(0, 7, (60, 5)), rng.choice([0.8, 1, 2, 3, 3.5, 4, 6], 60)
    rates = np.repeat(arrivals.T, 1000 * duration, axis=0)
    level, path = np.zeros(60), []
    for rate in np.r_[rates, rates]:
        change = step * (rate - np.minimum(level, servers))
        path.append(level + change / 2)
        level = level + change
    waits = (np.array(path[len(rates) :]) - servers + 1).clip(min=0) / servers
    weights = rates * ((np.arange(len(rates))[:, None] * step + waits + 1 <= 11) | (not finished_only))
    some = weights.sum(0) > 0
    result = fluid(arrivals[some], 1, servers[some], duration=duration, cycle=2, finished_only=finished_only)
    np.testing.assert_allclose(result.wait, np.average(waits[:, some], 0, weights[:, some]), rtol=2e-3, atol=1e-4)
    np.testing.assert_allclose(result.arrivals, arrivals[some] @ duration)


def test_the_default_is_the_limit_of_many_cycles():
    rate = np.array([0.1, 0.3, 3, 30])
    settings = [5, 0, 1], rate, 2.05 / rate
    assert (fluid(*settings).wait > 0).all()
    np.testing.assert_allclose(fluid(*settings).wait, fluid(*settings, cycle=150).wait, rtol=1e-9)


def test_a_constant_rate():
    assert fluid([2.5], 1, 3).wait == pytest.approx(0.5 / 3)
    assert fluid([0, 0], 2, 1).sojourn == 0.5
    assert fluid([1, 2], 2, np.ones(0)).wait.shape == (0,)


def test_pointwise_stationary_weights_by_arrivals():
    result = pointwise_stationary([1, 0, 3], [4, 5], 1, duration=[2, 7, 1])
    np.testing.assert_allclose(result.sojourn, [(2 / (rate - 1) + 3 / (rate - 3)) / 5 for rate in (4, 5)])


def test_overload():
    with pytest.raises(UnstableQueueError, match=r"at row 1, piece 2.*use fluid"):
        pointwise_stationary([1, 0, 3], 1, [4, 2])
    with pytest.raises(UnstableQueueError, match="at row 1"):
        fluid([1, 0, 3], 1, [2, 1])


@pytest.mark.parametrize(
    ("arrivals", "options", "message"),
    [
        (1, {}, "each piece"),
        ([1, -1], {}, "at piece 1"),
        ([1, 1], {"duration": [1, 1, 1]}, "do not broadcast"),
        ([1, 1], {"duration": 0}, "duration is 0"),
        ([1, 1], {"cycle": 0}, "cycle must be"),
        ([1, 1], {"duration": 0.1, "finished_only": True}, "Nobody"),
    ],
)
def test_bad_input(arrivals, options, message):
    with pytest.raises(mfgp.InputError, match=message):
        fluid(arrivals, 1, 2, **options)
