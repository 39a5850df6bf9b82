"""The best setting, or the front of them, by what fitted models say of each output."""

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
from mfgp.search._spaces import Box, Finite, distinct
from mfgp.search._utility import LIKELY, Utility, directions, likely_rows, undominated

_CAUTION = 0.5  # standard deviations, so that a guess far from the runs does not win a near tie
_ROUNDS, _CENTRES, _FRONT = 4, 5, 100
_SAFE = 0.8  # a choice that is this likely to be allowed beats any that is less so


class Choice(NamedTuple):
    """For the chosen point, and then each point of the front. Columns are the goal's outputs, or its limits."""

    x: Array
    mean: Array
    lower: Array
    upper: Array
    chances: Array
    model: Any = None
    remarks: str = ""


def _chance(posterior: Any, low: float, high: float) -> Array:
    if hasattr(posterior, "probability"):  # which is of lying strictly between
        return np.asarray(posterior.probability(np.nextafter(low, -np.inf), np.nextafter(high, np.inf)))
    sd = posterior.std + 1e-300
    return np.asarray(ndtr((high - posterior.mean) / sd) - ndtr((low - posterior.mean) / sd))


@dataclass(frozen=True)
class Chooser:
    goal: Goal
    space: Box | Finite
    posteriors: Callable[[Array], Sequence[Any]]  # of each output, at some points
    success: Callable[[Array], Array]  # the chance of a result. A point where it is 0 is never chosen.

    def _chances(self, posteriors: Sequence[Any]) -> Array:
        by_name = dict(zip(self.goal.outputs, posteriors, strict=True))
        columns = [_chance(by_name[name], *ends) for name, ends in self.goal.limits.items()]
        return np.reshape(columns, (len(columns), len(posteriors[0].mean))).T

    def _judged(self, x: Array) -> tuple[Array, ...]:
        """The points that may be chosen, with their cautious costs, the sds of those, and their chances."""
        success = self.success(x)
        x, success = x[success > 0], success[success > 0]
        posteriors = self.posteriors(x)
        mean, sd = (
            np.column_stack([getattr(one, part) for one in posteriors[: len(self.goal.signs)]])
            for part in ("mean", "std")
        )
        return x, self.goal.signs * mean + _CAUTION * sd, sd, self._chances(posteriors).prod(1) * success

    def choose(self, known: Array, probability: float, rng: np.random.Generator) -> Choice:
        """`known` are feasible points to consider beside those of the space."""
        x, costs, sd, chance = self._judged(distinct(np.vstack([known, self.space.survey(rng)])))
        utility, several = Utility.of(costs, chance, np.median(sd, axis=0)), len(self.goal.signs) > 1
        weights = directions(len(self.goal.signs), _FRONT, rng)
        for turn in range(0 if self.space.is_surveyed else _ROUNDS):
            values = _values(utility, costs, chance, weights)
            centres = np.unique(values.argmax(0)) if several else np.argsort(-values[:, 0])[: 1 if turn else _CENTRES]
            more = self._judged(np.vstack([x[centres], self.space.pool(rng, x[centres])]))
            x, costs, sd, chance = (np.concatenate(pair) for pair in zip((x, costs, sd, chance), more, strict=True))
        if several:
            utility = Utility.of(costs, chance, np.median(sd, axis=0))
            utility = Utility(utility.reference + utility.extent / 2, 1.5 * utility.extent)  # to list the front's ends
        rows = _values(utility, costs, chance, np.ones((1, costs.shape[1]))).argmax(0)
        if several and chance.max() >= LIKELY:
            rows = np.r_[rows, np.unique(np.r_[rows, _values(utility, costs, chance, weights).argmax(0)])]
        posteriors = self.posteriors(x[rows])
        lower, upper = np.array([one.interval(probability) for one in posteriors]).transpose(1, 2, 0)
        table = [x[rows], np.column_stack([one.mean for one in posteriors]), lower, upper, self._chances(posteriors)]
        order = np.r_[0, 1 + undominated(self.goal.signs * table[1][1:, : costs.shape[1]])]
        return Choice(*(part[order] for part in table))  # type: ignore[arg-type]


def _values(utility: Utility, costs: Array, chance: Array, weights: Array) -> Array:
    """(points, directions). If nothing is likely to be allowed, the likeliest point is the best."""
    if chance.max() < LIKELY:
        return chance[:, None].repeat(len(weights), 1)
    allowed = np.flatnonzero(chance >= _SAFE) if chance.max() >= _SAFE else likely_rows(chance)
    values = np.full((len(costs), len(weights)), -1.0)
    values[allowed] = utility.gains(costs[allowed], weights) * chance[allowed, None]
    return values


def as_dict(region: Region, x: Array) -> dict[str, Any]:
    """One point by the inputs' names, with whole numbers as such and categories as text."""
    names = region.names or tuple(f"x{place}" for place in range(region.inputs))
    values = [column[0] for column in decode(x[None], region.categories)]
    kinds = [
        str if isinstance(value, str) else int if whole else float
        for value, whole in zip(values, region.integer, strict=True)
    ]
    return {name: kind(value) for name, kind, value in zip(names, kinds, values, strict=True)}


def answers(choice: Choice, goal: Goal, region: Region, units: Mapping[str, str] | None = None) -> dict[str, Any]:
    """The fields of `Best`, but for `x`."""
    inputs = pd.DataFrame([as_dict(region, x) for x in choice.x])
    columns: dict[str, Any] = {}
    for place, name in enumerate(goal.outputs):
        columns |= {
            name: choice.mean[:, place],
            f"{name}_lower": choice.lower[:, place],
            f"{name}_upper": choice.upper[:, place],
        }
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
