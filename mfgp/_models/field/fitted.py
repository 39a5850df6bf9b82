"""A fitted field model, and the view that presents each of its outputs as a model of one response."""

import textwrap
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import torch
from torch import Tensor

from mfgp._base.arrays import Array, Indices
from mfgp._base.errors import FitWarning, InputError, TrustWarning
from mfgp._base.words import counted
from mfgp._data.boxcox import BoxCox
from mfgp._data.categories import with_indicators
from mfgp._data.fields import FieldLevel
from mfgp._data.log_inputs import spanning_decades
from mfgp._data.outside import Extent
from mfgp._data.scaling import Scaling
from mfgp._data.schema import Schema
from mfgp._data.sites import Sites
from mfgp._models.base_posterior import GaussianPosterior, added_noise_variance, gaussian_held_out
from mfgp._models.check import Check, field_check
from mfgp._models.field.level import LevelModel, fit_level
from mfgp._models.field.posterior import FieldLeaveOneOut, FieldPosterior
from mfgp._models.queries import Query, read_query
from mfgp._models.view import HeldOut, Note

_MOST_CHECKED = 2000  # the check looks at no more than this many outputs


def _sites(schema: Schema, levels: Sequence[FieldLevel], y: Array | None = None, noise: Array | None = None) -> Sites:
    """Join the sites of all levels into one `Sites`, with the values `y` of one output, or else with zeros."""
    x, runs, row = (np.concatenate([getattr(one, name) for one in levels]) for name in ("x", "runs", "row"))
    level, zeros = np.repeat(range(len(levels)), [len(one.x) for one in levels]), np.zeros(len(x))
    learned = np.array([one.noise is None for one in levels])[level]
    y, noise, counts = zeros if y is None else y, zeros if noise is None else noise, tuple(map(len, schema.categories))
    return Sites(x, y, level, x[:, :0], noise, learned / runs, runs, np.nan + zeros, row, categories=counts)


def scaling_of(schema: Schema, levels: Sequence[FieldLevel]) -> Scaling:
    """Derive the scaling of the inputs. An input that is spaced evenly over decades gets a log scale."""
    sites = _sites(schema, levels)
    return Scaling.of(sites, sites.level[:0], BoxCox(), spanning_decades(sites.axes)[1])


def field_sizes(levels: Sequence[FieldLevel]) -> list[int]:
    """Estimate, for each level, the number of sites at which a fit to one response would be as much work."""
    return [max(len(one.x), int((one.y.size / 10) ** 0.5)) for one in levels]


def on_kernel_scale(schema: Schema, scaling: Scaling, x: Any) -> Any:
    return scaling.inputs(with_indicators(x, tuple(map(len, schema.categories))))


@dataclass(frozen=True)
class FittedField:
    schema: Schema
    scaling: Scaling
    levels: tuple[LevelModel, ...]
    notes: tuple[Note, ...]

    def query(self, X: Any, level: Any = None) -> Query:
        return read_query(self.schema, X, level, None, self.scaling.x_span, "FieldKriging")

    def posterior(
        self, x: Tensor, level: int, noisy: bool, device: torch.device | None, columns: Indices | None = None
    ) -> FieldPosterior:
        own = self.levels[level]
        columns = np.arange(own.size) if columns is None else columns
        return FieldPosterior(own, on_kernel_scale(self.schema, self.scaling, x), columns, noisy, device)

    def leave_one_out(self, level: int, columns: Indices | None = None) -> FieldLeaveOneOut:
        own = self.levels[level]
        order, columns = np.argsort(own.data.row), np.arange(own.size) if columns is None else columns
        y = own.data.y[np.ix_(order, columns)]
        mean, std, done = y.copy(), np.empty_like(y), 0
        for some in own.chunks(0, columns):
            (errors, spread), place = own.leave_one_out(some), slice(done, done := done + len(some))
            mean[:, place] -= errors[order]
            std[:, place] = spread[order]
        return FieldLeaveOneOut(level=self.schema.levels[level], row=own.data.row[order], y=y, mean=mean, std=std)

    @cached_property
    def check(self) -> Check:
        top = self.levels[-1]
        some = np.unique(np.linspace(0, top.size - 1, _MOST_CHECKED).astype(np.int64))
        loo = self.leave_one_out(len(self.levels) - 1, some)
        return field_check(loo.y, loo.mean, loo.coverage(), top.data.noise is None or bool(top.data.noise.any()))

    @cached_property
    def sites(self) -> Sites:
        return _sites(self.schema, [one.data for one in self.levels])

    @cached_property
    def extent(self) -> Extent:
        return Extent.of(self.sites)

    def facts(self) -> dict[str, Any]:
        levels = [
            {
                "label": label,
                "rows": one.data.runs.sum(),
                "sites": len(one.x),
                "outputs": one.size,
                "noise": "learned" if one.data.noise is None else "given" if one.data.noise.any() else "exact",
                "correlations": int(one.table[:, 0].any(axis=1).sum()),
            }
            for label, one in zip(self.schema.levels, self.levels, strict=True)
        ]
        logged = [self.schema.axis_labels[axis] for axis in np.flatnonzero(self.scaling.x_floor)]
        return {"log_inputs": logged, "levels": levels}

    def summary(self) -> str:
        facts = self.facts()
        lines = [
            textwrap.fill(self.check.text, 100),
            "",
            "Kriging of a field",
            f"Inputs: {', '.join(self.schema.input_labels)}",
        ]
        if facts["log_inputs"]:
            lines.append(f"On a log scale: {', '.join(facts['log_inputs'])}")
        lines += [
            f"Level {one['label']}: {counted(one['rows'], 'run')} at {counted(one['sites'], 'site')}, "
            f"{counted(one['outputs'], 'output')} that share {counted(one['correlations'], 'correlation function')}; "
            f"noise {one['noise']}"
            for one in facts["levels"]
        ]
        if self.notes:
            lines += ["", *(f"{note.category}: {note.message}" for note in self.notes)]
        return "\n".join(lines)


