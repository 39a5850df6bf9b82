"""Tempered sequential Monte Carlo, for a posterior whose prior is standard normal.

Write any other prior as a function of standard normal variables, and put that function inside the likelihood.

The particles form two independent populations, whose agreement is the test of convergence. Each population has two
halves, and each half's proposals are fitted to the other half. So no particle shapes its own move.
"""

import math
from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from mfgp._base.arrays import Array
from mfgp._base.errors import InputError
from mfgp._inference.data import to_device
from mfgp._inference.devices import CPU
from mfgp._inference.proposal import Proposal, StudentMixture

LogLikelihood = Callable[[Tensor], Tensor]  # from (n, dimensions) points to n values, each finite or -inf
_EFFECTIVE_SHARE = 0.5  # of the particles, after each step of tempering
_MOST_STAGES, _MOST_MOVES = 80, 12
_REFIT_EVERY = 5  # moves
_TARGET_ACCEPTANCE = 0.3
_MIXED = 0.5  # the correlation with their starting points at which the particles have moved enough
# The populations disagree if their distribution functions differ both materially and significantly. The second number
# is a Kolmogorov-Smirnov statistic that chance almost never gives.
_MOST_GAP, _CRITICAL_GAP = 0.15, 2.2


class ZeroDensityError(InputError):
    """The posterior density is zero at every particle of a population."""


