"""The posterior of a model of the top level, given the lower levels' own mixture.

With m the prediction of the level below and e its error, Y_top(x) = g(x, m + e) is taken as g(x, m) + s(x) e(x), where
s is the slope of g over the range of e. That is jointly Gaussian with the lower levels, so the top level's runs also
correct e, and exact ones are matched. What the line leaves of g's curve is added to the variance. A model
of the top level alone is the case where s is 0.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from mfgp._base.arrays import Array, Indices
from mfgp._data.boxcox import BoxCox
from mfgp._data.links import Limited
from mfgp._inference.data import to_device
from mfgp._inference.solvers import exact
from mfgp._models.mixture.candidate import Candidate
from mfgp._models.mixture.component import Component, HeldOutSites, Latent
from mfgp._models.mixture.lower_levels import LowerLevels
from mfgp._models.mixture.moments import Moments, held_out, learned_variance, on_scale
from mfgp._models.queries import Query

_LEAST_STEP = 1e-4  # of the range of the prediction below


def _beside(query: Query, lower: Tensor) -> Query:
    """Give points as a model of the top level takes them: at its only level, and with the prediction below."""
    return replace(query, level=0 * query.level, below=lower, less_below=None)


class Response:
    """The slope of g, from a first conditioning in which the error below is carried at a slope of 1."""

    def __init__(self, top: Candidate, lower: LowerLevels) -> None:
        self._first = Component(top, lower.with_unit_slope(top.scaling, top.family), lower.mixture.device)
        self._lower, self._least = lower, _LEAST_STEP * (float(np.ptp(lower.mean)) or 1.0)

    def at(self, query: Query, moments: Moments) -> tuple[Tensor, Tensor]:
        """Compute the slope on the link's scale, and the mean square of what it leaves out, by Gauss-Hermite's rule."""
        first, step = self._first, (3 * moments.variance + self._least**2).sqrt()
        low, middle, high = (
            first.solver.mean(first.points(_beside(query, moments.mean + side * step)))[0] for side in (-1, 0, 1)
        )
        return (high - low) / (2 * step), 0.75 * ((high + low - 2 * middle) * moments.variance / step**2).square()

    @torch.no_grad()
    def at_sites(self) -> tuple[Array, Array]:
        """Compute the same at the top level's sites, in the user's units."""
        first = self._first
        sites, working = first.sites, first.candidate.working
        query = Query.at(sites).part(slice(None), self._lower.mixture.device)
        slope, rest = (part.cpu().numpy() for part in self.at(query, self._lower.at_sites))
        link_slope = first.transform.slope(sites.y if working is None else working.about)
        return slope / link_slope, rest / link_slope**2


class FusedProjection(NamedTuple):
    mean: Tensor
    own: exact.Projection  # of g, and of what the top level's runs explain of e
    slope: Tensor
    rest: Tensor
    moments: Moments

    def variance(self) -> Tensor:
        return self.own.variance(self.slope.square() * self.moments.variance + self.rest)

    def covariance(self, other: "FusedProjection | None" = None) -> Tensor:
        two = other or self
        whole = self.own.covariance(two.own) + torch.outer(self.slope, two.slope) * self.moments.covariance(two.moments)
        return whole + torch.diag(self.rest) if two is self else whole


class FusedMember:
    """A model of the top level. Points of a lower level get the lower mixture's moments, on this member's scale."""

    def __init__(self, top: Candidate, lower: LowerLevels) -> None:
        self._lower, sites, device = lower, lower.top_sites, lower.mixture.device
        self._response, self._spread = (
            Response(top, lower) if top.scaling.below else None,
            float(top.scaling.y_spread[0]),
        )
        if self._response:
            slopes, rest = self._response.at_sites()
            sites, about = lower.with_carried_error(slopes, rest), sites.y if top.working is None else top.working.about
            with torch.inference_mode(False):
                self._site_slopes = to_device(slopes * top.scaling.transform.slope(about) / self._spread, device)
        self._top = Component(top, sites, device)
        self.transform = self._top.transform

    def mean(self, query: Query) -> Tensor:
        mean: Tensor = self.transform.inverse(self.project(query)[0].mean)
        return mean

    def project(self, query: Query, noise_weight: Tensor | float = 0.0) -> tuple[Latent, FusedProjection]:
        moments, on_top = self._lower.at(query), query.level == self._lower.top
        slope, rest = self._response.at(query, moments) if self._response else 2 * [torch.zeros_like(moments.mean)]
        if query.less_below is None:
            transform, share = self.transform, on_top.to(slope.dtype)
            slope = torch.where(on_top, slope, transform.slope(moments.mean))
            offset = torch.where(
                on_top, float(self._top.candidate.scaling.y_centre[0]), transform.forward(moments.mean)
            )
            projection = self._projection(query, moments, share, slope, rest, offset)
            mean, variance = projection.mean[0], projection.variance()[0]
            median = transform.inverse(mean)
            noise = noise_weight * self.learned(query.level, median) * transform.slope(median).square()
            return Latent(mean, variance + noise, transform), projection
        # A difference of levels is in the user's units, so the link is linearised at the prediction.
        upper, below = (self.mean(replace(query, level=query.level - step, less_below=None)) for step in (0, 1))
        share = on_top / self.transform.slope(upper)
        slope = torch.where(on_top, share * slope - query.less_below, 1.0)
        projection = self._projection(query, moments, share, slope, rest, 0 * upper)
        return Latent(upper - query.less_below * below, projection.variance()[0], Limited(BoxCox())), projection

    def _projection(
        self, query: Query, moments: Moments, share: Tensor, slope: Tensor, rest: Tensor, offset: Tensor
    ) -> FusedProjection:
        """Compute the posterior of share * g + slope * e + offset."""
        top = self._top
        assert isinstance(top.solver, exact.ExactSolver)
        with_noise = None
        if self._response:
            with_noise = (slope[:, None] * moments.covariance(self._lower.at_sites) * self._site_slopes)[None]
        own = top.solver.project(top.points(_beside(query, moments.mean), self._spread * share[:, None]), with_noise)
        return FusedProjection(own.mean + offset, own, slope, share.square() * rest, moments)

    def learned(self, level: Tensor, mean: Tensor) -> Tensor:
        lower = learned_variance(self._lower.mixture, level.clamp_max(self._lower.top - 1), mean)
        return torch.where(level == self._lower.top, self._top.learned(0 * level, mean), lower)

    def leave_one_out(self, level: int, chosen: Indices | None = None) -> HeldOutSites:
        if level == self._lower.top:
            return self._top.leave_one_out(0, chosen)
        return on_scale(held_out(self._lower.mixture, level, chosen), self.transform)
