import numpy as np
import pandas as pd
import pytest

import mfgp
from mfgp.queueing import UnstableQueueError, blocking_network, jackson, mms, mmsk

# The hospital of Shen, Hong and Zhang, in hours.
ARRIVALS = [0.39, 0.5, 0.25, 0.06, 0.18, 0.03, 0.13, 0.16, 0]
RATES = [0.32, 0.26, 0.34, 0.01, 0.02, 0.01, 0.02, 0.22, 0.52]
BEDS = np.array([4, 8, 5, 18, 18, 4, 4, 10, 6])
ROUTING = 0.01 * np.array(
    [
        [0, 0, 0, 16, 2, 0, 0, 71, 0],
        [0, 0, 0, 7, 0, 0, 0, 84, 0],
        [0, 0, 0, 3, 1, 0, 0, 0, 95],
        [18, 1, 3, 0, 3, 1, 11, 3, 0],
        [5, 1, 1, 1, 0, 7, 0, 0, 0],
        [2, 0, 0, 1, 10, 0, 0, 0, 0],
        [5, 0, 5, 4, 0, 0, 0, 1, 0],
        [0, 0, 0, 0, 0, 0, 1, 0, 0],
        [0, 0, 0, 5, 0, 0, 5, 2, 0],
    ]
)
TANDEM = [[0, 1], [0, 0]]


def test_jackson_with_rework_as_a_design_variable():
    rework = np.array([0, 0.2, 0.5])
    routing = np.array([[[0, 1], [p, 0]] for p in rework])
    result, flow = jackson([1, 0], [3, 2], [1, 2], routing), 1 / (1 - rework)
    np.testing.assert_allclose(result.stations.throughput, np.c_[flow, flow])
    np.testing.assert_allclose(result.sojourn, flow * (1 / (3 - flow) + mms(flow, 2, 2).sojourn))


@pytest.mark.parametrize("name", ["train", "truth"])
def test_the_hospitals_published_values(shared_data, name):
    table = pd.read_csv(shared_data / "hospital" / f"{name}.csv")
    result = blocking_network(ARRIVALS, RATES, table.filter(like="beds"), ROUTING, blocking_factor=8)
    np.testing.assert_allclose(result.sojourn, table["q"], rtol=0, atol=1e-7)


def test_a_point_does_not_depend_on_its_neighbours():
    beds = BEDS + np.random.default_rng(0).uniform(-2, 2, (2, 3, 9))
    together = blocking_network(ARRIVALS, RATES, beds, ROUTING, blocking_factor=[0, 1, 8]).sojourn
    alone = [blocking_network(ARRIVALS, RATES, beds[1, k], ROUTING, blocking_factor=r) for k, r in enumerate([0, 1, 8])]
    np.testing.assert_allclose(together[1], [one.sojourn for one in alone], rtol=1e-12)


def test_without_routing_each_station_is_a_loss_system():
    result, expected = blocking_network([3, 0, 9], 1, [2, 1, 5], np.zeros((3, 3))), mmsk([3, 9], 1, [2, 5], [2, 5])
    np.testing.assert_allclose(result.stations.loss_probability[::2], expected.loss_probability)
    np.testing.assert_allclose(result.stations.utilization[::2], expected.utilization)
    np.testing.assert_allclose([result.sojourn, result.throughput], [1, expected.throughput.sum()])


def test_with_ample_servers_nobody_is_blocked():
    expected = jackson(ARRIVALS, RATES, 200, ROUTING).sojourn
    assert blocking_network(ARRIVALS, RATES, 200, ROUTING).sojourn == pytest.approx(expected)


def test_a_narrower_second_station_loses_more_customers():
    result = blocking_network([3, 0], 1, [[5, second] for second in range(2, 9)], TANDEM)
    assert (np.diff(result.loss_probability) < 0).all()
    assert result.loss_probability[-1] == pytest.approx(mmsk(3, 1, 5, 5).loss_probability, rel=0.02)


def test_heavy_blocking_gives_sound_values_or_an_error():
    rng, solved = np.random.default_rng(1), 0
    for _ in range(12):
        routing = rng.dirichlet(np.ones(4), 3)[:, :3]
        try:
            result = blocking_network(rng.uniform(0, 4, 3), rng.uniform(0.5, 3, 3), rng.integers(1, 7, 3), routing)
        except mfgp.InputError:
            continue
        solved += 1
        assert result.sojourn > 0
        assert 0 <= result.loss_probability < 1
    assert solved >= 9


def test_an_unstable_station_is_named():
    with pytest.raises(UnstableQueueError, match="at row 1, station 1") as caught:
        jackson([1, 0], [[2, 2], [2, 1]], 1, TANDEM)
    assert caught.value.rows == (1,)


@pytest.mark.parametrize("function", [jackson, blocking_network])
def test_no_design_points(function):
    assert function([1, 0], 2, np.ones((0, 2)), TANDEM).sojourn.shape == (0,)


@pytest.mark.parametrize("function", [jackson, blocking_network])
@pytest.mark.parametrize(
    ("arrivals", "routing", "message"),
    [
        ([1, 0], [0, 1], "square"),
        ([1, 0], [[0.6, 0.6], [0, 0]], "routing is 1.2 at origin 0"),
        ([1, 0], [[0, -1], [0, 0]], "origin 0, destination 1"),
        ([1, 0], [[0, 0.5], [0, 1]], "at station 1 leave"),
        ([1, 0, 0], TANDEM, "do not broadcast"),
        ([1, 0], [[0.5]], "has 1 station"),
        ([0, 0], TANDEM, "from outside"),
    ],
)
def test_bad_input(function, arrivals, routing, message):
    with pytest.raises(mfgp.InputError, match=message):
        function(arrivals, 5, 1, routing)
