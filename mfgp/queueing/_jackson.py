"""Open networks: their parameters, their traffic equations, and Jackson's product form."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from mfgp._base.arrays import Array, as_floats
from mfgp._base.errors import InputError
from mfgp.queueing._checks import (
    STATIONS,
    broadcast,
    first_fault,
    non_negative,
    positive,
    ratio,
    require,
    require_stable,
    rounding,
)
from mfgp.queueing._single import QueueMeasures, erlang_delay

_ROUNDING = 1e-9  # by which probabilities may miss a sum of 1, beyond their precision


@dataclass(frozen=True, kw_only=True, eq=False)
class NetworkMeasures:
    """The steady-state means of an open network at each design point.

    Attributes:
        sojourn: An admitted customer's time from entering the network to leaving it.
        in_system: The number in the network.
        throughput: The rate of admitted customers.
        loss_probability: The share of arrivals from outside who are lost.
        stations: The means of one visit to each station, with stations on the last axis.
    """

    sojourn: Array
    in_system: Array
    throughput: Array
    loss_probability: Array
    stations: QueueMeasures


class Network(NamedTuple):
    arrivals: Array  # (..., stations), as are the next two
    rate: Array
    servers: Array
    routing: Array  # (..., from, to), as is the next
    visits: Array  # the mean number of visits to each station, by the station of entry


def read_network(arrival_rate: Any, service_rate: Any, servers: Any, routing: Any) -> Network:
    moves = non_negative(routing, "routing", ("origin", "destination"))
    if moves.ndim < 2 or moves.shape[-1] != moves.shape[-2] or not moves.shape[-1]:
        raise InputError(
            f"routing has shape {moves.shape}. Give a square matrix with a row for each origin.", argument="routing"
        )
    staying, slack = moves.sum(-1), _ROUNDING + 2 * rounding(moves).max(-1)
    require(staying <= 1 + slack, staying, "routing", "probabilities whose sum is at most 1", ("origin",))
    leaves = staying < 1 - slack
    moves = moves / np.where(leaves, 1.0, staying)[..., None]  # otherwise rounding would create or lose customers
    for _ in range(moves.shape[-1]):
        leaves = leaves | ((moves > 0) & leaves[..., None, :]).any(-1)
    if not leaves.all():
        _, where, rows = first_fault(~leaves, STATIONS)
        raise InputError(
            f"routing never lets a customer{where} leave. Make some row on the way sum to less than 1.",
            argument="routing",
            rows=rows,
        )
    arrivals, rate, count, _ = broadcast(
        arrival_rate=non_negative(arrival_rate, "arrival_rate", STATIONS),
        service_rate=positive(service_rate, "service_rate", STATIONS),
        servers=positive(servers, "servers", STATIONS),
        **{"the rows of routing": staying},
    )
    if arrivals.shape[-1] != moves.shape[-1]:
        raise InputError(
            f"routing has 1 station, but the other arguments have {arrivals.shape[-1]} on their last axis.",
            argument="routing",
        )
    entering = arrivals.sum(-1)
    require(entering > 0, entering, "arrival_rate", "some station arrivals from outside")
    # Rounding could leave a station that nobody reaches with a flow just below 0.
    return Network(arrivals, rate, count, moves, np.linalg.inv(np.eye(moves.shape[-1]) - moves).clip(min=0))


def times_matrix(values: Array, matrix: Array) -> Array:
    """Multiply each design point's row vector by its matrix."""
    return np.einsum("...i,...ij->...j", values, matrix)


def whole_network(stations: QueueMeasures, arrivals: Array) -> NetworkMeasures:
    """Combine the stations' means into those of the network, by Little's law."""
    lost = (arrivals * stations.loss_probability).sum(-1)
    throughput, in_system = arrivals.sum(-1) - lost, stations.in_system.sum(-1)
    return NetworkMeasures(
        sojourn=in_system / throughput,
        in_system=in_system,
        throughput=throughput,
        loss_probability=lost / arrivals.sum(-1),
        stations=stations,
    )


def jackson(arrival_rate: Any, service_rate: Any, servers: Any, routing: Any) -> NetworkMeasures:
    """Compute the steady state of an open network of M/M/s stations, by Jackson's product form.

    Args:
        arrival_rate: Each station's rate of arrivals from outside. Stations lie on the last axis, here and in the next
            two arguments.
        service_rate: The rate of one server at each station.
        servers: The number of servers at each station, which need not be whole.
        routing: `routing[..., i, j]` is the probability of going from station i to station j, and the rest leave. It
            may have design points on a first axis.

    Returns:
        The means of the whole network, and of each station.

    Raises:
        UnstableQueueError: If customers reach a station at least as fast as it can serve them.
        InputError: If a value is out of range, the shapes do not broadcast, nobody arrives, or some customers can never
            leave.

    Examples:
        >>> from mfgp.queueing import jackson
        >>> tandem = jackson([1, 0], [2, 3], servers=1, routing=[[0, 1], [0, 0]])
        >>> tandem.stations.sojourn.round(3).tolist()
        [1.0, 0.5]
    """
    network = read_network(arrival_rate, service_rate, servers, routing)
    flow = times_matrix(network.arrivals, network.visits)
    # Rounding errors in the flows into a station propagate through the same traffic equations as the flows.
    given = as_floats(routing, "routing")
    entering = network.arrivals * rounding(network.arrivals) + times_matrix(flow, given * rounding(given))
    error = ratio(times_matrix(entering, network.visits), flow)
    require_stable(flow, network.rate, network.servers, " or with more servers there", STATIONS, error)
    return whole_network(erlang_delay(flow, network.rate, network.servers), network.arrivals)
