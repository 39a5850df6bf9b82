"""What a fitted model expects of new data: its inputs, levels and trend columns."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import date
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mfgp._base.arrays import Array, Indices, as_table, column_names, is_tensor, require_finite, require_rows
from mfgp._base.errors import InputError
from mfgp._data.categories import Categories, decode, encode
from mfgp._data.levels import Label


class TrendBlock(NamedTuple):
    """The trend columns that enter one level."""

    level: int
    names: tuple[str, ...]
    named: bool  # the names are the user's, so frames are matched by them
    computed: bool  # they came from a function


class Origin(NamedTuple):
    """The files that a model's runs were read from, and the date of its fit."""

    files: tuple[str, ...]
    fitted: str  # the date, as 2026-03-14


def provenance(X: Any, names: tuple[str, ...] | None, categories: Categories) -> dict[str, Any]:
    """Read the `units`, `origin` and `failed` rows that a frame from `read_table` or `fit_table` carries."""
    attributes = X.attrs if isinstance(X, pd.DataFrame | pd.Series) else {}
    units, files = attributes.get("units"), attributes.get("files")
    failed = []
    for row in attributes.get("failed") or ():
        with suppress(InputError):  # such as for a category that has no result at all
            failed.append(tuple(encode(pd.DataFrame([row]), names, categories)[0].tolist()))
    return {
        "failed": tuple(row for row in dict.fromkeys(failed) if np.isfinite(row).all()),
        "units": {str(name): str(unit) for name, unit in units.items()} if isinstance(units, Mapping) else {},
        "origin": Origin(tuple(map(str, files)), date.today().isoformat()) if isinstance(files, list) else None,
    }