class Sampler:
    """Equally weighted particles, which start as draws of the standard normal prior.

    Call `temper_to` with a log likelihood, and then read `particles()` and `log_evidence`. A further call moves on to
    another likelihood, so a cheap approximation can do most of the work. `count` is rounded up to a multiple of 4.

    Attributes:
        stalled: Whether tempering ran out of stages, so that the particles cannot be trusted.
    """

    def __init__(
        self,
        count: int,
        dimensions: int,
        seed: int | np.random.Generator,
        device: torch.device = CPU,
        proposal: type[Proposal] = StudentMixture,
    ) -> None:
        self._generator, self._device, self._proposal = np.random.default_rng(seed), device, proposal
        self._z = self._normal(4, math.ceil(count / 4), dimensions)  # two populations of two halves
        self._likelihood: LogLikelihood = lambda z: z.new_zeros(len(z))
        self._logs = self._z.new_zeros(2, *self._z.shape[:2])  # the previous and the next log likelihood
        self._log_evidence = self._z.new_zeros(2)  # each population's estimate
        self._step_size = 0.7
        self.stalled = False

    def particles(self) -> Tensor:
        """Return the (count, dimensions) particles, in random order."""
        z = self._z.flatten(0, 1)
        return z[self._generator.permutation(len(z)).tolist()]

    @property
    def log_evidence(self) -> float:
        """The log of the latest likelihood's mean under the prior, which is the log marginal likelihood."""
        return self._log_evidence.logsumexp(0).item() - math.log(2)

    def disagrees(self, dimensions: int) -> Array:
        """Test, along each of the first `dimensions`, whether the two populations have different distributions."""
        first, second = np.sort(self._populations[..., :dimensions].cpu().numpy(), axis=1)
        ranks = [np.searchsorted(other, own, "right") for own, other in zip(first.T, second.T, strict=True)]
        gaps = np.abs(np.array(ranks) - np.arange(1, len(first) + 1)).max(axis=1) / len(first)
        return np.asarray(gaps > max(_MOST_GAP, _CRITICAL_GAP * math.sqrt(2 / len(first))))

    def add_dimensions(self, count: int) -> None:
        """Append standard normal dimensions, on which the present likelihood does not depend."""
        self._z = torch.cat([self._z, self._normal(*self._z.shape[:2], count)], 2)

    def temper_to(self, likelihood: LogLikelihood) -> None:
        """Move the particles to the posterior under this likelihood. It must be zero wherever the present one is."""
        previous, progress = self._likelihood, 0.0
        self._logs = torch.stack([self._logs[1], likelihood(self._z.flatten(0, 1)).view(4, -1)])
        if not self._logs[1].view(2, -1).isfinite().any(1).all():
            raise ZeroDensityError(
                "The posterior density is zero at every point tried. Give a prior that is not.", argument="prior"
            )
        for stage in range(1, _MOST_STAGES + 1):
            log_ratio = (self._logs[1] - self._logs[0]).nan_to_num(-1e300, neginf=-1e300).view(2, -1)
            step = _longest_step(log_ratio, 1 - progress)
            if stage == _MOST_STAGES:
                step, self.stalled = 1 - progress, True
            progress = 1.0 if step >= 1 - progress else progress + step
            self._log_evidence += (step * log_ratio).logsumexp(1) - math.log(log_ratio.shape[1])
            self._resample(step * log_ratio)
            # If one step was enough, the moves need only separate the copies that resampling made.
            self._move(previous, likelihood, progress, 2 if progress == stage == 1 else _MOST_MOVES, _MIXED)
            if progress == 1:
                break
        self._likelihood = likelihood

    def decorrelate(self) -> None:
        """Take further Metropolis steps, until the particles are nearly independent of where they were."""
        self._move(self._likelihood, self._likelihood, 1.0, 4 * _MOST_MOVES, _MIXED / 2)

    @property
    def _populations(self) -> Tensor:
        """The particles, as (2, count / 2, dimensions)."""
        return self._z.reshape(2, -1, self._z.shape[2])

    def _normal(self, *shape: int) -> Tensor:
        return to_device(self._generator.standard_normal(shape), self._device)

    def _uniform(self, *shape: int) -> Tensor:
        return to_device(self._generator.random(shape), self._device)

    def _resample(self, log_weights: Tensor) -> None:
        """Resample each population systematically. That keeps the order, so copies mostly stay in one half."""
        count = log_weights.shape[1]
        positions = (torch.arange(count, device=self._device) + self._uniform(2, 1)) / count
        picks = torch.searchsorted(torch.softmax(log_weights, 1).cumsum(1), positions).clamp_max(count - 1)
        self._z = torch.take_along_dim(self._populations, picks[..., None], 1).view_as(self._z)
        self._logs = torch.take_along_dim(self._logs.view(2, 2, -1), picks[None], 2).view_as(self._logs)

    def _move(
        self, previous: LogLikelihood, likelihood: LogLikelihood, progress: float, most: int, goal: float
    ) -> None:
        """Take up to `most` Metropolis steps, until the correlation with the starting points is below `goal`.

        The target's log likelihood lies the share `progress` of the way from `previous` to `likelihood`. Each half's
        proposal adapts to the other half.
        """

        def log_target_over_proposal(z: Tensor, logs: Tensor) -> Tensor:
            tempered = logs[1] if progress == 1 else logs[0] + progress * (logs[1] - logs[0])
            return tempered - 0.5 * z.square().sum(2) - proposal.log_density(z)

        start = self._z
        for turn in range(most):
            refit = turn % _REFIT_EVERY == 0
            if refit:
                proposal = self._proposal(self._z[[1, 0, 3, 2]], self._generator)
            proposed = proposal.propose(self._z, self._step_size, refit)
            proposed = torch.where(proposed.isfinite(), proposed, self._z)  # a collapsed half has no covariance
            new = likelihood(proposed.flatten(0, 1))
            logs = torch.stack([new if progress == 1 else previous(proposed.flatten(0, 1)), new]).view_as(self._logs)
            log_odds = log_target_over_proposal(proposed, logs) - log_target_over_proposal(self._z, self._logs)
            accepted = self._uniform(*logs.shape[1:]).log() < log_odds
            self._z = torch.where(accepted[..., None], proposed, self._z)
            self._logs = torch.where(accepted, logs, self._logs)
            if not refit:
                excess = accepted.double().mean().item() - _TARGET_ACCEPTANCE
                self._step_size = min(self._step_size * math.exp(2 * excess), 1.0)
            if turn and _autocorrelation(start, self._z) < goal:
                return


def _longest_step(log_ratio: Tensor, most: float) -> float:
    """Find the longest step of tempering, up to `most`, that keeps enough of each population's effective size."""
    possible = (log_ratio > -1e299).sum(1)

    def keeps_enough(step: float) -> bool:
        effective = 1 / torch.softmax(step * log_ratio, 1).square().sum(1)
        return bool((effective >= _EFFECTIVE_SHARE * possible).all())

    if keeps_enough(most):
        return most
    low, high = math.log(most) - 60, math.log(most)
    for _ in range(14):
        middle = (low + high) / 2
        low, high = (middle, high) if keeps_enough(math.exp(middle)) else (low, middle)
    return math.exp(low)


def _autocorrelation(before: Tensor, after: Tensor) -> float:
    """Compute the highest correlation, over the dimensions, of where the particles were with where they are."""
    first, second = (torch.nn.functional.normalize(z - z.mean(1, keepdim=True), dim=1) for z in (before, after))
    return (first * second).sum(1).mean(0).max().item()
