"""Check the rows that a user gives. Every row passes through here, once."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np
import scipy.linalg
from numpy.typing import NDArray

from mfgp._base.arrays import (
    Array,
    Indices,
    as_column,
    as_floats,
    column_names,
    group_rows,
    require_finite,
    require_variances,
    row_error,
)
from mfgp._base.errors import InputError
from mfgp._data.categories import encode, find_categories
from mfgp._data.coarseness import read_coarseness, require_several
from mfgp._data.gradients import read_gradients, trend_slopes
from mfgp._data.levels import Order, level_ranks, match_levels, order_levels
from mfgp._data.schema import Schema, TrendBlock, container_of, provenance, trend_table, trends_by_level
from mfgp._data.streams import OWN_STREAM, read_streams

Table = TypeVar("Table", bound=Any)
# What stands in an optional column for rows that were given without it.
_ABSENT = {
    "weight": 0.0,
    "stream": OWN_STREAM,
    "gradient": np.nan,
    "gradient_var": np.nan,
    "trend_slope": 0.0,
    "coarseness": 0.0,
    "count": 1.0,
    "run_variance": np.nan,
}


def take_rows(table: Table, rows: Indices) -> Table:
    """Copy a dataclass whose arrays have an entry for each row, with these rows alone."""
    taken = {name: part[rows] for name, part in vars(table).items() if isinstance(part, np.ndarray)}
    if "noise_cov" in taken:
        taken["noise_cov"] = taken["noise_cov"][:, rows]
    return replace(table, **taken)


@dataclass(frozen=True)
class Observations:
    """The checked training rows, in the user's units and order."""

    x: Array
    y: Array
    level: Indices
    trend: Array
    noise_var: Array  # NaN where unknown
    noise_cov: Array | None = None  # zero on the diagonal, which is in `noise_var`
    stream: Indices | None = None  # equal where rows share their random numbers
    gradient: Array | None = None  # (n, d), NaN where not observed
    gradient_var: Array | None = None  # (n, d), NaN where unknown
    trend_slope: Array | None = None  # (n, d, p), wherever a gradient is observed
    categories: Sequence[int] = ()  # how many each input has, where its column of `x` holds codes
    weight: Array | None = None  # the multiple of its level's learned variance that is added to a known one
    coarseness: Array | None = None
    count: Array | None = None  # of the runs that each y is the mean of
    run_variance: Array | None = None  # their sample variance, where there are several and it was given

    @property
    def runs(self) -> Array:
        return np.ones(len(self.y)) if self.count is None else self.count

    @property
    def are_lone_runs(self) -> NDArray[np.bool_]:
        """Which rows are single runs of unknown noise. Only those show the shape of that noise."""
        return np.asarray(np.isnan(self.noise_var) & (self.runs == 1))

    @property
    def places(self) -> Array:
        """A table of level, inputs and coarseness, whose rows are equal where runs are replications."""
        return np.column_stack([self.level, self.x] + ([] if self.coarseness is None else [self.coarseness]))

    def site_count(self) -> int:
        return len(group_rows(np.column_stack([self.level, self.x]))[1])

    def followed_by(self, more: "Observations") -> "Observations":
        columns = {
            name: np.concatenate([getattr(self, name), getattr(more, name)])
            for name in ("x", "y", "level", "trend", "noise_var")
        }
        for name, fill in _ABSENT.items():
            parts = [(len(one.y), getattr(one, name)) for one in (self, more)]
            if shapes := [part.shape[1:] for _, part in parts if part is not None]:
                filled = [np.full((rows, *shapes[0]), fill) if part is None else part for rows, part in parts]
                columns[name] = np.concatenate(filled)
        cov = None
        if self.noise_cov is not None or more.noise_cov is not None:
            blocks = (np.zeros((len(p.y),) * 2) if p.noise_cov is None else p.noise_cov for p in (self, more))
            cov = scipy.linalg.block_diag(*blocks)
        return Observations(**columns, noise_cov=cov, categories=self.categories)


