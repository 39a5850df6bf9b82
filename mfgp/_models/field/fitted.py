"""A fitted field model."""

import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from mfgp._base.arrays import Array, Indices, library_of
from mfgp._base.errors import TrustWarning
from mfgp._base.words import counted
from mfgp._data.boxcox import BoxCox
from mfgp._data.categories import with_indicators
from mfgp._data.fields import FieldLevel
from mfgp._data.limits import Limits, describe_limits
from mfgp._data.links import Link
from mfgp._data.log_inputs import spanning_decades
from mfgp._data.outside import Extent
from mfgp._data.scaling import Scaling
from mfgp._data.schema import Schema
from mfgp._data.sites import Sites
from mfgp._models.check import Check, field_check
from mfgp._models.field.codings import Pointwise
from mfgp._models.field.leave_one_out import FieldLeaveOneOut, leave_one_out
from mfgp._models.field.member import Member
from mfgp._models.field.posterior import FieldPosterior, Wanted
from mfgp._models.queries import Query, read_query
from mfgp._models.view import Note

_MOST_CHECKED = 2000


class FieldOptions(NamedTuple):
    """The checked options of a `FieldKriging`. None is "auto"."""

    transform: float | Link | None = None
    limits: Limits | None = None
    seed: int = 0


def some_outputs(level: FieldLevel) -> Indices:
    """Choose evenly among the outputs as many as a check needs."""
    return np.unique(np.linspace(0, level.y.shape[1] - 1, _MOST_CHECKED).astype(np.int64))


def sites_of(schema: Schema, levels: Sequence[FieldLevel], y: Array | None = None, noise: Array | None = None) -> Sites:
    """Join the sites of all levels into one `Sites`, with the values `y` of one output, or else with zeros."""
    x, trend, runs, row = (
        np.concatenate([getattr(one, name) for one in levels]) for name in ("x", "trend", "runs", "row")
    )
    level, zeros = np.repeat(range(len(levels)), [len(one.x) for one in levels]), np.zeros(len(x))
    learned = np.array([one.noise is None for one in levels])[level]
    y, noise, counts = zeros if y is None else y, zeros if noise is None else noise, tuple(map(len, schema.categories))
    return Sites(x, y, level, trend, noise, learned / runs, runs, np.nan + zeros, row, categories=counts)


def scaling_of(schema: Schema, levels: Sequence[FieldLevel]) -> Scaling:
    """Derive the scaling of the inputs. An input that is spaced evenly over decades gets a log scale."""
    sites = sites_of(schema, levels)
    return Scaling.of(sites, schema.trend_levels, BoxCox(), spanning_decades(sites.axes)[1])


def field_sizes(levels: Sequence[FieldLevel]) -> list[int]:
    """Estimate, for each level, the number of sites at which a fit to one response would be as much work."""
    return [max(len(one.x), int((one.y.size / 10) ** 0.5)) for one in levels]


def on_kernel_scale(schema: Schema, scaling: Scaling, x: Any, trend: Any) -> Any:
    """Scale the inputs, and put the standardised trend columns after them."""
    inputs = scaling.inputs(with_indicators(x, tuple(map(len, schema.categories))))
    return library_of(x).hstack([inputs, *(scale(trend[:, [column]]) for column, scale in enumerate(scaling.trends))])


