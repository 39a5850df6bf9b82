"""The Matérn kernel of a process with one derivative."""

from torch import Tensor

from ._radial import RadialKernel, decay, with_series


class Matern32Kernel(RadialKernel):
    """The Matérn 3/2 kernel is (1 + t) exp(-t), for t the distance in lengthscales times sqrt(3)."""

    stretch, slope_factor = 3**0.5, -0.5

    @staticmethod
    def profile(s: Tensor, *_: Tensor) -> tuple[Tensor, ...]:
        root, fall = decay(s)[1:]
        return with_series(s, fall.addcmul(root, fall), 1e-11, -1 / 2), fall

    @staticmethod
    def curvature(s: Tensor) -> Tensor:
        _, root, fall = decay(s)
        return fall / (4 * root)
