"""The production line of the SK-i paper: three single-server stations in series, with blocking after service.

A point is the three mean service times and then their three variances. The response is a part's mean time in the line.
"""

from types import MappingProxyType
from typing import Any

import numpy as np
from numba import njit

from experiments.simulators import _checks as check
from experiments.simulators._checks import Array, constant
from experiments.simulators._streams import Seed, Streams, poisson_times, replicate

STATIONS = 3
ARRIVAL_RATE = 1.0
CAPACITY = 5  # of each station, with the part in service
# The design spaces, each as a row of lower bounds and a row of upper bounds.
BOUNDS = MappingProxyType(
    {
        "X1": constant([[0.2, 0.2, 0.7, 0.05, 0.05, 0.8], [0.3, 0.3, 0.95, 0.1, 0.1, 0.9]]),
        "X2": constant([[0.2, 0.2, 0.7, 0.2, 0.2, 1.0], [0.3, 0.3, 0.95, 0.3, 0.3, 1.1]]),
        "X3": constant([[0.2, 0.2, 0.7, 0.3, 0.3, 1.2], [0.3, 0.3, 0.95, 0.4, 0.4, 1.3]]),
    }
)


def simulate(
    points: Any,
    replications: int = 1,
    *,
    seed: Seed,
    crn: bool = False,
    real: bool = False,
    time: float = 60_000,
    warmup: float = 0,
    when_full: str = "wait",
) -> Array:
    """The mean over the parts that arrive between `warmup` and `time`, in runs that start empty.

    The `real` system has gamma service times. The inadequate model has exponential ones, and ignores the variances.
    The paper does not say what becomes of a part that finds station 1 full: it can "wait", or else it is "lost".
    `points` is (6,) or (n, 6), and the result is (replications,) or (n, replications).
    """
    points = check.numbers(points, "points", 2 * STATIONS)
    check.require(points >= 0, points, "points", "at least 0")
    check.positive(points[..., :STATIONS], "points")
    check.run_length(time, warmup, "time")
    check.one_of(when_full, "when_full", "lost", "wait")

    def run(point: Array, streams: Streams) -> float:
        arrivals = poisson_times(streams.source(STATIONS), ARRIVAL_RATE, time)
        size = len(arrivals)
        services = tuple(
            streams.gamma(mean, variance, size, station) if real else streams.source(station).exponential(mean, size)
            for station, (mean, variance) in enumerate(point.reshape(2, STATIONS).T)
        )
        total, parts = _flow(arrivals, services, float(warmup), when_full == "lost")
        return float(total) / check.observed(parts, "time")

    return replicate(run, points, replications, seed, crn)


@njit(cache=True, nogil=True)
def _flow(arrivals: Array, services: tuple[Array, ...], warmup: float, loses: bool) -> tuple[float, int]:
    # When each of the last CAPACITY parts left each station. The extra column is the exit, which is never full.
    left = np.zeros((CAPACITY, STATIONS + 1))
    oldest, newest, total, parts = 0, CAPACITY - 1, 0.0, 0
    for part in range(len(arrivals)):
        clock = arrivals[part]
        if loses and left[oldest, 0] > clock:
            continue
        for station in range(STATIONS):
            clock = max(max(clock, left[newest, station]) + services[station][part], left[oldest, station + 1])
            left[oldest, station] = clock
        newest, oldest = oldest, (oldest + 1 if oldest + 1 < CAPACITY else 0)
        if arrivals[part] >= warmup:
            total += clock - arrivals[part]
            parts += 1
    return total, parts
