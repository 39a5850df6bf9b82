"""A response of several columns, each with a model of its own. The column is always the last axis."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
import torch

from mfgp._base.arrays import Array, as_floats, as_table, column_names
from mfgp._base.checks import seed_of
from mfgp._base.errors import InputError
from mfgp._data.schema import Schema
from mfgp._models.posterior import Posterior

# The dimensions that each argument has for one column. With one more, it differs by column.
_DIMENSIONS = {"noise_var": 1, "noise_cov": 2, "gradient": 2, "gradient_var": 2}


class Columns(NamedTuple):
    size: int = 1
    names: tuple[str, ...] | None = None

    @classmethod
    def of(cls, y: Any) -> "Columns":
        shape = () if y is None else as_floats(y, "y").shape
        return cls(shape[1], column_names(y)) if len(shape) == 2 and shape[1] > 1 else cls()

    def label(self, index: int) -> str:
        return f"{index} ({self.names[index]!r})" if self.names else str(index)

    def labels(self, schema: Schema) -> list[str]:
        """A name for each column, made up where the user gave none."""
        return self.titled(schema.column_names.get("y", ""))

    def titled(self, title: str) -> list[str]:
        """Give the `labels`, from the title of a y that has one column."""
        if self.size == 1:
            return [title or "y"]
        return list(self.names or (f"y{index}" for index in range(self.size)))

    def split(self, data: Mapping[str, Any]) -> list[dict[str, Any]]:
        """The arguments of `fit` or `update` for each column."""
        if self.size == 1:
            return [dict(data)]
        y = as_table(data["y"], "y", self.names)
        if y.shape[1] != self.size:
            raise InputError(f"y has {y.shape[1]} column(s), but the model was fitted to {self.size}.", argument="y")
        own = {"y": y}
        for name, dimensions in _DIMENSIONS.items():
            given = data.get(name)
            if given is None:
                continue
            by_name = self.names and set(column_names(given) or ()) == set(self.names) and name == "noise_var"
            values = as_table(given, name, self.names) if by_name else as_floats(given, name)
            if values.ndim == dimensions + 1 and values.shape[-1] == self.size:
                own[name] = values
            elif name == "gradient" or (values.ndim > dimensions and values.shape[1:] != (1,)):
                raise InputError(
                    f"{name} has shape {values.shape}, but y has {self.size} columns. "
                    f"Give it {dimensions + 1} dimensions, the last with an entry for each column.",
                    argument=name,
                )
        return [{**data, **{name: part[..., j] for name, part in own.items()}} for j in range(self.size)]

    @contextmanager
    def blaming(self, index: int) -> Iterator[None]:
        """Say which column an error about the input belongs to."""
        try:
            yield
        except InputError as error:
            if self.size == 1 or error.argument in ("X", "level", "levels", "trend", "replicate"):
                raise
            message = f"{error} This is for column {self.label(index)} of y."
            raise InputError(message, argument=error.argument, rows=error.rows) from error


def stacked(parts: Sequence[Any]) -> Any:
    """The columns' arrays, tensors or tuples of these, along a new last axis."""
    if isinstance(parts[0], tuple):
        return tuple(map(stacked, zip(*parts, strict=True)))
    return torch.stack(list(parts), -1) if isinstance(parts[0], torch.Tensor) else np.stack(parts, -1)


class ColumnsPosterior(Posterior):
    """Independent posteriors at the same points. Every result has a last axis for the columns."""

    def __init__(self, _parts: Sequence[Posterior]) -> None:
        self._parts, self._device = _parts, _parts[0]._device
        self._mean = stacked([part._mean for part in _parts])
        self._variance = stacked([part._variance for part in _parts])

    def __repr__(self) -> str:
        return f"{repr(self._parts[0])[:-1]}, {len(self._parts)} columns>"

    def _quantile(self, p: float) -> torch.Tensor:
        return torch.stack([part._quantile(p) for part in self._parts], -1)

    def _cdf(self, values: Array) -> torch.Tensor:
        return torch.stack([part._cdf(column) for part, column in zip(self._parts, values.T, strict=True)], -1)

    def _plausible_quantiles(self, p: float) -> Array:
        return np.stack([part._plausible_quantiles(p) for part in self._parts], -1)

    def _plausible_cdfs(self, values: Array) -> Array:
        return np.stack([part._plausible_cdfs(column) for part, column in zip(self._parts, values.T, strict=True)], -1)

    def covariance(self) -> Any:
        return stacked([part.covariance() for part in self._parts])

    def sample(self, n: int = 1, random_state: Any = None) -> Any:
        generator = np.random.default_rng(seed_of(random_state))  # one seed for all would correlate the columns
        return stacked([part.sample(n, generator) for part in self._parts])
