"""The points as one term of the kernel sees them, and the correlations between two such sets of points."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import torch
from torch import Tensor

from mfgp._inference.memory import is_in_one_piece
from mfgp.kernels._autograd import AutogradKernel
from mfgp.kernels._radial import RadialKernel


class Tangent(NamedTuple):
    """The derivatives of something at each point by some hyperparameters."""

    places: slice  # in `theta`
    values: Tensor  # with a last axis for those places
    axes: Tensor | slice = slice(None)  # for derivatives of the scaled inputs, the one input that each place moves


@dataclass
class Features:
    """The points from row `start` on, as one term of the kernel sees them.

    The term's covariance is loading_i loading_j sum_g variance_g corr_g(i, j).
    """

    start: int
    loading: Tensor  # (B, n)
    variance: Tensor  # (B, G)
    multiplier: Tensor | float  # the loading over that of the term's level: a trend column, or a gate
    log_multiplier_tangent: Tangent | None

    def correlation(self, rows: slice, other: "Features", columns: slice) -> tuple[Tensor, Sequence[Tensor]]:
        """Compute the (B, G, rows, columns) correlations, and the derivatives that a closed-form gradient can use."""
        raise NotImplementedError

    def own_correlation(self) -> Tensor | None:
        """Compute each point's (B, G, n) correlation with itself, or return None where that is 1."""
        raise NotImplementedError


@dataclass
class AutogradFeatures(Features):
    kernel: AutogradKernel
    raw: Tensor
    x: Tensor  # (B, n, d) in the unit cube

    def correlation(self, rows: slice, other: Features, columns: slice) -> tuple[Tensor, Sequence[Tensor]]:
        assert isinstance(other, AutogradFeatures)
        return self.kernel.matrix(self.raw, self.x[:, rows], other.x[:, columns]).unsqueeze(1), ()

    def own_correlation(self) -> Tensor:
        return self.kernel.diagonal(self.raw, self.x).unsqueeze(1)


@dataclass
class RadialFeatures(Features):
    kernel: type[RadialKernel]
    shape: Sequence[Tensor]  # (B, 1, 1, 1) each
    z: Tensor  # (B, G, n, k): inputs scaled so that the profile takes |z_i - z_j|^2
    tangent: Tangent | None  # of z, by the bends or by the learned directions
    direction: Tensor | None  # dz along each observed derivative; zero for a plain value

    @cached_property
    def _factors(self) -> tuple[Tensor, Tensor]:
        """Two matrices whose product holds the squared distances between points."""
        norm = self.z.square().sum(-1, keepdim=True)
        one = torch.ones_like(norm)
        return torch.cat([-2 * self.z, norm, one], -1), torch.cat([self.z, one, norm], -1).mT

    def _squared_distance(self, rows: slice, other: "RadialFeatures", columns: slice) -> Tensor:
        if self.z.shape[-1] == 1:
            return (self.z[:, :, rows] - other.z[:, :, columns].mT).square()
        if self.kernel.curvature is None and is_in_one_piece():  # cdist has no second derivative
            return (self.z[:, :, rows, None] - other.z[:, :, None, columns]).square().sum(-1)
        if self.kernel.curvature is None:
            # A kink at 0 turns the product's rounding, 1e-16, into an error of 1e-8.
            mode = "donot_use_mm_for_euclid_dist"
            distance: Tensor = torch.cdist(self.z[:, :, rows], other.z[:, :, columns], compute_mode=mode)
            return distance.square()
        return self._factors[0][:, :, rows] @ other._factors[1][..., columns]

    def correlation(self, rows: slice, other: Features, columns: slice) -> tuple[Tensor, Sequence[Tensor]]:
        assert isinstance(other, RadialFeatures)
        squared = self._squared_distance(rows, other, columns)
        value, *derivatives = self.kernel.profile(squared, *self.shape)
        if self.direction is None and other.direction is None:
            return value, derivatives
        assert self.kernel.curvature is not None
        z1, e1, plain1 = self._derivative_parts(rows)
        z2, e2, plain2 = other._derivative_parts(columns)
        along1 = (z1 * e1).sum(-1, keepdim=True) - e1 @ z2.mT
        along2 = z1 @ e2.mT - (z2 * e2).sum(-1, keepdim=True).mT
        first = 2 * self.kernel.slope_factor * derivatives[0] * (along1 * plain2.mT - plain1 * along2 - e1 @ e2.mT)
        return value * plain1 * plain2.mT + first - 4 * self.kernel.curvature(
            squared, *self.shape
        ) * along1 * along2, ()

    def _derivative_parts(self, rows: slice) -> tuple[Tensor, Tensor, Tensor]:
        z = self.z[:, :, rows]
        direction = torch.zeros_like(z) if self.direction is None else self.direction[:, :, rows]
        plain = (direction == 0).all(-1, keepdim=True).all(1, keepdim=True)
        return z, direction, plain.to(z.dtype)

    def own_correlation(self) -> Tensor | None:
        if self.direction is None:
            return None
        z, direction, plain = self._derivative_parts(slice(None))
        slope_at_zero = self.kernel.slope_factor * self.kernel.profile(z.new_zeros(1, 1, 1, 1), *self.shape)[1][..., 0]
        return plain[..., 0] - 2 * slope_at_zero * direction.square().sum(-1)

    @cached_property
    def monomials(self) -> Tensor:
        """The (B, G, n, .) powers of the scaled inputs whose weighted sums are all that `scale_derivatives` needs."""
        z, tangent = self.z, self.tangent
        moved = [] if tangent is None else [tangent.values, z[..., tangent.axes] * tangent.values]
        return torch.cat([torch.ones_like(z[..., :1]), z, z * z, *moved], -1)

    def scale_derivatives(self, moments: Tensor) -> tuple[Tensor, Tensor | None]:
        """Compute each point's sum_j w_ij dK_ij by the log lengthscale of each input, and by the places of `tangent`.

        `moments` is (w * slope) @ (loading * monomials) of the other side. Expanding the differences
        (z_i - z_j)^2 into these sums avoids an n-by-n-by-d array.
        """
        z, tangent = self.z, self.tangent
        widths = [1, z.shape[-1], z.shape[-1], *([] if tangent is None else [tangent.values.shape[-1]] * 2)]
        total, first, second, *moved = moments.split(widths, -1)
        factor = (2 * self.kernel.slope_factor * self.variance)[:, :, None, None] * self.loading[:, None, :, None]
        gap = z * total - first
        by_lengthscale = (factor * (z * (first - gap) - second)).transpose(1, 2).flatten(2)
        if tangent is None:
            return by_lengthscale, None
        by_place = factor * (tangent.values * gap[..., tangent.axes] - z[..., tangent.axes] * moved[0] + moved[1])
        return by_lengthscale, by_place.transpose(1, 2).flatten(2)[..., : tangent.places.stop - tangent.places.start]
