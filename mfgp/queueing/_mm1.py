"""The M/M/1 queue with arrival rate 1: a simulator, the exact answer, and a design of short and long runs."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mfgp._base.arrays import Array

SERVICE_RATES = (1.1, 2.0)


class Level(NamedTuple):
    sites: int
    runs: int  # at each site
    customers: int  # in each run


DESIGN = (Level(25, 10, 5_000), Level(4, 4, 275_000))


def exact_wait(rate: ArrayLike) -> Array:
    """Compute the steady-state mean time in the queue, for a service rate above 1."""
    x = np.asarray(rate, dtype=np.float64)
    return 1 / (x * (x - 1))


def grid(size: int = 193) -> Array:
    """Make evenly spaced service rates, rounded so that grids of different sizes share their common points exactly."""
    return np.linspace(*SERVICE_RATES, size).round(12)


def waits(rate: float, customers: int, runs: int, generator: np.random.Generator) -> Array:
    """Simulate the (runs, customers) times in the queue. Each run starts empty."""
    shape = (runs, customers - 1)
    walk = np.zeros((runs, customers))
    np.cumsum(generator.exponential(1 / rate, shape) - generator.exponential(1.0, shape), axis=1, out=walk[:, 1:])
    # Lindley's recursion, W' = max(0, W + service - gap), is this walk less its running minimum.
    return walk - np.minimum.accumulate(walk, axis=1)


def thesis_runs(seed: int = 0, design: tuple[Level, ...] = DESIGN) -> dict[str, Any]:
    """Simulate a design, and return `Kriging.fit`'s arguments: the rate `X` (n, 1), the mean wait `y`, and `level`."""
    generator = np.random.default_rng(seed)
    rows = [
        (rate, wait, index)
        for index, level in enumerate(design)
        for rate in grid(level.sites)
        for wait in waits(rate, level.customers, level.runs, generator).mean(axis=1)
    ]
    x, y, levels = map(np.array, zip(*rows, strict=True))
    return {"X": x[:, None], "y": y, "level": levels}
