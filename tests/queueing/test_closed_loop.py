import numpy as np
import pytest

import mfgp
from mfgp.queueing import _loop_chain, closed_loop_bottleneck, closed_loop_ctmc


def simulate(times, room, pallets):
    """Throughput by the recursion for departure times. `times` is (jobs, stations, replications)."""
    jobs, stations, _ = times.shape
    start = np.diff(np.minimum(np.cumsum([0, *room]), pallets))
    left = {}

    def departure(k, j):
        if k < 0:
            return 0
        if (k, j) not in left:
            following = (j + 1) % stations
            ready = np.maximum(departure(k - 1, j), departure(k - start[j], (j - 1) % stations))
            left[k, j] = np.maximum(ready + times[k, j], departure(k + start[following] - room[following], following))
        return left[k, j]

    ends = [departure(k, 0) for k in range(jobs - pallets)]
    return (len(ends) - 101) / np.mean(ends[-1] - ends[100])


@pytest.mark.parametrize(
    ("means", "buffers", "pallets"),
    [([0.06] * 3 + [0.09] * 3, [1] * 6, 6), ([1, 2, 1.5, 0.7], [0, 2, 0, 1], 5), ([1, 2, 1.5], [0, 0, 0], 2)],
)
def test_both_models_match_a_simulation(means, buffers, pallets):
    means, room = np.array(means), np.add(buffers, 1)
    times = np.random.default_rng(0).exponential(means[:, None], (600, len(means), 1000))
    random, constant = closed_loop_ctmc(1 / means, buffers, pallets), closed_loop_bottleneck(1 / means, pallets)
    assert random.throughput == pytest.approx(simulate(times, room, pallets), rel=0.003)
    steady = np.broadcast_to(means[:, None], (600, len(means), 1))
    assert constant.throughput == pytest.approx(simulate(steady, room, pallets), rel=0.003)


def test_without_blocking_it_is_mean_value_analysis(monkeypatch):
    monkeypatch.setattr(_loop_chain, "_CHUNK_CELLS", 100)
    means = np.random.default_rng(1).uniform(0.1, 3, (7, 4))
    result, queue = closed_loop_ctmc(1 / means, 5, np.arange(1, 6)[:, None]), 0
    for pallets in range(1, 6):
        stay = means * (1 + queue)
        queue = pallets * stay / stay.sum(1, keepdims=True)
        np.testing.assert_allclose(result.sojourn[pallets - 1], stay.sum(1), rtol=1e-12)


def test_two_machines_that_block():
    # With three places and a held job at each end, the chain is a walk over four states.
    weights = (2 / 3) ** np.arange(4)
    result = closed_loop_ctmc([2, 3], [1, 1], 3)
    assert result.utilization[1] == pytest.approx(1 - weights[0] / weights.sum())


def test_the_bottleneck():
    np.testing.assert_allclose(closed_loop_bottleneck([1, 0.5, 1], [1, 2, 3]).throughput, [0.25, 0.5, 0.5])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((1, 1, 1), "two or more stations"),
        (([1, 0], 1, 1), "service_rate is 0 at station 1"),
        (([1, 1], 0.5, 1), "buffers is 0.5"),
        (([1, 1], 1, [3, 4]), "pallets is 4 at row 1.*deadlocks"),
        (([1] * 8, 9, 30), "too many states"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(mfgp.InputError, match=message):
        closed_loop_ctmc(*arguments)
