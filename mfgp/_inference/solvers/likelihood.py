"""The exact negative log likelihood, with the trend profiled out, and its gradient in closed form."""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from mfgp._inference.architecture import Architecture
from mfgp._inference.covariance import pairwise
from mfgp._inference.covariance.derivatives import Weights, has_closed_form, pull_back
from mfgp._inference.covariance.features import Features
from mfgp._inference.covariance.strips import LevelLoadings, PriorAtPoints, Strip, strip_of
from mfgp._inference.data import DataBatch
from mfgp._inference.memory import entries_at_once
from mfgp._inference.solvers import linalg, threads
from mfgp._inference.solvers.linalg import try_cholesky

HALF_LOG_TWO_PI = 0.5 * math.log(2 * math.pi)
_MOST_KEPT_ENTRIES = 2**25  # past this, computing correlations twice is better than holding them


class Evaluation(NamedTuple):
    value: Tensor  # (B,); infinite where the covariance could not be factorised
    gradient: Tensor  # (B, P)
    by_y: Tensor  # (B, n)
    by_noise: Tensor  # (B, n)


class Noise(NamedTuple):
    variance: Tensor  # (B, n), jitter included
    floored: Tensor  # (B, n): where the jitter stands in for a smaller noise


def add_noise(matrix: Tensor, prior: LevelLoadings, problem: DataBatch) -> Noise:
    """Turn the prior covariance into that of the observations, in place."""
    variance = problem.noise_variance(prior.positive[:, prior.architecture.noise])
    diagonal = matrix.diagonal(dim1=-2, dim2=-1)
    floor = problem.jitter * diagonal
    noise = Noise(torch.maximum(variance, floor), variance < floor)
    diagonal += noise.variance
    if problem.noise_cov is not None:
        matrix += problem.noise_cov
    return noise


class _InStrips(PriorAtPoints):
    """The prior covariance and its gradient, computed in strips. It replaces `Pairwise` for designs of any size."""

    def matrix(self) -> Tensor:
        entries = sum(term.variance.numel() * term.loading.shape[1] ** 2 for term in self.terms)
        most = entries_at_once(self.theta.device, _MOST_KEPT_ENTRIES, copies=2)
        self._kept: list[list[Strip]] | None = [] if entries <= most and has_closed_form(self) else None
        return self.lower_covariance(self._kept)

    def pull_back(self, weights: Weights, trend_weights: Tensor) -> Tensor:
        def upper_strip(term: Features, strip: Strip) -> Tensor:
            rows = slice(term.start + strip.rows.start, term.start + strip.rows.stop)
            part = strip_of(weights.inverse.mT, term, term, strip)
            weight = torch.baddbmm(part, weights.left[:, rows], weights.right[:, rows.start :].mT, alpha=-1)
            corner = weight[..., : rows.stop - rows.start]
            corner.triu_().diagonal(dim1=-2, dim2=-1).copy_(weights.half_diagonal[:, rows])
            return weight

        return pull_back(self, upper_strip, trend_weights, self._kept)


def negative_log_likelihood(
    architecture: Architecture, theta: Tensor, problem: DataBatch, *, restricted: bool
) -> Evaluation:
    """Compute the negative log likelihood, or the restricted one (REML), and its gradient.

    With W = K^-1 - alpha alpha', less the GLS term under REML, the gradient is sum(W * dK) / 2, so nothing is
    differentiated through the Cholesky factor.
    """
    step = pairwise.most_members(architecture, problem.points)
    if step >= len(theta):
        return _evaluate(pairwise.Pairwise(architecture, theta, problem.points), problem, restricted)
    if not step:
        with threads.beside_scipy(problem.y.shape[1], theta.device):
            return _evaluate(_InStrips(architecture, theta, problem.points), problem, restricted)
    parts = [
        negative_log_likelihood(architecture, theta[rows], problem.members(rows), restricted=restricted)
        for rows in (slice(first, first + step) for first in range(0, len(theta), step))
    ]
    return Evaluation(*map(torch.cat, zip(*parts, strict=True)))


def _evaluate(prior: pairwise.Pairwise | _InStrips, problem: DataBatch, restricted: bool) -> Evaluation:
    architecture, matrix = prior.architecture, prior.matrix()
    noise = add_noise(matrix, prior, problem)
    targets = torch.cat([prior.trend(), problem.y[..., None]], -1)
    factor, failed = linalg.cholesky(matrix)
    del matrix

    # One small factorisation of [F y]' K^-1 [F y] holds beta, the residual sum of squares and the REML determinant.
    whitened = linalg.solve(factor, targets)
    gram = whitened.mT @ whitened
    gram[:, -1, -1] += 1  # keeps it definite when the trend fits exactly
    root, is_singular = try_cholesky(gram)
    pivots = root.diagonal(dim1=-2, dim2=-1)
    last_squared = pivots[:, -1].square()
    value = factor.diagonal(dim1=-2, dim2=-1).log().sum(-1) + 0.5 * (last_squared - 1)
    value += HALF_LOG_TWO_PI * problem.points.mix.sum((1, 2))
    if restricted:
        value += (pivots[:, :-1].log() - HALF_LOG_TWO_PI).sum(-1)

    unit = torch.eye(gram.shape[-1], dtype=gram.dtype, device=gram.device)
    inverse_root = torch.linalg.solve_triangular(root, unit, upper=False)
    directions = linalg.solve(factor, whitened @ inverse_root.mT, transposed=True)
    scaled = directions * float(restricted)
    scaled[..., -1] = directions[..., -1] * last_squared[:, None]
    inverse = linalg.inverse(factor)
    by_noise = 0.5 * (inverse.diagonal(dim1=-2, dim2=-1) - (scaled * directions).sum(-1))
    by_prior_variance = torch.where(noise.floored, (1 + problem.jitter) * by_noise, by_noise)
    by_noise = by_noise.masked_fill(noise.floored, 0.0)
    by_trend_and_y = scaled @ inverse_root
    gradient = prior.pull_back(Weights(inverse, scaled, directions, by_prior_variance), by_trend_and_y[..., :-1])
    if architecture.noisy_levels:
        sums = (by_noise[..., None] * problem.noise_weight).sum(1)
        gradient[:, architecture.noise] = sums * prior.positive[:, architecture.noise]
    failed = failed | is_singular | ~(value + gradient.sum(-1)).isfinite()
    return Evaluation(
        value.masked_fill(failed, math.inf),
        gradient.masked_fill(failed[:, None], 0.0),
        by_trend_and_y[..., -1],
        by_noise,
    )
