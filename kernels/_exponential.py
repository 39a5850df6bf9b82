"""The Matérn kernel of a process with no derivative."""

from torch import Tensor

from ._radial import RadialKernel, decay


class ExponentialKernel(RadialKernel):
    """The exponential kernel is exp(-r), for r the distance in lengthscales."""

    slope_factor = -0.5

    @staticmethod
    def profile(s: Tensor, *_: Tensor) -> tuple[Tensor, ...]:
        root, fall = decay(s)[1:]
        # The slope is unbounded at 0, where it only ever multiplies a zero distance.
        return fall, (fall / root).where(root > 1e-9, 0.0)
