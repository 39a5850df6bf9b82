"""Random numbers: a stream for each point, replication and source of randomness."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from experiments.simulators._checks import Array, whole

Seed = int | np.random.Generator


@dataclass(frozen=True)
class Streams:
    """One run's randomness. Equal instances draw equal numbers."""

    entropy: int
    point: int
    replication: int
    common: bool = False

    def source(self, *index: int) -> np.random.Generator:
        sequence = np.random.SeedSequence(self.entropy, spawn_key=(self.point, self.replication, *index))
        return np.random.Generator(np.random.SFC64(sequence))

    def gamma(self, mean: float, variance: float, size: int, *index: int) -> Array:
        if variance <= 1e-16 * mean**2:
            return np.full(size, mean)
        shape, rng = mean**2 / variance, self.source(*index)
        draws = _aligned_gamma(rng, shape, size) if self.common else rng.standard_gamma(shape, size)
        draws *= variance / mean
        return draws


def entropy(seed: Seed) -> int:
    if isinstance(seed, np.random.Generator):
        return int.from_bytes(seed.bytes(16), "little")
    return whole(seed, "seed", least=0)


def replicate(
    run: Callable[[Any, Streams], Any],
    points: NDArray[Any],
    replications: int,
    seed: Seed,
    crn: bool,
    output: tuple[int, ...] = (),
) -> Array:
    """Run each point, whose coordinates are on the last axis. The result is (..., replications, *output)."""
    replications, root = whole(replications, "replications"), entropy(seed)
    rows = np.array(points, order="C").reshape(-1, points.shape[-1])  # one array type, so one compilation
    results = np.empty((len(rows), replications, *output))
    for replication in range(replications):  # outermost, so that points with common numbers can share their draws
        for index, row in enumerate(rows):
            results[index, replication] = run(row, Streams(root, 0 if crn else index, replication, bool(crn)))
    return results.reshape(*points.shape[:-1], replications, *output)


def poisson_times(rng: np.random.Generator, rate: float, horizon: float) -> Array:
    """The events of a Poisson process. Another rate only stretches them."""
    expected = rate * horizon
    block = int(expected + 3 * expected**0.5) + 1
    times = rng.standard_exponential(block).cumsum()
    while times[-1] < expected:
        times = np.concatenate([times, times[-1] + rng.standard_exponential(block).cumsum()])
    return times[: times.searchsorted(expected)] / rate


def _aligned_gamma(rng: np.random.Generator, shape: float, size: int) -> Array:
    """Exact gamma variates whose i-th uses the same random numbers at every shape.

    NumPy's sampler falls out of step at its first rejection. Here each variate gets one Marsaglia-Tsang proposal for
    shape + 1, the few rejected are replaced afterwards, and a power of a uniform brings the shape back down.
    """
    normal, (threshold, shrink) = rng.standard_normal(size), rng.standard_exponential((2, size))
    centre = shape + 2 / 3
    root = np.maximum(1 + normal / np.sqrt(9 * centre), 1e-100)
    cube = root * root * root
    rejected = -threshold >= normal**2 / 2 + centre * (1 - cube + np.log(cube))
    draws: Array = centre * cube
    draws[rejected] = rng.standard_gamma(shape + 1, np.count_nonzero(rejected))
    return draws * np.exp(-shrink / shape)
