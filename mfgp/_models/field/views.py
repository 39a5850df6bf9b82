"""A field as a model of one response: one of its outputs, or all of them pooled."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from mfgp._base.arrays import Array, Indices
from mfgp._base.errors import InputError
from mfgp._data.schema import Schema
from mfgp._data.sites import Sites
from mfgp._models.base_posterior import BasePosterior, added_noise_variance, gaussian_held_out
from mfgp._models.field.fitted import FittedField, sites_of
from mfgp._models.field.posterior import FieldPosterior, Wanted
from mfgp._models.queries import Query
from mfgp._models.view import HeldOut, Note

_POOLED_OUTPUTS = 200


class _OutputPosterior(BasePosterior):
    """The posterior of one output, from that of each level's points."""

    def __init__(self, size: Tensor, parts: list[tuple[Tensor, FieldPosterior]], device: torch.device | None) -> None:
        self._zeros, self._parts, self._device = size, parts, device

    def _joined(self, answer: Any) -> Tensor:
        out = self._zeros.clone()
        for here, posterior in self._parts:
            out[here] = answer(posterior, here.cpu().numpy())[:, 0]
        return out

    @property
    def _mean(self) -> Tensor:
        return self._joined(lambda posterior, _: posterior._mean)

    @property
    def _variance(self) -> Tensor:
        return self._joined(lambda posterior, _: posterior._variance)

    def _quantile(self, p: float) -> Tensor:
        return self._joined(lambda posterior, _: posterior._quantile(p))

    def _cdf(self, values: Array) -> Tensor:
        return self._joined(lambda posterior, here: posterior._cdf(values[here, None]))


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
        return self.field.device

    @property
    def log_inputs(self) -> tuple[str, ...]:
        return tuple(self.field.facts()["log_inputs"])

    @property
    def work(self) -> int:
        return len(self.field.sites) * (self.schema.inputs + 4) * 3 * len(self.field.members) ** 2

    def _column_at(self, level: int) -> Indices:
        grid, own = self.field.data[level].grid, self.field.data[-1].grid
        same = grid.shape == own.shape and (grid[self.column] == own[self.column]).all()
        return np.array([self.column if same else np.square(grid - own[self.column]).sum(axis=1).argmin()])

    @property
    def sites(self) -> Sites:
        data = [(one, self._column_at(level)[0]) for level, one in enumerate(self.field.data)]
        y = np.concatenate([one.y[:, column] for one, column in data])
        noise = [one.pattern * (0.0 if one.noise is None else one.noise[column]) for one, column in data]
        return sites_of(self.schema, self.field.data, y, np.concatenate(noise))

    def query(self, X: Any, level: Any = None, trend: Any = None) -> Query:
        return self.field.query(X, level, trend)

    def mean(self, query: Query) -> Tensor:
        return self.posterior(query)._mean

    def posterior(self, query: Query, include_noise: bool = False, device: torch.device | None = None) -> Any:
        if query.less_below is not None:
            raise InputError(
                "A field has no discrepancy of one output. Fit that output with Kriging.", argument="model"
            )
        parts = []
        for level in query.level.unique().tolist():
            here, wanted = query.level == level, Wanted(self.field.data[level].grid, self._column_at(level))
            own = Query(query.x[here], query.level[here], query.trend[here])
            parts.append((here, self.field.posterior(own, level, include_noise, None, wanted)))
        return _OutputPosterior(query.x.new_zeros(len(query)), parts, device)

    def run_variance(self, query: Query) -> Array:
        return added_noise_variance(self, query)

    def held_out(self, level: int, probability: float) -> HeldOut:
        loo = self.field.leave_one_out(level, self._column_at(level))
        return gaussian_held_out(loo.y[:, 0], loo.mean[:, 0], loo.std[:, 0], probability)

    def facts(self) -> dict[str, Any]:
        return self.field.facts()

    def summary(self, details: bool = False) -> str:
        return self.field.summary()


class _Covariance(NamedTuple):
    matrix: Tensor

    def covariance(self) -> Tensor:
        return self.matrix


@dataclass(frozen=True, slots=True)
class PooledOutputs(FieldOutput):
    """The errors of all the outputs, averaged, which is what a plan of more runs should reduce.

    Its posterior has only a covariance. That is the pointwise model's, with each level's typical correlation.
    """

    column: int = 0

    @property
    def sites(self) -> Sites:
        noise = [one.pattern * (0.0 if one.noise is None else one.noise.mean()) for one in self.field.data]
        return replace(FieldOutput(self.field, self.column).sites, noise=np.concatenate(noise))

    def _pooled(self, query: Query) -> list[tuple[Tensor, Tensor, float, Tensor]]:
        """Give each level's correlation root, own variance, factor on the level below and noise, in y's units."""
        member, x, found = self.field.members[0], self.field.scaled(query).to(self.device), []
        for level in member.levels:
            moments = level.moments(x, np.unique(np.linspace(0, level.size - 1, _POOLED_OUTPUTS).astype(np.int64)))
            stretch = member.coding.link.slope(member.coding.link.inverse(moments.mean)) ** -2
            own, noise = ((stretch * part).mean(1) for part in (moments.own, moments.noise))
            found.append((level.error_root(x), own, float(moments.rho.square().mean().sqrt()), noise))
        return found

    def posterior(self, query: Query, include_noise: bool = False, device: torch.device | None = None) -> _Covariance:
        levels, pooled = query.level.to(self.device), self._pooled(query)
        total = pooled[0][1].new_zeros(len(query), len(query))
        for level, (root, own, _, _) in enumerate(pooled):
            factors = np.cumprod([1.0, *(rho for _, _, rho, _ in pooled[level + 1 :])])
            loaded = (own.new_tensor([0.0] * level + factors.tolist())[levels] * own.sqrt())[:, None] * root
            total += loaded @ loaded.T
        return _Covariance(total)

    def run_variance(self, query: Query) -> Array:
        if not len(query):
            return np.zeros(0)
        noise = torch.stack([part[3] for part in self._pooled(query)]).cpu().numpy()
        return np.asarray(noise[query.level.numpy(), np.arange(len(query))])
