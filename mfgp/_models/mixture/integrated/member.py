"""An integrated candidate as members of a mixture. Each merges a group of like draws into one Gaussian."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from mfgp._base.arrays import Indices
from mfgp._data.boxcox import BoxCox
from mfgp._data.links import Limited
from mfgp._data.sites import Sites
from mfgp._models.mixture.candidate import Candidate
from mfgp._models.mixture.component import HeldOutSites, Latent
from mfgp._models.mixture.draws import GROUP
from mfgp._models.mixture.integrated.conditioned import AtPoints, Conditioned
from mfgp._models.mixture.integrated.sources import Parents, Sources
from mfgp._models.mixture.integrated.top_sites import TopSites
from mfgp._models.mixture.moments import held_out, learned_variance, on_scale
from mfgp._models.queries import Query
from mfgp._models.spec.working import learned_scale


class GroupProjection(NamedTuple):
    at_points: AtPoints
    rows: slice  # of the draws

    @property
    def mean(self) -> Tensor:
        return self.at_points.mean[self.rows].mean(0, keepdim=True)

    @property
    def gaps(self) -> Tensor:
        return self.at_points.mean[self.rows] - self.mean

    def variance(self) -> Tensor:
        return (self.at_points.variance[self.rows] + self.gaps.square()).mean(0, keepdim=True)

    def covariance(self, other: "GroupProjection | None" = None) -> Tensor:
        two = other or self
        return (self.at_points.mean_covariance(two.at_points, self.rows) + self.gaps.T @ two.gaps / GROUP)[None]


class IntegratedMember:
    """A group of draws. Points of a lower level get the lower mixture's moments, corrected by the top level's runs."""

    def __init__(self, candidate: Candidate, model: Conditioned, sites: Sites, first: int) -> None:
        """`sites` are those of all the levels, and `first` is the place of the group's first draw."""
        self._candidate, self._model, self._sites, self._rows = candidate, model, sites, slice(first, first + GROUP)
        self._parents, self.transform = model.sources.parents, model.transform

    @classmethod
    def all_of(
        cls, candidate: Candidate, parents: Parents, sites: Sites, device: torch.device
    ) -> list["IntegratedMember"]:
        assert candidate.integral is not None
        sources = Sources(parents, candidate.scaling, candidate.integral.parents)
        with torch.inference_mode(False), torch.no_grad():
            draws = candidate.integral.draws.each(lambda values: torch.tensor(values, device=device))
            top = TopSites(sources, candidate.spec.mean.own_sites(sites), candidate.working, device)
            model = Conditioned(draws, sources, top, Limited(candidate.scaling.transform, candidate.limits))
        return [cls(candidate, model, sites, first) for first in range(0, len(draws.constant), GROUP)]

    def mean(self, query: Query) -> Tensor:
        mean: Tensor = self.transform.inverse(self._model.at(query).mean[self._rows].mean(0))
        return mean

    def project(self, query: Query, noise_weight: Tensor | float = 0.0) -> tuple[Latent, GroupProjection]:
        projection = GroupProjection(self._model.at(query), self._rows)
        mean, variance = projection.mean[0], projection.variance()[0]
        if query.less_below is not None:
            return Latent(mean, variance, Limited(BoxCox())), projection
        if isinstance(noise_weight, Tensor) or noise_weight:
            median = self.transform.inverse(mean)
            variance = variance + noise_weight * self.learned(query.level, median) * self.transform.slope(median) ** 2
        return Latent(mean, variance, self.transform), projection

    def learned(self, level: Tensor, mean: Tensor) -> Tensor:
        model, below, top = self._model, self._parents.below, self._parents.top
        variance = model.draws.learned_noise[self._rows].mean() * model.spread**2
        own: Tensor = variance * learned_scale(self._candidate.family, self.transform.link, mean)
        if below is None or not top:
            return own
        return torch.where(level == top, own, learned_variance(below, level.clamp_max(top - 1), mean))

    def leave_one_out(self, level: int, chosen: Indices | None = None) -> HeldOutSites:
        is_own = self._candidate.spec.mean.is_own(self._sites)[self._sites.level == level]
        chosen = np.arange(len(is_own)) if chosen is None else chosen
        place = np.where(is_own, is_own.cumsum(), (~is_own).cumsum())[chosen] - 1  # among the own sites, or the others
        table, own = torch.ones(4, len(chosen), dtype=torch.float64, device="cpu"), is_own[chosen]
        if own.any():
            table[:3, own] = self._left_out()[:, place[own]]
        if not own.all():
            assert self._parents.below is not None
            (mean, variance, _), *rest = on_scale(held_out(self._parents.below, level, place[~own]), self.transform)
            table[:, ~own] = torch.stack([mean, variance, *rest])
        return HeldOutSites(Latent(table[0], table[1], self.transform), table[2], table[3])

    def _left_out(self) -> Tensor:
        """Give the (3, n) mean, variance and noise of each of its own sites, given the others.

        The draws have seen the site, so each is weighted by one over its density there, which undoes that. The group
        takes its own slice of those weights, since the mixture's weights are the same at every site.
        """
        model, count = self._model, len(self._model.draws.constant)
        mean, variance = model.left_out
        error = model.centre + model.spread * model.sites.y - mean
        ends = ((error.square() / variance + variance.log()) / 2).softmax(0).cumsum(0)
        ends = torch.cat([0 * ends[:1], ends]).clamp(self._rows.start / count, self._rows.stop / count)
        weights = ends.diff(dim=0) * count / GROUP
        centre, noise = (weights * mean).sum(0), model.spread**2 * model.sites.noise_variance(model.draws)
        total = (weights * (variance + (mean - centre).square())).sum(0)
        return torch.stack([centre, total, (weights * noise).sum(0)]).cpu()
