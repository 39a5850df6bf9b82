"""From a fitted model and a region to the sites that could be run, and the points that IMSE averages over."""

from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from mfgp._base.arrays import Array, Indices, column_names, group_rows
from mfgp._base.caller import option
from mfgp._base.errors import InputError
from mfgp._data.constraints import Constraint
from mfgp._data.region import Region, box_of, distinct_rows, read_points
from mfgp._data.schema import Schema, trends_by_level
from mfgp._data.sites import Sites
from mfgp._models.queries import Query
from mfgp._models.view import FittedView

_REFERENCE_POINTS = (256, 512)  # for one input, and for more
_DIGITS = 4  # of a new site, within each input's range


class Places(NamedTuple):
    x: Array
    level: Indices
    trend: Array
    coarseness: Array  # 0 in a model without one

    @classmethod
    def of(cls, sites: Sites) -> "Places":
        return cls(
            sites.x, sites.level, sites.trend, np.zeros(len(sites)) if sites.coarseness is None else sites.coarseness
        )

    @classmethod
    def joined(cls, *parts: "Places") -> "Places":
        return cls(*(np.concatenate(columns) for columns in zip(*parts, strict=True)))

    @property
    def keys(self) -> Array:
        return np.column_stack([self.level, -self.coarseness + 0.0, self.x])

    @property
    def query(self) -> Query:
        return Query.of(self.x, self.level, self.trend, self.coarseness)

    def take(self, rows: Any) -> "Places":
        return Places(*(column[rows] for column in self))

    def at(self, level: int, coarseness: float = 0.0) -> "Places":
        return self._replace(level=np.full(len(self.x), level), coarseness=np.full(len(self.x), coarseness))

    def distinct(self) -> "Places":
        """The first of those that share x, level and coarseness."""
        return self.take(distinct_rows(self.keys))

    def some(self, most: int, generator: np.random.Generator) -> "Places":
        return self.take(np.sort(generator.permutation(len(self.x))[:most]))


def match(keys: Array, among: Array) -> Indices:
    """For each row of `keys`, the first equal row of `among`, or -1."""
    group, first = group_rows(np.vstack([among, keys]))
    found = first[group[len(among) :]]
    return np.where(found < len(among), found, -1)


@dataclass(frozen=True)
class Domain:
    """The region of interest. Its points are all at the top level, with their trend columns."""

    view: FittedView  # of any column of y: they share their sites and schema
    region: Region
    trend: Any
    listed: Places | None  # all its points, where they cannot be drawn from the region
    given: bool  # the user listed them

    @classmethod
    def of(
        cls,
        view: FittedView,
        bounds: Any,
        candidates: Any,
        integer: Any,
        constraint: Constraint | None,
        trend: Any,
        box: Array | None = None,
    ) -> "Domain":
        """`box` stands for the bounds that are not given. By default it is that of the sites."""
        schema, sites = view.schema, view.sites
        region_of = partial(Region.of, bounds, names=schema.input_names, categories=schema.categories)
        if candidates is not None:
            x = read_points(candidates, schema=schema)[0]
            listed = _read(view, x, _trend_in(candidates, schema) if trend is None else trend, "candidates")
            region = region_of(integer, constraint, box=box_of(x))
            return cls(view, region, None, listed.take(region.feasible_rows(listed.x)), True)

        region = region_of(integer, constraint, box=box_of(sites.x) if box is None else box, sites=sites.x)
        sources = trends_by_level(trend, schema.levels, schema.trends[0].level if schema.trends else 0)
        if not all(map(callable, sources.values())):
            raise InputError(
                "trend holds values, but there are no candidates for them to belong to. Give candidates too, "
                "or give trend as a function.",
                argument="trend",
            )
        if all(block.level in sources or block.level in schema.functions for block in schema.trends):
            return cls(view, region, trend, None, False)
        known = (sites.level >= schema.trends[-1].level) & region.allows(sites.x)
        if not known.any():
            raise InputError(
                "The feasible set is empty: the trend columns are known only at the model's sites, and none of those "
                f"is in the region. Give {option('candidates')} with their trend columns.",
                argument="candidates",
            )
        return cls(view, region, None, Places.of(sites).take(known).at(len(schema.levels) - 1).distinct(), False)

    def reference(self, generator: np.random.Generator) -> Places:
        size = _REFERENCE_POINTS[self.region.inputs > 1]
        if self.listed is not None:
            return self.listed.some(size, generator)
        return _read(self.view, self.region.sample(size, generator), self.trend)

    def at(self, x: Array) -> Places:
        """These points of the region, at the top level."""
        return _read(self.view, x, self.trend) if self.listed is None else self.listed.take(match(x, self.listed.x))

    def old_sites(self) -> Places:
        """The model's own sites that may be run again."""
        old = Places.of(self.view.sites).distinct()
        if self.listed is not None and self.given:
            return old.take(match(old.x, self.listed.x) >= 0)
        return old.take(self.region.allows(old.x))

    def _sample(self, size: int, generator: np.random.Generator) -> Array:
        return self.region.sample(size, generator, faces=True)

    def points(self, size: int, generator: np.random.Generator) -> Places:
        """About `size` points to try at any level. They include some where another level has been run."""
        old = self.old_sites().at(len(self.view.schema.levels) - 1).distinct().some(size // 2, generator)
        if self.listed is not None:
            rows = match(old.x, self.listed.x)
            return Places.joined(self.listed.take(rows[rows >= 0]), self.listed.some(size, generator)).distinct()
        x = self._sample(size, generator)
        short = _rounded(x, self.region)
        x = np.where(self.region.allows(short)[:, None], short, x)
        return _read(self.view, np.vstack([old.x, x]), self.trend).distinct()


def _rounded(x: Array, region: Region) -> Array:
    """Short numbers are easier to type, and come back from a spreadsheet as they went in."""
    widths = np.where(region.high > region.low, region.high - region.low, 1.0)
    digits = np.where(region.integer, 0, _DIGITS - np.floor(np.log10(widths))).astype(int).tolist()
    short = [[round(value, places) for value, places in zip(row, digits, strict=True)] for row in x.tolist()]
    return region.snapped(np.array(short))


def _trend_in(candidates: Any, schema: Schema) -> dict[Any, Any] | None:
    """A frame of candidates may hold the trend columns too."""
    present = set(column_names(candidates) or ())
    blocks = [block for block in schema.trends if block.named and present >= set(block.names)]
    return {schema.levels[block.level]: candidates for block in blocks} or None


def _read(view: FittedView, x: Array, trend: Any, name: str = "the region") -> Places:
    try:
        query = view.query(view.schema.as_given(x), None, trend)
    except InputError as error:
        raise InputError(f"In {name}: {error}", argument=error.argument, rows=error.rows) from error
    return Places(query.x.numpy(), query.level.numpy(), query.trend.numpy(), np.zeros(len(x)))
