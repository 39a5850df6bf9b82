"""Gaussian process-based search (Sun, Hong and Hu 2014), and its form with a trend (Shen, Hong and Zhang 2018)."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import log_ndtr, stdtrit

from mfgp._base.arrays import Array, Indices, group_rows
from mfgp._base.checks import count_of, positive_number
from mfgp.search._choosing import Choice
from mfgp.search._ledger import Progress, Runs
from mfgp.search._problem import Problem
from mfgp.search._spaces import among


@dataclass(frozen=True)
class GpsOptions:
    """The settings of GPS and SEGPS, whose defaults are those of the dock study."""

    sigma: float = 15.0
    variance_floor: float = 0.5
    points: int = 3
    replications: int = 5
    steps: int = 50
    refit_every: int = 5

    def __post_init__(self) -> None:
        for name, least in {"points": 1, "replications": 2, "steps": 1, "refit_every": 1}.items():
            count_of(f"options[{name!r}]", getattr(self, name), least)
        for name in ("sigma", "variance_floor"):
            positive_number(f"options[{name!r}]", getattr(self, name))


class Samples:
    """The distinct points of some runs, with the count, mean and sample variance at each."""

    def __init__(self, runs: Runs) -> None:
        site, first = group_rows(runs.x)
        self.x, self.count = runs.x[first], np.bincount(site)
        self.mean = np.bincount(site, runs.y) / self.count
        self.variance = np.bincount(site, (runs.y - self.mean[site]) ** 2) / (self.count - 1).clip(min=1)


class Surface:
    """The Gaussian process that defines the sampling distribution. It uses inverse-distance weights, not kriging."""

    def __init__(self, samples: Samples, problem: Problem, beta: Array, options: GpsOptions) -> None:
        self._x, self._trend, self._beta, self._sigma = samples.x, problem.trend, beta, options.sigma
        self._residual = samples.mean - self._trend(samples.x) @ beta
        self._noise = np.maximum(samples.variance, options.variance_floor) / samples.count
        self._correlation = np.exp(-np.sqrt(cdist(samples.x, samples.x)))

    def moments(self, x: Array) -> tuple[float, float]:
        """Compute the mean and variance at one point. The weights sum to 1, so the trend needs no constant."""
        distance = np.linalg.norm(self._x - x, axis=1)
        weight = (distance.min() / distance) ** 4 if distance.all() else 1.0 * (distance == 0)
        weight /= weight.sum()
        unexplained = 1 - 2 * weight @ np.exp(-np.sqrt(distance)) + weight @ self._correlation @ weight
        mean = self._trend(x[None])[0] @ self._beta + weight @ self._residual
        return float(mean), float(self._sigma**2 * max(unexplained, 0.0) + weight**2 @ self._noise)

    def log_chance_below(self, x: Array, value: float) -> float:
        mean, variance = self.moments(x)
        return float(log_ndtr((value - mean) / math.sqrt(variance)))


class GpsMethod:
    def __init__(self, problem: Problem, options: GpsOptions) -> None:
        self._problem, self._options = problem, options
        self.least_runs = options.replications
        self.least_budget = float(options.points * options.replications * problem.costs[-1])

    def coefficients(self, finished: Runs) -> Array:
        """Compute the trend's coefficients: equal at first, then by least squares on the sample means.

        The least-squares fit is renewed every `refit_every` iterations.
        """
        options, trend = self._options, self._problem.trend
        period = options.refit_every * options.points * options.replications
        used = len(finished.y) // period * period
        if not used or not trend.columns:
            return np.ones(trend.columns) / max(trend.columns, 1)
        samples = Samples(finished.part(slice(used)))
        columns = trend(samples.x)
        return np.asarray(np.linalg.lstsq(columns - columns.mean(0), samples.mean - samples.mean.mean(), rcond=None)[0])

    def _best(self, samples: Samples) -> int | None:
        complete = (samples.count >= self.least_runs) & self._problem.space.contains(samples.x)
        return int(np.where(complete, samples.mean, np.inf).argmin()) if complete.any() else None

    def plan(self, progress: Progress, rng: np.random.Generator) -> tuple[Array, Indices] | None:
        if len(progress.pending.y):  # an iteration needs every result of the previous one
            return None
        options, samples, excluded = self._options, Samples(progress.finished), progress.lost.x
        if (best := self._best(samples)) is None:
            pool = rng.permutation(self._problem.space.pool(rng))
            points = pool[~among(pool, excluded)][: options.points]
        else:
            surface = Surface(samples, self._problem, self.coefficients(progress.finished), options)
            start, value = samples.x[best], samples.mean[best]
            points = np.array([self.draw(surface, start, value, excluded, rng) for _ in range(options.points)])
        x = points.repeat(options.replications, axis=0)
        return x, np.zeros(len(x), dtype=np.int64)

    def draw(self, surface: Surface, x: Array, value: float, excluded: Array, rng: np.random.Generator) -> Array:
        """Draw a point by Metropolis steps from x, about in proportion to its probability of beating `value`."""
        chance = surface.log_chance_below(x, value)
        for _ in range(self._options.steps):
            other = self._problem.space.step(x, rng)
            if not (excluded == other).all(1).any():
                other_chance = surface.log_chance_below(other, value)
                if -rng.exponential() < other_chance - chance:
                    x, chance = other, other_chance
        return x

    def choose(self, progress: Progress, probability: float, rng: np.random.Generator) -> Choice | None:
        samples = Samples(progress.finished)
        if (best := self._best(samples)) is None:
            return None
        mean, count = self._problem.goal.signs[0] * samples.mean[[best], None], samples.count[best]
        half = float(stdtrit(count - 1, (1 + probability) / 2) * math.sqrt(samples.variance[best] / count))
        return Choice(samples.x[[best]], mean, mean - half, mean + half, np.zeros((1, 0)))
