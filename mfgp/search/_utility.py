"""The utility of a setting: its improvement over a typical setting, times its probability of feasibility.

With several objectives there is a utility for each of many directions. This is the hypervolume scalarisation: their
mean grows with the hypervolume of the Pareto front.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri
from scipy.stats import qmc

from mfgp._base.arrays import Array, Indices

LIKELY = 0.5
_BEYOND_THE_FRONT = 0.15  # the reference point's margin, as a share of the front's extent, so that its ends count
_NEGLIGIBLE = 0.02  # of an objective's extent: so small a gain is not worth any loss in another


def pareto_front(costs: Array) -> Indices:
    """Find the rows that no other row dominates, in the order of the first column."""
    left, front = np.lexsort(costs.T[::-1]), []
    while len(left):
        front.append(left[0])
        left = left[(costs[left] < costs[left[0]]).any(axis=1)]
    return np.array(front, dtype=np.int64)


def likely_rows(chance: Array) -> Indices:
    """Find the rows that are likely to be feasible or, if none is, at least half as likely as the likeliest."""
    return np.flatnonzero(chance >= min(LIKELY, 0.5 * chance.max()))


def directions(objectives: int, count: int, rng: np.random.Generator) -> Array:
    """Draw evenly spread unit vectors of positive weights, with a column for each objective."""
    if objectives <= 2:
        angles = np.pi / 2 * (np.arange(count) + rng.uniform(0.1, 0.9)) / count
        return np.column_stack([np.cos(angles), np.sin(angles)]) if objectives == 2 else np.ones((1, 1))
    weights = ndtri(0.5 + qmc.LatinHypercube(objectives, seed=rng).random(count) / 2)
    return np.asarray(weights / np.linalg.norm(weights, axis=1, keepdims=True))


class Utility(NamedTuple):
    """Scores costs against a reference point. A cost is an objective with the sign that makes lower better."""

    reference: Array  # (objectives,): the reference point, which a choice must beat to gain anything
    extent: Array

    @classmethod
    def of(cls, costs: Array, chance: Array, sd: Array) -> "Utility":
        """Set the reference point from costs at points all over the region.

        `sd` is each cost's typical posterior sd.
        """
        rows = likely_rows(chance)
        best, spread = costs[rows].min(axis=0), np.maximum(costs.std(axis=0), sd) + 1e-300
        if costs.shape[1] == 1:
            extent = np.maximum(np.median(costs[rows], axis=0) - best, spread)
            return cls(best + extent, extent)
        front = costs[rows[pareto_front(costs[rows])]]
        scaled = (front - best) / (np.ptp(front, axis=0) + 1e-300)
        worthwhile = front[pareto_front(scaled + _NEGLIGIBLE * scaled.sum(axis=1, keepdims=True))]
        extent = np.maximum(worthwhile.max(axis=0) - best, 0.1 * spread) * (1 + _BEYOND_THE_FRONT)
        return cls(best + extent, extent)

    def gains(self, costs: Array, weights: Array) -> Array:
        """Convert (..., objectives) costs to (..., directions) gains.

        A small extra term still ranks the points that are worse than the reference.
        """
        shares = (self.reference - costs) / self.extent
        scalarised = shares[..., :1] / weights[:, 0]
        for place in range(1, weights.shape[1]):
            scalarised = np.minimum(scalarised, shares[..., place, None] / weights[:, place])
        return np.asarray(np.maximum(scalarised, 0.0) ** weights.shape[1] + 1e-3 / (1 - np.minimum(scalarised, 0.0)))
