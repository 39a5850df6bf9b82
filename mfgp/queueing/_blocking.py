"""Approximate an open network without waiting rooms by decomposition (Shen, Hong and Zhang 2018, Appendix B)."""

from typing import Any, NamedTuple

import numpy as np

from mfgp._base.arrays import Array
from mfgp._base.errors import InputError
from mfgp.queueing._birth_death import occupancy
from mfgp.queueing._checks import STATIONS, UnstableQueueError, broadcast, first_fault, non_negative, ratio
from mfgp.queueing._jackson import Network, NetworkMeasures, read_network, times_matrix, whole_network
from mfgp.queueing._single import QueueMeasures

_TOLERANCE = 1e-6
# The damping of each fixed-point iteration. Full steps come first, and shorter ones end an oscillation.
_STEPS = (1.0,) * 30 + (0.5,) * 70 + (0.1,) * 400 + (0.02,) * 1500


class _Station(NamedTuple):
    in_system: Array
    queue_length: Array  # counts the customers who are blocked elsewhere on their way here
    external_loss: Array
    internal_loss: Array


def blocking_network(
    arrival_rate: Any, service_rate: Any, servers: Any, routing: Any, *, blocking_factor: Any = 1.0
) -> NetworkMeasures:
    """Approximate the steady state of an open network whose stations have no waiting rooms.

    An arrival from outside that finds its station full is lost. A customer who finds the next station full holds its
    server until there is room.

    This is the decomposition of Shen, Hong and Zhang (2018, Appendix B). Each station becomes a finite queue in which
    only internal arrivals wait, and loses the servers that blocked customers hold. That repeats until the loss
    probabilities move by less than 1e-6. Service is then slowed by the delay of those who overflow that queue.

    Args:
        arrival_rate: Each station's rate of arrivals from outside. Stations lie on the last axis, here and in the next
            two arguments.
        service_rate: The rate of one server at each station.
        servers: The number of servers at each station, which need not be whole.
        routing: `routing[..., i, j]` is the probability of going from station i to station j, and the rest leave. It
            may have design points on a first axis.
        blocking_factor: Scales that delay. The paper's formula is 1, and its published hospital values need 8.

    Returns:
        The means of the whole network, and of each station.

    Raises:
        UnstableQueueError: If blocked customers would take all of a station's servers.
        InputError: If a value is out of range, the shapes do not broadcast, nobody arrives, or some customers can never
            leave. Also if blocking is so heavy that the decomposition does not settle.

    Examples:
        >>> from mfgp.queueing import blocking_network
        >>> beds = [[3, 4], [5, 4]]  # a row for each plan
        >>> lost = blocking_network([1, 0], 0.5, beds, routing=[[0, 0.5], [0, 0]]).loss_probability
        >>> bool(lost[0] > lost[1])
        True
    """
    network = read_network(arrival_rate, service_rate, servers, routing)
    factor = non_negative(blocking_factor, "blocking_factor")
    broadcast(blocking_factor=factor, **{"the design points": network.rate[..., 0]})
    arrivals, rate, count, moves, _ = network
    places = times_matrix(count, moves)
    flow, working, loss = _fixed_point(network, places)
    if (working <= 0).any():
        _, where, rows = first_fault(working <= 0, STATIONS)
        raise UnstableQueueError(
            f"Blocked customers take every server{where}, so the decomposition does not apply. "
            "Give that station, or those that it feeds, more servers.",
            argument="servers",
            rows=rows,
        )

    internal = times_matrix(flow, moves)
    refused = _station(arrivals, internal, rate, working, places).internal_loss * internal
    delay = ratio(times_matrix(refused / (rate * working), np.sign(moves).swapaxes(-1, -2)), flow)
    slowed = 1 / (1 / rate + factor[..., None] * delay)
    last = _station(arrivals, internal, slowed, working, places)
    wait, zeros = ratio(last.queue_length, flow), np.zeros_like(slowed)
    stations = QueueMeasures(
        wait=wait,
        sojourn=np.where(flow > 0, ratio(last.in_system, flow), 1 / slowed),
        queue_length=last.queue_length,
        in_system=last.in_system,
        utilization=((last.in_system - last.queue_length + count - working) / count).clip(0, 1),
        throughput=flow + zeros,
        wait_probability=ratio(internal * last.external_loss, flow).clip(max=1),
        loss_probability=loss + zeros,
    )
    return whole_network(stations, arrivals + zeros)


def _fixed_point(network: Network, places: Array) -> tuple[Array, Array, Array]:
    """Iterate to find each station's flow, number of unblocked servers, and loss probability.

    Each design point stops by itself, so its result does not depend on the others.
    """
    shape = network.rate.shape
    arrivals, rate, count, places = (one.reshape(-1, shape[-1]) for one in (*network[:3], places))
    moves, visits = (np.broadcast_to(one, (*shape, shape[-1])).reshape(-1, shape[-1], shape[-1]) for one in network[3:])
    flow, working, loss = np.zeros_like(count), count.copy(), np.zeros_like(count)
    at = np.arange(len(count))
    for step in _STEPS:
        flow[at] = times_matrix(arrivals[at] * (1 - loss[at]), visits[at])
        fixed = arrivals[at], times_matrix(flow[at], moves[at]), rate[at]
        waits = ratio(_station(*fixed, working[at], places[at]).queue_length, flow[at])
        left = count[at] - flow[at] * times_matrix(waits, moves[at].swapaxes(-1, -2))
        working[at] += step * (left - working[at])
        change = _station(*fixed, working[at], places[at]).external_loss - loss[at]
        loss[at] += step * change
        at = at[np.abs(change).max(-1) >= _TOLERANCE]
        if not len(at):
            return flow.reshape(shape), working.reshape(shape), loss.reshape(shape)
    _, where, rows = first_fault(np.isin(np.arange(len(count)), at).reshape(shape[:-1]))
    raise InputError(
        f"The decomposition does not settle{where}, because blocking is too heavy. Give more servers.",
        argument="servers",
        rows=rows,
    )


def _station(external: Array, internal: Array, rate: Array, servers: Array, places: Array) -> _Station:
    """Solve one station where only internal arrivals may wait.

    Fractional numbers of servers and places are interpolated bilinearly between whole numbers.
    """
    servers = servers.clip(min=0)
    whole_servers, whole_places = np.floor(servers).clip(min=1), np.floor(places)
    load, queue_load = (external + internal) / rate, internal / rate
    total = np.zeros((len(_Station._fields), *load.shape))
    # Both counts of places go in one call, since they share the costly part.
    more_places = np.arange(2).reshape(2, *[1] * load.ndim)
    place_weights = 1 - np.abs(places - whole_places - more_places)
    for more, weight in enumerate([1 + whole_servers - servers, servers - whole_servers]):
        state = occupancy(load, queue_load, whole_servers + more, whole_places + more_places)
        in_system = state.queue_length + load * state.free + queue_load * state.waiting
        corner = np.stack([in_system, state.queue_length, state.waiting + state.full, state.full])
        total += weight * (place_weights * corner).sum(1)
    total = total.clip(min=0)  # below one server these are extrapolated
    return _Station(total[0], total[1], total[2].clip(max=1), total[3].clip(max=1))
