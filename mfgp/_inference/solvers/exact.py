"""The exact posterior: one factorisation, reused for every prediction."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
import torch
from torch import Tensor

from mfgp._base.arrays import Array, Indices, group_rows
from mfgp._base.columns import COARSENESS
from mfgp._base.errors import InputError
from mfgp._inference.architecture import Architecture
from mfgp._inference.covariance.derivatives import push_forward, trend_derivative
from mfgp._inference.covariance.strips import LevelLoadings, PriorAtPoints, column_levels
from mfgp._inference.data import BASE_JITTER, DataBatch, Points, send, stack, to_device, to_host
from mfgp._inference.solvers import linalg
from mfgp._inference.solvers.base import LEAST_TREND_SHARE, Conditioning, Solver
from mfgp._inference.solvers.likelihood import HALF_LOG_TWO_PI, add_noise, negative_log_likelihood
from mfgp._inference.solvers.threads import for_small_work
from mfgp._inference.solvers.whitener import Whitener

NOT_DEFINITE = (
    "The covariance matrix is not positive definite, even with jitter. "
    "Try another kernel, and check any noise covariance or fixed hyperparameters."
)
_LARGEST_JITTER = 1e-3


class Projection(NamedTuple):
    """The posterior at m points: covariance = prior - explained explained' + added added'."""

    prior: PriorAtPoints
    mean: Tensor  # (B, m)
    explained: Tensor  # (B, m, n)
    added: Tensor  # (B, m, .): the uncertainty of the trend, and of the hyperparameters

    def variance(self, more_prior: Tensor | float = 0.0) -> Tensor:
        left = self.prior.variance() + more_prior - linalg.row_squares(self.explained)
        variance: Tensor = left.clamp_min(0.0) + self.added.square().sum(-1)
        return variance

    def covariance(self, other: "Projection | None" = None) -> Tensor:
        other = other or self
        return self.prior.covariance(other.prior) - self.explained @ other.explained.mT + self.added @ other.added.mT


class ExactSolver(Solver):
    """Universal co-kriging on a batch of problems, each with its own hyperparameters."""

    name = title = "exact"

    def __init__(self, architecture: Architecture, theta: Tensor, problem: DataBatch) -> None:
        self.architecture, self.theta = architecture, theta
        self._spread: Tensor | None = None
        self._trend_doubt = 0.0
        self.data = PriorAtPoints(architecture, theta, problem.points)
        while True:
            matrix = self.data.lower_covariance()
            self.noise = add_noise(matrix, self.data, problem)
            self.factor, self.failed = linalg.cholesky(matrix)
            # More jitter would change the other members of a batch, so a failure there is left to the caller.
            if len(theta) > 1 or problem.jitter >= _LARGEST_JITTER or not self.failed.item():
                break
            problem = replace(problem, jitter=100 * problem.jitter)
        self.problem, self._whiten_rows = problem, Whitener(self.factor)
        self._trend_basis, self._trend_root = torch.linalg.qr(self._whiten(self.data.trend()))
        whitened_y = self._whiten(problem.y[..., None])
        along_trend = self._trend_basis.mT @ whitened_y
        self._residual = whitened_y - self._trend_basis @ along_trend
        self.beta: Tensor = torch.linalg.solve_triangular(self._trend_root, along_trend, upper=True)[..., 0]
        self.alpha = self._unwhiten(self._residual)[..., 0]

    @classmethod
    def condition(
        cls, task: Conditioning, saved: Mapping[str, Array] | None = None, spread: Array | None = None
    ) -> Self:
        architecture, device = task.architecture, task.device
        with for_small_work(len(task.data.y) ** 2, device):
            theta, problem = to_device(task.theta[None], device), stack([task.data], architecture.levels, device)
            solver = cls(architecture, theta, problem)
            if solver.problem.jitter >= _LARGEST_JITTER and solver.failed.item():  # a failure raises it that far
                raise InputError(NOT_DEFINITE)
            if spread is not None:
                solver.carry(to_device(spread[None], device), task.trend_doubt)
        return solver

    def carry(self, spread: Tensor, trend_doubt: float = 0.0) -> None:
        """Make projections carry the uncertainty of `theta`, given a (B, P, .) root of its covariance."""
        moved = torch.linalg.solve_triangular(self._trend_root.mT, trend_derivative(self.data, self.alpha), upper=False)
        along_trend = moved - self._trend_basis.mT @ self._shifts
        # The derivatives of alpha and beta by the hyperparameters, from the kriging equations.
        self._by_beta = torch.linalg.solve_triangular(self._trend_root, along_trend, upper=True)
        self._by_alpha = -self._unwhiten(self._shifts + self._trend_basis @ along_trend)
        self._spread, self._trend_doubt, points = spread, trend_doubt, self.problem.points
        levels = column_levels(self.architecture, self.theta)
        used = (points.mix.argmax(-1, keepdim=True) >= levels) & points.are_values()[..., None]
        self._seen = tuple(
            sign * (sign * points.basis).masked_fill(~used, -torch.inf).amax(1, keepdim=True) for sign in (-1, 1)
        )

    @staticmethod
    def gradients(task: Conditioning, beta: Array, steps: int) -> Callable[[Tensor], Tensor]:
        problem = stack([task.data], task.architecture.levels, task.device)
        return lambda theta: negative_log_likelihood(task.architecture, theta, problem, restricted=False).gradient

    @staticmethod
    def work(rows: int) -> int:
        return rows

    @staticmethod
    def width(rows: int) -> int:
        return rows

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
        """Return the (B,) jitter where it was raised or makes up most of some pivot, and 0 elsewhere."""
        pivots = self.factor.diagonal(dim1=-2, dim2=-1).square()
        leaning = (self.noise.floored & (pivots < 2.5 * self.noise.variance)).any(-1)
        return (leaning | (self.problem.jitter > BASE_JITTER)).to(pivots.dtype) * self.problem.jitter

    def residual_precision(self) -> Tensor:
        """Compute K^-1 less the GLS term, which maps y to alpha.

        It is (B, n, n), valid only on and below the diagonal. It takes the factor's memory, so ask for it last.
        """
        trend_part, factor = self._unwhiten(self._trend_basis), self.factor
        del self.factor, self._whiten_rows
        return linalg.inverse(factor).baddbmm_(trend_part, trend_part.mT, alpha=-1)

    def by_site(self) -> Tensor:
        """Stack alpha, the diagonal of `residual_precision`, and the noise variance, as (B, 3, n). Ask for it last."""
        return torch.stack([self.alpha, self.residual_precision().diagonal(dim1=-2, dim2=-1), self.noise.variance], 1)

    def beta_covariance(self) -> Tensor:
        return torch.cholesky_inverse(self._trend_root, upper=True)

    @cached_property
    def _shifts(self) -> Tensor:
        """The whitened (B, n, P) derivatives of the fitted observations by each hyperparameter."""
        shifts = push_forward(self.data, self.data, self.alpha, self.beta)
        learned = self.problem.noise_weight * self.data.positive[:, None, self.architecture.noise]
        shifts[..., self.architecture.noise] = learned * self.alpha.masked_fill(self.noise.floored, 0.0)[..., None]
        return self._whiten(shifts)

    def information(self) -> Tensor:
        """Compute the (B, P, P) average information: the mean of observed and expected curvature, never indefinite."""
        beside_trend = self._shifts - self._trend_basis @ (self._trend_basis.mT @ self._shifts)
        return 0.5 * beside_trend.mT @ beside_trend

    def mean(self, points: Points) -> Tensor:
        here = PriorAtPoints(self.architecture, self.theta, points)
        return here.covariance_times(self.data, self.alpha) + (here.trend() * self.beta[:, None]).sum(-1)

    def project(self, points: Points, with_noise: Tensor | None = None) -> Projection:
        """Compute the posterior at the points.

        `with_noise` is the (B, m, n) covariance of what is predicted with the observations' noise.
        """
        here, spread = PriorAtPoints(self.architecture, self.theta, points), self._spread
        trend = here.trend()
        weights, coefficients = self.alpha[..., None], self.beta[..., None]
        if spread is None:
            cross = here.covariance(self.data)
        else:
            cross = self.alpha.new_zeros(len(self.alpha), here.size, self.data.size)
            direct = push_forward(here, self.data, self.alpha, self.beta, cross)
            weights, coefficients = (
                torch.cat([weights, self._by_alpha], -1),
                torch.cat([coefficients, self._by_beta], -1),
            )
        cross = cross if with_noise is None else cross + with_noise
        sums = (weights.mT @ cross.mT).mT + trend @ coefficients  # one pass over the large matrix
        added = [] if spread is None else [(direct + sums[..., 1:]) @ spread]
        explained = self._whiten_rows(cross)
        scaled_trend = torch.linalg.solve_triangular(self._trend_root, trend, upper=True, left=False)
        added.append(scaled_trend - explained @ self._trend_basis)
        if spread is not None:
            added += self._extrapolation_errors(points, sums[..., 0])
        return Projection(here, sums[..., 0], explained, torch.cat(added, -1))

    def _extrapolation_errors(self, points: Points, mean: Tensor) -> Iterator[Tensor]:
        """Yield roots of the covariance that is added where a column leaves the range that it has at the sites."""
        architecture, inside = self.architecture, points.basis.clamp(*self._seen)
        if self._trend_doubt:
            excess = LevelLoadings(architecture, self.theta, replace(points, basis=points.basis - inside))
            formulas = [place for place, column in enumerate(architecture.columns) if column.name != COARSENESS]
            yield self._trend_doubt * (excess.trend() * self.beta[:, None])[..., formulas]
        if architecture.refined:
            yield self.refinement_error(architecture, points, mean, self._seen[0])

    def leave_one_out(self, level: int, chosen: Indices) -> Tensor:
        """Predict the chosen sites of a level, each from all the other sites, in closed form.

        With P from `residual_precision`, the rows B of one site have the residual P_BB^-1 alpha_B and the covariance
        P_BB^-1, given all other rows. The trend is thereby estimated without them.
        """
        points = self.problem.points
        parts = self.alpha, self.problem.y, self.data.trend(), points.x, points.mix[..., level], points.are_values()
        alpha, y, trend, x, in_level, is_value = (one[0] for one in to_host(*parts))
        # Rank does not depend on the covariance, so it is judged on the bare trend, which is far better conditioned.
        basis = torch.linalg.qr(trend).Q
        out = torch.stack([y, *alpha.new_zeros(2, len(alpha))])
        for rows in _rows_by_site(x.numpy(), np.flatnonzero(in_level)):
            leverage = basis[rows] @ basis[rows].mT
            share = 1 - (leverage if rows.shape[1] == 1 else torch.linalg.eigvalsh(leverage)).flatten(1)[:, -1]
            out[2, rows] = share[:, None]
            kept = rows[share >= LEAST_TREND_SHARE]
            covariance = torch.linalg.inv(self._precision_blocks(kept).cpu())
            out[0, kept] -= (covariance @ alpha[kept][..., None])[..., 0]
            out[1, kept] = covariance.diagonal(dim1=-2, dim2=-1)
        return out[:, in_level * is_value > 0][:, chosen]

    def _precision_blocks(self, rows: Tensor) -> Tensor:
        """Compute the (groups, size, size) blocks of `residual_precision` among each group of `rows`, and no more."""
        units = self.alpha.new_zeros(rows.numel(), self.data.size)
        units.scatter_(1, send(rows.reshape(-1, 1), units.device), 1.0)
        whitened = self._whiten_rows(units[None])[0].unflatten(0, rows.shape)
        along_trend = whitened @ self._trend_basis[0]
        return whitened @ whitened.mT - along_trend @ along_trend.mT

    def noise_free_weights(self, points: Points, level: int) -> Tensor:
        sites, noise = self.problem.points, torch.diag(self.noise.variance[0])
        rows = (sites.are_values() & (sites.mix[..., level] > 0))[0]
        if self.problem.noise_cov is not None:
            noise += self.problem.noise_cov[0]
        noise[rows], noise[:, rows] = 0.0, 0.0
        prior = self.data.covariance(self.data)[0]
        noise.diagonal()[rows] = max(self.problem.jitter, 10 * BASE_JITTER) * prior.diagonal()[rows]
        cross = self.data.covariance(PriorAtPoints(self.architecture, self.theta, points))[0]
        weights: Tensor = torch.linalg.solve(prior + noise, cross)[rows]
        return weights


def _rows_by_site(x: Array, rows: Indices) -> list[Tensor]:
    """Group a level's rows by x, as a (groups, size) table for each size of group.

    A gradient, or a repeat that was not collapsed, would give the value away, so it goes out with it.
    """
    group, _ = group_rows(x[rows])
    order = np.argsort(group, kind="stable")
    rows, sizes = rows[order], np.bincount(group)[group[order]]
    return [torch.from_numpy(rows[sizes == size].reshape(-1, size)) for size in np.unique(sizes)]
