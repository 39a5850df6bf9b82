"""What the models say of many points all over the region, and which of those deserve a closer look."""

from collections.abc import Sequence

import numpy as np
import torch
from scipy.spatial.distance import cdist
from scipy.special import ndtri

from mfgp._base.arrays import Array, Indices
from mfgp.search._goal import Goal
from mfgp.search._knowledge import log_improvement
from mfgp.search._lookahead import Marginal, costs_and_chance
from mfgp.search._utility import Utility

_LEADERS, _SHORTLIST, _DRAWS = 25, 50, 32
# A model of runs that crowd around one optimum is too sure that there is no other. So a long shot allows for features
# as narrow as _REACH and as deep as _DOUBT times the spread, and counts only a gain of _MARGIN of the extent or more.
_REACH, _DOUBT, _MARGIN = 0.15, 1.0, 0.05
_LEAST_UNKNOWN, _MOST_SITES = 0.05, 500


class Outlook:
    """`success` is each point's chance of giving a result, and `weights` are the directions of the utility."""

    def __init__(self, goal: Goal, outputs: Sequence[Marginal], success: Array, weights: Array) -> None:
        self._goal, self._outputs, self._success, self._weights = goal, outputs, success, weights
        costs, chance = costs_and_chance(goal, outputs)
        doubt = [np.median(one.in_units(one.variance**0.5) - one.in_units()) for one in outputs[: len(goal.signs)]]
        self.utility = Utility.of(costs, chance * success, np.array(doubt))
        self._values = self.utility.gains(costs, weights) * (chance * success)[:, None]

    def _best_of(self, values: Array, count: int) -> Indices:
        """About `count` rows, shared among the directions."""
        return np.argsort(-values, axis=0, kind="stable")[: -(-count // len(self._weights))].ravel()

    def leaders(self, count: int) -> Indices:
        return self._best_of(self._values, count)

    def _hoped(self, outputs: Sequence[Marginal], scores: Sequence[Array]) -> Array:
        """(draws, points, directions): the utility if each output turned out so many standard deviations out."""
        shifts = [score * one.variance**0.5 for score, one in zip(scores, outputs, strict=True)]
        costs, chance = costs_and_chance(self._goal, outputs, shifts, [0.9 * one.variance for one in outputs])
        return np.asarray(self.utility.gains(costs, self._weights) * chance[..., None])

    def plain_shortlist(self, sites: int, rng: np.random.Generator) -> Indices:
        """The best of the first `sites`; those of most expected improvement; and the best under random optimism."""
        (output,), (sign,) = self._outputs, self._goal.signs
        mean, sd = sign * output.mean, output.variance**0.5
        leaders = np.argsort(mean[:sites], kind="stable")[:_LEADERS]
        improvement = log_improvement(torch.from_numpy(mean[leaders[0]] - mean), torch.from_numpy(sd)).numpy()
        scores = -improvement, mean + sd * rng.normal(size=len(sd))
        return np.unique(np.concatenate([leaders, *(np.argsort(score)[:_SHORTLIST] for score in scores)]))

    def shortlist(self, rng: np.random.Generator) -> Indices:
        """The best points as things stand, and those that would gain most if their true values were known."""
        hoped = self._hoped(self._outputs, [1.5 * rng.normal(size=(_DRAWS, 1)) for _ in self._outputs])
        excess = (hoped - self._values.max(0)).clip(min=0.0).mean(0) * self._success[:, None]
        lucky = (hoped[np.arange(_DRAWS), :, np.arange(_DRAWS) % len(self._weights)] * self._success).argmax(1)
        varied = self._best_of(excess * rng.exponential(size=excess.shape) ** 2, _LEADERS)
        return np.unique(np.r_[self.leaders(_LEADERS // 2), self._best_of(excess, _LEADERS), lucky, varied])

    def long_shot(self, unknown: Array, group: Indices, rng: np.random.Generator) -> int | None:
        """The point that is likeliest to be far better than the best of its `group` so far, if any might be.

        `unknown` is from `unvisited`. That share of each output's spread is added to what the model doubts.
        """
        outputs = [
            one._replace(
                variance=one.variance + unknown * (_DOUBT * one.in_units().std() * one.link.slope(one.in_units())) ** 2
            )
            for one in self._outputs
        ]
        scores = ndtri((np.arange(_DRAWS) + 0.5) / _DRAWS)[:, None]
        hoped = self._hoped(outputs, [rng.permutation(scores) for _ in outputs])
        best = np.zeros((group.max() + 1, len(self._weights)))
        np.maximum.at(best, group, self._values)
        excess = (hoped - best[group] - _MARGIN).clip(min=0.0).mean((0, 2)) * self._success**2
        excess *= unknown > _LEAST_UNKNOWN
        return int(excess.argmax()) if excess.any() else None


def unvisited(points: Array, sites: Array) -> Array:
    """From 0 to 1, how little the sites would tell of each point if the response were rough. In the unit cube."""
    sites = sites[-_MOST_SITES:]
    reach = _REACH * (max(np.sum([len(np.unique(column)) > 2 for column in points.T]), 1) / 2) ** 0.5
    among, cross = (np.exp(-cdist(one, sites, "sqeuclidean") / (2 * reach**2)) for one in (sites, points))
    return np.asarray(1 - (cross * np.linalg.solve(among + 0.01 * np.eye(len(sites)), cross.T).T).sum(1))