def fit_field(
    schema: Schema, data: Sequence[FieldLevel], messages: Sequence[str], device: torch.device, seed: int
) -> FittedField:
    scaling, levels = scaling_of(schema, data), list[LevelModel]()
    with torch.inference_mode(False):  # the search takes gradients, whatever mode the caller is in
        for one in data:
            below = levels[-1] if levels else None
            levels.append(fit_level(one, on_kernel_scale(schema, scaling, one.x), below, device, seed))
    fitted = FittedField(schema, scaling, tuple(levels), tuple(Note(FitWarning.__name__, text) for text in messages))
    if fitted.check.verdict != "unreliable":
        return fitted
    return replace(fitted, notes=(Note(TrustWarning.__name__, fitted.check.text), *fitted.notes))


@dataclass(frozen=True, slots=True)
class FieldOutput:
    """One output of the top level, as a `FittedView`. At a lower level it is the output nearest on the grid."""

    field: FittedField
    column: int

    @property
    def joint(self) -> bool:
        return False

    @property
    def schema(self) -> Schema:
        return self.field.schema

    @property
    def notes(self) -> tuple[Note, ...]:
        return self.field.notes

    @property
    def device(self) -> torch.device:
        return self.field.levels[0].device

    @property
    def log_inputs(self) -> tuple[str, ...]:
        return tuple(self.field.facts()["log_inputs"])

    @property
    def work(self) -> int:
        return sum(len(one.x) for one in self.field.levels) * (self.schema.inputs + 4) * 3

    def _column_at(self, level: int) -> Indices:
        grid, own = self.field.levels[level].data.grid, self.field.levels[-1].data.grid
        same = grid.shape == own.shape and (grid[self.column] == own[self.column]).all()
        return np.array([self.column if same else np.square(grid - own[self.column]).sum(axis=1).argmin()])

    @property
    def sites(self) -> Sites:
        data = [(one.data, self._column_at(level)[0]) for level, one in enumerate(self.field.levels)]
        y = np.concatenate([one.y[:, column] for one, column in data])
        noise = np.concatenate(
            [one.pattern * (0.0 if one.noise is None else one.noise[column]) for one, column in data]
        )
        return _sites(self.schema, [one for one, _ in data], y, noise)

    def query(self, X: Any, level: Any = None, trend: Any = None) -> Query:
        if trend is not None:
            raise InputError("trend was given, but a field has none. Leave it out.", argument="trend")
        return self.field.query(X, level)

    def _at(self, query: Query, name: str, noisy: bool = False) -> Tensor:
        if query.less_below is not None:
            raise InputError(
                "A field has no discrepancy of one output. Fit that output with Kriging.", argument="model"
            )
        out = query.x.new_zeros(len(query))
        for level in query.level.unique().tolist():
            here = query.level == level
            posterior = self.field.posterior(query.x[here], level, noisy, query.x.device, self._column_at(level))
            out[here] = getattr(posterior, name)[:, 0]
        return out

    def mean(self, query: Query) -> Tensor:
        return self._at(query, "mean")

    def posterior(
        self, query: Query, include_noise: bool = False, device: torch.device | None = None
    ) -> GaussianPosterior:
        return GaussianPosterior(self.mean(query), self._at(query, "std", include_noise), device)

    def run_variance(self, query: Query) -> Array:
        return added_noise_variance(self, query)

    def held_out(self, level: int, probability: float) -> HeldOut:
        loo = self.field.leave_one_out(level, self._column_at(level))
        return gaussian_held_out(loo.y[:, 0], loo.mean[:, 0], loo.std[:, 0], probability)

    def facts(self) -> dict[str, Any]:
        return self.field.facts()

    def summary(self, details: bool = False) -> str:
        return self.field.summary()
