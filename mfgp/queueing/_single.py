"""One station in steady state: M/M/s, M/M/s/K and M/G/1."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mfgp._base.arrays import Array
from mfgp.queueing._birth_death import log_free_odds, occupancy
from mfgp.queueing._checks import broadcast, non_negative, positive, ratio, require, require_stable


@dataclass(frozen=True, kw_only=True, eq=False)
class QueueMeasures:
    """Steady-state means, each in the broadcast shape of the arguments. Times are those of admitted customers."""

    wait: Array  # before service starts
    sojourn: Array  # the wait and the service
    queue_length: Array
    in_system: Array
    utilization: Array  # the share of time that a server is occupied
    throughput: Array
    wait_probability: Array  # that an admitted customer finds no server free
    loss_probability: Array


def measures(
    throughput: Array, service_rate: Array, servers: Any, queue_length: Array, delayed: Array, lost: Any = 0.0
) -> QueueMeasures:
    """The rest follows from Little's law."""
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
    """M/M/s, for parameters that are checked and stable."""
    spare = servers * rate - arrivals
    log_odds = log_free_odds(arrivals / rate, servers) + np.log(spare / (servers * rate))
    delayed = np.exp(-np.logaddexp(0, log_odds)) * (arrivals > 0)
    return measures(arrivals, rate, servers, delayed * arrivals / spare, delayed)


def _rates(arrival_rate: Any, service_rate: Any) -> dict[str, Array]:
    """Check the two rates, and name them for `broadcast`."""
    arrivals, rate = non_negative(arrival_rate, "arrival_rate"), positive(service_rate, "service_rate")
    return {"arrival_rate": arrivals, "service_rate": rate}


def mms(arrival_rate: Any, service_rate: Any, servers: Any = 1) -> QueueMeasures:
    """The M/M/s queue. `service_rate` is that of one server, and `servers` need not be whole."""
    arrivals, rate, count = broadcast(**_rates(arrival_rate, service_rate), servers=positive(servers, "servers"))
    require_stable(arrivals, rate * count, " or with more servers. For a finite waiting room, use mmsk")
    return erlang_delay(arrivals, rate, count)


def mmsk(arrival_rate: Any, service_rate: Any, servers: Any, capacity: Any) -> QueueMeasures:
    """The M/M/s/K queue, at any load. `capacity` counts those in service, and an arrival that finds it full is lost."""
    arrivals, rate, count, room = broadcast(
        **_rates(arrival_rate, service_rate),
        servers=positive(servers, "servers"),
        capacity=positive(capacity, "capacity"),
    )
    require(room >= count, room, "capacity", "at least the number of servers, since it counts those in service")
    state = occupancy(arrivals / rate, arrivals / rate, count, room - count)
    admitted = state.free + state.waiting
    return measures(arrivals * admitted, rate, count, state.queue_length, state.waiting / admitted, state.full)


def mg1(arrival_rate: Any, service_rate: Any, scv: Any) -> QueueMeasures:
    """The M/G/1 queue, by Pollaczek and Khinchine. `scv` is the service time's variance over its squared mean."""
    arrivals, rate, variation = broadcast(**_rates(arrival_rate, service_rate), scv=non_negative(scv, "scv"))
    require_stable(arrivals, rate)
    load = arrivals / rate
    return measures(arrivals, rate, 1, load * arrivals / (rate - arrivals) * (1 + variation) / 2, load)
