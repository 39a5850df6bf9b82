"""A candidate conditioned on sites: what a mixture asks of each of its members."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple, Protocol

import numpy as np
import torch
from torch import Tensor

from mfgp._base.arrays import Indices
from mfgp._data.boxcox import BoxCox
from mfgp._data.categories import with_indicators
from mfgp._data.links import Limited
from mfgp._data.sites import Sites
from mfgp._inference.data import Points, to_device
from mfgp._inference.solvers.base import Conditioning, Projection
from mfgp._models.mixture.candidate import Candidate
from mfgp._models.queries import Query
from mfgp._models.spec.hyperparameters import learned_noise
from mfgp._models.spec.scaled_data import scaled_data
from mfgp._models.spec.working import learned_scale, linearise


class Latent(NamedTuple):
    """One candidate's Gaussian posterior, on the scale where `transform.inverse` leads to the user's units."""

    mean: Tensor
    variance: Tensor
    transform: Limited

    def to(self, device: torch.device) -> "Latent":
        return Latent(self.mean.to(device), self.variance.to(device), self.transform)


class HeldOutSites(NamedTuple):
    """The prediction of each site of a level from all the other sites. It lies on the host."""

    observation: Latent
    noise: Tensor  # the part of its variance that is the site's own noise
    share: Tensor  # of what the data tell about the trend, that remains without it


class Member(Protocol):
    transform: Limited

    def mean(self, query: Query) -> Tensor:
        """Predict the mean response, in the user's units."""

    def project(self, query: Query, noise_weight: Tensor | float = 0.0) -> tuple[Latent, Projection]:
        """Compute the posterior. `noise_weight` is how much of its level's learned noise each point gets."""

    def learned(self, level: Tensor, mean: Tensor) -> Tensor:
        """Give the learned variance of a run with this mean, in the user's units."""

    def leave_one_out(self, level: int, chosen: Indices | None = None) -> HeldOutSites:
        """Predict the `chosen` ones of a level's sites, or all of them, each from the other sites."""


class Members(Protocol):
    """Weighted members, as a `Mixture` has them."""

    @property
    def components(self) -> Sequence[Member]: ...

    @property
    def weights(self) -> Sequence[float]: ...

    @property
    def device(self) -> torch.device: ...


class Component:
    """A candidate on a device, with its covariance factorised."""

    def __init__(self, candidate: Candidate, sites: Sites, device: torch.device) -> None:
        self.candidate, scaling, architecture = candidate, candidate.scaling, candidate.architecture
        with torch.inference_mode(False), torch.no_grad():
            theta = candidate.theta + candidate.widening
            data = scaled_data(sites, scaling, architecture, candidate.working)
            task = Conditioning(architecture, theta, data, device, trend_doubt=candidate.trend_doubt)
            self.solver = candidate.solver.condition(task, candidate.solver_state, candidate.spread)
            self._y_centre = to_device(scaling.y_centre, device)
            self._mixes = to_device(np.diag(scaling.y_spread), device)
            self._learned_on_host = learned_noise(architecture, scaling, theta)
            self._learned = to_device(self._learned_on_host, device)
        self.transform, self.sites = Limited(scaling.transform, candidate.limits), sites

    def points(self, query: Query, mix: Tensor | None = None) -> Points:
        """Scale points to the solver's units. `mix` weighs the levels, and by default picks each point's own."""
        scaling, mix = self.candidate.scaling, self._mixes[query.level] if mix is None else mix
        x = scaling.inputs(with_indicators(query.x, self.sites.categories))
        basis = scaling.basis(query.trend, query.coarseness, query.below)
        return Points(x[None], mix[None], basis[None], (0,) * scaling.levels)

    def mean(self, query: Query) -> Tensor:
        return self.transform.inverse(self.solver.mean(self.points(query))[0] + self._y_centre[query.level])

    def project(self, query: Query, noise_weight: Tensor | float = 0.0) -> tuple[Latent, Projection]:
        level = query.level
        if query.less_below is None:
            projection = self.solver.project(self.points(query))
            variance = projection.variance()[0] + noise_weight * self._learned[level]
            return Latent(projection.mean[0] + self._y_centre[level], variance, self.transform), projection
        # A difference of levels is in the user's units, so the transform is linearised at each level's prediction.
        upper, lower = self.mean(query), self.mean(replace(query, level=level - 1))
        mix = self._mixes[level] / self.transform.slope(upper)[:, None]
        mix = mix - query.less_below * self._mixes[level - 1] / self.transform.slope(lower)[:, None]
        projection = self.solver.project(self.points(query, mix))
        return Latent(upper - query.less_below * lower, projection.variance()[0], Limited(BoxCox())), projection

    def learned(self, level: Tensor, mean: Tensor) -> Tensor:
        scale: Tensor = learned_scale(self.candidate.family, self.transform.link, mean)
        return self._learned[level] * scale

    def leave_one_out(self, level: int, chosen: Indices | None = None) -> HeldOutSites:
        rows = np.flatnonzero(self.sites.level == level)
        chosen = np.arange(len(rows)) if chosen is None else chosen
        (mean, variance, share), scaling = self.solver.leave_one_out(level, chosen), self.candidate.scaling
        centre, spread = float(scaling.y_centre[level]), float(scaling.y_spread[level])
        working = self.candidate.working or linearise(self.sites, None, scaling.transform, self.sites.y)
        noise = working.noise * self.transform.slope(working.about) ** 2 + working.weight * self._learned_on_host[level]
        observation = Latent(centre + spread * mean, spread**2 * variance, self.transform)
        return HeldOutSites(observation, torch.from_numpy(noise[rows[chosen]]), share)
