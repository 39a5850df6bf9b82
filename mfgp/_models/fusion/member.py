"""The posterior of one nonlinear candidate.

With m the prediction of the level below and e its error, Y_top(x) = g(x, m + e) is taken as g(x, m) + s(x) e(x), where
s is the slope of g over the range of e. That is jointly Gaussian with the lower levels, so the top level's runs also
correct e, and exact ones are matched. What the line leaves of g's curve is added to the variance.
"""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from mfgp._base.arrays import Array, Indices
from mfgp._data.boxcox import BoxCox
from mfgp._data.links import Limited
from mfgp._inference.data import to_device
from mfgp._inference.solvers import exact
from mfgp._models.candidate import Candidate
from mfgp._models.component import Component, HeldOutSites, Latent
from mfgp._models.fusion.base import Base
from mfgp._models.fusion.belief import Belief, held_out, learned_variance, on_scale
from mfgp._models.queries import Query

_LEAST_STEP = 1e-4  # of the range of the prediction below


def _beside(query: Query, lower: Tensor) -> Query:
    """As the top level's own model takes it."""
    return Query(query.x, 0 * query.level, torch.column_stack([query.trend, lower]))


class Response:
    """The slope of g. It comes from a first conditioning, on `Base.first_sites`."""

    def __init__(self, top: Candidate, base: Base) -> None:
        self._first = Component(top, base.first_sites(top.scaling, top.family), base.below.device)
        self._base, self._least = base, _LEAST_STEP * (float(np.ptp(base.mean)) or 1.0)

    def at(self, query: Query, belief: Belief) -> tuple[Tensor, Tensor]:
        """On the link's scale: the slope, and the mean square of what it leaves out. By Gauss-Hermite's rule."""
        first, step = self._first, (3 * belief.variance + self._least**2).sqrt()
        low, middle, high = (
            first.solver.mean(first.points(_beside(query, belief.mean + side * step)))[0] for side in (-1, 0, 1)
        )
        return (high - low) / (2 * step), 0.75 * ((high + low - 2 * middle) * belief.variance / step**2).square()

    @torch.no_grad()
    def at_sites(self) -> tuple[Array, Array]:
        """The same at the top level's sites, in the user's units."""
        first = self._first
        sites, working = first.sites, first.candidate.working
        query = Query.of(sites.x, sites.level, sites.trend[:, :-1]).part(slice(None), self._base.below.device)
        slope, rest = (part.cpu().numpy() for part in self.at(query, self._base.at_sites))
        link_slope = first.transform.slope(sites.y if working is None else working.about)
        return slope / link_slope, rest / link_slope**2


class FusedProjection(NamedTuple):
    mean: Tensor
    own: exact.Projection  # of g, and of what the top level's runs explain of e
    slope: Tensor
    rest: Tensor
    belief: Belief

    def variance(self) -> Tensor:
        return self.own.variance(self.slope.square() * self.belief.variance + self.rest)

    def covariance(self, other: "FusedProjection | None" = None) -> Tensor:
        two = other or self
        whole = self.own.covariance(two.own) + torch.outer(self.slope, two.slope) * self.belief.covariance(two.belief)
        return whole + torch.diag(self.rest) if two is self else whole


class FusedMember:
    """Points of a lower level get the belief of the lower levels' own mixture, on this member's scale."""

    def __init__(self, top: Candidate, base: Base) -> None:
        self._base, self._response, device = base, Response(top, base), base.below.device
        slopes, rest = self._response.at_sites()
        self._top = Component(top, base.sites(slopes, rest), device)
        self.transform, self._spread = self._top.transform, float(top.scaling.y_spread[0])
        about = self._top.sites.y if top.working is None else top.working.about
        with torch.inference_mode(False):
            self._site_slopes = to_device(slopes * self.transform.slope(about) / self._spread, device)

    def mean(self, query: Query) -> Tensor:
        mean: Tensor = self.transform.inverse(self.project(query)[0].mean)
        return mean

    def project(self, query: Query, noise_weight: Tensor | float = 0.0) -> tuple[Latent, FusedProjection]:
        belief, on_top = self._base.at(query), query.level == self._base.top
        slope, rest = self._response.at(query, belief)
        if query.less_below is None:
            transform, share = self.transform, on_top.to(slope.dtype)
            slope = torch.where(on_top, slope, transform.slope(belief.mean))
            offset = torch.where(on_top, float(self._top.candidate.scaling.y_centre[0]), transform.forward(belief.mean))
            projection = self._projection(query, belief, share, slope, rest, offset)
            mean, variance = projection.mean[0], projection.variance()[0]
            median = transform.inverse(mean)
            noise = noise_weight * self.learned(query.level, median) * transform.slope(median).square()
            return Latent(mean, variance + noise, transform), projection
        # A difference of levels is in the user's units, so the link is linearised at the prediction.
        upper, lower = (self.mean(Query(query.x, query.level - step, query.trend)) for step in (0, 1))
        share = on_top / self.transform.slope(upper)
        slope = torch.where(on_top, share * slope - query.less_below, 1.0)
        projection = self._projection(query, belief, share, slope, rest, 0 * upper)
        return Latent(upper - query.less_below * lower, projection.variance()[0], Limited(BoxCox())), projection

    def _projection(
        self, query: Query, belief: Belief, share: Tensor, slope: Tensor, rest: Tensor, offset: Tensor
    ) -> FusedProjection:
        """Of share * g + slope * e + offset."""
        top = self._top
        assert isinstance(top.solver, exact.ExactSolver)
        with_noise = slope[:, None] * belief.covariance(self._base.at_sites) * self._site_slopes
        own = top.solver.project(
            top.points(_beside(query, belief.mean), self._spread * share[:, None]), with_noise[None]
        )
        return FusedProjection(own.mean + offset, own, slope, share.square() * rest, belief)

    def learned(self, level: Tensor, mean: Tensor) -> Tensor:
        lower = learned_variance(self._base.below, level.clamp_max(self._base.top - 1), mean)
        return torch.where(level == self._base.top, self._top.learned(0 * level, mean), lower)

    def leave_one_out(self, level: int, chosen: Indices | None = None) -> HeldOutSites:
        if level == self._base.top:
            return self._top.leave_one_out(0, chosen)
        return on_scale(held_out(self._base.below, level, chosen), self.transform)
