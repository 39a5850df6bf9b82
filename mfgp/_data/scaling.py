"""Scale data from the user's units to the solvers', where inputs span 1 and each level has a spread of about 1."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mfgp._base.arrays import Array, Indices, alike, library_of
from mfgp._base.columns import BELOW, COARSENESS, CONSTANT, Column
from mfgp._data.links import Link
from mfgp._data.log_inputs import stretched
from mfgp._data.sites import Sites

_INDEPENDENT_SHARE = 1e-6  # of a trend column's spread, which earlier columns must leave unexplained


class Standardiser(NamedTuple):
    """A map that takes one column through a link, and then to a mean of 0 and a standard deviation of 1."""

    link: Link
    centre: float
    spread: float

    @classmethod
    def of(cls, values: Array, link: Link) -> "Standardiser":
        transformed = link.forward(values)
        return cls(link, float(transformed.mean()), spread_of(transformed) or 1.0)

    def __call__(self, values: Any) -> Any:
        return (self.link.forward(values) - self.centre) / self.spread


@dataclass(frozen=True)
class Scaling:
    x_centre: Array
    x_span: Array
    x_floor: Array  # below it, an input's log follows its tangent; 0 for an input that is not logged
    transform: Link
    y_centre: Array  # by level, after the transform
    y_spread: Array
    trends: tuple[Standardiser, ...]  # of the user's trend columns
    trend_levels: Indices
    trend_kept: NDArray[np.bool_]
    coarsest: float = 0.0  # the unit of the coarseness; 0 for a model without one
    below: Standardiser | None = None  # of the prediction of the level below, for a model that is given it

    @classmethod
    def of(
        cls,
        sites: Sites,
        trend_levels: Indices,
        transform: Link,
        logged: Any = False,
        usable: Any = True,
        below_link: Link | None = None,
    ) -> "Scaling":
        """Derive the scaling from the sites.

        `logged` marks the axes to take the log of, and `usable` the trend columns to keep.
        """
        axes = sites.axes
        floor = np.where(logged, axes.min(axis=0) / 10, 0.0)
        low, high = stretched(np.array([axes.min(axis=0), axes.max(axis=0)]), floor)
        used = (column[sites.level >= level] for column, level in zip(sites.trend.T, trend_levels, strict=True))
        trends = tuple(Standardiser.of(values, transform.alike(values)) for values in used)
        kept = np.ones(len(trend_levels), dtype=bool) & usable
        if kept.any():
            transformed = np.column_stack([one(column) for one, column in zip(trends, sites.trend.T, strict=True)])
            for table in (sites.trend, transformed):
                kept = independent_columns(table, sites.level, trend_levels, kept)
        return cls(
            (low + high) / 2,
            np.where(high > low, high - low, np.where(low == 0, 1.0, np.abs(low))),
            floor,
            transform,
            *_level_scales(sites, transform),
            trends,
            trend_levels,
            kept,
            float(np.max(sites.coarseness)) if sites.coarseness is not None and sites.refined else 0.0,
            None if below_link is None or sites.below is None else Standardiser.of(sites.below, below_link),
        )

    @property
    def levels(self) -> int:
        return len(self.y_centre)

    @cached_property
    def columns(self) -> tuple[Column, ...]:
        """The columns of the solvers' trend matrix."""
        columns = []
        for level in range(self.levels):
            own = np.flatnonzero(self.trend_kept & (self.trend_levels == level)).tolist()
            columns += [Column(level, CONSTANT), *(Column(level, place) for place in own)]
        if self.below:
            columns.append(Column(0, BELOW))
        if self.coarsest:
            columns.append(Column(0, COARSENESS))
        return tuple(columns)

    def inputs(self, axes: Any) -> Any:
        """Scale an array or tensor of points, so that the design lies in [-1/2, 1/2]."""
        return (stretched(axes, self.x_floor) - alike(self.x_centre, axes)) / alike(self.x_span, axes)

    def steps(self, axes: Array) -> Array:
        """Compute how far each input moves, at each point, for a unit step in the scaled input."""
        return self.x_span * np.where(self.x_floor > 0, np.maximum(axes, self.x_floor), 1.0)

    def basis(self, trend: Any, coarseness: Any = None, below: Any = None) -> Any:
        """Build the solvers' trend matrix, from arrays or tensors in the user's units. Coarseness is 0 by default."""
        one = trend[..., :0].sum(-1) + 1
        named = {CONSTANT: one}
        if self.below:
            named[BELOW] = self.below(below)
        if self.coarsest:
            named[COARSENESS] = 0 * one if coarseness is None else coarseness / self.coarsest
        columns = [
            named[name] if isinstance(name, str) else self.trends[name](trend[..., name]) for _, name in self.columns
        ]
        return library_of(trend).stack(columns, -1)

    def plain_trend_scales(self) -> tuple[Array, Array]:
        """Give each trend column's centre and spread on the textbook scale of its transform."""
        offset, factor = np.reshape([one.link.to_plain() for one in self.trends], (-1, 2)).T
        return offset + factor * [one.centre for one in self.trends], factor * [one.spread for one in self.trends]

    def with_plain_trend_scales(self, centres: Array, spreads: Array) -> "Scaling":
        """Copy the scaling with each trend column's centre and spread set on the textbook scale of its transform."""
        trends = []
        for (link, _, _), centre, spread in zip(self.trends, centres, spreads, strict=True):
            offset, factor = link.to_plain()
            trends.append(Standardiser(link, float(centre - offset) / factor, float(spread) / factor))
        return replace(self, trends=tuple(trends))


def spread_of(values: Array) -> float:
    """Compute the standard deviation, or return 0 where it is only rounding error."""
    spread = float(values.std())
    return spread if spread > 1e-14 * np.abs(values).max() else 0.0


def _level_scales(sites: Sites, transform: Link) -> tuple[Array, Array]:
    z, noise = transform.forward(sites.y), sites.noise * transform.slope(sites.y) ** 2
    centres: list[float] = []
    spreads: list[float] = []
    for level in range(sites.level[-1] + 1):
        here = sites.level == level
        count = int(here.sum())
        own = spread_of(z[here]) or float(np.sqrt(noise[here].mean()))
        if spreads:
            # A few sites can lie close together by chance, so their spread is shrunk towards the level below's.
            own = (
                max(own, spreads[-1]) if count <= 2 or not own else own ** (1 - 1 / count) * spreads[-1] ** (1 / count)
            )
        centres.append(float(z[here].mean()))
        spreads.append(own or spread_of(z) or abs(centres[-1]) or 1.0)
    return np.array(centres), np.array(spreads)


def independent_columns(
    table: Array, site_levels: Indices, trend_levels: Indices, candidates: NDArray[np.bool_]
) -> NDArray[np.bool_]:
    """Mark the trend columns that are linearly independent of the constant and earlier ones, at their level."""
    kept = candidates.copy()
    for level in np.unique(trend_levels):
        rows = table[site_levels == level]
        basis = np.full((len(rows), 1), len(rows) ** -0.5)
        for column in np.flatnonzero(kept & (trend_levels == level)):
            centred = rows[:, column] - rows[:, column].mean()
            rest = centred - basis @ (basis.T @ centred)
            size = np.linalg.norm(rest)
            kept[column] = spread_of(rows[:, column]) > 0 and size > _INDEPENDENT_SHARE * np.linalg.norm(centred)
            if kept[column]:
                basis = np.column_stack([basis, rest / size])
    return kept
