"""The Gaussian, or squared exponential, kernel."""

from torch import Tensor

from ._radial import FARTHEST, MINUS_LOG2_E, RadialKernel

# The log of a Gaussian kernel's lengthscale over a Matérn's, for the same data. It needs about half as much, and its
# matrix is singular with all of it.
GAUSSIAN_LOG_RATIO = -0.6


class GaussianKernel(RadialKernel):
    """The Gaussian kernel is exp(-r^2 / 2), for r the distance in lengthscales."""

    stretch, slope_factor = 0.5**0.5, -1.0

    @staticmethod
    def profile(s: Tensor, *_: Tensor) -> tuple[Tensor, ...]:
        value = s.clamp(0.0, FARTHEST).mul_(MINUS_LOG2_E).exp2_()
        return value, value

    @staticmethod
    def curvature(s: Tensor) -> Tensor:
        return GaussianKernel.profile(s)[0]
