"""The posterior where the level below is right on one side of a cut, and no use on the other."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import torch
from torch import Tensor

from mfgp._base.arrays import Indices
from mfgp._data.boxcox import BoxCox
from mfgp._data.categories import with_indicators
from mfgp._data.links import Limited
from mfgp._data.sites import Sites
from mfgp._models.mixture import marginals
from mfgp._models.mixture.candidate import Candidate
from mfgp._models.mixture.component import Component, HeldOutSites, Latent
from mfgp._models.mixture.lower_levels import LowerLevels
from mfgp._models.mixture.moments import Moments, held_out, learned_variance, on_scale
from mfgp._models.queries import Query
from mfgp._models.spec.cut import Cut


class _Blend(NamedTuple):
    """A sum of independent Gaussians with a loading each, and a variance that is every point's own."""

    mean: Tensor
    parts: list[tuple[Tensor, Moments]]
    own: Tensor

    def variance(self) -> Tensor:
        return sum((loading.square() * moments.variance for loading, moments in self.parts), self.own)[None]

    def covariance(self, other: "_Blend | None" = None) -> Tensor:
        two = other or self
        pairs = zip(self.parts, two.parts, strict=True)
        whole = torch.stack([torch.outer(a, b) * one.covariance(its) for (a, one), (b, its) in pairs]).sum(0)
        return (whole + torch.diag(self.own) if two is self else whole)[None]


class Side(NamedTuple):
    """The models of one side of a cut, with weights that sum to 1."""

    components: list[Component]
    weights: list[float]
    device: torch.device

    @classmethod
    def of(cls, candidates: Sequence[Candidate], sites: Sites, device: torch.device) -> "Side":
        total = sum(one.weight for one in candidates)
        return cls(
            [Component(one, sites, device) for one in candidates], [one.weight / total for one in candidates], device
        )


class CutMember:
    """The top level is `inside` where the levels agree, and `outside`, a model of its own sites alone, elsewhere."""

    def __init__(self, lower: LowerLevels, cut: Cut, inside: Side, outside: Side) -> None:
        self._lower, self._cut, self._inside, self._outside = lower, cut, inside, outside
        self.transform = outside.components[0].transform

    def mean(self, query: Query) -> Tensor:
        mean: Tensor = self.transform.inverse(self.project(query)[0].mean)
        return mean

    def project(self, query: Query, noise_weight: Tensor | float = 0.0) -> tuple[Latent, _Blend]:
        lower, on_top = self._lower.at(query), (query.level == self._lower.top).to(query.x.dtype)
        alone = replace(query, level=0 * query.level, less_below=None)
        inside, outside = Moments(self._inside, alone), Moments(self._outside, alone)
        share = self._cut.share(with_indicators(query.x, self._lower.top_sites.categories), lower.mean)
        below = 1 - on_top * (1 + (query.less_below or 0.0))
        mean = on_top * torch.lerp(outside.mean, inside.mean, share) + below * lower.mean
        transform = self.transform if query.less_below is None else Limited(BoxCox())
        slope = transform.slope(mean)
        loadings = on_top * marginals.root(share), on_top * marginals.root(1 - share), below
        parts = [(slope * one, moments) for one, moments in zip(loadings, (inside, outside, lower), strict=True)]
        disagreement = on_top * share * (1 - share) * (slope * (inside.mean - outside.mean)).square()
        blend = _Blend(transform.forward(mean)[None], parts, disagreement)
        noise = noise_weight * self.learned(query.level, mean) * slope.square()
        return Latent(blend.mean[0], blend.variance()[0] + noise, transform), blend

    def learned(self, level: Tensor, mean: Tensor) -> Tensor:
        lower = learned_variance(self._lower.mixture, level.clamp_max(self._lower.top - 1), mean)
        return torch.where(level == self._lower.top, learned_variance(self._outside, 0 * level, mean), lower)

    def leave_one_out(self, level: int, chosen: Indices | None = None) -> HeldOutSites:
        if level < self._lower.top:
            return on_scale(held_out(self._lower.mixture, level, chosen), self.transform)
        sites = self._lower.top_sites
        agrees = torch.from_numpy(self._cut.share(sites.axes, self._lower.mean) > 0.5)
        inside, outside = held_out(self._inside, 0)[:, -len(sites) :], held_out(self._outside, 0)
        return on_scale(
            torch.where(agrees, inside, outside)[:, slice(None) if chosen is None else chosen], self.transform
        )
