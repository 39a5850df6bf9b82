"""Radial correlation functions of a squared distance, with their first two derivatives."""

import math
from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor

# Correlations stop at exp(-200): nothing in any sum, and clear of subnormal numbers, which are slow.
_FARTHEST = 200.0
_NEAREST_SQUARED = 1e-30
# torch sends sqrt and exp to MKL, which on AMD takes twice as long as its own rsqrt and exp2.
_MINUS_LOG2_E = -1 / math.log(2)


class Profile(NamedTuple):
    """A correlation k(s) of s = (stretch * distance / lengthscale) ** 2.

    `evaluate(s)` gives k and a slope with dk/ds = slope_factor * slope; the factor is left to callers, who can apply
    it to something smaller. `curvature(s)` is d2k/ds2, and is None for a process with no derivative.
    """

    stretch: float
    evaluate: Callable[[Tensor], tuple[Tensor, Tensor]]
    slope_factor: float
    curvature: Callable[[Tensor], Tensor] | None


def _decay(s: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    s = s.clamp(_NEAREST_SQUARED, _FARTHEST**2)
    root = s * s.rsqrt()
    return s, root, (_MINUS_LOG2_E * root).exp2_()


def _gaussian(s: Tensor) -> tuple[Tensor, Tensor]:
    value = s.clamp(0.0, _FARTHEST).mul_(_MINUS_LOG2_E).exp2_()
    return value, value


def _matern52(s: Tensor) -> tuple[Tensor, Tensor]:
    s, root, decay = _decay(s)
    slope = torch.addcmul(decay, root, decay)
    return torch.addcmul(slope, s, decay, value=1 / 3), slope


def _matern32(s: Tensor) -> tuple[Tensor, Tensor]:
    _, root, decay = _decay(s)
    return torch.addcmul(decay, root, decay), decay


def _matern32_curvature(s: Tensor) -> Tensor:
    _, root, decay = _decay(s)
    return decay / (4 * root)


def _exponential(s: Tensor) -> tuple[Tensor, Tensor]:
    _, root, decay = _decay(s)
    # The slope is unbounded at 0, where it only ever multiplies a zero distance.
    return decay, torch.where(root > 1e-9, decay / root, 0.0)


PROFILES = {
    "gaussian": Profile(0.5**0.5, _gaussian, -1.0, lambda s: _gaussian(s)[0]),
    "matern52": Profile(5**0.5, _matern52, -1 / 6, lambda s: _decay(s)[2] / 12),
    "matern32": Profile(3**0.5, _matern32, -0.5, _matern32_curvature),
    "exponential": Profile(1.0, _exponential, -0.5, None),
}
