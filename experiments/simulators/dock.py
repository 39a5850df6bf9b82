"""The air cargo terminal of Shen, Hong and Zhang (2018): four separate M(t)/G/s queues share 111 docks.

A plan gives each cargo type its docks. The response is the trucks' mean wait, in minutes.
"""

from dataclasses import dataclass
from functools import lru_cache
from math import gamma
from typing import Any

import numpy as np

from experiments.simulators import _checks as check
from experiments.simulators._checks import Array, constant
from experiments.simulators._fifo import waiting_times
from experiments.simulators._streams import Seed, Streams, entropy, poisson_times, replicate

CARGO = ("pallet bulk", "general bulk", "perishable", "prepacked")
# Trucks an hour, in each hour of the day.
ARRIVAL_RATES = constant(
    [
        [16, 11, 13, 3, 4, 7, 22, 40, 9, 6, 3, 6, 7, 6, 6, 19, 22, 27, 7, 22, 20, 26, 15, 16],
        [41, 41, 39, 35, 28, 39, 31, 59, 61, 63, 65, 56, 63, 65, 64, 71, 64, 75, 52, 56, 65, 56, 53, 43],
        [2, 0, 1, 1, 0, 1, 3, 3, 1, 18, 14, 12, 19, 17, 25, 15, 15, 6, 7, 5, 19, 8, 3, 4],
        [65, 56, 67, 55, 59, 46, 30, 24, 21, 13, 15, 9, 12, 9, 10, 15, 21, 27, 30, 43, 44, 42, 52, 66],
    ]
)
SHARES = constant(ARRIVAL_RATES.sum(axis=1) / ARRIVAL_RATES.sum())
# Family, shift, scale and shape, in minutes.
SERVICES = (("weibull", 0, 21.8, 1.3), ("weibull", 7, 67.6, 1.5), ("gamma", 7, 25.7, 0.9), ("gamma", 7, 9.4, 3.0))
MEAN_SERVICE_MINUTES = constant(
    [shift + scale * (shape if name == "gamma" else gamma(1 + 1 / shape)) for name, shift, scale, shape in SERVICES]
)
SERVICE_RATES = constant(60 / MEAN_SERVICE_MINUTES)  # an hour, like the arrivals
TOTAL_DOCKS = 111
MIN_DOCKS = constant((ARRIVAL_RATES.mean(axis=1) / SERVICE_RATES).astype(int) + 1)  # the fewest that are stable
_SPARE = TOTAL_DOCKS - int(MIN_DOCKS.sum())
PLANS = constant(MIN_DOCKS + np.argwhere(np.indices((_SPARE + 1,) * 4).sum(axis=0) <= _SPARE))

_DAY = 24 * 60
_RUNS_AT_ONCE = 100


def simulate(
    plans: Any, replications: int = 1, *, seed: Seed, crn: bool = False, days: int = 8, warmup: float = 5
) -> Array:
    """The mean wait of the trucks that arrive after `warmup` days, in runs that start empty.

    `plans` is (4,) or (n, 4), and the result is (replications,) or (n, replications).
    """
    plans, days = check.counts(plans, "plans", 4), check.whole(days, "days")
    check.run_length(days, warmup, "days")

    @lru_cache(maxsize=1)
    def trucks(streams: Streams) -> list[tuple[Array, Array]]:
        return [_trucks(cargo, days, streams) for cargo in range(4)]

    def run(plan: Any, streams: Streams) -> Any:
        return SHARES @ [_mean_wait(*queue, docks, warmup) for queue, docks in zip(trucks(streams), plan, strict=True)]

    return replicate(run, plans, replications, seed, crn)


