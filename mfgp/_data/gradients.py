"""Read observed gradients, compute the trend's slope beside them, and average them at the sites."""

from collections.abc import Callable
from typing import Any

import numpy as np

from mfgp._base.arrays import (
    Array,
    Indices,
    as_floats,
    as_table,
    column_names,
    group_rows,
    require_finite,
    require_rows,
    require_variances,
    row_error,
)
from mfgp._base.errors import InputError
from mfgp._data.schema import Schema, TrendBlock

_STEP = 6e-6  # of an input's span: the cube root of the rounding error, which suits central differences


def read_gradients(schema: Schema, rows: int, gradient: Any, gradient_var: Any) -> tuple[Array, Array] | None:
    """Check the (n, d) gradients and their variances. Returns None if no slope is observed."""
    if gradient is None:
        if gradient_var is not None:
            raise InputError("gradient_var was given without gradient. Give both or neither.", argument="gradient_var")
        return None
    slopes = _by_input(schema, rows, gradient, "gradient")
    require_finite(np.where(np.isnan(slopes), 0.0, slopes), "gradient", schema.input_names)
    given = as_floats(np.nan if gradient_var is None else gradient_var, "gradient_var")
    variance = _by_input(schema, rows, gradient_var, "gradient_var") if given.ndim else np.full(slopes.shape, given)
    require_variances(variance, "gradient_var")
    return None if np.isnan(slopes).all() else (slopes, variance)


def _by_input(schema: Schema, rows: int, values: Any, argument: str) -> Array:
    """Read a table with a column for each input, in which an input with categories gets NaN.

    A frame is matched by name if it uses the inputs' names, and by position if it has its own. The columns of inputs
    with categories may be left out.
    """
    numeric = np.array([not known for known in schema.categories or [()] * schema.inputs])
    names = None
    if given := set(column_names(values) or ()) & set(schema.input_names or ()):
        names = tuple(
            name for name, needed in zip(schema.input_labels, numeric, strict=True) if needed or name in given
        )
    table = as_table(values, argument, names)
    require_rows(len(table), rows, argument)
    columns = np.isin(schema.input_labels, names) if names else numeric | (table.shape[1] == schema.inputs)
    if table.shape[1] != columns.sum():
        inputs = f"{schema.inputs}" if numeric.all() else f"{numeric.sum()} without categories"
        raise InputError(
            f"{argument} has {table.shape[1]} columns but X has {inputs}. "
            "Give one for each input, with NaN where a slope was not observed.",
            argument=argument,
        )
    whole = np.full((rows, schema.inputs), np.nan)
    whole[:, columns] = table
    if argument == "gradient" and len(bad := np.argwhere(np.nan_to_num(whole) * ~numeric)):
        fault = f"has a slope along {schema.input_labels[bad[0, 1]]!r}, which has categories,"
        raise row_error(argument, bad[0, 0], fault, "Give NaN there, or leave that column out.")
    return np.where(numeric, whole, np.nan)


def trend_slopes(schema: Schema, trend: Any, x: Array, level: Indices, gradient: Array, span: Array) -> Array:
    """Compute each trend column's slope, as (n, d, p), wherever an observed gradient needs it. It is 0 elsewhere."""
    observed = ~np.isnan(gradient)
    step = _STEP * np.where(span > 0, span, np.abs(x).max(axis=0) + (x == 0).all(axis=0))
    step = np.maximum(step, 4 * np.spacing(np.abs(x).max(axis=0)))
    parts = [np.zeros((*x.shape, 0))]
    for block, source in schema.trend_sources(trend, int(level.max())):
        needed = observed & (level >= block.level)[:, None]
        slopes = np.zeros((*x.shape, len(block.names)))
        if needed.any() and not callable(source):
            raise InputError(
                "gradient needs the trend's slope, which values alone do not give. Pass trend as a function of X.",
                argument="trend",
            )
        for axis in np.flatnonzero(needed.any(axis=0)):
            slopes[:, axis] = _difference(schema, block, source, x, step * (np.arange(len(step)) == axis))
        slopes[~needed] = 0.0
        if len(bad := np.argwhere(~np.isfinite(slopes))):
            raise row_error("trend", bad[0, 0], "has no finite slope", "Set that row's gradient to NaN.")
        parts.append(slopes)
    return np.concatenate(parts, axis=2)


def _difference(schema: Schema, block: TrendBlock, function: Callable[[Any], Any], x: Array, step: Array) -> Array:
    """Differentiate a trend function by central differences, or by one-sided ones at the edge of its domain."""
    places = (x - step, x, x + step)
    with np.errstate(all="ignore"):
        values = [as_table(schema.call(function, one), "trend", block.names if block.named else None) for one in places]
        central, ahead, behind = (
            (values[j] - values[i]) / (places[j] - places[i]).sum(axis=1, keepdims=True)
            for i, j in ((0, 2), (1, 2), (0, 1))
        )
    return np.where(np.isfinite(central), central, np.where(np.isfinite(ahead), ahead, behind))


def mean_gradients(
    places: Array, level: Indices, gradient: Array, variance: Array, site: Indices
) -> tuple[Array, Array]:
    """Compute each site's (d,) mean slopes and their variances. Of the sites at one place, the first takes them all."""
    place, first = group_rows(places)
    holder = np.full(len(first), len(places))
    np.minimum.at(holder, place, site)
    means, noises = np.full((2, site.max() + 1, gradient.shape[1]), np.nan)
    for axis in range(gradient.shape[1]):
        rows = np.flatnonzero(~np.isnan(gradient[:, axis]))
        if not len(rows):
            continue
        held, group = np.unique(holder[place[rows]], return_inverse=True)
        slope = gradient[rows, axis]
        each = _run_variances(slope, variance[rows, axis], group, level[rows], rows)
        # As for values: variances combine by precision, and an exact slope overrules the rest.
        smallest = np.full(len(held), np.inf)
        np.minimum.at(smallest, group, each)
        weight = np.where(each == 0, 1.0, smallest[group] / np.where(each == 0, 1.0, each))
        total = np.bincount(group, weight)
        mean = np.bincount(group, weight * slope) / total
        clash = (variance[rows, axis] == 0) & (np.abs(slope - mean[group]) > 1e-12 * np.abs(slope).max())
        if clash.any():
            fault = "is declared exact, but differs from another at the same x and level,"
            raise row_error("gradient", rows[clash.argmax()], fault, "Remove one, or give a gradient_var above 0.")
        means[held, axis], noises[held, axis] = mean, smallest / total
    return means, noises


def _run_variances(slope: Array, given: Array, group: Indices, level: Indices, rows: Indices) -> Array:
    """Fill unknown variances with the site's sample variance or, at a lone run, the level's pooled one."""
    unknown = np.isnan(given)
    count = np.bincount(group, unknown)[group]
    squares = unknown * (slope - np.bincount(group, unknown * slope)[group] / count.clip(min=1)) ** 2
    freedom = np.bincount(level, unknown * (1 - 1 / count.clip(min=1)))[level]
    if (lacking := unknown & (freedom == 0)).any():
        remedy = "Its level has no replicated gradients to estimate it from. Give it: 0 for exact gradients."
        raise row_error("gradient_var", rows[lacking.argmax()], "is needed", remedy)
    pooled = np.bincount(level, squares)[level] / freedom.clip(min=0.5)
    own = np.bincount(group, squares)[group] / (count - 1).clip(min=1)
    return np.where(unknown, np.where(count > 1, own, pooled), given)