def first_observations(
    X: Any,
    y: Any,
    level: Any,
    trend: Any,
    levels: Order | None,
    *,
    gradient: Any = None,
    gradient_var: Any = None,
    coarseness: Any = None,
    text_inputs: bool = False,
    **noise: Any,
) -> tuple[Schema, Observations]:
    """Check a training set, and learn from it what later data must look like."""
    categories, names = find_categories(X) if text_inputs else (), column_names(X)
    x = encode(X, names, categories)
    if len(x) < 2 or not x.shape[1]:
        raise InputError(
            f"X has {len(x)} sample(s) and {x.shape[1]} feature(s) (shape={x.shape}) while a minimum of "
            f"{2 if x.shape[1] else 1} is required. Give at least two rows and one input.",
            argument="X",
        )
    require_finite(x, "X", names)
    labels, index = order_levels(level, len(x), levels)
    titles = {
        key: title_of(column) for key, column in {"y": y, "level": level, "coarseness": coarseness, **noise}.items()
    }
    titles = {key: title for key, title in titles.items() if title}
    schema = Schema(x.shape[1], names, labels, container=container_of(X), categories=categories, column_names=titles)
    schema, sources = replace(schema, **provenance(X, names, categories)).beside(X), trends_by_level(trend, labels)
    blocks, tables = [], [x[:, :0]]
    for place, source in sources.items():
        values = schema.call(source, x) if callable(source) else source
        table = trend_table(values, None, index >= place)
        given = column_names(values) or ((title_of(values),) if title_of(values) else None)
        numbered = tuple(f"trend[{j}]" for j in range(table.shape[1]))
        if numbered:
            blocks.append(TrendBlock(place, given or numbered, given is not None, callable(source)))
            tables.append(table)
    functions = {place: source for place, source in sources.items() if callable(source)}
    schema = replace(
        schema,
        trends=tuple(blocks),
        functions=functions,
        refined=coarseness is not None,
        ranks=level_ranks(levels, labels),
    )
    coarseness = read_coarseness(coarseness, len(x), schema.refined)
    if coarseness is not None:
        require_several(coarseness, index)
    observations = _observations(x, y, index, np.hstack(tables), **noise)
    observations = replace(observations, categories=tuple(map(len, categories)), coarseness=coarseness)
    # Sources by label, less those without columns, which the schema does not know.
    kept = {labels[block.level]: sources[block.level] for block in blocks}
    return schema, _with_gradients(observations, schema, kept, gradient, gradient_var, np.ptp(x, axis=0))


def title_of(column: Any) -> str:
    """Return the name of a series or of a frame's only column, or "" if there is none."""
    names = column_names(column) or (getattr(column, "name", None),)
    return names[0] if len(names) == 1 and isinstance(names[0], str) else ""


def further_observations(
    schema: Schema,
    X: Any,
    y: Any,
    level: Any,
    trend: Any,
    *,
    gradient: Any = None,
    gradient_var: Any = None,
    coarseness: Any = None,
    span: Array | None = None,
    **noise: Any,
) -> Observations:
    """Check rows to add. `span` is the range of each input so far, which sets the step for a trend's slope."""
    schema, x = schema.beside(X), schema.read_inputs(X)
    index = match_levels(level, len(x), schema.levels)
    if schema.refined and coarseness is None:
        raise InputError(
            "coarseness is missing. Give that of the new rows, or 0 if they are exact.", argument="coarseness"
        )
    columns, coarseness = schema.read_trend(trend, x, index), read_coarseness(coarseness, len(x), schema.refined)
    observations = replace(_observations(x, y, index, columns, **noise), coarseness=coarseness)
    span = np.zeros(schema.inputs) if span is None else span
    return _with_gradients(observations, schema, trend, gradient, gradient_var, span)


