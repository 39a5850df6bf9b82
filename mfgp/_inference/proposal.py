"""The proposals of the sampler's Metropolis steps. Each is reversible for a distribution whose density it gives."""

import math
from typing import Protocol

import numpy as np
import torch
from torch import Tensor

from mfgp._inference.data import to_device

_MOST_COMPONENTS, _TAIL_FREEDOM = 8, 7
_PRIOR_STEP_SIZES = (0.3, 0.7, 1.0)


class Proposal(Protocol):
    def __init__(self, z: Tensor, generator: np.random.Generator) -> None:
        """Adapt to each group of these (groups, count, dimensions) points."""

    def log_density(self, z: Tensor) -> Tensor:
        """Compute the log density for which the steps are reversible, up to a constant."""

    def propose(self, z: Tensor, step_size: float, first: bool) -> Tensor:
        """Step from each point. `step_size` is at most 1, and `first` marks the first step since it adapted."""


class PriorSteps:
    """Crank-Nicolson steps for the standard normal prior, each along a random subset of the dimensions.

    They suit many dimensions of which the data constrain only a few, and switches, which have no useful covariance.
    """

    def __init__(self, z: Tensor, generator: np.random.Generator) -> None:
        self._generator = generator

    def log_density(self, z: Tensor) -> Tensor:
        return -0.5 * z.square().sum(2)

    def propose(self, z: Tensor, step_size: float, first: bool) -> Tensor:
        generator, kept, step = self._generator, np.ones(z.numel()), np.zeros(z.numel())
        moved = np.flatnonzero(generator.random(z.numel(), dtype=np.float32) < step_size**2)
        sizes = generator.choice(_PRIOR_STEP_SIZES, z.shape[:2].numel())[moved // z.shape[2]]
        kept[moved], step[moved] = np.sqrt(1 - sizes**2), sizes * generator.standard_normal(len(moved))
        return torch.addcmul(to_device(step, z.device).view_as(z), to_device(kept, z.device).view_as(z), z)


class StudentMixture:
    """A mixture of Student's t distributions for each group, fitted by EM. It suits a few correlated dimensions."""

    def __init__(self, z: Tensor, generator: np.random.Generator) -> None:
        (groups, count, size), self._generator = z.shape, generator
        components = min(max(count // (8 * size), 1), _MOST_COMPONENTS)
        spread = z.std(1, keepdim=True) + 1e-9
        first_centres = z[:, generator.choice(count, components, replace=False).tolist()]
        shares = torch.softmax(-torch.cdist(first_centres / spread, z / spread).square(), 1)
        for _ in range(10):
            sizes = shares.sum(2, keepdim=True) + 1e-9
            self._weights, self._centres = sizes / count, (shares @ z / sizes)[:, :, None]
            apart = z[:, None] - self._centres
            scatter = (apart * shares[..., None]).mT @ apart
            pooled = scatter.sum(1, keepdim=True) / count + torch.diag_embed(1e-10 * spread**2)
            self._factors = torch.linalg.cholesky_ex((scatter + size * pooled) / (sizes[..., None] + size)).L
            shares = torch.softmax(self._parts(z), 1)
        self._shape = groups, 1, count

    def _distances(self, z: Tensor) -> Tensor:
        """Compute the (groups, components, points) squared Mahalanobis distances."""
        white = torch.linalg.solve_triangular(self._factors, (z[:, None] - self._centres).mT, upper=False)
        return white.square().sum(2)

    def _parts(self, z: Tensor) -> Tensor:
        """Compute the log of each component's weight times its density, up to a constant."""
        volume = self._factors.diagonal(dim1=2, dim2=3).log().sum(2, keepdim=True)
        tail = (_TAIL_FREEDOM + z.shape[2]) / 2 * torch.log1p(self._distances(z) / _TAIL_FREEDOM)
        return self._weights.log() - volume - tail

    def log_density(self, z: Tensor) -> Tensor:
        """Compute the mixture's log density, up to a constant."""
        return torch.logsumexp(self._parts(z), 1)

    def propose(self, z: Tensor, step_size: float, first: bool) -> Tensor:
        """Take a Crank-Nicolson step from `z` within a component. The `first` is an independent draw instead."""
        generator, (_, components, size, _), device = self._generator, self._factors.shape, self._factors.device
        shares = self._weights if first else torch.softmax(self._parts(z), 1)
        component = (to_device(generator.random(self._shape), device) > shares.cumsum(1)).sum(1, keepdim=True)
        squares = to_device(generator.chisquare(_TAIL_FREEDOM + (0 if first else size), self._shape), device)
        stretch = ((_TAIL_FREEDOM + (0 if first else self._distances(z))) / squares).sqrt()[..., None]
        step = stretch * (to_device(generator.standard_normal((*self._shape, size)), device) @ self._factors.mT)
        if not first:
            step = math.sqrt(1 - step_size**2) * (z[:, None] - self._centres) + step_size * step
        return torch.take_along_dim(self._centres + step, component.clamp_max(components - 1)[..., None], 1)[:, 0]
