"""Choose the best setting, or the Pareto front, from the posterior of each output."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtr

from mfgp._base.arrays import Array
from mfgp._base.words import listed, number
from mfgp._data.categories import decode
from mfgp._data.region import Region
from mfgp.search._goal import Goal
from mfgp.search._spaces import Box, Finite, distinct, input_names
from mfgp.search._utility import LIKELY, Utility, directions, likely_rows, pareto_front

_CAUTION = 0.5  # standard deviations, so that a guess far from the runs does not win a near tie
_DECIMALS = 8
_ROUNDS, _CENTRES, _FRONT = 4, 5, 100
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

    def _chances(self, posteriors: Sequence[Any]) -> Array:
        by_name = dict(zip(self.goal.outputs, posteriors, strict=True))
        columns = [_chance(by_name[name], *ends) for name, ends in self.goal.limits.items()]
        return np.reshape(columns, (len(columns), len(posteriors[0].mean))).T

    def _evaluate(self, x: Array) -> tuple[Array, ...]:
        """Return the eligible points, their pessimistic costs, the costs' sds and the probability of feasibility."""
        success = self.success(x)
        x, success = x[success > 0], success[success > 0]
        posteriors = self.posteriors(x)
        objectives = posteriors[: len(self.goal.signs)]
        mean, sd = np.column_stack([one.mean for one in objectives]), np.column_stack([one.std for one in objectives])
        return x, self.goal.signs * mean + _CAUTION * sd, sd, self._chances(posteriors).prod(1) * success

    def choose(self, known: Array, probability: float, rng: np.random.Generator) -> Choice:
        """Choose the best setting among the points of the space and the feasible points `known`."""
        x, costs, sd, chance = self._evaluate(distinct(np.vstack([known, self.space.survey(rng)])))
        utility, several = Utility.of(costs, chance, np.median(sd, axis=0)), len(self.goal.signs) > 1
        weights = directions(len(self.goal.signs), _FRONT, rng)
        for turn in range(0 if self.space.is_surveyed else _ROUNDS):
            values = _values(utility, costs, chance, weights)
            centres = np.unique(values.argmax(0)) if several else np.argsort(-values[:, 0])[: 1 if turn else _CENTRES]
            more = self._evaluate(np.vstack([x[centres], self.space.pool(rng, x[centres])]))
            x, costs, sd, chance = (np.concatenate(pair) for pair in zip((x, costs, sd, chance), more, strict=True))
        if several:
            utility = Utility.of(costs, chance, np.median(sd, axis=0))
            # A more distant reference point keeps the ends of the front in the list.
            utility = Utility(utility.reference + utility.extent / 2, 1.5 * utility.extent)
        rows = _values(utility, costs, chance, np.ones((1, costs.shape[1]))).argmax(0)
        if several and chance.max() >= LIKELY:
            rows = np.r_[rows, np.unique(np.r_[rows, _values(utility, costs, chance, weights).argmax(0)])]
        posteriors = self.posteriors(x[rows])
        lower, upper = np.array([one.interval(probability) for one in posteriors]).transpose(1, 2, 0)
        table = [x[rows], np.column_stack([one.mean for one in posteriors]), lower, upper, self._chances(posteriors)]
        # Costs that differ only by rounding are tied, so that the other objectives decide between their settings.
        rounded = np.round(self.goal.signs * table[1][1:, : costs.shape[1]] / utility.extent, _DECIMALS)
        order = np.r_[0, 1 + pareto_front(rounded)]
        return Choice(*(part[order] for part in table))  # type: ignore[arg-type]


def _values(utility: Utility, costs: Array, chance: Array, weights: Array) -> Array:
    """Compute the (points, directions) utilities. If no point is likely to be feasible, the likeliest one wins."""
    if chance.max() < LIKELY:
        return chance[:, None].repeat(len(weights), 1)
    allowed = np.flatnonzero(chance >= _SAFE) if chance.max() >= _SAFE else likely_rows(chance)
    values = np.full((len(costs), len(weights)), -1.0)
    values[allowed] = utility.gains(costs[allowed], weights) * chance[allowed, None]
    return values


def as_dict(region: Region, x: Array) -> dict[str, Any]:
    """Convert one point to a dict by input name, with whole numbers as ints and categories as text."""
    values = [column[0] for column in decode(x[None], region.categories)]
    kinds = [
        str if isinstance(value, str) else int if whole and value % 1 == 0 else float
        for value, whole in zip(values, region.integer, strict=True)
    ]
    return {name: kind(value) for name, kind, value in zip(input_names(region), kinds, values, strict=True)}


def result_fields(choice: Choice, goal: Goal, region: Region, units: Mapping[str, str] | None = None) -> dict[str, Any]:
    """Build every field of `Best` except `x`."""
    inputs = pd.DataFrame([as_dict(region, x) for x in choice.x])
    columns: dict[str, Any] = {}
    for place, name in enumerate(goal.outputs):
        columns[name] = choice.mean[:, place]
        columns[f"{name}_lower"], columns[f"{name}_upper"] = choice.lower[:, place], choice.upper[:, place]
    columns |= {f"{name}_chance": choice.chances[:, place] for place, name in enumerate(goal.limits)}
    table = pd.concat([inputs, pd.DataFrame(columns)], axis=1)
    intervals = {name: (float(choice.lower[0, j]), float(choice.upper[0, j])) for j, name in enumerate(goal.outputs)}
    feasible = bool(choice.chances[0].prod() >= LIKELY)
    return {
        "estimate": float(choice.mean[0, 0]),
        "interval": intervals[goal.outputs[0]],
        "estimates": dict(zip(goal.outputs, choice.mean[0].tolist(), strict=True)),
        "intervals": intervals,
        "chances": dict(zip(goal.limits, choice.chances[0].tolist(), strict=True)),
        "feasible": feasible,
        "objectives": goal.objectives,
        "front": (table[1:] if len(table) > 1 else table).reset_index(drop=True),
        "text": _in_words(choice, goal, region, feasible, units or {}),
    }


def _in_words(choice: Choice, goal: Goal, region: Region, feasible: bool, units: Mapping[str, str]) -> str:
    def amount(name: str, value: float | str, digits: int) -> str:
        return f"{number(value, digits)} {units.get(name, '')}".rstrip()

    where = listed([f"{name} = {amount(name, value, 5)}" for name, value in as_dict(region, choice.x[0]).items()])
    figures = zip(goal.outputs, choice.mean[0], choice.lower[0], choice.upper[0], strict=True)
    means = listed(
        [
            f"{name} is {amount(name, mean, 4)} ({number(low, 4)} to {number(high, 4)})"
            for name, mean, low, high in figures
        ]
    )
    if not feasible:
        opening = "No setting is likely to keep the limits. The likeliest is"
    elif len(choice.x) > 2:
        opening = (
            f"{len(choice.x) - 1} settings trade {listed(list(goal.objectives))} against each other. A balanced one is"
        )
    else:
        opening = "The best setting is"
    chances = [
        f" The chance of a mean {goal.limit_in_words(name)} is {'over 99%' if chance > 0.99 else f'{chance:.0%}'}."
        for name, chance in zip(goal.limits, choice.chances[0], strict=True)
    ]
    return f"{opening} {where}. There, on average, {means}.{''.join(chances)}{choice.remarks}"
