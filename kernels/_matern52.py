"""The Matérn kernel of a process with two derivatives."""

from torch import Tensor

from ._radial import RadialKernel, decay


class Matern52Kernel(RadialKernel):
    """The Matérn 5/2 kernel is (1 + t + t^2 / 3) exp(-t), for t the distance in lengthscales times sqrt(5)."""

    stretch, slope_factor = 5**0.5, -1 / 6

    @staticmethod
    def profile(s: Tensor, *_: Tensor) -> tuple[Tensor, ...]:
        s, root, fall = decay(s)
        slope = fall.addcmul(root, fall)
        return slope.addcmul(s, fall, value=1 / 3), slope

    @staticmethod
    def curvature(s: Tensor) -> Tensor:
        return decay(s)[2] / 12
