"""Put a choice into the user's terms: names, a table and words."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mfgp._base.arrays import Array
from mfgp._base.words import listed, number
from mfgp._data.categories import decode
from mfgp._data.region import Region
from mfgp.diagnostics._average import Conditions
from mfgp.search._choosing import LEAST_CHANCES, Choice
from mfgp.search._goal import Goal
from mfgp.search._spaces import input_names
from mfgp.search._utility import LIKELY

_NEAR_THE_EDGE = 0.005  # of an input's range


def as_dict(region: Region, x: Array) -> dict[str, Any]:
    """Convert one point to a dict by input name, with whole numbers as ints and categories as text."""
    values = [column[0] for column in decode(x[None], region.categories)]
    kinds = [
        str if isinstance(value, str) else int if whole and value % 1 == 0 else float
        for value, whole in zip(values, region.integer, strict=True)
    ]
    return {name: kind(value) for name, kind, value in zip(input_names(region), kinds, values, strict=True)}


def setting_of(region: Region, x: Array, conditions: Conditions) -> dict[str, Any]:
    """Convert one point to a dict, without the conditions that it is averaged over."""
    return {
        name: value
        for place, (name, value) in enumerate(as_dict(region, x).items())
        if place not in conditions.averaged
    }


def _on_edge(region: Region, x: Array, conditions: Conditions) -> tuple[str, ...]:
    """Name the inputs that are at an end of their range, other than categories and switches."""
    low, high, at = (region.scaled(one) for one in (region.low, region.high, x))
    is_at_end = np.minimum(at - low, high - at) <= _NEAR_THE_EDGE * (high - low) * ~region.discrete
    has_inside = region.high - region.low > region.integer
    coded = [place for place, known in enumerate(region.categories) if known]
    places = np.setdiff1d(np.flatnonzero(is_at_end & has_inside), [*coded, *conditions.places]).astype(np.int64)
    return tuple(input_names(region)[place] for place in places)


def _table(choice: Choice, goal: Goal, region: Region, conditions: Conditions) -> pd.DataFrame:
    columns: dict[str, Any] = {}
    for place, name in enumerate(goal.outputs):
        columns[name] = choice.mean[:, place]
        columns[f"{name}_lower"], columns[f"{name}_upper"] = choice.lower[:, place], choice.upper[:, place]
    columns |= {f"{name}_chance": choice.chances[:, place] for place, name in enumerate(goal.limits)}
    return pd.concat(
        [pd.DataFrame([setting_of(region, x, conditions) for x in choice.x]), pd.DataFrame(columns)], axis=1
    )


def result_fields(
    choice: Choice, goal: Goal, region: Region, conditions: Conditions, units: Mapping[str, str] | None = None
) -> dict[str, Any]:
    """Build every field of `Best` except `x`."""
    table, chance = _table(choice, goal, region, conditions), float(choice.chances[0].prod())
    intervals = {name: (float(choice.lower[0, j]), float(choice.upper[0, j])) for j, name in enumerate(goal.outputs)}
    by_chance = None
    if choice.by_chance is not None:
        by_chance = _table(choice.by_chance, goal, region, conditions)
        by_chance.index = pd.Index(LEAST_CHANCES[: len(by_chance)], name="least chance")
    feasible, on_edge = chance >= (goal.chance or LIKELY), _on_edge(region, choice.x[0], conditions)
    words = _Words(choice, goal, region, conditions, units or {})
    return {
        "estimate": float(choice.mean[0, 0]),
        "interval": intervals[goal.outputs[0]],
        "estimates": dict(zip(goal.outputs, choice.mean[0].tolist(), strict=True)),
        "intervals": intervals,
        "chances": dict(zip(goal.limits, choice.chances[0].tolist(), strict=True)),
        "chance": chance,
        "feasible": feasible,
        "on_edge": on_edge,
        "objectives": goal.objectives,
        "front": (table[1:] if len(table) > 1 else table).reset_index(drop=True),
        "by_chance": by_chance,
        "text": words.answer(feasible) + words.chances() + words.saving() + words.edge(on_edge) + choice.remarks,
    }


def _percent(chance: float) -> str:
    return "over 99%" if chance > 0.99 else f"{chance:.0%}"


class _Words(NamedTuple):
    choice: Choice
    goal: Goal
    region: Region
    conditions: Conditions
    units: Mapping[str, str]

    def _amount(self, name: str, value: float | str, digits: int) -> str:
        return f"{number(value, digits)} {self.units.get(name, '')}".rstrip()

    def _inputs(self, x: Array, places: Sequence[int]) -> str:
        pairs = list(as_dict(self.region, x).items())
        return listed([f"{name} = {self._amount(name, value, 5)}" for name, value in map(pairs.__getitem__, places)])

    def _setting(self, x: Array) -> str:
        return self._inputs(x, [place for place in range(len(x)) if place not in self.conditions.places])

    def answer(self, feasible: bool) -> str:
        choice, goal, averaged = self.choice, self.goal, self.conditions.averaged
        if not feasible:
            how = "is likely to keep" if goal.chance is None else f"has a chance of {100 * goal.chance:g}% to keep"
            opening = f"No setting {how} the limits. The likeliest is"
        elif len(choice.x) > 2:
            objectives = listed(list(goal.objectives))
            opening = f"{len(choice.x) - 1} settings trade {objectives} against each other. A balanced one is"
        else:
            opening = "The best setting is"
        held = [place for place in self.conditions.places if place not in averaged]
        given = f", given {self._inputs(choice.x[0], held)}" if held else ""
        over = f" over {listed([input_names(self.region)[place] for place in averaged])}" if averaged else ""
        figures = zip(goal.outputs, choice.mean[0], choice.lower[0], choice.upper[0], strict=True)
        means = [
            f"{name} is {self._amount(name, mean, 4)} ({number(low, 4)} to {number(high, 4)})"
            for name, mean, low, high in figures
        ]
        return f"{opening} {self._setting(choice.x[0])}{given}. There, on average{over}, {listed(means)}."

    def chances(self) -> str:
        chances = self.choice.chances[0]
        each = [
            f" The chance of a mean {self.goal.limit_in_words(name)} is {_percent(chance)}."
            for name, chance in zip(self.goal.limits, chances, strict=True)
        ]
        return "".join(each) + (f" That of all the limits is {_percent(chances.prod())}." if len(each) > 1 else "")

    def saving(self) -> str:
        """Say what the least of the listed chances would gain."""
        bolder, name = self.choice.by_chance, self.goal.objectives[0]
        if bolder is None or self.goal.signs[0] * (self.choice.mean[0, 0] - bolder.mean[0, 0]) <= 0:
            return ""
        if number(bolder.mean[0, 0], 3) == number(self.choice.mean[0, 0], 3):
            return ""
        return (
            f" With a chance of {_percent(bolder.chances[0].prod())}, {name} could be "
            f"{self._amount(name, bolder.mean[0, 0], 4)}, at {self._setting(bolder.x[0])}."
        )

    @staticmethod
    def edge(names: Sequence[str]) -> str:
        return f" The choice is at the edge of the range of {listed(list(names))}." if names else ""
