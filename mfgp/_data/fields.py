"""Check the training data of a model whose runs each give a curve or a field, and collapse replications."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse

from mfgp._base.arrays import Array, Indices, as_floats, column_names, group_rows, row_error
from mfgp._base.caller import option
from mfgp._base.errors import InputError
from mfgp._data.grids import interpolation
from mfgp._data.levels import Label
from mfgp._data.observations import first_observations, further_observations
from mfgp._data.schema import Schema

_LEAST_NOISE_SHARE = 1e-8  # an exact row among noisy ones gets this share of a typical row's variance
_OFF_PATTERN = 3.0  # a given variance is badly approximated if it is this many times the one that is used


@dataclass(frozen=True)
class FieldLevel:
    """The data of one level, at n sites and k outputs.

    The variance of y[i, j] is `pattern[i]` times that of a typical run of output j.
    """

    x: Array
    trend: Array
    y: Array  # (n, k) means
    grid: Array  # (k, dimensions)
    runs: Indices
    row: Indices  # the first of each site's rows
    pattern: Array
    noise: Array | None  # (k,) given variances of a typical run; None where they are to be learned
    squares: Array  # (k,) sums of the squared distances of the runs from their sites' means

    @property
    def coordinates(self) -> Array:
        """The grid as users see it: (k,) along a curve, and otherwise (k, dimensions)."""
        return self.grid[:, 0] if self.grid.shape[1] == 1 else self.grid

    @property
    def spare(self) -> int:
        """The degrees of freedom of `squares`, which the replications give for estimating the noise."""
        return int(self.runs.sum()) - len(self.runs) if self.noise is None else 0


def read_field(
    X: Any, Y: Any, level: Any, levels: Sequence[Label] | None, noise_var: Any, grid: Any, trend: Any
) -> tuple[Schema, list[FieldLevel], tuple[str, ...] | None, list[str]]:
    """Check a field's training data. Returns the schema, the levels, the top level's output names, and any warnings."""
    count = np.shape(X)[0] if np.ndim(X) else 0
    schema, rows = first_observations(X, np.zeros(count), level, trend, levels, text_inputs=True)
    if schema.ranks:
        raise InputError(
            "A field's levels must have an order. List them one by one, cheapest first.", argument="levels"
        )
    places = [np.flatnonzero(rows.level == index) for index in range(len(schema.levels))]
    _require_few_trends(schema, len(places[0]))
    tables, used = zip(*_tables(Y, places, schema.levels), strict=True)
    grids = _grids(grid, used, schema.levels)
    found, messages = [], []
    for label, here, table, mask, own in zip(schema.levels, places, tables, used, grids, strict=True):
        variances = _variances(noise_var, label, here, len(rows.y), mask)
        found.append(_collapsed(rows.x[here], rows.trend[here], table, own, here, variances))
        if len(found[-1].x) < 2:
            raise InputError(f"Level {label!r} has one site, and a field needs two at each level.", argument="X")
        if variances is not None and _is_off_pattern(variances):
            messages.append(
                f"noise_var of level {label!r} is far from a value for each run times one for each output, which is "
                "what a field can use. The nearest such product was taken, so some intervals are too narrow."
            )
    names = None if isinstance(Y, Mapping) else column_names(Y)
    return schema, found, names and tuple(np.array(names, dtype=object)[used[-1]]), messages


def _require_few_trends(schema: Schema, runs: int) -> None:
    if schema.trend_levels.any():
        raise InputError("A field's trend enters its cheapest level. Give it for that one.", argument="trend")
    if 2 * len(schema.trend_names) > runs:
        raise InputError(
            f"trend has {len(schema.trend_names):,} columns for {runs:,} runs, and each output needs a coefficient for "
            "every one. If it is a formula for the whole curve, give its values as the cheapest level.",
            argument="trend",
        )


def with_more_runs(
    schema: Schema, data: Sequence[FieldLevel], X: Any, Y: Any, level: Any, noise_var: Any, trend: Any
) -> list[FieldLevel]:
    """Check more runs, which are on the levels' own grids, and join them to the sites."""
    count = len(schema.read_inputs(X, "FieldKriging"))
    rows, joined = further_observations(schema, X, np.zeros(count), level, trend), list(data)
    present, before = np.unique(rows.level).tolist(), sum(int(one.runs.sum()) for one in data)
    places, labels = [np.flatnonzero(rows.level == index) for index in present], [schema.levels[one] for one in present]
    for index, label, here, (table, used) in zip(present, labels, places, _tables(Y, places, labels), strict=True):
        if table.shape[1] != len(data[index].grid):
            raise InputError(
                f"Y has {table.shape[1]} outputs, but level {label!r} has {len(data[index].grid)}.", argument="Y"
            )
        pattern = _pattern_beside(data[index], _variances(noise_var, label, here, count, used), label)
        new = rows.x[here], rows.trend[here], table, before + here, np.broadcast_to(pattern, len(here))
        joined[index] = _joined(data[index], *new)
    return joined