@dataclass(frozen=True)
class Table:
    """Each queue's mean wait and its standard error. Entry [i, j] is for cargo i with `MIN_DOCKS[i] + j` docks."""

    waits: Array
    errors: Array

    def mean(self, plans: Any = PLANS) -> Array:
        return np.asarray(self._look_up(self.waits, plans) @ SHARES)

    def standard_error(self, plans: Any = PLANS) -> Array:
        return np.asarray(np.sqrt(self._look_up(self.errors, plans) ** 2 @ SHARES**2))

    def _look_up(self, table: Array, plans: Any) -> Array:
        plans = check.counts(plans, "plans", 4)
        extra = plans - MIN_DOCKS
        expected = f"from MIN_DOCKS, {MIN_DOCKS.tolist()}, to {_SPARE} more"
        check.require((extra >= 0) & (extra <= _SPARE), plans, "plans", expected)
        return np.asarray(table[np.arange(4), extra])


def tabulate(*, seed: Seed, tolerance: float = 0.2, days: int = 25, warmup: float = 10) -> Table:
    """Near-true values of every plan, from 80 queues. No plan's standard error exceeds `tolerance` minutes.

    The defaults are the run length of the paper's true values. With 61 docks, general bulk has not settled by then.
    """
    root, days, tolerance = entropy(seed), check.whole(days, "days"), check.amount(tolerance, "tolerance")
    check.run_length(days, warmup, "days")
    waits, errors = np.zeros((4, _SPARE + 1)), np.full((4, _SPARE + 1), np.inf)
    unspent = tolerance**2
    for left, cargo in zip((4, 3, 2, 1), np.argsort(SHARES).tolist(), strict=True):  # the noisiest gets what is left
        surpluses: list[Array] = []
        runs: list[list[float]] = [[] for _ in waits[cargo]]
        active = np.arange(_SPARE + 1)
        while len(active):
            for _ in range(max(_RUNS_AT_ONCE, 4 * days, len(surpluses) // 5)):
                arrivals, services = _trucks(cargo, days, Streams(root, 0, len(surpluses)))
                work = np.bincount((arrivals / _DAY).astype(np.int64), services, days)[:days]
                surpluses.append(work - ARRIVAL_RATES[cargo].sum() * MEAN_SERVICE_MINUTES[cargo])
                for extra in active:
                    runs[extra].append(_mean_wait(arrivals, services, MIN_DOCKS[cargo] + extra, warmup))
            outputs = np.array([runs[extra] for extra in active]).T
            waits[cargo, active], errors[cargo, active] = _controlled_mean(outputs, np.array(surpluses))
            active = active[(SHARES[cargo] * errors[cargo, active]) ** 2 > unspent / left**2]
        unspent -= (SHARES[cargo] * errors[cargo].max()) ** 2
    return Table(waits, errors)


def _controlled_mean(outputs: Array, controls: Array) -> tuple[Array, Array]:
    """Column means and their standard errors, less what controls of mean zero explain: here, each day's work."""
    design = np.column_stack([np.ones(len(controls)), controls])
    solver = np.linalg.pinv(design)
    coefficients = solver @ outputs
    variance = ((outputs - design @ coefficients) ** 2).sum(axis=0) / (len(design) - design.shape[1])
    return coefficients[0], np.sqrt(variance * (solver[0] @ solver[0]))


def _trucks(cargo: int, days: int, streams: Streams) -> tuple[Array, Array]:
    """Arrival and service times, in minutes."""
    rng = streams.source(cargo)  # one stream will do, since the plan changes no draw
    expected = np.concatenate([[0], np.tile(ARRIVAL_RATES[cargo], days).cumsum()])
    arrivals = np.interp(poisson_times(rng, 1, expected[-1]), expected, 60.0 * np.arange(len(expected)))
    family, shift, scale, shape = SERVICES[cargo]
    size = len(arrivals)
    draws = rng.standard_gamma(shape, size) if family == "gamma" else rng.standard_exponential(size) ** (1 / shape)
    return arrivals, shift + scale * draws


def _mean_wait(arrivals: Array, services: Array, docks: int, warmup: float) -> float:
    waits = waiting_times(arrivals, services, docks)[arrivals.searchsorted(warmup * _DAY) :]
    return float(waits.sum()) / check.observed(len(waits), "days")
