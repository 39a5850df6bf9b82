"""Diagonalise one correlation matrix, so that each output's kriging equations are diagonal (Gu and Berger 2016).

Output j is y_j = z_j + mean_j + r_j z_j / spread_j + a process of variance s_j, with noise of variance s_j g_j pattern.
z is the level below, or 0. The mean has a flat prior, and r_j has the prior variance s_j / slope_precision_j.

Shapes: n sites, c outputs, m points.
"""

from typing import NamedTuple

import torch
from torch import Tensor

# The grids that are searched for the noise ratio g, and for the prior precision of r (from rho near 1 to any rho).
_LOG_RATIOS = (-10.0, 3.0, 53)
_SLOPE_PRECISIONS = (10.0, 0.1, 1e-3, 1e-8)
_RATIO_CENTRE, _RATIO_SD = -7.0, 4.0  # of a weak prior on log g, where the noise is learned
_EXACT = 1e-9  # given noise below this share of an output's variance counts as none


class Outputs(NamedTuple):
    """The data of some outputs of a level, as tensors."""

    gap: Tensor  # (n, c): y - z
    lower: Tensor | None  # (n, c): z over its spread
    noise: Tensor | None  # (c,)
    squares: Tensor  # (c,)
    spare: int

    def shifted(self) -> "Outputs":
        """Subtract each output's value at the first site, so that sums of squares lose no digits to its mean."""
        return self._replace(gap=self.gap - self.gap[0])

    def take(self, columns: Tensor) -> "Outputs":
        gap, lower, noise, squares = (None if part is None else part[..., columns] for part in self[:4])
        assert gap is not None
        assert squares is not None
        return Outputs(gap, lower, noise, squares, self.spare)


class Estimates(NamedTuple):
    """The hyperparameters that each output has for itself, each of shape (c,)."""

    ratio: Tensor  # g
    slope_precision: Tensor  # of the prior on r, times s
    variance: Tensor  # s


class Solved(NamedTuple):
    inverse: Tensor  # (n - 1, c): the inverse eigenvalues
    alpha: Tensor  # (n - 1, c)
    lower_alpha: Tensor  # (n - 1, c): alpha for z in place of y
    slope: Tensor  # (c,): r
    slope_variance: Tensor  # (c,), over s


