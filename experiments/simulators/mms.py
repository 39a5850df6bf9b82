"""The M/M/s queue, which with one server is M/M/1. Rates and numbers of servers broadcast against each other."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from experiments.simulators import _checks as check
from experiments.simulators._checks import Array
from experiments.simulators._fifo import serve
from experiments.simulators._streams import Seed, Streams, entropy, poisson_times, replicate
from mfgp import InputError

MM1_SERVICE_RATE_BOUNDS = (1.1, 2.0)  # Hemmati (2017), with an arrival rate of 1
MM5_ARRIVAL_RATE_BOUNDS = (2.5, 4.5)  # Hemmati (2017), with a service rate of 1
MM1_UTILISATION_BOUNDS = (0.2, 0.91)  # Xie, Zhang and Zhang, with an arrival rate of 1

_ARRIVALS, _SERVICES, _START = range(3)


def simulate(
    arrival_rate: Any,
    service_rate: Any,
    replications: int = 1,
    *,
    seed: Seed,
    crn: bool = False,
    servers: Any = 1,
    customers: int | None = None,
    time: float | None = None,
    warmup: float = 0,
    start: str = "empty",
    measure: str = "wait",
) -> Array:
    """Each run's mean, of shape (..., replications).

    A run covers a number of `customers`, or all who arrive within `time`. That length includes `warmup`, which is
    in the same unit. `start` is "empty" or "steady". `measure` is "wait", in the queue, or "sojourn", in the system.
    """
    plan = _Plan(customers, time, warmup, start, measure)

    def run(point: Array, streams: Streams) -> float:
        outputs = plan.run(point, streams)
        return float(outputs.sum()) / check.observed(len(outputs), "time")

    return replicate(run, plan.points(arrival_rate, service_rate, servers), replications, seed, crn)


def paths(
    arrival_rate: Any,
    service_rate: Any,
    replications: int = 1,
    *,
    seed: Seed,
    crn: bool = False,
    servers: Any = 1,
    customers: int,
    warmup: int = 0,
    start: str = "empty",
    measure: str = "wait",
) -> Array:
    """The outputs that `simulate` averages, in order of arrival: (..., replications, customers - warmup)."""
    plan = _Plan(check.whole(customers, "customers"), None, warmup, start, measure)
    points = plan.points(arrival_rate, service_rate, servers)
    return replicate(plan.run, points, replications, seed, crn, (int(customers - warmup),))


def series(
    arrival_rate: float,
    service_rate: float,
    *,
    seed: Seed,
    servers: int = 1,
    customers: int | None = None,
    time: float | None = None,
    warmup: float = 0,
    start: str = "empty",
    measure: str = "wait",
) -> Array:
    """The outputs of one run of one queue, in order of arrival. By `time`, their number is random."""
    plan = _Plan(customers, time, warmup, start, measure)
    point = plan.points(arrival_rate, service_rate, servers)
    if point.ndim > 1:
        raise InputError("series runs one queue. Give one number for each rate and for servers, or use paths.")
    return plan.run(point, Streams(entropy(seed), 0, 0))


@dataclass(frozen=True)
class _Plan:
    customers: Any
    time: Any
    warmup: float
    start: str
    measure: str

    def __post_init__(self) -> None:
        if (self.customers is None) == (self.time is None):
            raise InputError("Give the run's length as either customers or time.", argument="customers")
        if self.time is None:
            check.whole(self.warmup, "warmup", least=0)
            check.run_length(check.whole(self.customers, "customers"), self.warmup, "customers")
        else:
            check.run_length(self.time, self.warmup, "time")
        check.one_of(self.start, "start", "empty", "steady")
        check.one_of(self.measure, "measure", "wait", "sojourn")

    def points(self, arrival_rate: Any, service_rate: Any, servers: Any) -> Array:
        columns = [check.positive(arrival_rate, "arrival_rate"), check.positive(service_rate, "service_rate")]
        columns.append(check.counts(servers, "servers").astype(np.float64))
        try:
            arrival, service, count = np.broadcast_arrays(*columns)
        except ValueError as error:
            shapes = ", ".join(str(column.shape) for column in columns)
            raise InputError(
                f"arrival_rate, service_rate and servers have shapes {shapes}. Make them agree."
            ) from error
        if self.start == "steady":
            expected = "below servers * service_rate for a steady state to exist"
            check.require(arrival < service * count, arrival, "arrival_rate", expected)
        return np.stack([arrival, service, count], axis=-1)

    def run(self, point: Array, streams: Streams) -> Array:
        arrival_rate, service_rate, servers = point
        free_at = np.zeros(int(servers))
        if self.start == "steady":
            rng = streams.source(_START)
            present = _stationary_count(arrival_rate / service_rate, int(servers), rng.random())
            serve(np.zeros(present), rng.standard_exponential(present) / service_rate, free_at, np.empty(present))
        if self.time is None:
            gaps = streams.source(_ARRIVALS).exponential(1 / arrival_rate, int(self.customers))
            gaps[0] = 0  # the first arrival after a fixed instant would find less than the stationary queue
            arrivals, first = gaps.cumsum(out=gaps), int(self.warmup)
        else:
            arrivals = poisson_times(streams.source(_ARRIVALS), arrival_rate, self.time)
            first = int(arrivals.searchsorted(self.warmup))
        services = streams.source(_SERVICES).exponential(1 / service_rate, len(arrivals))
        outputs = np.empty(len(arrivals))
        serve(arrivals, services, free_at, outputs)
        if self.measure == "sojourn":
            outputs += services
        return outputs[first:]


def _stationary_count(load: float, servers: int, uniform: float) -> int:
    """The number in the system, by inversion: Poisson weights up to `servers`, and a geometric tail from there."""
    logs = np.concatenate([[0], np.log(load / np.arange(1, servers + 1)).cumsum()])
    weights = np.exp(logs - logs.max())
    weights[-1] /= 1 - load / servers
    below = weights.cumsum() / weights.sum()
    if uniform < below[-2]:
        return int(below.searchsorted(uniform, side="right"))
    return servers + int(np.log((1 - uniform) / (1 - below[-2])) / np.log(load / servers))
