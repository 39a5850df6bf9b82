"""Importance sampling of a rare event among standard normal variables, by the cross-entropy method.

The proposal is a mixture of unit Gaussians. Each round moves their centres to the tenth of its draws that is nearest
the event, so a chance of 1e-9 takes about six rounds. Several centres follow several separate regions of failure.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import logsumexp, ndtri, softmax
from scipy.stats import qmc

from mfgp._base.arrays import Array
from mfgp._data.bounds import Mask

_ELITE, _MOST_ROUNDS, _ROUNDS_AT_THE_EVENT = 0.1, 14, 2
_NEGLIGIBLE = 1e-15
_MOST_CENTRES, _DRAWS_A_COORDINATE, _EM_STEPS = 24, 3, 8
# Some draws come from the variables' own distribution, which bounds every weight. Others come from a wider one, which
# finds regions that the centres have missed. Its squared radius is larger by `_WIDE_REACH`.
_OWN_SHARE, _WIDE_SHARE, _WIDE_REACH = 0.05, 0.15, 14.0


class Proposal(NamedTuple):
    centres: Array  # (centres, variables)
    shares: Array

    def of_first(self, count: int) -> "Proposal":
        """Give the marginal proposal of the first variables."""
        return Proposal(self.centres[:, :count], self.shares)

    def draw(self, size: int, generator: np.random.Generator) -> tuple[Array, Array, Mask]:
        """Draw quasi-random points, `size` being a power of 2.

        Returns them, weights whose sum over an event estimates its chance, and which of them are from a centre.
        """
        variables = self.centres.shape[1]
        centres = np.vstack([np.zeros((2, variables)), self.centres])
        sds = np.r_[1.0, np.sqrt(1 + _WIDE_REACH / variables), np.ones(len(self.shares))]
        shares = np.r_[_OWN_SHARE, _WIDE_SHARE, (1 - _OWN_SHARE - _WIDE_SHARE) * self.shares]
        cube = qmc.Sobol(variables + 1, seed=generator).random(size).clip(1e-12, 1 - 1e-12)
        part = np.searchsorted(np.cumsum(shares), cube[:, 0]).clip(max=len(shares) - 1)
        points = centres[part] + sds[part, None] * ndtri(cube[:, 1:])
        log_densities = -cdist(points, centres, "sqeuclidean") / (2 * sds**2) - variables * np.log(sds)
        weights = np.exp(log_densities[:, 0] - logsumexp(log_densities, axis=1, b=shares)) / size
        return points, weights, part > 1


def _fitted(points: Array, weights: Array, generator: np.random.Generator) -> Proposal:
    """Fit the centres to weighted points by expectation maximisation, with as many as the points can support."""
    weights = weights / weights.sum()
    count = int(np.clip(1 / (weights @ weights) / (_DRAWS_A_COORDINATE * points.shape[1]), 1, _MOST_CENTRES))
    centres = points[[weights.argmax()]]
    for _ in range(count - 1):  # as k-means++ does, but with tempered weights, so that a lesser region gets a centre
        pull = np.sqrt(weights) * cdist(points, centres, "sqeuclidean").min(axis=1) + 1e-300
        centres = np.vstack([centres, points[generator.choice(len(points), p=pull / pull.sum())]])
    shares = np.ones(count)
    for _ in range(_EM_STEPS):
        belonging = weights[:, None] * softmax(-cdist(points, centres, "sqeuclidean"), axis=1) + 1e-300
        shares = belonging.sum(axis=0)
        centres = belonging.T @ points / shares[:, None]
    return Proposal(centres, np.sqrt(shares) / np.sqrt(shares).sum())


def weighted_quantile(values: Array, weights: Array, chance: float) -> float:
    """Find the value up to which the weights sum to `chance`."""
    order = np.argsort(values)
    place = int(np.searchsorted(np.cumsum(weights[order]), chance))
    return float(values[order[min(place, len(order) - 1)]])


def proposal_for(
    margin: Callable[[Array], Array],
    variables: int,
    size: int,
    generator: np.random.Generator,
    chance: float | None = None,
) -> Proposal:
    """Adapt a proposal to the event that `margin` is under 0 or, given a `chance`, under that quantile of its own."""
    proposal, rounds_left = Proposal(np.zeros((1, variables)), np.ones(1)), _ROUNDS_AT_THE_EVENT
    for _ in range(_MOST_ROUNDS):
        points, weights, from_centres = proposal.draw(size, generator)
        margins = margin(points)
        target = 0.0 if chance is None else weighted_quantile(margins, weights, chance)
        level = max(float(np.quantile(margins[from_centres], _ELITE)), target)
        elite = margins <= level
        if weights[elite].sum() < _NEGLIGIBLE:
            break
        proposal, rounds_left = _fitted(points[elite], weights[elite], generator), rounds_left - (level == target)
        if not rounds_left:
            break
    return proposal
