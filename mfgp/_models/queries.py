"""Checked prediction points, and results in the container that the points came in."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from mfgp._base.arrays import Array, Indices
from mfgp._base.errors import InputError
from mfgp._data.coarseness import read_coarseness
from mfgp._data.levels import match_levels
from mfgp._data.schema import Schema, TrendBlock
from mfgp._data.sites import Sites
from mfgp._inference.data import send

_RELATIVE_STEP = 1e-6


@dataclass(frozen=True, eq=False)
class Query:
    """Checked points in the user's units. They may lie on any device, and move to the model's a chunk at a time."""

    x: Tensor
    level: Tensor
    trend: Tensor
    coarseness: Tensor | None = None  # None is 0
    below: Tensor | None = None  # the prediction of the level below, for a model that is given it
    less_below: float | None = None  # ask for Y_l - less_below * Y_(l-1)

    @classmethod
    def of(cls, x: Array, level: Indices, trend: Array, coarseness: Array | None = None) -> "Query":
        """Copy arrays, with categories as codes and levels counted from 0."""
        parts = x, level, trend, coarseness
        return cls(*(None if part is None else torch.tensor(part, device="cpu") for part in parts))  # type: ignore[arg-type]

    @classmethod
    def at(cls, sites: Sites) -> "Query":
        query = cls.of(sites.x, sites.level, sites.trend, sites.coarseness)
        return query if sites.below is None else replace(query, below=torch.tensor(sites.below, device="cpu"))

    def __len__(self) -> int:
        return len(self.x)

    def part(self, rows: slice, device: torch.device) -> "Query":
        moved: dict[str, Any] = {
            name: send(one[rows], device) for name, one in vars(self).items() if isinstance(one, Tensor)
        }
        return replace(self, **moved)


def _shared(values: Array | Indices) -> Tensor:
    """Without a copy where torch allows it."""
    usable = values.flags.writeable and all(stride >= 0 and stride % 8 == 0 for stride in values.strides)
    return torch.from_numpy(values if usable else values.copy())


def _is_being_traced() -> bool:
    return bool(torch.jit.is_tracing() or torch.compiler.is_exporting() or torch._C._are_functorch_transforms_active())


def read_query(
    schema: Schema, X: Any, level: Any, trend: Any, x_span: Array, model: str = "Kriging", coarseness: Any = None
) -> Query:
    """A tensor keeps its graph, so that predictions can be differentiated."""
    if isinstance(X, Tensor) and _is_being_traced():
        raise InputError(
            "predict and posterior check their points in NumPy, so torch cannot trace or transform them. Use "
            "model.to_module(), which is plain tensor operations.",
            argument="X",
        )
    x = schema.read_inputs(X, model)
    tensor = X.double().reshape(x.shape) if isinstance(X, Tensor) and not schema.categories else None
    return query_at(schema.beside(X), x, tensor, level, trend, x_span, coarseness)


def query_at(
    schema: Schema, x: Array, tensor: Tensor | None, level: Any, trend: Any, x_span: Array, coarseness: Any = None
) -> Query:
    """For inputs that are already checked, with categories as codes. `tensor` is the same, with its graph."""
    index = match_levels(level, len(x), schema.levels)
    points = _shared(x) if tensor is None else tensor
    blocks = [points[:, :0].detach()]
    for block, given in schema.trend_sources(trend, int(index.max(initial=0))):
        source = given(points) if callable(given) and points.requires_grad and schema.container == "tensor" else given
        values = _shared(schema.read_block(block, source, x, index)).to(points.device)
        if isinstance(source, Tensor) and source.requires_grad and tensor is not None:
            traced = source.to(values).reshape(values.shape).nan_to_num()
            values = values + (traced - traced.detach())
        elif callable(source) and points.requires_grad:
            slopes = _shared(trend_slopes(schema, block, source, x, index, x_span)).to(points.device)
            values = values + ((points - points.detach())[..., None] * slopes).sum(1)
        blocks.append(values)
    coarseness = read_coarseness(coarseness, len(x), schema.refined)
    return Query(points, _shared(index), torch.cat(blocks, 1), None if coarseness is None else _shared(coarseness))


def trend_slopes(
    schema: Schema, block: TrendBlock, function: Callable[[Any], Any], x: Array, level: Indices, x_span: Array
) -> Array:
    """(m, d, columns) central differences of a trend function."""
    slopes = []
    for step in np.diag(_RELATIVE_STEP * x_span):
        above, below = x + step, x - step
        rise = schema.read_block(block, function, above, level) - schema.read_block(block, function, below, level)
        slopes.append(rise / (above - below).sum(axis=1, keepdims=True).clip(min=1e-300))
    return np.stack(slopes, axis=1)


def like_input(values: Tensor, device: torch.device | None) -> Any:
    """A tensor on `device` if the input was a tensor there, and otherwise an array."""
    return values.detach().cpu().numpy() if device is None else values.to(device)


def device_of(X: Any) -> torch.device | None:
    return X.device if isinstance(X, Tensor) else None