def _with_gradients(
    rows: Observations, schema: Schema, trend: Any, gradient: Any, gradient_var: Any, span: Array
) -> Observations:
    read = read_gradients(schema, len(rows.y), gradient, gradient_var)
    if read is None:
        return rows
    if rows.count is not None and np.isnan(read[1][~np.isnan(read[0])]).any():
        raise InputError("gradient_var is needed, since the rows are means with a count.", argument="gradient_var")
    slopes = trend_slopes(schema, trend, rows.x, rows.level, read[0], span)
    return replace(rows, gradient=read[0], gradient_var=read[1], trend_slope=slopes)


def _observations(
    x: Array,
    y: Any,
    level: Indices,
    trend: Array,
    *,
    noise_var: Any = None,
    noise_cov: Any = None,
    replicate: Any = None,
    count: Any = None,
) -> Observations:
    if count is not None and not (noise_cov is None and replicate is None):
        raise InputError("count cannot go with noise_cov or replicate. Leave one of them out.", argument="count")
    if y is None:
        raise InputError("This estimator requires y to be passed, but the target y is None.", argument="y")
    values = as_column(y, "y", len(x))
    require_finite(values, "y")
    cov = None
    if noise_cov is None:
        variance = as_column(np.nan if noise_var is None else noise_var, "noise_var", len(x), scalar=True)
        require_variances(variance, "noise_var")
    elif noise_var is None:
        cov = _noise_covariance(noise_cov, len(x))
        variance = np.diag(cov).copy()
        np.fill_diagonal(cov, 0.0)
    else:
        raise InputError("Give noise_var or noise_cov, not both: the second holds the first.", argument="noise_cov")
    rows = Observations(
        x + 0.0, values.copy(), level.copy(), trend, variance.copy(), cov, read_streams(replicate, variance)
    )
    return rows if count is None else _as_means(rows, count)


def _as_means(rows: Observations, count: Any) -> Observations:
    """Take each row as the mean of `count` runs. Its variance is then an estimate from those, and not a known one."""
    runs = as_column(count, "count", len(rows.y), scalar=True).copy()
    for row in np.flatnonzero(~((runs >= 1) & (runs <= 2**53) & (np.floor(runs) == runs))):
        raise row_error("count", int(row), f"is {runs[row]:g}", "Give a whole number from 1.")
    several = runs > 1
    if not several.any():
        return rows
    run_variance = np.where(several, rows.noise_var * runs, np.nan)
    return replace(rows, noise_var=np.where(several, np.nan, rows.noise_var), count=runs, run_variance=run_variance)


def _noise_covariance(values: Any, rows: int) -> Array:
    cov = as_floats(values, "noise_cov")
    if cov.shape != (rows, rows):
        raise InputError(
            f"noise_cov must have shape {(rows, rows)}, a row and a column for each row of X, but has {cov.shape}.",
            argument="noise_cov",
        )
    require_finite(cov, "noise_cov")
    require_variances(np.diag(cov), "noise_cov")
    sd = np.sqrt(np.diag(cov))
    bound = np.outer(sd, sd)
    for bad, fault in (
        (np.abs(cov - cov.T) > 1e-6 * bound, "is not symmetric"),
        (np.abs(cov) > (1 + 1e-6) * bound, "is not positive semi-definite: it has a correlation beyond 1"),
    ):
        if bad.any():
            first, second = map(int, np.argwhere(bad)[0])
            raise InputError(
                f"noise_cov {fault} at rows {first} and {second}.", argument="noise_cov", rows=(first, second)
            )
    cov = (cov + cov.T) / 2
    try:
        np.linalg.cholesky(cov / np.where(bound > 0, bound, 1.0) + 1e-6 * np.eye(rows))
    except np.linalg.LinAlgError:
        raise InputError(
            "noise_cov is not positive semi-definite, so it is not a covariance matrix. "
            "Check it, or pass only its diagonal as noise_var.",
            argument="noise_cov",
        ) from None
    return cov
