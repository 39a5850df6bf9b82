"""Between the user's units and those of the solvers, where inputs span 1 and each level has a spread of about 1."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mfgp._base.arrays import Array, Indices, is_tensor, library_of
from mfgp._data.links import Link
from mfgp._data.log_inputs import stretched
from mfgp._data.sites import Sites

_INDEPENDENT_SHARE = 1e-6  # of a trend column's spread, which earlier columns must leave unexplained


@dataclass(frozen=True)
class Scaling:
    x_centre: Array
    x_span: Array
    x_floor: Array  # where an input's log goes on straight; 0 for an input that is not logged
    transform: Link
    y_centre: Array  # by level, after the transform
    y_spread: Array
    trend_transforms: tuple[Link, ...]
    trend_centre: Array
    trend_spread: Array
    trend_levels: Indices
    trend_kept: NDArray[np.bool_]
    coarsest: float = 0.0  # the unit of the coarseness; 0 for a model without one

    @classmethod
    def of(cls, sites: Sites, trend_levels: Indices, transform: Link, logged: Any = False) -> "Scaling":
        """`logged` marks the axes to take the log of."""
        floor = np.where(logged, sites.axes.min(axis=0) / 10, 0.0)
        low, high = stretched(np.array([sites.axes.min(axis=0), sites.axes.max(axis=0)]), floor)
        transforms, centres, spreads = [], [], []
        for column, level in zip(sites.formulas.T, trend_levels, strict=True):
            used = column[sites.level >= level]
            transforms.append(transform.alike(used))
            used = transforms[-1].forward(used)
            centres.append(used.mean())
            spreads.append(_spread(used) or 1.0)
        kept = np.ones(len(trend_levels), dtype=bool)
        if len(trend_levels):
            transformed = np.column_stack([t.forward(c) for t, c in zip(transforms, sites.formulas.T, strict=True)])
            for table in (sites.formulas, transformed):
                kept = _independent_columns(table, sites.level, trend_levels, kept)
        return cls(
            (low + high) / 2,
            np.where(high > low, high - low, np.where(low == 0, 1.0, np.abs(low))),
            floor,
            transform,
            *_level_scales(sites, transform),
            tuple(transforms),
            np.array(centres),
            np.array(spreads),
            trend_levels,
            kept,
            float(sites.coarseness.max()) if np.ptp(sites.coarseness) else 0.0,
        )

    @property
    def levels(self) -> int:
        return len(self.y_centre)

    @property
    def basis_columns(self) -> list[tuple[int, int | None]]:
        """Each column of the solvers' trend: its level, and its place among the user's columns (None: a constant)."""
        return [
            (level, column)
            for level in range(self.levels)
            for column in (None, *np.flatnonzero(self.trend_kept & (self.trend_levels == level)).tolist())
        ]

    def inputs(self, axes: Any) -> Any:
        """An array or tensor of points, with the design in [-1/2, 1/2]."""
        centre, span = (axes.new_tensor(part) if is_tensor(axes) else part for part in (self.x_centre, self.x_span))
        return (stretched(axes, self.x_floor) - centre) / span

    def steps(self, axes: Array) -> Array:
        """How far each input moves at each point for a unit move of `inputs`."""
        return self.x_span * np.where(self.x_floor > 0, np.maximum(axes, self.x_floor), 1.0)

    def standardised(self, trend: Any, column: int) -> Any:
        """One trend column of an array or tensor, transformed and scaled."""
        transformed = self.trend_transforms[column].forward(trend[..., column])
        return (transformed - float(self.trend_centre[column])) / float(self.trend_spread[column])

    def basis(self, trend: Any) -> Any:
        """The solvers' trend matrix, from an array or tensor of the user's columns. Any coarseness comes last."""
        one = trend[..., :0].sum(-1) + 1
        columns = [one if column is None else self.standardised(trend, column) for _, column in self.basis_columns]
        columns += [trend[..., -1] / self.coarsest] if self.coarsest else []
        return library_of(trend).stack(columns, -1)

    def plain_trend_scales(self) -> tuple[Array, Array]:
        """Each trend column's offset and factor from the scale of its transform to the textbook one."""
        offset, factor = np.reshape([one.to_plain() for one in self.trend_transforms], (-1, 2)).T
        return offset, factor


def _spread(values: Array) -> float:
    """The standard deviation, or 0 where it is only rounding."""
    spread = float(values.std())
    return spread if spread > 1e-14 * np.abs(values).max() else 0.0


def _level_scales(sites: Sites, transform: Link) -> tuple[Array, Array]:
    z, noise = transform.forward(sites.y), sites.noise * transform.slope(sites.y) ** 2
    centres: list[float] = []
    spreads: list[float] = []
    for level in range(sites.level[-1] + 1):
        here = sites.level == level
        count = int(here.sum())
        own = _spread(z[here]) or float(np.sqrt(noise[here].mean()))
        if spreads:
            # A few sites can lie close together by chance, so they lean on the level below.
            own = (
                max(own, spreads[-1]) if count <= 2 or not own else own ** (1 - 1 / count) * spreads[-1] ** (1 / count)
            )
        centres.append(float(z[here].mean()))
        spreads.append(own or _spread(z) or abs(centres[-1]) or 1.0)
    return np.array(centres), np.array(spreads)


def _independent_columns(
    table: Array, site_levels: Indices, trend_levels: Indices, candidates: NDArray[np.bool_]
) -> NDArray[np.bool_]:
    """Which columns add something to the constant and to the columns before them, at their own level's sites."""
    kept = candidates.copy()
    for level in np.unique(trend_levels):
        rows = table[site_levels == level]
        basis = np.full((len(rows), 1), len(rows) ** -0.5)
        for column in np.flatnonzero(kept & (trend_levels == level)):
            centred = rows[:, column] - rows[:, column].mean()
            rest = centred - basis @ (basis.T @ centred)
            size = np.linalg.norm(rest)
            kept[column] = _spread(rows[:, column]) > 0 and size > _INDEPENDENT_SHARE * np.linalg.norm(centred)
            if kept[column]:
                basis = np.column_stack([basis, rest / size])
    return kept
