"""Estimate the knowledge gradient by Monte Carlo, for limits, failures or several objectives."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from mfgp._base.arrays import Array, Indices
from mfgp._data.links import Link
from mfgp.search._goal import Goal
from mfgp.search._knowledge import Belief
from mfgp.search._utility import Utility

_FANTASIES = 24


class Marginal(NamedTuple):
    """The posterior mean and variance of one output at some points, on the scale of `link`."""

    mean: Array
    variance: Array
    link: Link

    @classmethod
    def of(cls, belief: Belief) -> "Marginal":
        return cls(belief.mean.cpu().numpy(), belief.variance.cpu().numpy().clip(min=1e-300), belief.link)

    def in_units(self, shift: Array | float = 0.0) -> Array:
        """Convert the mean to the user's units. `shift` is added on the link's scale, to first order."""
        centre = self.link.inverse(self.mean)
        return centre + shift / self.link.slope(centre)

    def chance(self, limits: tuple[float, float], shift: Array | float = 0.0, learned: Array | float = 0.0) -> Array:
        """Compute the probability of lying within the limits.

        The mean is first moved by `shift`, and the variance reduced by `learned`.
        """
        mean, sd = self.mean + shift, np.sqrt(np.maximum(self.variance - learned, 1e-6 * self.variance))
        low, high = (
            ndtr((self.link.forward(np.array([end])) - mean) / sd) if np.isfinite(end) else float(end > 0)
            for end in limits
        )
        return np.asarray(high - low)


def costs_and_chance(
    goal: Goal, outputs: Sequence[Marginal], shifts: Sequence[Array | float] = (), learned: Sequence[Array | float] = ()
) -> tuple[Array, Array]:
    """Compute the (..., objectives) costs, and the probability that all limits hold if outputs are independent."""
    shifts, learned = shifts or [0.0] * len(outputs), learned or [0.0] * len(outputs)
    costs = np.stack([sign * outputs[place].in_units(shifts[place]) for place, sign in enumerate(goal.signs)], -1)
    chance = np.ones(costs.shape[:-1])
    for place, name in enumerate(goal.outputs):
        if name in goal.limits:
            chance = chance * outputs[place].chance(goal.limits[name], shifts[place], learned[place])
    return costs, chance


def fantasies(outputs: int, rng: np.random.Generator) -> Array:
    """Draw (outputs, draws) standard normal scores. They are stratified and antithetic, so their mean is exactly 0."""
    half = ndtri(0.5 + (np.arange(_FANTASIES // 2) + 0.5) / _FANTASIES)
    half /= np.sqrt(np.mean(half**2))
    scores = np.array([rng.permutation(half * np.resize([1, -1], len(half))) for _ in range(outputs)])
    return np.hstack([scores, -scores])


def expected_gain(
    goal: Goal,
    outputs: Sequence[Marginal],
    slopes: Sequence[Array],
    success: Array,
    own: Indices,
    utility: Utility,
    weights: Array,
    scores: Array,
) -> Array:
    """Estimate how much each of m runs would raise the best utility among n points.

    `slopes` are (m, n) for each output: the move of each mean for a run of one standard deviation. `success` (n,)
    is each point's chance of giving a result, and `own` (m,) the point at which each run is made.
    """
    shifts = [slope[:, None] * score[:, None] for slope, score in zip(slopes, scores, strict=True)]
    costs, chance = costs_and_chance(goal, outputs, shifts, [slope[:, None] ** 2 for slope in slopes])
    chance *= np.where(own[:, None] == np.arange(len(success)), 1.0, success)[:, None]
    now = costs_and_chance(goal, outputs)
    incumbents = (utility.gains(now[0], weights) * (now[1] * success)[:, None]).argmax(0)
    gain = np.zeros(len(own))
    for weight, incumbent in zip(weights, incumbents, strict=True):
        values = utility.gains(costs, weight[None])[..., 0] * chance
        # Subtracting the incumbent's value in the same fantasy is a control variate, which removes most sampling error.
        gain += (
            values.max(2) - values[..., incumbent] * np.where(own == incumbent, success[incumbent], 1.0)[:, None]
        ).mean(1)
    return gain * success[own] ** 2  # squared, or most runs near the edge of a failure region would fail
