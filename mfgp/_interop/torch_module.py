"""A fitted model as a `torch.nn.Module`."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import torch
from torch import Tensor

from mfgp._base.errors import InputError
from mfgp._data.schema import Schema
from mfgp._inference.memory import in_one_piece
from mfgp._interop.recording import NotRecordableError, Recording, record
from mfgp._models.queries import Query
from mfgp._models.view import FittedView

Moments = Callable[[Query], tuple[Tensor, Tensor]]
_RECORDED_COUNTS = ((11, 13), (17, 19))  # a second pair, in case one is by chance another of the model's sizes
_CHECKED_COUNT, _AGREEMENT = 23, 1e-6
_ENTRIES_AT_ONCE, _FEWEST_ROWS = {"cpu": 2**19, "cuda": 2**24}, 256
_SPARE_ROWS = 2  # so that no tensor has a length of 0 or 1, which some operations treat differently


class PredictionModule(torch.nn.Module):
    """A fitted model's prediction as plain tensor operations. `to_module` makes it.

    It has no parameters to train. Its buffers follow `to(device)`. Its results follow `to(dtype)`, but it always
    computes in float64, without which kriging loses most of its digits.

    Attributes:
        input_names: The names of the last axis of `x`.
        categories: By name, the labels of each input that has them. In `x`, a label is its position here.
        trend_names: The columns that `trend` must have. There are none if the model has no trend, or holds it as a
            function that works on tensors.
    """

    like_results: Tensor
    spare_rows: Tensor

    def __init__(self, _recording: Recording, _schema: Schema, _spare_rows: Tensor) -> None:
        super().__init__()
        self.recorded, self._width = _recording
        self.input_names = _schema.input_labels
        self.categories = {name: own for name, own in zip(self.input_names, _schema.categories, strict=False) if own}
        self.trend_names = tuple(_schema.trend_names[: _spare_rows.shape[1] - _schema.inputs])
        self.register_buffer("like_results", _spare_rows.new_zeros(()))
        self.register_buffer("spare_rows", _spare_rows)

    def forward(self, x: Tensor, trend: Tensor | None = None) -> tuple[Tensor, Tensor]:
        """Predict the mean response and its variance.

        Args:
            x: The (..., n, d) points, in your units.
            trend: The (..., n, t) trend columns there, if there are `trend_names`.

        Returns:
            The mean and the variance, each (..., n), or (..., n, k) for k outputs.

        Raises:
            InputError: If `x` or `trend` has the wrong number of columns.
        """
        widths = x.shape[-1], 0 if trend is None else trend.shape[-1]
        if widths != (len(self.input_names), len(self.trend_names)):
            raise InputError(
                f"The module takes x with the columns {self.input_names} and trend with {self.trend_names}, but they "
                f"have {widths[0]} and {widths[1]}."
            )
        table = (x.double() if trend is None else torch.cat([x.double(), trend.double()], -1)).reshape(-1, sum(widths))
        step = max(_ENTRIES_AT_ONCE.get(x.device.type, _ENTRIES_AT_ONCE["cpu"]) // self._width, _FEWEST_ROWS)
        is_eager = not (torch.compiler.is_compiling() or torch.jit.is_tracing())  # or the count would be fixed
        parts = [self._at(part) for part in (table.split(step) if is_eager else [table])]
        mean, variance = (torch.cat(column).to(self.like_results.dtype) for column in zip(*parts, strict=True))
        shape = (*x.shape[:-1], *mean.shape[1:])
        return mean.reshape(shape), variance.reshape(shape)

    def _at(self, table: Tensor) -> list[Tensor]:
        return [one[_SPARE_ROWS:] for one in self.recorded(torch.cat([self.spare_rows.double(), table]))]


def module_of(view: FittedView, level: int, moments: Moments) -> PredictionModule:
    """Record the `moments` of a model at one level. `view` is that of any of its outputs."""
    schema = view.schema
    if schema.trends and all(block.level in schema.functions for block in schema.trends):
        with suppress(Exception):  # a user's function may do anything with a tensor, and then its values are asked for
            return _checked_module(view, level, moments, calls_trend=True)
    try:
        return _checked_module(view, level, moments, calls_trend=False)
    except NotRecordableError:
        raise InputError(
            "This model cannot become a module, since its kernel takes steps that depend on the points' values. Write "
            "the kernel in torch operations alone, with no branch on a tensor."
        ) from None


def _called_trend(schema: Schema, x: Tensor) -> Tensor:
    """Call the trend functions on a tensor. One that takes a frame gets a dict of columns."""
    by_name = schema.container in ("pandas", "polars")
    given: Any = dict(zip(schema.input_labels, x.unbind(1), strict=True)) if by_name else x
    return torch.column_stack([schema.functions[block.level](given) for block in schema.trends])


def _tables(view: FittedView, counts: Sequence[int]) -> list[Tensor]:
    """Make tables of inputs and trend columns, at points between the sites."""
    generator, sites = np.random.default_rng(0), view.sites
    rows = np.hstack([sites.x, sites.trend])[sites.on_top]
    shares = [0.3 * (not known) for known in view.schema.categories or [()] * view.schema.inputs]
    shares += [0.3] * sites.trend.shape[1]
    pairs = (rows[generator.integers(len(rows), size=(2, count))] for count in counts)
    return [torch.tensor(one + shares * (other - one), device=view.device) for one, other in pairs]


@torch.inference_mode(False)
@torch.enable_grad()
def _checked_module(view: FittedView, level: int, moments: Moments, *, calls_trend: bool) -> PredictionModule:
    """Record with gradients on, which keeps the work in torch, and check the result at other points."""
    schema, width = view.schema, view.schema.inputs if calls_trend else None

    def function(table: Tensor) -> tuple[Tensor, Tensor]:
        x = table[:, : schema.inputs]
        trend = _called_trend(schema, x) if calls_trend else table[:, schema.inputs :]
        return moments(Query(x, table.new_zeros(len(table), dtype=torch.int64) + level, trend))

    for counts in _RECORDED_COUNTS:
        check, *tables = (one[:, :width].clone().requires_grad_() for one in _tables(view, (_CHECKED_COUNT, *counts)))
        with in_one_piece(), suppress(NotRecordableError):
            expected = [one.detach() for one in function(check)]
            module = PredictionModule(record(function, tables), schema, check.detach()[:_SPARE_ROWS].clone())
            found = module.recorded(check.detach())
            if all(
                torch.allclose(*pair, _AGREEMENT, _AGREEMENT * float(pair[1].abs().max()))
                for pair in zip(found, expected, strict=True)
            ):
                return module
    raise NotRecordableError
