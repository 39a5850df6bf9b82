"""The kinds of run that may be made, and what each costs."""

import math
from collections.abc import Mapping
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from mfgp._base.arrays import Array, Indices, as_floats
from mfgp._base.errors import InputError
from mfgp._data.levels import Label
from mfgp._data.sites import Sites
from mfgp.design._choices import Places, match

_MOST_VALUES = 5


class Menu(NamedTuple):
    """A row for each pair of a level and a coarseness, which is 0 in a model without one."""

    level: Indices
    coarseness: Array
    cost: Array

    def take(self, rows: Any) -> "Menu":
        return Menu(*(column[rows] for column in self))

    def row_of(self, places: Places) -> Indices:
        """-1 for a place that may not be run."""
        return match(np.column_stack([places.level, places.coarseness]), np.column_stack([self.level, self.coarseness]))


def read_menu(cost: Any, coarseness: Any, sites: Sites, levels: list[Label]) -> Menu:
    entries = _by_level(cost, levels)
    if not sites.refined and (coarseness is not None or any(map(callable, entries))):
        name = "cost" if coarseness is None else "coarseness"
        raise InputError(f"{name} speaks of a coarseness, but the model was fitted without one.", argument=name)
    rows = []
    for level, (label, entry) in enumerate(zip(levels, entries, strict=True)):
        values = _values(coarseness, Places.of(sites).coarseness[sites.level == level]).tolist()
        if len(values) > 1 and not callable(entry) and entry != math.inf:
            raise InputError(
                "cost must be a function of the coarseness, such as lambda h: 1 / h, or the finest runs would seem as "
                "cheap as the coarsest. With levels, give a list or dict of them.",
                argument="cost",
            )
        rows += [(level, value, _positive(entry(value) if callable(entry) else entry, label)) for value in values]
    menu = Menu(*map(np.array, zip(*rows, strict=True)))
    if np.isinf(menu.cost).all():
        raise InputError("cost leaves no level to run. Give at least one a finite cost.", argument="cost")
    return menu


def _by_level(cost: Any, levels: list[Label]) -> list[Any]:
    if isinstance(cost, Mapping):
        for label in cost:
            if label not in levels:
                raise InputError(f"cost names {label!r}, which is not among the levels {levels}.", argument="cost")
        cost = [cost.get(label, math.inf) for label in levels]
    if not callable(cost) and not (isinstance(cost, list | tuple) and any(map(callable, cost))):
        cost = as_floats(1.0 if cost is None else cost, "cost")
    entries = np.array(cost, dtype=object)
    if entries.shape not in ((), (len(levels),)):
        raise InputError(
            f"cost must be one number, or one for each of the levels {levels}, in that order.", argument="cost"
        )
    return list(np.broadcast_to(entries, len(levels)))


def _values(coarseness: Any, seen: Array) -> Array:
    """By default a few of those that were run, and half the finest. A level that was always exact stays so."""
    if not seen.any():
        return np.zeros(1)
    if coarseness is None:
        some = np.quantile(np.unique(seen[seen > 0]), np.linspace(0, 1, _MOST_VALUES), method="nearest")
        return np.unique(np.append(some, some[0] / 2))
    values = np.unique(as_floats(coarseness, "coarseness"))
    if not len(values) or not (np.isfinite(values) & (values >= 0)).all():
        raise InputError("coarseness must list the values that may be run, none below 0.", argument="coarseness")
    return values


def _positive(value: Any, label: Label) -> float:
    if not isinstance(value, Real) or not float(value) > 0:
        shown = f"{value:g}" if isinstance(value, Real) else repr(value)
        raise InputError(
            f"cost is {shown} at level {label!r}. Every run must cost more than 0, or the budget would never "
            "run out. For a formula that is free, give a small cost, or use it as a trend.",
            argument="cost",
        )
    return float(value)
