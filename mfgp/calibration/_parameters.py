"""The parameters to calibrate, and the values that the simulator was run at."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mfgp._base.arrays import Array, as_table, require_finite, row_error
from mfgp._base.errors import InputError

_DECADES = 30  # the least ratio of a parameter's ends for a log scale


@dataclass(frozen=True)
class ParameterDesign:
    sites: Array  # (K, d)
    columns: tuple[str, ...] | None  # if the parameters came with names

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
        """A mask of the parameters on a log scale: those whose design spans decades, more evenly in its logs."""
        return np.array([_is_logarithmic(np.unique(column)) for column in self.sites.T])

    def scaled(self, theta: Array) -> Array:
        """Take the log of the parameters that are on a log scale.

        Values that are not positive go far below the design.
        """
        return np.log(np.maximum(theta, np.finfo(float).tiny), out=theta.astype(np.float64), where=self.log)

    def in_cube(self, theta: Array) -> Array:
        low, high = self.scaled(self.low), self.scaled(self.high)
        return (self.scaled(theta) - low) / (high - low)

    def possible_points(self, theta: Any) -> Array:
        """Check parameter values as `points` does, and require them to be positive where the scale is logarithmic."""
        points = self.points(theta)
        for row, column in np.argwhere(self.log & (points <= 0)).tolist():
            remedy = "Its design spans decades, so it is on a log scale. Give a value above 0."
            raise row_error("theta", row, f"is not positive in {self.names[column]!r}", remedy)
        return points

    def points(self, theta: Any, argument: str = "theta") -> Array:
        """Check new parameter values, and return them as (m, d).

        With several parameters, a 1-D `theta` is one point.
        """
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


def _is_logarithmic(values: Array) -> bool:
    """Say whether a parameter's distinct, sorted values span decades, and are spaced more evenly in their logs."""

    def unevenness(x: Array) -> float:
        return float(np.abs(x - np.linspace(x[0], x[-1], len(x))).mean() / np.ptp(x))

    spans_decades = len(values) > 2 and 0 < _DECADES * values[0] <= values[-1]
    return bool(spans_decades and unevenness(np.log(values)) < unevenness(values))
