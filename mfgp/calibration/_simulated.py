"""The simulated paths and the parameter values that they were run at."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse
from numpy.typing import NDArray
from scipy.spatial import KDTree

from mfgp._base.arrays import Array, Indices, as_table, column_names, group_rows, require_finite, row_error
from mfgp._base.errors import InputError
from mfgp.calibration._paths import read_paths

Contrasts = Callable[[Array], Array]
_FEWEST_SITES = 3
_DECADES = 30  # the least ratio of a parameter's ends for a log scale


@dataclass(frozen=True)
class SimulatedPaths:
    sites: Array  # (K, d) distinct parameter values
    site: Indices  # of each path
    paths: list[Array]
    columns: tuple[str, ...] | None  # if theta was a frame
    order: int

    @classmethod
    def read(cls, theta: Any, paths: Any, order: int) -> "SimulatedPaths":
        table, columns = as_table(theta, "theta"), column_names(theta)
        require_finite(table, "theta", columns)
        series = read_paths(paths, "paths", order)
        if len(table) != len(series) or not table.shape[1]:
            raise InputError(
                f"theta has shape {table.shape}, but there are {len(series)} paths. Give a row of parameters for "
                "each path, and repeat it for replications.",
                argument="theta",
            )
        site, first = group_rows(table)
        simulated = cls(table[first], site, series, columns, order)
        if len(first) < _FEWEST_SITES:
            raise InputError(
                f"theta has {len(first)} distinct rows. Simulate at {_FEWEST_SITES} or more design points.",
                argument="theta",
            )
        if len(constant := np.flatnonzero(simulated.low == simulated.high)):
            raise InputError(
                f"theta has one value of {simulated.names[constant[0]]!r}, so the paths say nothing of it. "
                "Vary it, or leave it out.",
                argument="theta",
            )
        if not any(np.ptp(path) for path in series):
            raise InputError("paths are all constant. An autoregression needs outputs that vary.", argument="paths")
        return simulated

    @property
    def names(self) -> tuple[str, ...]:
        return self.columns or tuple(f"theta{index}" for index in range(self.sites.shape[1]))

    @property
    def low(self) -> Array:
        return self.sites.min(axis=0)

    @property
    def high(self) -> Array:
        return self.sites.max(axis=0)

    @cached_property
    def log(self) -> NDArray[np.bool_]:
        """Which parameters are on a log scale: positive ones whose design spans decades, more evenly in its logs."""
        return np.array([_is_logarithmic(np.unique(column)) for column in self.sites.T])

    def scaled(self, theta: Array) -> Array:
        """As the surfaces take them. Values that have no log go far below the design."""
        return np.log(np.maximum(theta, np.finfo(float).tiny), out=theta.astype(np.float64), where=self.log)

    def in_cube(self, theta: Array) -> Array:
        low, high = self.scaled(self.low), self.scaled(self.high)
        return (self.scaled(theta) - low) / (high - low)

    def possible_points(self, theta: Any) -> Array:
        """As `points`, and positive where the scale is logarithmic."""
        points = self.points(theta)
        for row, column in np.argwhere(self.log & (points <= 0)).tolist():
            remedy = "Its design spans decades, so it is on a log scale. Give a value above 0."
            raise row_error("theta", row, f"is not positive in {self.names[column]!r}", remedy)
        return points

    def points(self, theta: Any, argument: str = "theta") -> Array:
        """Further parameter values, as (m, d). With several parameters, a 1-D `theta` is one point."""
        table, size = as_table([theta] if np.isscalar(theta) else theta, argument, self.columns), len(self.names)
        if size > 1 and np.ndim(theta) == 1:
            table = table.T
        if table.shape[1] != size or not len(table):
            raise InputError(
                f"{argument} has shape {table.shape}. Give a row for each point, and a column for each of "
                f"{list(self.names)}.",
                argument=argument,
            )
        require_finite(table, argument, self.columns)
        return table

    def contrasts(self, site: Indices) -> Contrasts:
        """A map from values, one at each entry of `site`, to residuals with no trend and the variance of one value.

        A replicated value is compared with its site's mean, and a lone one with a plane through its neighbours.
        """
        used, group, count = np.unique(site, return_inverse=True, return_counts=True)
        x, rows = self.in_cube(self.sites[used]), np.arange(len(site))
        to_means = scipy.sparse.csr_array((1 / count[group], (group, rows)))
        smoother = scipy.sparse.diags_array((count > 1).astype(float), format="lil")
        variance = 1 - 1 / count
        nearest = min(2 * x.shape[1] + 2, len(x) - 1)
        tree = KDTree(x)
        for lone in np.flatnonzero(count == 1):
            others = tree.query(x[lone], np.arange(2, nearest + 2))[1]
            weights = np.full(nearest, 1 / nearest)
            if nearest > x.shape[1]:
                centre = x[others].mean(axis=0)
                weights += (x[lone] - centre) @ np.linalg.pinv(x[others] - centre, rcond=1e-6)
            smoother[lone, others] = weights
            variance[lone] = 1 + np.sum(weights**2 / count[others])
        at_sites = smoother.tocsr()

        def residuals(values: Array) -> Array:
            flat = values.reshape(len(site), -1)
            flat = flat - flat.mean(axis=0)
            scaled = (flat - (at_sites @ (to_means @ flat))[group]) / np.sqrt(variance[group, None])
            return np.reshape(scaled, values.shape)

        return residuals


def _is_logarithmic(values: Array) -> bool:
    """For distinct values in rising order."""

    def unevenness(x: Array) -> float:
        return float(np.abs(x - np.linspace(x[0], x[-1], len(x))).mean() / np.ptp(x))

    spans_decades = len(values) > 2 and 0 < _DECADES * values[0] <= values[-1]
    return bool(spans_decades and unevenness(np.log(values)) < unevenness(values))
