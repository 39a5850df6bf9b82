"""Choose which inputs to model on a log scale."""

from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mfgp._base.arrays import Array, alike, library_of, row_error
from mfgp._base.errors import InputError
from mfgp._data.schema import Schema
from mfgp._data.sites import Sites

Mask = NDArray[np.bool_]
_LEAST_RATIO, _FEWEST_VALUES = 30.0, 4


def read_log_inputs(wanted: Any) -> tuple[str | int, ...] | None:
    """Check the `log_inputs` option, and return its names or positions, or None for "auto"."""
    if isinstance(wanted, str) and wanted == "auto":
        return None
    listed = () if wanted is None else [wanted] if isinstance(wanted, str) or not np.iterable(wanted) else list(wanted)
    if not all(isinstance(one, str | Integral) and not isinstance(one, bool) for one in listed):
        raise InputError(
            f"log_inputs must be 'auto', None, or names or positions, not {wanted!r}.", argument="log_inputs"
        )
    return tuple(one if isinstance(one, str) else int(one) for one in listed)


def named_axes(wanted: tuple[str | int, ...], schema: Schema, sites: Sites) -> tuple[int, ...]:
    """Find the kernels' axes for the inputs that `log_inputs` names, and check that those are positive numbers."""
    labels, axes = schema.input_labels, []
    for one in wanted:
        if one not in labels and one not in range(len(labels)):
            raise InputError(f"log_inputs names {one!r}, but the inputs are {list(labels)}.", argument="log_inputs")
        place = labels.index(one) if isinstance(one, str) else one
        if schema.categories and schema.categories[place]:
            raise InputError(f"log_inputs names {labels[place]!r}, which has categories.", argument="log_inputs")
        if (lowest := sites.x[:, place].min()) <= 0:
            fault = f"is {lowest:g} in column {labels[place]!r}"
            raise row_error("X", sites.row[sites.x[:, place].argmin()], fault, "log_inputs needs it above 0.")
        axes.append(schema.axis_labels.index(labels[place]))
    return tuple(axes)


def spanning_decades(axes: Array) -> tuple[Mask, Mask]:
    """Return which axes span decades, and which of those are spread more evenly in their logs than as they are."""
    low, high = axes.min(axis=0), axes.max(axis=0)
    wide, spaced = (low > 0) & (high >= _LEAST_RATIO * low), np.zeros(axes.shape[1], dtype=bool)
    for axis in np.flatnonzero(wide):
        values = np.unique(axes[:, axis])
        wide[axis] = len(values) >= _FEWEST_VALUES
        plain, logged = (
            np.abs((one - one[0]) / np.ptp(one) - np.linspace(0, 1, len(one))).mean()
            for one in (values, np.log(values))
        )
        spaced[axis] = wide[axis] and logged < 0.7 * plain
    return wide, spaced


def stretched(axes: Any, floor: Array) -> Any:
    """Take the log of each axis that has a floor.

    Below the floor it follows its tangent, so that no point is refused.
    """
    if not floor.any():
        return axes
    xp = library_of(axes)
    logged, least = alike(floor, axes), alike(np.where(floor > 0, floor, 1.0), axes)
    inside = xp.maximum(axes, least)
    return xp.where(logged > 0, xp.log(inside) + (axes - inside) / least, axes)