@dataclass(frozen=True)
class FittedField:
    schema: Schema
    scaling: Scaling
    data: tuple[FieldLevel, ...]
    members: tuple[Member, ...]  # the first is pointwise, and predicts the lower levels even if it has no weight
    limits: Limits
    options: FieldOptions
    notes: tuple[Note, ...]

    @property
    def device(self) -> torch.device:
        return self.members[0].levels[0].device

    @property
    def data_messages(self) -> list[str]:
        """The warnings about the data, which hold for any fit to them."""
        return [note.message for note in self.notes if note.category != TrustWarning.__name__]

    @cached_property
    def _noise(self) -> Array:
        """The variance of each of the top level's outputs in one run. Only a fit that chose its codings asks."""
        level = self.members[0].levels[-1]
        weight, ratio, _, variance = level.table.transpose(1, 0, 2)
        return (weight * ratio * variance).sum(axis=0) if level.data.noise is None else level.data.noise

    def members_at(self, level: int) -> list[Member]:
        if level == len(self.data) - 1 and len(self.members) > 1:
            pointwise = [isinstance(one.coding, Pointwise) for one in self.members]
            pairs = zip(self.members, pointwise, strict=True)
            return [one._replace(noise=None if own else self._noise) for one, own in pairs if one.weight]
        return [self.members[0]._replace(levels=self.members[0].levels[: level + 1], weight=1.0)]

    def query(self, X: Any, level: Any = None, trend: Any = None) -> Query:
        return read_query(self.schema, X, level, trend, self.scaling.x_span, "FieldKriging")

    def scaled(self, query: Query) -> Tensor:
        scaled: Tensor = on_kernel_scale(self.schema, self.scaling, query.x, query.trend)
        return scaled

    def posterior(
        self, query: Query, level: int, noisy: bool, device: torch.device | None, wanted: Wanted | None = None
    ) -> FieldPosterior:
        """Give the posterior of one level's outputs, whatever levels the query has. By default, of them all."""
        wanted = wanted or Wanted.of(self.data[level].grid)
        return FieldPosterior(self.members_at(level), self.scaled(query), wanted, self.limits, noisy, device)

    def leave_one_out(self, level: int, columns: Indices | None = None) -> FieldLeaveOneOut:
        return leave_one_out(self.members_at(level), self.data[level], self.schema.levels[level], columns)

    @cached_property
    def check(self) -> Check:
        top = self.data[-1]
        loo = self.leave_one_out(len(self.data) - 1, some_outputs(top))
        return field_check(loo.y, loo.mean, loo.coverage(), top.noise is None or bool(top.noise.any()))

    @cached_property
    def sites(self) -> Sites:
        return sites_of(self.schema, self.data)

    @cached_property
    def extent(self) -> Extent:
        return Extent.of(self.sites)

    def facts(self) -> dict[str, Any]:
        levels = [
            {
                "label": label,
                "rows": data.runs.sum(),
                "sites": len(data.x),
                "outputs": len(data.grid),
                "noise": "learned" if data.noise is None else "given" if data.noise.any() else "exact",
                "correlations": int(one.table[:, 0].any(axis=1).sum()),
            }
            for label, data, one in zip(self.schema.levels, self.data, self.members[0].levels, strict=True)
        ]
        return {
            "rows": sum(one["rows"] for one in levels),
            "sites": len(self.sites),
            "log_inputs": [self.schema.axis_labels[axis] for axis in np.flatnonzero(self.scaling.x_floor)],
            "levels": levels,
            "limits": self.limits,
            "candidates": [{"weight": one.weight, "coding": one.describe()} for one in self.members if one.weight],
        }

    def summary(self) -> str:
        facts = self.facts()
        models = "; ".join(f"{one['weight']:.0%} {one['coding']}" for one in facts["candidates"])
        lines = [
            textwrap.fill(self.check.text, 100),
            "",
            "Kriging of a field",
            f"Inputs: {', '.join(self.schema.input_labels)}",
            *[f"On a log scale: {', '.join(facts['log_inputs'])}"] * bool(facts["log_inputs"]),
            *[f"Trend: {', '.join(self.schema.trend_names)}"] * bool(self.schema.trends),
            f"What is kriged: {models}",
            f"Limits: {describe_limits(self.limits)}",
        ]
        lines += [
            f"Level {one['label']}: {counted(one['rows'], 'run')} at {counted(one['sites'], 'site')}, "
            f"{counted(one['outputs'], 'output')} that share {counted(one['correlations'], 'correlation function')}; "
            f"noise {one['noise']}"
            for one in facts["levels"]
        ]
        if self.notes:
            lines += ["", *(f"{note.category}: {note.message}" for note in self.notes)]
        return "\n".join(lines)
