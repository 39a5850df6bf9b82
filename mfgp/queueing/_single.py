"""One station in steady state: M/M/s, M/M/s/K and M/G/1."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mfgp._base.arrays import Array
from mfgp.queueing._birth_death import log_free_odds, occupancy
from mfgp.queueing._checks import broadcast, non_negative, positive, ratio, require, require_stable, rounding


@dataclass(frozen=True, kw_only=True, eq=False)
class QueueMeasures:
    """The steady-state means of one station, each in the broadcast shape of the arguments.

    Attributes:
        wait: An admitted customer's time before service starts.
        sojourn: The wait and the service.
        queue_length: The number waiting.
        in_system: The number waiting or in service.
        utilization: The share of time that a server is occupied.
        throughput: The rate of admitted customers.
        wait_probability: The share of admitted customers who find no server free.
        loss_probability: The share of arrivals who are lost.
    """

    wait: Array
    sojourn: Array
    queue_length: Array
    in_system: Array
    utilization: Array
    throughput: Array
    wait_probability: Array
    loss_probability: Array


def measures(
    throughput: Array, service_rate: Array, servers: Any, queue_length: Array, delayed: Array, lost: Any = 0.0
) -> QueueMeasures:
    """Derive all of a station's means from its throughput and queue length, by Little's law."""
    wait, busy = ratio(queue_length, throughput), throughput / service_rate
    return QueueMeasures(
        wait=wait,
        sojourn=wait + 1 / service_rate,
        queue_length=queue_length,
        in_system=queue_length + busy,
        utilization=busy / servers,
        throughput=throughput.copy()[()],
        wait_probability=delayed,
        loss_probability=lost + np.zeros_like(wait),
    )


def erlang_delay(arrivals: Array, rate: Array, servers: Array) -> QueueMeasures:
    """Solve the M/M/s queue by Erlang's delay formula. The parameters must be checked and stable."""
    spare = servers * rate - arrivals
    log_odds = log_free_odds(arrivals / rate, servers) + np.log(spare / (servers * rate))
    delayed = np.exp(-np.logaddexp(0, log_odds)) * (arrivals > 0)
    return measures(arrivals, rate, servers, delayed * arrivals / spare, delayed)


def _rates(arrival_rate: Any, service_rate: Any) -> dict[str, Array]:
    """Check the two rates, and name them for `broadcast`."""
    arrivals, rate = non_negative(arrival_rate, "arrival_rate"), positive(service_rate, "service_rate")
    return {"arrival_rate": arrivals, "service_rate": rate}


def mms(arrival_rate: Any, service_rate: Any, servers: Any = 1) -> QueueMeasures:
    """Compute the steady state of the M/M/s queue.

    It uses closed forms in logs, so thousands of servers are safe.

    Args:
        arrival_rate: The rate of Poisson arrivals.
        service_rate: The rate of one server.
        servers: The number of servers, which need not be whole.

    Returns:
        The means, in the broadcast shape of the arguments.

    Raises:
        UnstableQueueError: If `arrival_rate` is not below `servers * service_rate`.
        InputError: If a value is out of range, or the shapes do not broadcast.

    Examples:
        >>> from mfgp.queueing import mms
        >>> mms([0.5, 0.8], service_rate=1).wait.round(3).tolist()
        [1.0, 4.0]
    """
    arrivals, rate, count = broadcast(**_rates(arrival_rate, service_rate), servers=positive(servers, "servers"))
    require_stable(arrivals, rate, count, " or with more servers. For a finite waiting room, use mmsk")
    return erlang_delay(arrivals, rate, count)


def mmsk(arrival_rate: Any, service_rate: Any, servers: Any, capacity: Any) -> QueueMeasures:
    """Compute the steady state of the M/M/s/K queue, at any load.

    It uses closed forms in logs, so thousands of servers are safe.

    Args:
        arrival_rate: The rate of Poisson arrivals.
        service_rate: The rate of one server.
        servers: The number of servers, which need not be whole.
        capacity: The most customers that the station holds, counting those in service. It is at least `servers`, and
            need not be whole. An arrival that finds the station full is lost.

    Returns:
        The means, in the broadcast shape of the arguments.

    Raises:
        InputError: If a value is out of range, or the shapes do not broadcast.

    Examples:
        >>> from mfgp.queueing import mmsk
        >>> round(float(mmsk(1, 1, servers=1, capacity=3).loss_probability), 3)
        0.25
    """
    arrivals, rate, count, room = broadcast(
        **_rates(arrival_rate, service_rate),
        servers=positive(servers, "servers"),
        capacity=positive(capacity, "capacity"),
    )
    enough = room >= count * (1 - rounding(room) - rounding(count))
    require(enough, room, "capacity", "at least the number of servers, since it counts those in service")
    state = occupancy(arrivals / rate, arrivals / rate, count, np.maximum(room - count, 0))
    admitted = state.free + state.waiting
    return measures(arrivals * admitted, rate, count, state.queue_length, state.waiting / admitted, state.full)


def mg1(arrival_rate: Any, service_rate: Any, scv: Any) -> QueueMeasures:
    """Compute the steady state of the M/G/1 queue, by the formula of Pollaczek and Khinchine.

    Args:
        arrival_rate: The rate of Poisson arrivals.
        service_rate: One over the mean service time.
        scv: The service time's variance over its squared mean.

    Returns:
        The means, in the broadcast shape of the arguments.

    Raises:
        UnstableQueueError: If `arrival_rate` is not below `service_rate`.
        InputError: If a value is out of range, or the shapes do not broadcast.

    Examples:
        >>> from mfgp.queueing import mg1
        >>> mg1(0.5, 1, scv=[0, 1]).wait.round(3).tolist()
        [0.5, 1.0]
    """
    arrivals, rate, variation = broadcast(**_rates(arrival_rate, service_rate), scv=non_negative(scv, "scv"))
    require_stable(arrivals, rate, 1)
    load = arrivals / rate
    return measures(arrivals, rate, 1, load * arrivals / (rate - arrivals) * (1 + variation) / 2, load)
