"""Sequential Monte Carlo: two independent populations, each led from a standard normal to the posterior.

Each population has two halves, and a half's proposals are shaped by the other. So no particle shapes its own move.
"""

import math
from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from mfgp._base.arrays import Array
from mfgp._base.errors import InputError
from mfgp._inference.data import to_device

LogDensity = Callable[[Tensor], Tensor]  # relative to the standard normal, of (n, dimensions) points
_KEPT = 0.5  # the share of the particles that stay effective in each step of tempering
_MOST_STAGES, _MOST_MOVES = 80, 12
_DRAW_EVERY, _ACCEPTED = 5, 0.3
_MOST_LUMPS, _TAIL_FREEDOM = 8, 7
_MOST_GAP, _CHANCE_GAP = 0.15, 2.2  # the second is a Kolmogorov-Smirnov statistic that chance all but never gives
_MIXED = 0.5  # the correlation with where the particles were, at which they have moved enough


class Sampler:
    def __init__(self, count: int, dimensions: int, device: torch.device, generator: np.random.Generator) -> None:
        self._generator, self._device = generator, device
        self._z = self._normal(4, math.ceil(count / 4), dimensions)
        self._density: LogDensity = lambda z: z.new_zeros(len(z))
        self._logs = self._z.new_zeros(2, *self._z.shape[:2])  # of the density that it leaves, and of the next
        self.stalled, self._reach = False, 0.7

    @property
    def _populations(self) -> Tensor:
        """(2, particles, dimensions)"""
        return self._z.reshape(2, -1, self._z.shape[2])

    def shuffled(self) -> Tensor:
        """All the particles."""
        z = self._z.flatten(0, 1)
        return z[self._generator.permutation(len(z)).tolist()]

    def disagrees(self, dimensions: int) -> Array:
        """For each of the first dimensions, whether the two populations' distribution functions lie far apart."""
        first, second = np.sort(self._populations[..., :dimensions].cpu().numpy(), axis=1)
        ranks = [np.searchsorted(other, own, "right") for own, other in zip(first.T, second.T, strict=True)]
        gaps = np.abs(np.array(ranks) - np.arange(1, len(first) + 1)).max(axis=1) / len(first)
        return np.asarray(gaps > max(_MOST_GAP, _CHANCE_GAP * math.sqrt(2 / len(first))))

    def _normal(self, *shape: int) -> Tensor:
        return to_device(self._generator.standard_normal(shape), self._device)

    def _uniform(self, *shape: int) -> Tensor:
        return to_device(self._generator.random(shape), self._device)

    def widen(self, dimensions: int) -> None:
        """Add dimensions that the present density does not depend on."""
        self._z = torch.cat([self._z, self._normal(*self._z.shape[:2], dimensions)], 2)

    def lead_to(self, density: LogDensity) -> None:
        """Temper from the present density to this one."""
        left, heat = self._density, 0.0
        self._logs = torch.stack([self._logs[1], density(self._z.flatten(0, 1)).view(4, -1)])
        if not self._logs[1].view(2, -1).isfinite().any(1).all():
            raise InputError("prior is zero at every point tried. Give one that is not.", argument="prior")
        for stage in range(1, _MOST_STAGES + 1):
            gain = (self._logs[1] - self._logs[0]).nan_to_num(-1e300, neginf=-1e300).view(2, -1)
            step = _longest_step(gain, 1 - heat)
            if stage == _MOST_STAGES:
                step, self.stalled = 1 - heat, True
            heat = 1.0 if step >= 1 - heat else heat + step
            self._resample(step * gain)
            # A density that is reached in one step needs only the copies of its particles parted.
            self._move(left, density, heat, 2 if heat == stage == 1 else _MOST_MOVES, _MIXED)
            if heat == 1:
                break
        self._density = density

    def stir(self) -> None:
        """Move until the particles have all but forgotten where they were."""
        self._move(self._density, self._density, 1.0, 4 * _MOST_MOVES, _MIXED / 2)

    def _resample(self, log_weights: Tensor) -> None:
        """It keeps the order, so the copies of a particle mostly stay in one half."""
        count = log_weights.shape[1]
        spokes = (torch.arange(count, device=self._device) + self._uniform(2, 1)) / count
        picks = torch.searchsorted(torch.softmax(log_weights, 1).cumsum(1), spokes).clamp_max(count - 1)
        self._z = torch.take_along_dim(self._populations, picks[..., None], 1).view_as(self._z)
        self._logs = torch.take_along_dim(self._logs.view(2, 2, -1), picks[None], 2).view_as(self._logs)

    def _move(self, left: LogDensity, density: LogDensity, heat: float, most: int, goal: float) -> None:
        """Metropolis steps that would leave a mixture fitted to the other half as it is. Some are draws from it."""

        def target(z: Tensor, logs: Tensor) -> Tensor:
            tempered = logs[1] if heat == 1 else logs[0] + heat * (logs[1] - logs[0])
            return tempered - 0.5 * z.square().sum(2) - mixture.log_density(z)

        start = self._z
        for turn in range(most):
            afresh = turn % _DRAW_EVERY == 0
            if afresh:
                mixture = _Mixture(self._z[[1, 0, 3, 2]], self._generator)
            proposed = mixture.propose(None if afresh else self._z, self._reach)
            proposed = torch.where(proposed.isfinite(), proposed, self._z)  # a half that has collapsed has no shape
            new = density(proposed.flatten(0, 1))
            logs = torch.stack([new if heat == 1 else left(proposed.flatten(0, 1)), new]).view_as(self._logs)
            taken = self._uniform(*logs.shape[1:]).log() < target(proposed, logs) - target(self._z, self._logs)
            self._z, self._logs = torch.where(taken[..., None], proposed, self._z), torch.where(taken, logs, self._logs)
            if not afresh:
                self._reach = min(self._reach * math.exp(2 * (taken.double().mean().item() - _ACCEPTED)), 1.0)
            if turn and _memory(start, self._z) < goal:
                return


