"""The region where runs may be made: a box or a finite set, with integer inputs, log scales and a constraint."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import qmc

from mfgp._base.arrays import Array, Indices, column_names, group_rows, require_finite
from mfgp._base.checks import seed_of
from mfgp._base.errors import InputError
from mfgp._data.bounds import Mask, Names, label_of, mask_of, read_bounds, unpacked, with_codes, with_ranges
from mfgp._data.categories import Categories, decode, encode, find_categories, with_indicators
from mfgp._data.constraints import Constraint, Test, read_constraint
from mfgp._data.schema import Schema
from mfgp._data.thin_sets import ThinSet

_MOST_TRIED = 2**20
_STRETCH = 0.04  # samples reach this far beyond the box and are clipped, so that some lie on its faces


@dataclass(frozen=True)
class Region:
    low: Array
    high: Array
    integer: Mask
    log: Mask  # the inputs whose logs are spread evenly
    names: Names = None
    constraints: tuple[Test, ...] = ()
    categories: Categories = ()  # such an input is held as its codes
    barred: tuple[tuple[int, int], ...] = ()  # the (input, code) of each category that the bounds leave out
    listed: Mapping[int, Array] = field(default_factory=dict)  # by input, the only values that it may take, in order

    @classmethod
    def of(
        cls,
        bounds: Any,
        integer: Any = False,
        constraint: Constraint | None = None,
        *,
        log: Any = False,
        box: Array | None = None,
        names: Names = None,
        categories: Categories = (),
        sites: Array | None = None,
    ) -> "Region":
        """Build a region from the user's arguments. `box` supplies any bounds that they leave out.

        If `integer` is None, an input that no `Space` describes is whole where it is so at all the `sites`.
        """
        bounds, declared, declared_whole, declared_log, declared_constraint = unpacked(bounds)
        bounds, listed = with_ranges(bounds, names, box, categories)
        bounds, categories, barred = with_codes(bounds, names, box, categories)
        ends, names = read_bounds(bounds, names, box)
        coded = np.array([bool(known) for known in categories or [()] * len(ends)])
        for place in np.flatnonzero(coded & (box is not None) & (ends != box).any(axis=1)).tolist():
            raise InputError(
                f"bounds cannot apply to {label_of(names, place)}, which has categories. Give bounds as a dict that "
                "leaves it out, or that lists the categories to keep.",
                argument="bounds",
            )
        mask = partial(mask_of, inputs=len(ends), names=names, argument="bounds")
        whole = mask_of(integer, len(ends), names, "integer") | mask(declared_whole) | coded
        if integer is None and sites is not None:
            whole |= (sites % 1 == 0).all(axis=0) & ~mask(declared)
        for place, values in listed.items():
            whole[place] = not (values % 1).any()
        low, high = np.where(whole, np.ceil(ends[:, 0]), ends[:, 0]), np.where(whole, np.floor(ends[:, 1]), ends[:, 1])
        for place in np.flatnonzero(low > high).tolist():
            raise InputError(
                f"The feasible set is empty: the bounds of {label_of(names, place)} hold no whole number. Widen them.",
                argument="bounds",
            )
        logged = (mask_of(log, len(ends), names, "log") | mask(declared_log)) & ~coded
        for place in np.flatnonzero(logged & (low <= 0)).tolist():
            raise InputError(
                f"log needs positive inputs, but {label_of(names, place)} reaches down to {low[place]:g}. "
                "Raise its lower bound, or leave it out of log.",
                argument="log",
            )
        labels = names or [f"x{place}" for place in range(len(ends))]
        constraints = read_constraint(declared_constraint, labels) + read_constraint(constraint, labels)
        return cls(low, high, whole, logged, names, constraints, categories, barred, listed)

    @property
    def inputs(self) -> int:
        return len(self.low)

    def table(self, x: Array) -> Any:
        """Copy the points into the form that users see: a frame if the inputs have names, and otherwise an array."""
        columns = decode(x, self.categories)
        if self.names is None:
            return np.column_stack(columns)
        return pd.DataFrame(dict(zip(self.names, columns, strict=True)))

    @property
    def is_listed(self) -> Mask:
        return np.isin(range(self.inputs), list(self.listed))

    @property
    def discrete(self) -> Mask:
        """Which inputs can take only a finite number of values."""
        return np.asarray(self.integer | (self.low == self.high) | self.is_listed)

    @property
    def geometric(self) -> Mask:
        """Which inputs are on a log scale, or have listed values that grow by a factor, such as 16, 32 and 64."""
        mask = self.log.copy()
        for place, values in self.listed.items():
            mask[place] |= len(values) > 2 and values[0] > 0 and _unevenness(np.log(values)) < _unevenness(values) / 2
        return mask

    def _onto_lists(self, x: Array) -> Array:
        """Move each input that has listed values to the nearest of them."""
        near = x.copy()
        for place, values in self.listed.items():
            near[:, place] = values[np.searchsorted((values[1:] + values[:-1]) / 2, x[:, place])]
        return near

    def snapped(self, x: Array) -> Array:
        """Move points into the box, and each input to the nearest value that it may take."""
        return self._onto_lists(np.where(self.integer, x.round(), x).clip(self.low, self.high) + 0.0)

    def scaled(self, x: Array) -> Array:
        """Take the log of the inputs that are on a log scale."""
        return np.log(x, out=x.astype(np.float64), where=self.log)

    def unscaled(self, values: Array) -> Array:
        return np.exp(values, out=values.astype(np.float64), where=self.log)

    def in_cube(self, x: Array) -> Array:
        """Map points to the unit cube. Two categories are as far apart as the ends of a range."""
        low, high = self.scaled(self.low), self.scaled(self.high)
        cube = (self.scaled(x) - low) / np.where(high > low, high - low, 1.0)
        for place, values in self.listed.items():
            cube[:, place] = np.interp(x[:, place], values, np.linspace(0, 1, len(values)))
        coded = [place for place, known in enumerate(self.categories) if known]
        indicators = with_indicators(x[:, coded], [len(self.categories[place]) for place in coded])
        return np.hstack([np.delete(cube, coded, axis=1), indicators * 0.5**0.5])

    def from_cube(self, cube: Array) -> Array:
        """Map points of the unit cube into the box. Each value of an integer input gets the interval up to the next."""
        low = self.scaled(self.low)
        width = np.where(self.log, self.scaled(self.high + self.integer) - low, self.high - self.low + self.integer)
        x = self.unscaled(low + cube * width)
        x = np.where(self.integer, np.floor(x), x).clip(self.low, self.high) + 0.0
        for place, values in self.listed.items():
            x[..., place] = values[np.floor(cube[..., place] * len(values)).clip(0, len(values) - 1).astype(int)]
        return x

    def allows(self, x: Array) -> Mask:
        allowed: Mask = ((x >= self.low) & (x <= self.high) & (~self.integer | (x % 1 == 0))).all(axis=1)
        for place, code in self.barred:
            allowed &= x[:, place] != code
        for place, values in self.listed.items():
            allowed &= np.isin(x[:, place], values)
        for constraint in self.constraints:
            if not allowed.any():
                break
            verdict = np.asarray(constraint(self.table(x[allowed])))
            if verdict.dtype != bool or verdict.shape != (allowed.sum(),):
                raise InputError(
                    f"constraint must give True or False for each row, but gave {verdict.dtype} of shape "
                    f"{verdict.shape} for {allowed.sum()} rows. Write it like lambda X: X.sum(axis=1) <= 10.",
                    argument="constraint",
                )
            allowed[allowed.copy()] = verdict
        return allowed

    def sample(self, size: int, generator: np.random.Generator, *, faces: bool = False) -> Array:
        """Draw up to `size` distinct feasible points, spread evenly. With `faces`, some lie on the bounds."""
        lattice = self._lattice(_MOST_TRIED if self.constraints or self.barred else 8 * size)
        if lattice is not None:
            found = self._shuffled(lattice[self.allows(lattice)], generator)
        else:
            engine, found = qmc.Sobol(self.inputs, seed=generator), np.empty((0, self.inputs))
            while len(found) < size and engine.num_generated < max(_MOST_TRIED, size):
                cube = engine.random(engine.num_generated or 2 ** math.ceil(math.log2(size)))
                x = self.from_cube(cube + faces * _STRETCH * (2 * cube - 1))
                found = np.vstack([found, x[self.allows(x)]])
                found = found[distinct_rows(found)]
            if len(found) < size and self.constraints:
                thin = ThinSet(
                    self.low, self.high, self.integer, self.log, lambda x: self.allows(self._onto_lists(x)), generator
                )
                found = np.vstack([found, self._onto_lists(thin.sample(size, found))])
                found = found[distinct_rows(found)]
        if not len(found):
            doubt = ", or too thin to find" if lattice is None else ""
            tried = "any point" if lattice is not None else f"any of over {_MOST_TRIED:,} points tried"
            raise InputError(
                f"The feasible set is empty{doubt}: the constraint does not hold at {tried} within the bounds. "
                "Loosen it, change the bounds, or list the feasible points as candidates.",
                argument="constraint",
            )
        return found[:size]

    def _shuffled(self, x: Array, generator: np.random.Generator) -> Array:
        """Put the points in random order.

        On a log scale, an integer comes early in proportion to its share of the cube.
        """
        logged = self.log & ~self.is_listed
        if not logged.any():
            return generator.permutation(x)
        shares = np.log(np.log1p(1 / x[:, logged])).sum(axis=1)
        return x[np.argsort(-shares - generator.gumbel(size=len(x)))]

    def _lattice(self, most: int) -> Array | None:
        """List every point of a box of discrete inputs, or return None if there are more than `most`."""
        widths = enumerate(self.high - self.low)
        counts = [len(self.listed[place]) if place in self.listed else int(width) + 1 for place, width in widths]
        if not self.discrete.all() or math.prod(counts) > most:
            return None
        index, columns = np.arange(math.prod(counts)), []
        for place, count in enumerate(counts):
            index, digit = np.divmod(index, count)
            columns.append(self.listed[place][digit] if place in self.listed else self.low[place] + digit)
        return np.column_stack(columns)

    def feasible_rows(self, candidates: Array) -> Indices:
        """Find the first row of each distinct feasible candidate."""
        rows = distinct_rows(candidates)
        rows = rows[self.allows(candidates[rows])]
        if not len(rows):
            raise InputError(
                f"The feasible set is empty: none of the {len(candidates):,} candidates is within the bounds, whole "
                "where it must be, and allowed by the constraint. Loosen those, or give other candidates.",
                argument="candidates",
            )
        return rows


def _unevenness(values: Array) -> float:
    """Divide the widest gap between rising values by the narrowest, less 1."""
    return float(np.diff(values).max() / np.diff(values).min()) - 1


def generator_of(random_state: Any) -> np.random.Generator:
    return np.random.default_rng(seed_of(random_state))


def distinct_rows(x: Array) -> Indices:
    return np.sort(group_rows(x)[1])


def box_of(x: Array) -> Array:
    return np.column_stack([x.min(axis=0), x.max(axis=0)])


def read_points(
    table: Any, argument: str = "candidates", schema: Schema | None = None
) -> tuple[Array, Names, Categories]:
    """Check a table of points, and return it with its names and categories.

    With a `schema`, it must suit that model.
    """
    try:
        if schema is None:
            names, categories = column_names(table), find_categories(table)
            x = encode(table, names, categories)
            require_finite(x, "X", names)
        else:
            x, names, categories = schema.read_inputs(table), schema.input_names, schema.categories
    except InputError as error:
        raise InputError(re.sub(r"^X\b", argument, str(error)), argument=argument, rows=error.rows) from error
    if not x.size:
        raise InputError(f"The feasible set is empty: {argument} has no points. Give some.", argument=argument)
    return x + 0.0, names, categories
