"""One number for how good a choice is: its gain over a typical setting, times its chance of being allowed.

With several objectives there is such a number for each of many directions, and their mean grows with the hypervolume.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri
from scipy.stats import qmc

from mfgp._base.arrays import Array, Indices

LIKELY = 0.5
_BEYOND_THE_FRONT = 0.15  # of its extent, so that its ends count
_NEGLIGIBLE = 0.02  # of an objective's extent: so small a gain is not worth any loss in another


def undominated(costs: Array) -> Indices:
    """The rows that no other beats in every column, in the order of the first column."""
    left, front = np.lexsort(costs.T[::-1]), []
    while len(left):
        front.append(left[0])
        left = left[(costs[left] < costs[left[0]]).any(axis=1)]
    return np.array(front, dtype=np.int64)


def likely_rows(chance: Array) -> Indices:
    """Those that are likely to be allowed or, if none is, about the likeliest."""
    return np.flatnonzero(chance >= min(LIKELY, 0.5 * chance.max()))


def directions(objectives: int, count: int, rng: np.random.Generator) -> Array:
    """Unit vectors of positive weights, evenly spread."""
    if objectives <= 2:
        angles = np.pi / 2 * (np.arange(count) + rng.uniform(0.1, 0.9)) / count
        return np.column_stack([np.cos(angles), np.sin(angles)]) if objectives == 2 else np.ones((1, 1))
    weights = ndtri(0.5 + qmc.LatinHypercube(objectives, seed=rng).random(count) / 2)
    return np.asarray(weights / np.linalg.norm(weights, axis=1, keepdims=True))


class Utility(NamedTuple):
    """Costs are the objectives with their signs, so that lower is better."""

    reference: Array  # (objectives,): what a choice must beat to gain anything
    extent: Array

    @classmethod
    def of(cls, costs: Array, chance: Array, doubt: Array) -> "Utility":
        """From points all over the region and near its best. `doubt` is the typical sd of each cost."""
        rows = likely_rows(chance)
        best, spread = costs[rows].min(axis=0), np.maximum(costs.std(axis=0), doubt) + 1e-300
        if costs.shape[1] == 1:
            extent = np.maximum(np.median(costs[rows], axis=0) - best, spread)
            return cls(best + extent, extent)
        front = costs[rows[undominated(costs[rows])]]
        scaled = (front - best) / (np.ptp(front, axis=0) + 1e-300)
        worthwhile = front[undominated(scaled + _NEGLIGIBLE * scaled.sum(axis=1, keepdims=True))]
        extent = np.maximum(worthwhile.max(axis=0) - best, 0.1 * spread) * (1 + _BEYOND_THE_FRONT)
        return cls(best + extent, extent)

    def gains(self, costs: Array, weights: Array) -> Array:
        """(..., directions) from (..., objectives) costs. A trace beyond the reference ranks those points."""
        shares = (self.reference - costs) / self.extent
        reach = shares[..., :1] / weights[:, 0]
        for place in range(1, weights.shape[1]):
            reach = np.minimum(reach, shares[..., place, None] / weights[:, place])
        return np.asarray(np.maximum(reach, 0.0) ** weights.shape[1] + 1e-3 / (1 - np.minimum(reach, 0.0)))
