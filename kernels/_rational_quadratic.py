"""The rational quadratic kernel: a mixture of Gaussian kernels over lengthscales."""

from collections.abc import Mapping
from typing import ClassVar

from torch import Tensor

from ._radial import RadialKernel


class RationalQuadraticKernel(RadialKernel):
    """The rational quadratic kernel is (1 + r^2 / (2 alpha))^-alpha, for r the distance in lengthscales.

    A large `alpha` makes it Gaussian.
    """

    stretch, slope_factor = 0.5**0.5, -1.0
    shape_parameters: ClassVar[Mapping[str, float]] = {"alpha": 2.0}

    @staticmethod
    def profile(s: Tensor, *shape: Tensor) -> tuple[Tensor, ...]:
        (alpha,) = shape
        logarithm = alpha * (s / alpha).log1p()
        value = (-logarithm).exp()
        slope = value * alpha / (alpha + s)
        return value, slope, s * slope - logarithm * value

    @staticmethod
    def curvature(s: Tensor, alpha: Tensor) -> Tensor:
        return (1 + 1 / alpha) * (-(alpha + 2) * (s / alpha).log1p()).exp()
