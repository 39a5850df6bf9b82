"""The posterior where the level below is right on one side of a cut, and no use on the other."""

from dataclasses import replace
from typing import NamedTuple

import torch
from torch import Tensor

from mfgp._base.arrays import Indices
from mfgp._data.boxcox import BoxCox
from mfgp._data.categories import with_indicators
from mfgp._data.links import Limited
from mfgp._models import marginals
from mfgp._models.component import HeldOutSites, Latent
from mfgp._models.fusion.agreement import Agreement
from mfgp._models.fusion.base import Base
from mfgp._models.fusion.belief import Belief, held_out, learned_variance, on_scale
from mfgp._models.mixture import Mixture
from mfgp._models.queries import Query


class _Blend(NamedTuple):
    """A sum of independent beliefs with a loading each, and a variance that is every point's own."""

    mean: Tensor
    parts: list[tuple[Tensor, Belief]]
    own: Tensor

    def variance(self) -> Tensor:
        return sum((loading.square() * belief.variance for loading, belief in self.parts), self.own)[None]

    def covariance(self, other: "_Blend | None" = None) -> Tensor:
        two = other or self
        pairs = zip(self.parts, two.parts, strict=True)
        whole = torch.stack([torch.outer(a, b) * one.covariance(its) for (a, one), (b, its) in pairs]).sum(0)
        return (whole + torch.diag(self.own) if two is self else whole)[None]


class GatedMember:
    """The top level is `inside` where the levels agree, and `outside`, a model of its own sites alone, elsewhere."""

    def __init__(self, base: Base, agreement: Agreement, inside: Mixture, outside: Mixture) -> None:
        self._base, self._agreement, self._inside, self._outside = base, agreement, inside, outside
        leader = outside.candidates[0]
        self.transform = Limited(leader.scaling.transform, leader.limits)

    def mean(self, query: Query) -> Tensor:
        mean: Tensor = self.transform.inverse(self.project(query)[0].mean)
        return mean

    def project(self, query: Query, noise_weight: Tensor | float = 0.0) -> tuple[Latent, _Blend]:
        lower, on_top = self._base.at(query), (query.level == self._base.top).to(query.x.dtype)
        alone = replace(query, level=0 * query.level, less_below=None)
        inside, outside = Belief(self._inside, alone), Belief(self._outside, alone)
        share = self._agreement.share(with_indicators(query.x, self._outside.sites.categories), lower.mean)
        below = 1 - on_top * (1 + (query.less_below or 0.0))
        mean = on_top * torch.lerp(outside.mean, inside.mean, share) + below * lower.mean
        transform = self.transform if query.less_below is None else Limited(BoxCox())
        slope = transform.slope(mean)
        loadings = on_top * marginals.root(share), on_top * marginals.root(1 - share), below
        parts = [(slope * one, belief) for one, belief in zip(loadings, (inside, outside, lower), strict=True)]
        doubt = on_top * share * (1 - share) * (slope * (inside.mean - outside.mean)).square()
        blend = _Blend(transform.forward(mean)[None], parts, doubt)
        noise = noise_weight * self.learned(query.level, mean) * slope.square()
        return Latent(blend.mean[0], blend.variance()[0] + noise, transform), blend

    def learned(self, level: Tensor, mean: Tensor) -> Tensor:
        lower = learned_variance(self._base.below, level.clamp_max(self._base.top - 1), mean)
        return torch.where(level == self._base.top, learned_variance(self._outside, 0 * level, mean), lower)

    def leave_one_out(self, level: int, chosen: Indices | None = None) -> HeldOutSites:
        if level < self._base.top:
            return on_scale(held_out(self._base.below, level, chosen), self.transform)
        sites = self._outside.sites
        agrees = torch.from_numpy(self._agreement.share(sites.axes, self._base.mean) > 0.5)
        inside, outside = held_out(self._inside, 0)[:, -len(sites) :], held_out(self._outside, 0)
        return on_scale(
            torch.where(agrees, inside, outside)[:, slice(None) if chosen is None else chosen], self.transform
        )
