"""The Matérn kernel of a process with two derivatives."""

from torch import Tensor

from ._radial import RadialKernel, decay, with_series


class Matern52Kernel(RadialKernel):
    """The Matérn 5/2 kernel is (1 + t + t^2 / 3) exp(-t), for t the distance in lengthscales times sqrt(5)."""

    stretch, slope_factor = 5**0.5, -1 / 6

    @staticmethod
    def profile(s: Tensor, *_: Tensor) -> tuple[Tensor, ...]:
        safe, root, fall = decay(s)
        slope = fall.addcmul(root, fall)
        value = slope.addcmul(safe, fall, value=1 / 3)
        return with_series(s, value, 1e-6, -1 / 6, 1 / 24), with_series(s, slope, 1e-11, -1 / 2)

    @staticmethod
    def curvature(s: Tensor) -> Tensor:
        return decay(s)[2] / 12
