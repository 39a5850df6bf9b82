"""Moment matching: a mixture's posterior as one Gaussian in the user's units."""

from typing import NamedTuple

import torch
from torch import Tensor

from mfgp._base.arrays import Indices
from mfgp._data.links import Limited
from mfgp._inference.solvers.base import Projection
from mfgp._models.mixture import marginals
from mfgp._models.mixture.component import HeldOutSites, Latent, Members
from mfgp._models.queries import Query


class _Part(NamedTuple):
    weight: float
    stretch: Tensor  # from the link's scale to the user's
    gap: Tensor  # of its mean from the mixture's
    projection: Projection


class Moments:
    def __init__(self, mixture: Members, query: Query) -> None:
        latents, projections = zip(*(part.project(query) for part in mixture.components), strict=True)
        self.mean, self.variance = marginals.moments(latents, mixture.weights)
        self._parts = []
        for weight, latent, projection in zip(mixture.weights, latents, projections, strict=True):
            _, centre, variance = marginals.own_moments(latent)
            stretch = marginals.root(variance / latent.variance.clamp_min(1e-300))
            self._parts.append(_Part(weight, stretch, centre - self.mean, projection))

    def covariance(self, other: "Moments") -> Tensor:
        total = self.mean.new_zeros(len(self.mean), len(other.mean))
        for one, two in zip(self._parts, other._parts, strict=True):
            own = one.projection.covariance(two.projection)[0] * torch.outer(one.stretch, two.stretch)
            total = total + one.weight * torch.addr(own, one.gap, two.gap)
        return total

    def by_member(self, loads: Tensor) -> tuple[Tensor, Tensor]:
        """Give each member's gap from the mixture, and its variance, for a weighted sum of the points."""
        scaled = [loads * one.stretch for one in self._parts]
        variances = [own @ one.projection.covariance()[0] @ own for own, one in zip(scaled, self._parts, strict=True)]
        return torch.stack([loads @ one.gap for one in self._parts]), torch.stack(variances)

    def about_the_mean(self) -> Tensor:
        """Give each member's (m, m) second moments about the mixture's mean, stacked."""
        own = (one.projection.covariance()[0] * torch.outer(one.stretch, one.stretch) for one in self._parts)
        return torch.stack([torch.addr(cov, one.gap, one.gap) for cov, one in zip(own, self._parts, strict=True)])


def learned_variance(mixture: Members, level: Tensor, mean: Tensor) -> Tensor:
    pairs = zip(mixture.weights, mixture.components, strict=True)
    return torch.stack([weight * one.learned(level, mean) for weight, one in pairs]).sum(0)


def held_out(mixture: Members, level: int, chosen: Indices | None = None) -> Tensor:
    """Predict sites from the others, as a (4, sites) table of the mean, variance, noise and share of `HeldOutSites`."""
    parts, weights = [one.leave_one_out(level, chosen) for one in mixture.components], mixture.weights
    latents = [one.observation._replace(transform=Limited(one.observation.transform.link)) for one in parts]
    mean, variance = marginals.moments(latents, weights)
    noises = torch.stack([one.noise / one.observation.transform.slope(mean).square() for one in parts])
    share = torch.stack([one.share for one in parts]).amin(0)
    return torch.stack([mean, variance, mean.new_tensor(weights) @ noises, share])


def on_scale(table: Tensor, transform: Limited) -> HeldOutSites:
    """Take the table of `held_out` to the scale of a link."""
    mean, variance, noise, share = table
    stretch = transform.slope(mean).square()
    return HeldOutSites(Latent(transform.forward(mean), variance * stretch, transform), noise * stretch, share)
