"""Narrow many points from all over the region to a shortlist on which to compute the knowledge gradient."""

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

_INCUMBENTS, _SHORTLIST, _DRAWS = 25, 50, 32
# A model of runs that crowd around one optimum is too sure that there is no other. So exploration allows for features
# of this lengthscale, as deep as the response's spread, and counts only a gain in utility above the margin.
_LENGTHSCALE, _MARGIN = 0.15, 0.05
_LEAST_UNEXPLAINED, _MOST_SITES = 0.05, 500


class Survey:
    """The posterior utility of many points, with ways to pick the promising ones.

    `success` is each point's probability of giving a result, and `weights` are the utility's directions.
    """

    def __init__(self, goal: Goal, outputs: Sequence[Marginal], success: Array, weights: Array) -> None:
        self._goal, self._outputs, self._success, self._weights = goal, outputs, success, weights
        costs, chance = costs_and_chance(goal, outputs)
        sd = [np.median(one.in_units(one.variance**0.5) - one.in_units()) for one in outputs[: len(goal.signs)]]
        self.utility = Utility.of(costs, chance * success, np.array(sd))
        self._values = self.utility.gains(costs, weights) * (chance * success)[:, None]

    def _best_of(self, values: Array, count: int) -> Indices:
        """Pick the rows of highest value, about `count` in all, with an equal number for each direction."""
        return np.argsort(-values, axis=0, kind="stable")[: -(-count // len(self._weights))].ravel()

    def incumbents(self, count: int) -> Indices:
        return self._best_of(self._values, count)

    def _sampled_utility(self, outputs: Sequence[Marginal], scores: Sequence[Array]) -> Array:
        """Compute the (draws, points, directions) utilities if each output lay `scores` sds from its mean."""
        shifts = [score * one.variance**0.5 for score, one in zip(scores, outputs, strict=True)]
        costs, chance = costs_and_chance(self._goal, outputs, shifts, [0.9 * one.variance for one in outputs])
        return self.utility.gains(costs, self._weights) * chance[..., None]

    def plain_shortlist(self, sites: int, rng: np.random.Generator) -> Indices:
        """Shortlist points for a single objective with no limits.

        It takes the best of the first `sites` points, those with the highest expected improvement, and the best in one
        random draw from the marginal posteriors.
        """
        (output,), (sign,) = self._outputs, self._goal.signs
        mean, sd = sign * output.mean, output.variance**0.5
        incumbents = np.argsort(mean[:sites], kind="stable")[:_INCUMBENTS]
        improvement = log_improvement(torch.from_numpy(mean[incumbents[0]] - mean), torch.from_numpy(sd)).numpy()
        scores = -improvement, mean + sd * rng.normal(size=len(sd))
        return np.unique(np.concatenate([incumbents, *(np.argsort(score)[:_SHORTLIST] for score in scores)]))

    def shortlist(self, rng: np.random.Generator) -> Indices:
        """Shortlist the best points so far, and those that would gain most if their true values were known."""
        sampled = self._sampled_utility(self._outputs, [1.5 * rng.normal(size=(_DRAWS, 1)) for _ in self._outputs])
        excess = (sampled - self._values.max(0)).clip(min=0.0).mean(0) * self._success[:, None]
        thompson = (sampled[np.arange(_DRAWS), :, np.arange(_DRAWS) % len(self._weights)] * self._success).argmax(1)
        varied = self._best_of(excess * rng.exponential(size=excess.shape) ** 2, _INCUMBENTS)
        return np.unique(np.r_[self.incumbents(_INCUMBENTS // 2), self._best_of(excess, _INCUMBENTS), thompson, varied])

    def exploratory_point(self, unexplained: Array, group: Indices, rng: np.random.Generator) -> int | None:
        """Find the unexplored point with the highest expected improvement over the best of its `group`.

        `unexplained` is from `unexplained_share`. That share of each output's variance over the region is added to its
        posterior variance. Returns None if no point promises enough.
        """
        outputs = []
        for one in self._outputs:
            spread = one.in_units().std() * one.link.slope(one.in_units())
            outputs.append(one._replace(variance=one.variance + unexplained * spread**2))
        scores = ndtri((np.arange(_DRAWS) + 0.5) / _DRAWS)[:, None]
        sampled = self._sampled_utility(outputs, [rng.permutation(scores) for _ in outputs])
        best = np.zeros((group.max() + 1, len(self._weights)))
        np.maximum.at(best, group, self._values)
        excess = (sampled - best[group] - _MARGIN).clip(min=0.0).mean((0, 2)) * self._success**2
        excess *= unexplained > _LEAST_UNEXPLAINED
        return int(excess.argmax()) if excess.any() else None


def unexplained_share(points: Array, sites: Array) -> Array:
    """Compute the share of a rough process's variance that the sites leave unexplained at each point.

    Points and sites are in the unit cube.
    """
    sites = sites[-_MOST_SITES:]
    lengthscale = _LENGTHSCALE * (max(np.sum([len(np.unique(column)) > 2 for column in points.T]), 1) / 2) ** 0.5
    among, cross = (np.exp(-cdist(one, sites, "sqeuclidean") / (2 * lengthscale**2)) for one in (sites, points))
    return np.asarray(1 - (cross * np.linalg.solve(among + 0.01 * np.eye(len(sites)), cross.T).T).sum(1))