class Spectrum:
    """The eigendecomposition of a correlation matrix, in contrasts that remove the mean and whiten the noise."""

    def __init__(self, correlation: Tensor, pattern: Tensor) -> None:
        roots = pattern.rsqrt()
        contrasts = roots[:, None] * torch.linalg.qr(roots[:, None], mode="complete").Q[:, 1:]
        values, vectors = torch.linalg.eigh(contrasts.T @ correlation @ contrasts)
        self.values, self.contrasts = values.clamp_min(0.0), contrasts @ vectors
        self.average = roots.square() / roots.square().sum()  # these weights give the mean of least noise
        self._towards_average, self._average_noise = correlation @ self.average, 1 / roots.square().sum()

    def estimate(self, outputs: Outputs) -> tuple[Tensor, Estimates]:
        """Search a grid for each output's hyperparameters, and return its least REML loss with those values."""
        ratios = torch.logspace(*_LOG_RATIOS, dtype=self.values.dtype, device=self.values.device)
        precisions = ratios.new_tensor(_SLOPE_PRECISIONS[: 1 if outputs.lower is None else None])
        inverse, gap = 1 / (self.values[:, None] + ratios), self.contrasts.T @ outputs.gap
        total = (gap.square().T @ inverse + outputs.squares[:, None] / ratios * bool(outputs.spare))[..., None]
        log_size = (outputs.spare * ratios.log() - inverse.log().sum(0))[:, None]
        if outputs.lower is not None:
            lower = self.contrasts.T @ outputs.lower
            own, shared = ((lower * part).T @ inverse for part in (lower, gap))
            total = (total - shared.square()[..., None] / (own[..., None] + precisions)).maximum(1e-14 * total)
            log_size = log_size + torch.log1p(own[..., None] / precisions)
        freedom = len(self.values) + outputs.spare
        variance, penalty = (total / freedom).clamp_min(1e-300), (ratios.log() - _RATIO_CENTRE).square() / _RATIO_SD**2
        penalty = penalty[:, None]
        if outputs.noise is not None:
            exact = (outputs.noise <= _EXACT * outputs.gap.var(0))[:, None, None]
            variance = torch.where(exact, variance, (outputs.noise[:, None] / ratios)[..., None])
            penalty = torch.where(exact & (ratios > ratios[0])[:, None], torch.inf, 0.0)
        losses = 0.5 * (log_size + freedom * variance.log() + total / variance + penalty)
        loss, best = losses.flatten(1).min(1)
        variance = variance.expand_as(losses).flatten(1).gather(1, best[:, None])[:, 0]
        return loss, Estimates(ratios[best // len(precisions)], precisions[best % len(precisions)], variance)

    def solve(self, outputs: Outputs, estimates: Estimates) -> Solved:
        inverse, gap = 1 / (self.values[:, None] + estimates.ratio), self.contrasts.T @ outputs.gap
        if outputs.lower is None:
            return Solved(inverse, inverse * gap, 0 * gap[:1].expand_as(gap), *gap.new_zeros(2, gap.shape[1]))
        lower = self.contrasts.T @ outputs.lower
        lower_alpha = inverse * lower
        slope_variance = 1 / ((lower_alpha * lower).sum(0) + estimates.slope_precision)
        slope = slope_variance * (lower_alpha * gap).sum(0)
        return Solved(inverse, inverse * gap - slope * lower_alpha, lower_alpha, slope, slope_variance)

    def loss_by_correlation(self, outputs: Outputs, estimates: Estimates, weights: Tensor) -> Tensor:
        """Compute the (n, n) derivative of the outputs' weighted losses with respect to the correlation matrix."""
        inverse, alpha, lower_alpha, _, slope_variance = self.solve(outputs, estimates)
        alpha = alpha * estimates.variance.rsqrt()
        inner = torch.diag(inverse @ weights) - (alpha * weights) @ alpha.T
        inner = inner - (lower_alpha * slope_variance * weights) @ lower_alpha.T
        return 0.5 * self.contrasts @ inner @ self.contrasts.T

    def at(self, cross: Tensor) -> tuple[Tensor, Tensor]:
        """Compute the covariance with the contrasts, and the variance, of each point's value less the sites' average.

        `cross` holds the (m, n) correlations of the points with the sites.
        """
        own = 1 - 2 * cross @ self.average + self.average @ self._towards_average
        return (cross - self._towards_average) @ self.contrasts, own

    def covariance(self, cross: Tensor, own: Tensor, ratio: float) -> Tensor:
        """Compute the (m, m) posterior covariance over s, from correlations with the sites and among the points."""
        along, towards = self.at(cross)[0], cross @ self.average
        prior = own - towards[:, None] - towards + self.average @ self._towards_average + ratio * self._average_noise
        return prior - along / (self.values + ratio) @ along.T

    def predict(
        self,
        correlations: Tensor,
        lower: Tensor | None,
        outputs: Outputs,
        estimates: Estimates,
        spread: bool,
        of_trend: Tensor | float = 0.0,
    ) -> tuple[Tensor, Tensor | None, Tensor]:
        """Predict the (m, c) mean of y - z, its variance if `spread`, and the slope r.

        `lower` is z over its spread at the points, and `of_trend` what their own correlations have beyond 1.
        """
        solved = self.solve(outputs, estimates)
        if spread or len(correlations) < outputs.gap.shape[1]:
            cross, own = self.at(correlations)
            mean = torch.addmm(self.average @ outputs.gap, cross, solved.alpha)
        else:  # the same product, in the order that is cheaper for many points
            mean = self.average @ outputs.gap + (correlations - self._towards_average) @ (self.contrasts @ solved.alpha)
        beyond = None if lower is None or outputs.lower is None else lower - self.average @ outputs.lower
        mean = mean if beyond is None else mean + solved.slope * beyond
        if not spread:
            return mean, None, solved.slope
        share = (
            (own + of_trend)[:, None] + estimates.ratio * self._average_noise - cross.square() @ solved.inverse
        ).clamp_min(0.0)
        if beyond is not None:
            share = share + solved.slope_variance * (beyond - cross @ solved.lower_alpha).square()
        return mean, share * estimates.variance, solved.slope

    def leave_one_out(self, outputs: Outputs, estimates: Estimates) -> tuple[Tensor, Tensor]:
        """Compute the (n, c) leave-one-out residuals, and their variances."""
        solved, contrasts = self.solve(outputs, estimates), self.contrasts
        whole = contrasts.square() @ solved.inverse
        precision = (whole - solved.slope_variance * (contrasts @ solved.lower_alpha).square()).maximum(1e-12 * whole)
        return contrasts @ solved.alpha / precision, estimates.variance / precision
