"""The top level's integrated mean squared error (IMSE) after more runs, by low-rank updates of the posterior.

Shapes: B columns of y, R reference points, M choices of a site, and s of those that get runs.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from mfgp._base.arrays import Array, Indices
from mfgp._inference.data import to_device
from mfgp._inference.solvers.linalg import try_cholesky
from mfgp._models.view import FittedView
from mfgp.design._choices import Places, match

# Even an exact run is given this much noise, as shares of its posterior variance and of its level's spread squared.
_OWN_FLOOR, _LEVEL_FLOOR = 1e-8, 1e-12


def runs_made(fitted: FittedView, places: Places) -> Indices:
    place = match(Places.of(fitted.sites).keys, places.keys)
    return np.bincount(place[place >= 0], fitted.sites.runs[place >= 0], len(places.x)).astype(np.int64)


def run_noise(fitted: FittedView, places: Places) -> Array:
    """The variance of one more run at each place, in y's units squared."""
    sites = fitted.sites
    site = match(places.keys, Places.of(sites).keys)
    noise = np.where(site >= 0, (sites.whole_noise * sites.runs)[site], np.nan)
    rest = np.isnan(noise)
    noise[rest] = fitted.run_variance(places.take(rest).query)
    return noise


class Conditioned(NamedTuple):
    """The posterior after runs at the `support`."""

    support: Tensor  # (s,)
    factor: Tensor  # (B, s, s): the Cholesky factor of the covariance of those runs' means
    explained: Tensor  # (B, s, R)
    reduction: Tensor  # (B,), as a share of the IMSE now

    def weights(self) -> Tensor:
        """(B, s, R): how the mean of each site's new runs moves the prediction."""
        solved: Tensor = torch.linalg.solve_triangular(self.factor.mT, self.explained, upper=True)
        return solved


@dataclass(frozen=True)
class Imse:
    """The mixture's covariance in y's units is taken as that of one Gaussian, so an update needs no new y."""

    now: Tensor  # (B,)
    cross: Tensor  # (B, M, R), scaled so that a sum of squares is a share of `now`
    covariance: Tensor  # (B, M, M), with the floor on its diagonal
    noise: Tensor  # (B, M), of one run

    @classmethod
    def of(
        cls, states: Sequence[FittedView], choices: Places, reference: Places, noise: Array, *, relative: bool = False
    ) -> "Imse":
        """With `relative`, each reference point counts by the share of its own variance that is removed."""
        device, size = states[0].device, len(choices.x)
        query, parts = Places.joined(choices, reference).query, []
        for state in states:
            joint = state.posterior(query, device=device).covariance()
            now, own = joint.diagonal()[size:].mean(), joint[:size, :size].clone()
            sites = state.sites
            spread = np.array([sites.y[sites.level == level].var() for level in range(len(state.schema.levels))])
            own.diagonal().mul_(1 + _OWN_FLOOR).add_(to_device(_LEVEL_FLOOR * spread[choices.level] + 1e-300, device))
            unit = joint.diagonal()[size:].maximum(_OWN_FLOOR * now) if relative else now
            parts.append((now, joint[:size, size:] / (unit.clamp_min(1e-300) * len(reference.x)).sqrt(), own))
        now, cross, covariance = (torch.stack(part) for part in zip(*parts, strict=True))
        return cls(now, cross, covariance, to_device(noise, device))

    def given(self, runs: Tensor) -> Conditioned:
        """`runs` (M,) need not be whole."""
        support = runs.nonzero()[:, 0]
        noise = torch.diag_embed(self.noise[:, support] / runs[support])
        matrix = self.covariance[:, support[:, None], support] + noise
        factor, failed = try_cholesky(matrix)
        for power in range(-6, 7):  # a posterior that is all but certain is mostly rounding
            if not failed.any():
                break
            jitter = 10.0**power * matrix.abs().amax((1, 2), keepdim=True)[:, 0].expand(-1, len(support))
            factor, failed = try_cholesky(matrix + torch.diag_embed(jitter))
        explained = torch.linalg.solve_triangular(factor, self.cross[:, support], upper=False)
        return Conditioned(support, factor, explained, explained.square().sum((1, 2)).clamp_max(1.0))

    def left(self, runs: Tensor) -> float:
        """What is minimised: the share of the IMSE that remains, averaged over the columns of y."""
        return 1 - float(self.given(runs).reduction.mean())

    def choices_given(self, state: Conditioned) -> tuple[Tensor, Tensor, Tensor]:
        """The (B, s, M) root of what is taken from `covariance`, and what remains of `cross` and of the variances."""
        root = torch.linalg.solve_triangular(state.factor, self.covariance[:, state.support], upper=False)
        variance = self.covariance.diagonal(dim1=1, dim2=2) - root.square().sum(1)
        return root, self.cross - root.mT @ state.explained, variance

    def gain(self, squares: Tensor, variance: Tensor, runs: Tensor) -> Tensor:
        """(..., M) the reduction from `runs` more, given (B, ..., M) sums of squares of `cross` and variances."""
        shape = (len(self.noise), *(1,) * (runs.ndim - 1), -1)
        floor = _OWN_FLOOR * self.covariance.diagonal(dim1=1, dim2=2)
        total = variance.maximum(floor.view(shape)) + self.noise.view(shape) / runs.clamp_min(1.0)
        return (squares / total).clamp(0.0, 1.0).mean(0)
