"""Read and check sample paths."""

from typing import Any

import numpy as np

from mfgp._base.arrays import Array, as_floats, require_finite, row_error
from mfgp._base.errors import InputError

_LARGEST = 1e100  # squares, and sums of them, must stay finite


def shortest_path(order: int) -> int:
    """Return the fewest values that a path needs for an AR fit of this order, which is a few for each statistic."""
    return 3 * order + 5


def read_series(values: Any, argument: str, least: int) -> Array:
    """Check one path of at least `least` values, and return a copy."""
    series = as_floats(values, argument)
    if series.ndim > 2 or (series.ndim == 2 and 1 not in series.shape):
        raise InputError(f"{argument} must be one path, but has shape {series.shape}.", argument=argument)
    series = series.flatten()
    require_finite(series, argument)
    if len(series) < least:
        raise InputError(f"{argument} has {len(series)} values, but needs at least {least}.", argument=argument)
    if np.abs(series).max(initial=0) > _LARGEST:
        raise row_error(argument, int(np.abs(series).argmax()), "is too large to square", "Use larger units.")
    return series


def read_paths(values: Any, argument: str, order: int) -> list[Array]:
    """Check a table with a row for each path, or a list of paths, and return copies. NaN may pad the end of a path."""
    paths = []
    for row, one in enumerate(values if _is_nested(values) else _rows(values, argument)):
        path = as_floats(one, argument)
        if path.ndim != 1:
            raise row_error(argument, row, f"has shape {path.shape}", "Give each path as a 1-D sequence of numbers.")
        path = path[: np.flatnonzero(~np.isnan(path)).max(initial=-1) + 1].copy()
        if len(bad := np.flatnonzero(~(np.abs(path) <= _LARGEST))):
            fault = f"has {path[bad[0]]:g} as value {bad[0]} of the path"
            raise row_error(argument, row, fault, "Values must be finite, below 1e100, and without gaps.")
        if len(path) < shortest_path(order):
            remedy = f"Order {order} needs at least {shortest_path(order)}. Each row is one path."
            raise row_error(argument, row, f"has a path of {len(path)} values", remedy)
        paths.append(path)
    if not paths:
        raise InputError(f"{argument} holds no path.", argument=argument)
    return paths


def read_real(values: Any, order: int) -> list[Array]:
    """Check the real data, which are one path, or several in a form that `read_paths` takes."""
    if _is_nested(values):
        is_one = all(as_floats(row, "real").shape == (1,) for row in values)
    else:
        is_one = as_floats(values, "real").shape[1:] in ((), (1,))
    if is_one:
        return [read_series(values, "real", shortest_path(order))]
    return read_paths(values, "real", order)


def _is_nested(values: Any) -> bool:
    """Say whether `values` is a sequence of paths, whose lengths may differ."""
    of_objects = getattr(values, "dtype", None) == np.dtype(object) and np.ndim(values) == 1
    return (
        (isinstance(values, list | tuple) or of_objects)
        and np.iterable(first := next(iter(values), 0))
        and (not isinstance(first, str))
    )


def _rows(values: Any, argument: str) -> Array:
    table = as_floats(values, argument)
    if table.ndim != 2:
        raise InputError(
            f"{argument} must be a table with a row for each path, or a list of paths, but has shape {table.shape}.",
            argument=argument,
        )
    return table
