"""Choose the best setting, or the Pareto front, from the posterior of each output."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr

from mfgp._base.arrays import Array
from mfgp.diagnostics._average import Conditions
from mfgp.search._goal import Goal
from mfgp.search._spaces import Box, Finite, distinct
from mfgp.search._utility import LIKELY, Utility, directions, likely_rows, pareto_front

_CAUTION = 0.5  # standard deviations, so that a guess far from the runs does not win a near tie
_DECIMALS = 8
_ROUNDS, _CENTRES, _FRONT = 4, 5, 100
LEAST_CHANCES = (0.5, 0.8, 0.9, 0.95, 0.99)
_SAFE = 0.8  # a point with this probability of feasibility beats any point with less


class Choice(NamedTuple):
    """The chosen point in row 0, followed by the points of the Pareto front.

    `mean`, `lower` and `upper` have a column for each of the goal's outputs, and `chances` one for each limit.
    """

    x: Array
    mean: Array
    lower: Array
    upper: Array
    chances: Array
    model: Any = None
    remarks: str = ""
    is_doubtful: bool = False  # the remarks call for a warning
    by_chance: "Choice | None" = None  # the best point for each of `LEAST_CHANCES` that some point has


def _chance(posterior: Any, low: float, high: float) -> Array:
    """Compute the posterior probability that the mean lies from `low` to `high`."""
    if hasattr(posterior, "probability"):  # which excludes the ends, so they are moved outwards
        return np.asarray(posterior.probability(np.nextafter(low, -np.inf), np.nextafter(high, np.inf)))
    sd = posterior.std + 1e-300
    return np.asarray(ndtr((high - posterior.mean) / sd) - ndtr((low - posterior.mean) / sd))


@dataclass(frozen=True)
class Chooser:
    """Maximises the utility over a space, by a coarse survey and then rounds of local sampling."""

    goal: Goal
    space: Box | Finite
    posteriors: Callable[[Array], Sequence[Any]]  # gives each output's posterior at some points
    success: Callable[[Array], Array]  # gives the probability that a run succeeds; a point with 0 is never chosen
    conditions: Conditions

    def _chances(self, posteriors: Sequence[Any]) -> Array:
        by_name = dict(zip(self.goal.outputs, posteriors, strict=True))
        columns = [_chance(by_name[name], *ends) for name, ends in self.goal.limits.items()]
        return np.reshape(columns, (len(columns), len(posteriors[0].mean))).T

    def _evaluate(self, x: Array) -> tuple[Array, ...]:
        """Return the eligible points, their pessimistic costs, the costs' sds and the probability of feasibility."""
        x = distinct(self.conditions.pinned(x))
        success = self.success(x)
        x, success = x[success > 0], success[success > 0]
        posteriors = self.posteriors(x)
        objectives = posteriors[: len(self.goal.signs)]
        mean, sd = np.column_stack([one.mean for one in objectives]), np.column_stack([one.std for one in objectives])
        return x, self.goal.signs * mean + _CAUTION * sd, sd, self._chances(posteriors).prod(1) * success

    def choose(self, known: Array, probability: float, rng: np.random.Generator) -> Choice:
        """Choose the best setting among the points of the space and the feasible points `known`."""
        x, costs, sd, chance = self._evaluate(np.vstack([known, self.space.survey(rng)]))
        utility, several = Utility.of(costs, chance, np.median(sd, axis=0)), len(self.goal.signs) > 1
        weights = directions(len(self.goal.signs), _FRONT, rng)
        for turn in range(0 if self.space.is_surveyed else _ROUNDS):
            values = self._values(utility, costs, chance, weights)
            centres = np.unique(values.argmax(0)) if several else np.argsort(-values[:, 0])[: 1 if turn else _CENTRES]
            more = self._evaluate(np.vstack([x[centres], self.space.pool(rng, x[centres])]))
            x, costs, sd, chance = (np.concatenate(pair) for pair in zip((x, costs, sd, chance), more, strict=True))
        if several:
            utility = Utility.of(costs, chance, np.median(sd, axis=0))
            # A more distant reference point keeps the ends of the front in the list.
            utility = Utility(utility.reference + utility.extent / 2, 1.5 * utility.extent)
        rows = self._values(utility, costs, chance, np.ones((1, costs.shape[1]))).argmax(0)
        if several and chance.max() >= (self.goal.chance or LIKELY):
            rows = np.r_[rows, np.unique(np.r_[rows, self._values(utility, costs, chance, weights).argmax(0)])]
        choice = self._described(x[rows], probability)
        if several:
            # Costs that differ only by rounding are tied, so that the other objectives decide between their settings.
            rounded = np.round(self.goal.signs * choice.mean[1:, : costs.shape[1]] / utility.extent, _DECIMALS)
            return self._described(choice.x[np.r_[0, 1 + pareto_front(rounded)]], probability)
        reached = [least for least in LEAST_CHANCES if self.goal.limits and chance.max() >= least]
        rows = np.array([np.where(chance >= least, costs[:, 0], np.inf).argmin() for least in reached])
        return choice._replace(by_chance=self._described(x[rows], probability) if reached else None)

    def _described(self, x: Array, probability: float) -> Choice:
        posteriors = self.posteriors(x)
        lower, upper = np.array([one.interval(probability) for one in posteriors]).transpose(1, 2, 0)
        return Choice(x, np.column_stack([one.mean for one in posteriors]), lower, upper, self._chances(posteriors))

    def _values(self, utility: Utility, costs: Array, chance: Array, weights: Array) -> Array:
        """Compute the (points, directions) utilities. If no point is feasible surely enough, the likeliest wins."""
        least = self.goal.chance
        if chance.max() < (least or LIKELY):
            return chance[:, None].repeat(len(weights), 1)
        if least is not None:
            return np.where(chance[:, None] >= least, utility.gains(costs, weights), -1.0)
        allowed = np.flatnonzero(chance >= _SAFE) if chance.max() >= _SAFE else likely_rows(chance)
        values = np.full((len(costs), len(weights)), -1.0)
        values[allowed] = utility.gains(costs[allowed], weights) * chance[allowed, None]
        return values
