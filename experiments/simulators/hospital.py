"""The hospital of Shen, Hong and Zhang (2018): nine units with no waiting room, and blocking after service.

A plan gives each unit its beds. The response is the mean stay of an admitted patient, in hours.
"""

from functools import lru_cache
from itertools import product
from typing import Any

import numpy as np

from experiments.simulators import _checks as check
from experiments.simulators._checks import Array, Integers, constant
from experiments.simulators._network import run_network
from experiments.simulators._streams import Seed, Streams, poisson_times, replicate

UNITS = 9
ARRIVAL_RATES = constant([0.39, 0.5, 0.25, 0.06, 0.18, 0.03, 0.13, 0.16, 0])  # from outside, an hour
SERVICE_RATES = constant([0.32, 0.26, 0.34, 0.01, 0.02, 0.01, 0.02, 0.22, 0.52])  # of one bed, an hour
BEDS = constant([4, 8, 5, 18, 18, 4, 4, 10, 6])
# A row for each origin. The rest leave.
ROUTING = constant(
    [
        [0, 0, 0, 0.16, 0.02, 0, 0, 0.71, 0],
        [0, 0, 0, 0.07, 0, 0, 0, 0.84, 0],
        [0, 0, 0, 0.03, 0.01, 0, 0, 0, 0.95],
        [0.18, 0.01, 0.03, 0, 0.03, 0.01, 0.11, 0.03, 0],
        [0.05, 0.01, 0.01, 0.01, 0, 0.07, 0, 0, 0],
        [0.02, 0, 0, 0.01, 0.1, 0, 0, 0, 0],
        [0.05, 0, 0.05, 0.04, 0, 0, 0, 0.01, 0],
        [0, 0, 0, 0, 0, 0, 0.01, 0, 0],
        [0, 0, 0, 0.05, 0, 0, 0.05, 0.02, 0],
    ]
)
_DESIGN_BEDS = ((2, 6), (4, 12), (2, 8), (10, 14, 22, 26), (10, 14, 22, 26), (2, 6), (2, 6), (6, 14), (2, 10))
_EVALUATION_BEDS = ((3, 5), (3, 13), (3, 7), (8, 18, 28), (8, 18, 28), (3, 5), (3, 5), (5, 15), (3, 9))
# The paper's 23 design points, which change one unit of BEDS at a time, and its 1,152 evaluation points.
DESIGN = constant(
    [BEDS, *(np.where(np.arange(UNITS) == unit, beds, BEDS) for unit in range(UNITS) for beds in _DESIGN_BEDS[unit])]
)
EVALUATION_PLANS = constant([plan[::-1] for plan in product(*_EVALUATION_BEDS[::-1])])


def simulate(
    plans: Any,
    replications: int = 1,
    *,
    seed: Seed,
    crn: bool = False,
    hours: float = 50_000,
    warmup: float = 10_000,
    censored: bool = False,
) -> Array:
    """The mean stay of the patients who leave between `warmup` and `hours`, in runs that start empty.

    An arrival from outside to a full unit is lost. Blocked patients move on in the order they were blocked, and those
    who wait for each other's beds in a cycle swap at once. Under `crn` every plan gets the same patients.
    `censored` leaves out those who arrived in the warm-up. That favours short stays, as the published values do.
    `plans` is (9,) or (n, 9), and the result is (replications,) or (n, replications).
    """
    plans = check.counts(plans, "plans", UNITS)
    check.run_length(hours, warmup, "hours")
    patients = lru_cache(maxsize=1)(lambda streams: _patients(hours, streams))

    def run(plan: Integers, streams: Streams) -> float:
        total, discharged = run_network(plan, *patients(streams), float(warmup), float(hours), bool(censored))
        return float(total) / check.observed(discharged, "hours")

    return replicate(run, plans, replications, seed, crn)


def _patients(hours: float, streams: Streams) -> tuple[Array, Integers, Array, Integers]:
    """Everyone's arrival and whole route, as `run_network` takes them. They do not depend on the plan."""
    rng = streams.source()
    arrivals = poisson_times(rng, ARRIVAL_RATES.sum(), hours)
    units = [_choose(rng.random(len(arrivals)), ARRIVAL_RATES.cumsum()[:-1] / ARRIVAL_RATES.sum())]
    onward, visits = [np.empty(0, np.int64)], len(arrivals)
    thresholds = np.ascontiguousarray(ROUTING.cumsum(axis=1).T)
    while len(units[-1]):  # everyone's second visit, then everyone's third, and so on
        chosen = _choose(rng.random(len(units[-1])), (column.take(units[-1]) for column in thresholds))
        stays = np.flatnonzero(chosen < UNITS)
        onward.append(np.full(len(chosen), -1, np.int64))
        onward[-1][stays] = np.arange(visits, visits + len(stays))
        units.append(chosen.take(stays))
        visits += len(stays)
    unit = np.concatenate(units)
    return arrivals, unit, rng.standard_exponential(visits) / SERVICE_RATES.take(unit), np.concatenate(onward)


def _choose(uniforms: Array, thresholds: Any) -> Integers:
    """How many of the thresholds each uniform reaches."""
    reached = np.zeros(len(uniforms), np.int8)
    for threshold in thresholds:
        reached += uniforms >= threshold
    return reached.astype(np.int64)
