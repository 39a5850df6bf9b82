"""A search's checked problem, and the description by which a history file is matched to it."""

import hashlib
from collections.abc import Mapping
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from mfgp._base.arrays import Array, as_table, require_finite, row_error
from mfgp._base.caller import option
from mfgp._base.checks import positive_number
from mfgp._base.errors import InputError
from mfgp._data.categories import decode, encode
from mfgp._data.levels import Label, distinct_labels
from mfgp._data.region import Region, box_of, read_points
from mfgp.search._answer import as_dict, setting_of
from mfgp.search._conditions import conditions_in, held, with_conditions
from mfgp.search._goal import Goal
from mfgp.search._ledger import Runs
from mfgp.search._spaces import Box, Finite, input_names, space_within

_CONSTRAINT_PROBES, _TREND_PROBES = 64, 4
_DECADES = 3


def _read_costs(cost: Any) -> tuple[tuple[Label, ...], Array]:
    """Read `cost`. Returns the levels' labels, cheapest first, and the cost of a run at each."""
    if cost is None:
        return (0,), np.ones(1)
    pairs = list(cost.items() if isinstance(cost, Mapping) else enumerate(cost if np.iterable(cost) else ()))
    if isinstance(cost, str) or not pairs:
        raise InputError(
            f"cost must be a dict of the cost of a run by level, or a list for levels 0, 1, ..., not {cost!r}.",
            argument="cost",
        )
    labels = distinct_labels([label for label, _ in pairs], len(pairs), "cost")[0]
    costs = np.array([positive_number("cost", value) for _, value in pairs])
    order = np.argsort(costs) if isinstance(cost, Mapping) else np.arange(len(costs))
    if any(above <= below for below, above in pairwise(costs[order])):
        raise InputError(
            f"cost must rise from each level to the next, since the dearest is the one minimised, not be {cost!r}.",
            argument="cost",
        )
    return tuple(labels[place] for place in order), costs[order]


class Trend:
    """Evaluates the trend columns at any points. On a finite set, the values are cached."""

    def __init__(self, source: Any, space: Box | Finite, candidates: Array | None) -> None:
        self._region, self._caches = space.region, isinstance(space, Finite)
        self._function, self._known = source if callable(source) else None, dict[bytes, Array]()
        self.columns = 0
        if callable(source):
            self.columns = self._compute(space.survey(np.random.default_rng(0))[:_TREND_PROBES]).shape[1]
        elif source is not None:
            if candidates is None or isinstance(source, Mapping):
                raise InputError(
                    "trend must be a function of a table of points or, with candidates, a row of values for each.",
                    argument="trend",
                )
            values = self._table(source, len(candidates))
            require_finite(values, "trend")
            self._known = {point.tobytes(): row for point, row in zip(candidates, values.copy(), strict=True)}
            self.columns = values.shape[1]

    @staticmethod
    def _table(values: Any, points: int) -> Array:
        table = as_table(values, "trend")
        if len(table) != points:
            raise InputError(f"trend has {len(table)} rows for {points} points. Give one for each.", argument="trend")
        return table

    def _compute(self, x: Array) -> Array:
        if self._function is None:
            raise InputError(
                f"trend was given only at the candidates, and {x[0].tolist()} is not one. Give it as a function.",
                argument="trend",
            )
        values = self._table(self._function(self._region.table(x)), len(x))
        for row in np.flatnonzero(~np.isfinite(values).all(1)):
            raise InputError(
                f"trend is not finite at x = {x[row].tolist()}. Leave that point out by the bounds or a constraint.",
                argument="trend",
            )
        return values

    def __call__(self, X: Any) -> Array:
        x = as_table(X, "X") + 0.0
        if not self.columns or not len(x):
            return np.zeros((len(x), self.columns))
        if not self._caches:
            return self._compute(x)
        keys = [point.tobytes() for point in x]
        if new := [row for row, key in enumerate(keys) if key not in self._known]:
            self._known.update(zip([keys[row] for row in new], self._compute(x[new]).copy(), strict=True))
        return np.array([self._known[key] for key in keys])