def with_places(data: FieldLevel, places: Array) -> FieldLevel:
    """Add outputs at these places, by interpolation."""
    onto = interpolation(data.grid, places)
    noise, squares = (None if one is None else np.r_[one, np.abs(onto @ one)] for one in (data.noise, data.squares))
    assert squares is not None
    y, grid = np.hstack([data.y, data.y @ onto.T]), np.vstack([data.grid, places])
    return replace(data, y=y, grid=grid, noise=noise, squares=squares)


def _pattern_beside(old: FieldLevel, variances: Array | None, label: Label) -> Array:
    """Give the noise of each new run, as a multiple of that of a level's typical run."""
    if variances is None and (old.noise is None or not old.noise.any()):
        return np.ones(1)
    if variances is None or old.noise is None or (variances.any() and not old.noise.any()):
        kind = "learned" if old.noise is None else "given" if old.noise.any() else "0"
        raise InputError(
            f"noise_var must be as in the fit, where that of level {label!r} was {kind}. Or fit all the runs afresh.",
            argument="noise_var",
        )
    return (variances.mean(axis=1) / old.noise.mean()).clip(min=_LEAST_NOISE_SHARE) if old.noise.any() else np.ones(1)


def _joined(old: FieldLevel, x: Array, trend: Array, y: Array, rows: Indices, pattern: Array) -> FieldLevel:
    """Collapse the old sites with the new runs, each weighted by its precision."""
    variances = np.r_[old.pattern, pattern][:, None]
    parts = np.vstack([old.x, x]), np.vstack([old.trend, trend]), np.vstack([old.y, y]), old.grid, np.r_[old.row, rows]
    both = _collapsed(*parts, 0 * variances if old.noise is not None and not old.noise.any() else variances)
    site, runs = group_rows(parts[0])[0], np.r_[old.runs, np.ones(len(x))]
    squares = old.squares + runs @ np.square(parts[2] - both.y[site])
    runs, pattern = np.bincount(site, runs).astype(np.int64), 1 / np.bincount(site, 1 / variances[:, 0])
    return replace(both, runs=runs, pattern=pattern, noise=old.noise, squares=squares)


def _tables(Y: Any, places: list[Indices], labels: Sequence[Label]) -> list[tuple[Array, Any]]:
    """Split Y into a table for each level, with a mask of the columns used.

    A column that is all NaN at a level is left out.
    """
    count = sum(map(len, places))
    if isinstance(Y, Mapping):
        parts = [as_floats(part, "Y") for part in _by_level(Y, labels, "Y")]
    elif isinstance(Y, list | tuple) and len(Y) == len(labels) and all(np.ndim(part) == 2 for part in Y):
        parts = [as_floats(part, "Y") for part in Y]
    elif isinstance(Y, list | tuple) and len(Y) == count:
        if any(len({np.shape(Y[row]) for row in here}) > 1 for here in places):
            raise InputError("Y has rows of different lengths at one level. Put them on one grid.", argument="Y")
        parts = [as_floats([Y[row] for row in here], "Y") for here in places]
    else:
        whole = as_floats(np.nan if Y is None else Y, "Y")
        _require_table(whole, count, "X")
        parts = [whole[here] for here in places] if len(places) > 1 else [whole]
    tables = []
    for label, here, part in zip(labels, places, parts, strict=True):
        _require_table(part, len(here), f"level {label!r}")
        used = ~np.isnan(part).all(axis=0) if len(labels) > 1 else np.ones(part.shape[1], dtype=bool)
        used = used if used.any() else ~used
        table = part if used.all() else part[:, used]
        if not (finite := np.isfinite(table)).all():
            row, column = np.argwhere(~finite)[0]
            fault = f"is {table[row, column]} in column {np.flatnonzero(used)[column]}"
            raise row_error(
                "Y", here[row], fault, "Every run needs all its level's outputs. Fill it in, or drop the run."
            )
        tables.append((table, used))
    return tables


def _require_table(values: Array, rows: int, owner: str) -> None:
    if values.ndim != 2 or len(values) != rows or not values.shape[1]:
        raise InputError(
            f"Y has shape {values.shape}, but {owner} has {rows} rows. Give a row for each run, and a column for each "
            "output; flatten a field of several dimensions.",
            argument="Y",
        )