@dataclass(frozen=True)
class Schema:
    inputs: int
    input_names: tuple[str, ...] | None
    levels: tuple[Label, ...]
    trends: tuple[TrendBlock, ...] = ()
    container: str = "array"  # what a trend function is handed: "array", "pandas", "polars" or "tensor"
    functions: Mapping[int, Callable[[Any], Any]] = field(default_factory=dict)
    categories: Categories = ()
    # What the user called y, level, noise_var, replicate and coarseness, where those came with a name.
    column_names: Mapping[str, str] = field(default_factory=dict)
    refined: bool = False  # whether each row has a coarseness
    ranks: tuple[int, ...] = ()  # of the levels, if some have no order among them and so share one
    units: Mapping[str, str] = field(default_factory=dict)  # by the name of an input or a response
    failed: tuple[tuple[float, ...], ...] = field(default=(), compare=False)  # the inputs of rows with no response
    origin: Origin | None = field(default=None, compare=False)
    tensor_device: str = field(default="cpu", compare=False)  # where a trend function gets its tensor; not saved

    def beside(self, X: Any) -> "Schema":
        """Copy the schema so that trend functions are called on the device of X, if that is a tensor."""
        return replace(self, tensor_device=str(X.device)) if is_tensor(X) else self

    @property
    def trend_levels(self) -> Indices:
        return np.array([block.level for block in self.trends for _ in block.names], dtype=np.int64)

    @property
    def trend_names(self) -> list[str]:
        return [name for block in self.trends for name in block.names]

    @property
    def input_labels(self) -> tuple[str, ...]:
        return self.input_names or tuple(f"x{index}" for index in range(self.inputs))

    @property
    def axis_labels(self) -> tuple[str, ...]:
        """The names of the axes that the kernels see, where each category has its own axis."""
        pairs = zip(self.input_labels, self.categories or [()] * self.inputs, strict=True)
        return tuple(label for name, known in pairs for label in [f"{name}={one}" for one in known] or [name])

    def with_unit(self, name: str) -> str:
        """Add its unit to a name, for an axis label or a heading."""
        unit = self.units.get(name, "")
        return f"{name} ({unit})" if unit and f"[{unit}]" not in name else name

    def as_given(self, x: Array) -> Any:
        """Copy `x` into a form that `read_inputs` takes, with any categories as text."""
        return np.column_stack(decode(x, self.categories)) if self.categories else x.copy()

    def read_inputs(self, X: Any, model: str = "Kriging") -> Array:
        x = encode(X, self.input_names, self.categories)
        if x.shape[1] != self.inputs:
            hint = " Reshape your data: one point is a table of one row, [x]." if np.ndim(X) == 1 else ""
            raise InputError(
                f"X has {x.shape[1]} features, but {model} is expecting {self.inputs} features as input "
                f"({', '.join(self.input_labels)}).{hint}",
                argument="X",
            )
        require_finite(x, "X", self.input_names)
        return x

    def trend_sources(self, trend: Any, top_level: int) -> Iterator[tuple[TrendBlock, Any]]:
        """Yield each trend block with its values or function.

        A block above `top_level` is not needed, and gets None.
        """
        given = trends_by_level(trend, self.levels, self.trends[0].level if self.trends else 0)
        for level in given.keys() - {block.level for block in self.trends}:
            raise InputError(
                f"trend was given for level {self.levels[level]!r}, which was fitted without one. Leave it out.",
                argument="trend",
            )
        for block in self.trends:
            source = given.get(block.level, self.functions.get(block.level))
            if source is None and block.level <= top_level:
                remedy = (
                    "the same function again (files do not hold functions)" if block.computed else "its values at X"
                )
                raise InputError(
                    f"trend is missing: level {self.levels[block.level]!r} was fitted with {len(block.names)} trend "
                    f"column(s), {list(block.names)}. Pass {remedy} as trend=.",
                    argument="trend",
                )
            yield block, source if block.level <= top_level else None

    def read_block(self, block: TrendBlock, source: Any, x: Array, level: Indices) -> Array:
        if source is None or not len(x):
            return np.zeros((len(x), len(block.names)))
        values = self.call(source, x) if callable(source) else source
        table = trend_table(values, block.names if block.named else None, level >= block.level)
        if table.shape[1] != len(block.names):
            raise InputError(
                f"trend has {table.shape[1]} columns, but the model expects {len(block.names)}: {list(block.names)}.",
                argument="trend",
            )
        return table

    def read_trend(self, trend: Any, x: Array, level: Indices) -> Array:
        sources = self.trend_sources(trend, int(level.max(initial=0)))
        return np.hstack([x[:, :0], *(self.read_block(block, source, x, level) for block, source in sources)])

    def call(self, function: Callable[[Any], Any], x: Array) -> Any:
        """Call a trend function with a copy of `x`, in the kind of container that `fit` was given."""
        if self.container == "tensor":
            torch = import_module("torch")
            return function(torch.tensor(x, device=self.tensor_device if torch.cuda.is_available() else "cpu"))
        if self.container == "array" or self.input_names is None:
            return function(self.as_given(x))
        frames = import_module(self.container)
        return function(frames.DataFrame(dict(zip(self.input_names, decode(x, self.categories), strict=True))))


def container_of(X: Any) -> str:
    if is_tensor(X):
        return "tensor"
    if column_names(X) is None:
        return "array"
    return "polars" if type(X).__module__.startswith("polars") else "pandas"


def trends_by_level(trend: Any, levels: tuple[Label, ...], default_level: int = 0) -> dict[int, Any]:
    if not isinstance(trend, Mapping):
        return {} if trend is None else {default_level: trend}
    for label in trend:
        if label not in levels:
            raise InputError(
                f"trend has the key {label!r}, which is not a level. Its keys must be among {list(levels)}.",
                argument="trend",
            )
    return dict(sorted((levels.index(label), source) for label, source in trend.items() if source is not None))


def trend_table(values: Any, names: tuple[str, ...] | None, needed: np.ndarray[Any, Any]) -> Array:
    """Check a table of trend values. Only the `needed` rows must be finite, since lower levels do not use the trend."""
    table = as_table(values, "trend", names)
    require_rows(len(table), len(needed), "trend")
    table = table if needed.all() else np.where(needed[:, None], table, 0.0)
    require_finite(table, "trend", names or column_names(values))
    return table