class Problem:
    """The checked arguments of a search: its goal, space, trend and costs."""

    def __init__(
        self,
        goal: Goal,
        bounds: Any,
        candidates: Any,
        integer: Any,
        log: Any,
        constraint: Any,
        trend: Any,
        cost: Any,
        given: Any = None,
    ) -> None:
        self.space: Box | Finite
        self.goal = goal
        if given is not None and isinstance(bounds, Mapping) and candidates is None:
            # True is about the inputs in `bounds`, and not the conditions that are added to them.
            integer, log = (list(bounds) if flag is True else flag for flag in (integer, log))
        bounds, candidates = with_conditions(bounds, candidates, given)
        if candidates is not None:
            candidates, names, categories = read_points(candidates)
            box = box_of(candidates)
            region = Region.of(bounds, integer, constraint, log=log, box=box, names=names, categories=categories)
            self.conditions = conditions_in(region, given)
            if self.conditions.vary:
                raise InputError("given can only hold inputs at values if there are candidates.", argument="given")
            region, candidates = held(region, self.conditions, all_of_them=True), self.conditions.pinned(candidates)
            self.space = Finite(region, candidates[region.feasible_rows(candidates)])
            points = self.space.points
            region = replace(region, integer=(points % 1 == 0).all(axis=0) & (np.abs(points).max(axis=0) < 2**53))
            self._whole = bool(region.integer.all())
            digest = hashlib.sha256(points.astype("<f8").tobytes()).hexdigest()
            self._domain: dict[str, Any] = {"candidates": {"shape": list(points.shape), "sha256": digest}}
        elif bounds is not None:
            region = Region.of(bounds, integer, constraint, log=log)
            self.conditions = conditions_in(region, given)
            region = held(region, self.conditions, all_of_them=False)
            self.space, self._whole = space_within(region), bool(region.integer.all())
            ends = np.column_stack([region.low, region.high])
            self._domain = {"bounds": ends.tolist(), "integer": region.integer.tolist()}
            for place, values in region.listed.items():
                self._domain["bounds"][place] = {"values": values.tolist()}
        else:
            raise InputError("Say where to search: give bounds or candidates.", argument="bounds")
        self.names = input_names(region)
        self._whole &= bool(np.abs([region.low, region.high]).max() < 2**53)
        self.region, self.has_levels = region, cost is not None
        self.labels, self.costs = _read_costs(cost)
        self.trend = Trend(trend, self.space, candidates)

    def scale_hint(self) -> str | None:
        """Return a warning's text if an input spans several decades but is not on a log scale."""
        region = self.region
        decades = np.log10(np.where(region.low > 0, region.high, 1.0) / np.where(region.low > 0, region.low, 1.0))
        wide = np.flatnonzero(
            (decades >= _DECADES + region.integer) & ~region.log & ~region.is_listed & ("bounds" in self._domain)
        )
        names = [region.names[place] if region.names else place for place in wide.tolist()]
        if not names:
            return None
        return (
            f"The input {names[0]!r} spans {decades[wide[0]]:.0f} decades, so the search will seldom try the low ones. "
            f"To spread it over them all, give {option('log', names)}."
        )

    def as_array(self, x: Array) -> Any:
        """Copy points for the user: as objects if there are categories, and as integers if every input is whole."""
        if self.region.categories:
            rows = [list(as_dict(self.region, row).values()) for row in np.atleast_2d(x)]
            return np.array(rows, dtype=object).reshape(x.shape)
        return x.astype(np.int64 if self._whole and not (x % 1).any() else np.float64)

    def for_user(self, x: Array) -> Any:
        """Convert one point to the dict or array that the simulator takes."""
        return as_dict(self.region, x) if self.goal.named else self.as_array(x)

    def setting(self, x: Array) -> Any:
        """Convert the chosen point. As a dict, it leaves out the conditions that have no one value."""
        return setting_of(self.region, x, self.conditions) if self.goal.named else self.as_array(x)

    def read_runs(self, X: Any) -> Array:
        if isinstance(X, Mapping) or (isinstance(X, list) and X and isinstance(X[0], Mapping)):
            X = pd.DataFrame([X] if isinstance(X, Mapping) and not np.ndim(next(iter(X.values()), 0)) else X)
        x = encode(X, self.region.names, self.region.categories) + 0.0
        if x.shape[1] != self.space.inputs:
            raise InputError(
                f"X has {x.shape[1]} columns, but the search has {self.space.inputs} inputs. Give a row for each run.",
                argument="X",
            )
        require_finite(x, "X")
        for row in np.flatnonzero((x[:, self.region.geometric] <= 0).any(axis=1)):
            raise row_error("X", int(row), "is not positive where the search takes logs", "Leave that run out.")
        self.trend(x)  # which refuses a point where it is not known
        return x

    def table(self, x: Array) -> Any:
        """Convert points to the table that a model takes. A category that looks like a number stays a category."""
        if not self.region.categories:
            return self.region.table(x)
        columns = zip(self.names, decode(x, self.region.categories), strict=True)
        return pd.DataFrame({name: pd.Categorical(one) if one.dtype == object else one for name, one in columns})

    def rows(self, runs: Runs) -> dict[str, Any]:
        """Convert runs to the arguments of `Kriging.fit`."""
        y: Any = pd.DataFrame(runs.outputs, columns=list(self.goal.outputs))
        y = runs.outputs[:, 0] if not self.goal.named else y.squeeze(axis=1)
        return {"X": self.table(runs.x), "y": y, "level": [self.labels[index] for index in runs.level]}

    def trend_for_model(self, X: Any) -> Array:
        return self.trend(encode(X, None, self.region.categories))

    def describe(self) -> dict[str, Any]:
        return {
            "bounds": None,
            "integer": None,
            "candidates": None,
            **self._domain,
            "inputs": None if self.region.names is None else list(self.region.names),
            "categories": [list(known) for known in self.region.categories] or None,
            "log": self.region.log.tolist() if self.region.log.any() else None,
            **self.goal.describe(),
            "cost": [list(pair) for pair in zip(self.labels, self.costs.tolist(), strict=True)],
        }

    def probes(self) -> dict[str, Any]:
        """Evaluate the constraint and the trend at a few points, which a history file keeps in place of functions."""
        rng = np.random.default_rng(0)
        count = _CONSTRAINT_PROBES if "bounds" in self._domain else 0
        anywhere = self.region.from_cube(rng.random((count, self.space.inputs)))
        feasible = rng.permutation(self.space.survey(rng))[:_TREND_PROBES]
        return {
            "constraint": {"x": anywhere.tolist(), "values": self.region.allows(anywhere).tolist()},
            "trend": {"x": feasible.tolist(), "values": self.trend(feasible).tolist()},
        }

    def differs_from(self, probes: dict[str, Any]) -> str | None:
        """Return "constraint" or "trend" if that function no longer gives the saved values, and otherwise None."""
        anywhere, feasible = (
            np.reshape(probes[name]["x"], (-1, self.space.inputs)) for name in ("constraint", "trend")
        )
        if self.region.allows(anywhere).tolist() != probes["constraint"]["values"]:
            return "constraint"
        if not self.space.contains(feasible).all():
            return "constraint"
        old, new = np.array(probes["trend"]["values"]), self.trend(feasible)
        same = old.shape == new.shape and (np.abs(old - new) <= 1e-6 * np.abs(old).max(0)).all()
        return None if same else "trend"