def _by_level(given: Mapping[Any, Any], labels: Sequence[Label], argument: str) -> list[Any]:
    if set(given) != set(labels):
        raise InputError(
            f"{argument} has the keys {list(given)}, but the levels are {list(labels)}.", argument=argument
        )
    return [given[label] for label in labels]


def _grids(grid: Any, used: Sequence[Any], labels: Sequence[Label]) -> list[Array]:
    sizes = [int(mask.sum()) for mask in used]
    if grid is None and len({len(mask) for mask in used}) > 1:
        raise InputError(f"The levels have {sizes} outputs. Say where they lie, with a grid for each.", argument="grid")
    listed = isinstance(grid, list | tuple) and len(grid) == len(labels) != len(used[0]) and np.ndim(grid[0]) > 0
    parts = _by_level(grid, labels, "grid") if isinstance(grid, Mapping) else grid if listed else [grid] * len(labels)
    grids = []
    for label, part, mask in zip(labels, parts, used, strict=True):
        values = np.arange(len(mask), dtype=np.float64) if part is None else as_floats(part, "grid")
        values = values[mask] if values.shape[:1] == mask.shape else values
        if values.ndim not in (1, 2) or len(values) != mask.sum() or not values.size or not np.isfinite(values).all():
            raise InputError(
                f"grid must hold finite coordinates of the {mask.sum()} outputs of level {label!r}, as a list or as a "
                f"table with a row for each, but has shape {values.shape}.",
                argument="grid",
            )
        grids.append(values.reshape(len(values), -1).copy())
    if len({one.shape[1] for one in grids}) > 1:
        raise InputError("grid must have as many coordinates at every level.", argument="grid")
    return grids


def _variances(noise_var: Any, label: Label, here: Indices, count: int, used: Any) -> Array | None:
    """Read one level's noise variances as a (rows or 1, outputs or 1) table, or return None if they are unknown."""
    if isinstance(noise_var, Mapping):
        noise_var, here, count = noise_var.get(label), np.arange(len(here)), len(here)
    values = as_floats(np.nan if noise_var is None else noise_var, "noise_var")
    by_output = values.ndim == 1 and len(values) != count
    table = values.reshape((1, -1) if by_output else (-1, 1)) if values.ndim < 2 else values
    if table.ndim != 2 or len(table) not in (1, count) or table.shape[1] not in (1, len(used)):
        raise InputError(
            f"noise_var has shape {values.shape}. Give one number, one for each of the {count} runs, one for each of "
            f"the {len(used)} outputs, or a table of both.",
            argument="noise_var",
        )
    table = table[here] if len(table) > 1 else table
    table = table[:, used] if table.shape[1] > 1 else table
    if np.isnan(table).all():
        return None
    if not (np.isfinite(table) & (table >= 0)).all():
        raise InputError(
            f"noise_var must be at least 0 for all of level {label!r}, or else unknown for all of it.",
            argument="noise_var",
        )
    return table


def _factors(variances: Array) -> tuple[Array, Array]:
    """Approximate a table of variances by the product of a factor for each row and a factor for each column."""
    by_output = variances.mean(axis=0)
    by_row = (
        (variances[:, by_output > 0] / by_output[by_output > 0]).mean(axis=1)
        if by_output.any()
        else variances[:, 0] + 1
    )
    return by_row.clip(min=_LEAST_NOISE_SHARE), by_output


def _is_off_pattern(variances: Array) -> bool:
    return bool(np.mean(variances > _OFF_PATTERN * np.outer(*_factors(variances))) > 0.05)


def _collapsed(x: Array, trend: Array, y: Array, grid: Array, rows: Indices, variances: Array | None) -> FieldLevel:
    site, first = group_rows(x)
    by_row, by_output = (np.ones(1), None) if variances is None else _factors(variances)
    precision = np.broadcast_to(1 / by_row, len(x))
    total, means, squares = np.bincount(site, precision), y[first], np.zeros(y.shape[1])
    if len(first) < len(x):
        means += scipy.sparse.csr_array((precision / total[site], (site, range(len(x))))) @ (y - means[site])
        squares = np.square(y - means[site]).sum(axis=0)
    noise = None if by_output is None else by_output * np.ones(y.shape[1])
    if noise is not None and (clash := (noise == 0) & (squares > 1e-24 * np.square(y).sum(axis=0))).any():
        raise InputError(
            f"Y differs in column {clash.argmax()} between runs that share x and level and are declared exact. Remove "
            f"one, or give them a {option('noise_var')} above 0.",
            argument="Y",
        )
    return FieldLevel(x[first], trend[first], means, grid, np.bincount(site), rows[first], 1 / total, noise, squares)