def _longest_step(gain: Tensor, most: float) -> float:
    """Of tempering, that keeps a share of each population effective."""
    possible = (gain > -1e299).sum(1)

    def keeps(step: float) -> bool:
        return bool((1 / torch.softmax(step * gain, 1).square().sum(1) >= _KEPT * possible).all())

    if keeps(most):
        return most
    low, high = math.log(most) - 60, math.log(most)
    for _ in range(14):
        middle = (low + high) / 2
        low, high = (middle, high) if keeps(math.exp(middle)) else (low, middle)
    return math.exp(low)


def _memory(before: Tensor, after: Tensor) -> float:
    """The highest correlation, over the dimensions, of where the particles were with where they are."""
    first, second = (torch.nn.functional.normalize(z - z.mean(1, keepdim=True), dim=1) for z in (before, after))
    return (first * second).sum(1).mean(0).max().item()


class _Mixture:
    """For each group of points, a mixture of Student's t that EM fits to them."""

    def __init__(self, z: Tensor, generator: np.random.Generator) -> None:
        (groups, count, size), self._generator = z.shape, generator
        lumps = min(max(count // (8 * size), 1), _MOST_LUMPS)
        spread = z.std(1, keepdim=True) + 1e-9
        seeds = z[:, generator.choice(count, lumps, replace=False).tolist()]
        shares = torch.softmax(-torch.cdist(seeds / spread, z / spread).square(), 1)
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
        """(groups, lumps, points), squared."""
        white = torch.linalg.solve_triangular(self._factors, (z[:, None] - self._centres).mT, upper=False)
        return white.square().sum(2)

    def _parts(self, z: Tensor) -> Tensor:
        volume = self._factors.diagonal(dim1=2, dim2=3).log().sum(2, keepdim=True)
        tail = (_TAIL_FREEDOM + z.shape[2]) / 2 * torch.log1p(self._distances(z) / _TAIL_FREEDOM)
        return self._weights.log() - volume - tail

    def log_density(self, z: Tensor) -> Tensor:
        """Up to a constant."""
        return torch.logsumexp(self._parts(z), 1)

    def propose(self, z: Tensor | None, reach: float) -> Tensor:
        """A draw; or from `z`, a Crank-Nicolson step within its lump, which is reversible for the mixture."""
        generator, (_, lumps, size, _), device = self._generator, self._factors.shape, self._factors.device
        shares = self._weights if z is None else torch.softmax(self._parts(z), 1)
        lump = (to_device(generator.random(self._shape), device) > shares.cumsum(1)).sum(1, keepdim=True)
        squares = to_device(generator.chisquare(_TAIL_FREEDOM + (0 if z is None else size), self._shape), device)
        stretch = ((_TAIL_FREEDOM + (0 if z is None else self._distances(z))) / squares).sqrt()[..., None]
        step = stretch * (to_device(generator.standard_normal((*self._shape, size)), device) @ self._factors.mT)
        if z is not None:
            step = math.sqrt(1 - reach**2) * (z[:, None] - self._centres) + reach * step
        return torch.take_along_dim(self._centres + step, lump.clamp_max(lumps - 1)[..., None], 1)[:, 0]
