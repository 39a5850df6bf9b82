"""The exact posterior: one factorisation, reused for every prediction."""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import torch
from torch import Tensor

from mfgp._inference.architecture import Architecture
from mfgp._inference.covariance.derivatives import push_forward, trend_derivative
from mfgp._inference.covariance.strips import PriorAtPoints
from mfgp._inference.data import DataBatch, Points
from mfgp._inference.solvers import linalg
from mfgp._inference.solvers.likelihood import HALF_LOG_TWO_PI, add_noise

_LARGEST_JITTER = 1e-3


class Projection(NamedTuple):
    """The posterior at m points: covariance = prior - explained explained' + added added'."""

    prior: PriorAtPoints
    mean: Tensor  # (B, m)
    explained: Tensor  # (B, m, n)
    added: Tensor  # (B, m, .): the uncertainty of the trend, and of the hyperparameters

    def variance(self) -> Tensor:
        explained = torch.linalg.vecdot(self.explained, self.explained)
        variance: Tensor = (self.prior.variance() - explained).clamp_min(0.0) + self.added.square().sum(-1)
        return variance

    def covariance(self) -> Tensor:
        prior = self.prior.covariance(self.prior)
        return prior - self.explained @ self.explained.mT + self.added @ self.added.mT


class ExactPosterior:
    """Universal co-kriging on a batch of problems, each with its own hyperparameters."""

    def __init__(self, architecture: Architecture, theta: Tensor, problem: DataBatch) -> None:
        self.architecture, self.theta = architecture, theta
        self.data = PriorAtPoints(architecture, theta, problem.points)
        while True:
            matrix = self.data.lower_covariance()
            self.noise = add_noise(matrix, self.data, problem)
            self.factor, self.failed = linalg.cholesky(matrix)
            # More jitter would change the other members of a batch, so a failure there is left to the caller.
            if len(theta) > 1 or problem.jitter >= _LARGEST_JITTER or not self.failed.item():
                break
            problem = replace(problem, jitter=100 * problem.jitter)
        self.problem, self._whiten_many = problem, linalg.Whitener(self.factor)
        self._trend_basis, self._trend_root = torch.linalg.qr(self._whiten(self.data.trend()))
        whitened_y = self._whiten(problem.y[..., None])
        along_trend = self._trend_basis.mT @ whitened_y
        self._residual = whitened_y - self._trend_basis @ along_trend
        self.beta: Tensor = torch.linalg.solve_triangular(self._trend_root, along_trend, upper=True)[..., 0]
        self.alpha = self._unwhiten(self._residual)[..., 0]

    def _whiten(self, columns: Tensor) -> Tensor:
        whitened: Tensor = torch.linalg.solve_triangular(self.factor, columns, upper=False)
        return whitened

    def _unwhiten(self, columns: Tensor) -> Tensor:
        solved: Tensor = torch.linalg.solve_triangular(self.factor.mT, columns, upper=True)
        return solved

    def log_likelihood(self, *, restricted: bool = False) -> Tensor:
        value = self.factor.diagonal(dim1=-2, dim2=-1).log().sum(-1) + 0.5 * self._residual.square().sum((1, 2))
        value = value + HALF_LOG_TWO_PI * self.problem.points.mix.sum((1, 2))
        if restricted:
            value = value + (self._trend_root.diagonal(dim1=-2, dim2=-1).abs().log() - HALF_LOG_TWO_PI).sum(-1)
        return -value

    def needed_jitter(self) -> Tensor:
        """(B,): the jitter where it carries most of some pivot, and 0 where it made no difference."""
        pivots = self.factor.diagonal(dim1=-2, dim2=-1).square()
        leaning = (self.noise.floored & (pivots < 2.5 * self.noise.variance)).any(-1)
        return leaning.to(pivots.dtype) * self.problem.jitter

    def residual_precision(self) -> Tensor:
        """(B, n, n), right on and below the diagonal: K^-1 less the GLS term, which takes y to alpha."""
        trend_part = self._unwhiten(self._trend_basis)
        return linalg.inverse(self.factor.clone()).baddbmm_(trend_part, trend_part.mT, alpha=-1)

    def denoise(self) -> Tensor:
        """(B, 3, n): the posterior mean and variance of minus the known noise, and the leave-one-out residuals."""
        known = self.problem.noise
        precision = self.residual_precision().diagonal(dim1=-2, dim2=-1)
        precision = precision.masked_fill(precision < 1e-12, torch.inf)  # a site that alone fixes a coefficient
        return torch.stack(
            [-known * self.alpha, known - known.square() * precision.nan_to_num(posinf=0.0), self.alpha / precision], 1
        )

    def beta_covariance(self) -> Tensor:
        return torch.cholesky_inverse(self._trend_root, upper=True)

    @cached_property
    def _shifts(self) -> Tensor:
        """(B, n, P): how each hyperparameter moves the fitted observations, whitened."""
        shifts = push_forward(self.data, self.data, self.alpha, self.beta)
        learned = self.problem.noise_weight * self.data.positive[:, None, self.architecture.noise]
        shifts[..., self.architecture.noise] = learned * self.alpha.masked_fill(self.noise.floored, 0.0)[..., None]
        return self._whiten(shifts)

    def information(self) -> Tensor:
        """The (B, P, P) average information: the mean of observed and expected curvature, never indefinite."""
        beside_trend = self._shifts - self._trend_basis @ (self._trend_basis.mT @ self._shifts)
        return 0.5 * beside_trend.mT @ beside_trend

    @cached_property
    def _sensitivity(self) -> tuple[Tensor, Tensor]:
        """The derivatives of alpha and beta by the hyperparameters, from the kriging equations."""
        moved = torch.linalg.solve_triangular(self._trend_root.mT, trend_derivative(self.data, self.alpha), upper=False)
        along_trend = moved - self._trend_basis.mT @ self._shifts
        by_beta = torch.linalg.solve_triangular(self._trend_root, along_trend, upper=True)
        return -self._unwhiten(self._shifts + self._trend_basis @ along_trend), by_beta

    def mean(self, points: Points) -> Tensor:
        here = PriorAtPoints(self.architecture, self.theta, points)
        return here.covariance_times(self.data, self.alpha) + (here.trend() * self.beta[:, None]).sum(-1)

    def project(self, points: Points, spread: Tensor | None = None) -> Projection:
        """The posterior at the points. `spread` (B, P, .) is a root of the hyperparameters' covariance."""
        here = PriorAtPoints(self.architecture, self.theta, points)
        trend = here.trend()
        weights, coefficients = self.alpha[..., None], self.beta[..., None]
        if spread is None:
            cross = here.covariance(self.data)
        else:
            cross = self.alpha.new_zeros(len(self.alpha), here.size, self.data.size)
            direct = push_forward(here, self.data, self.alpha, self.beta, cross)
            by_alpha, by_beta = self._sensitivity
            weights, coefficients = torch.cat([weights, by_alpha], -1), torch.cat([coefficients, by_beta], -1)
        sums = (weights.mT @ cross.mT).mT + trend @ coefficients  # one pass over the large matrix
        added = [] if spread is None else [(direct + sums[..., 1:]) @ spread]
        explained = self._whiten_many(cross.mT).mT
        scaled_trend = torch.linalg.solve_triangular(self._trend_root, trend, upper=True, left=False)
        added.append(scaled_trend - explained @ self._trend_basis)
        return Projection(here, sums[..., 0], explained, torch.cat(added, -1))

    def prepare(self, spread: Tensor | None) -> None:
        """Do the work that `project` shares between calls."""
        if spread is not None:
            _ = self._sensitivity
