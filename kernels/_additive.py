"""A sum of independent processes, one along each input."""

from collections.abc import Sequence
from typing import Any

import torch
from gpytorch.constraints import Positive
from gpytorch.kernels import Kernel
from torch import Tensor

from ._composite import CompositeKernel
from ._radial import RadialKernel, positive_parameter, squared_gaps
from ._registry import matern, named


class AdditiveKernel(CompositeKernel):
    """A sum of one-input kernels: k(x, x') = sum_j variance_j * matern_nu(|x_j - x'_j| / lengthscale_j).

    It has no level column. Add a kernel of all the inputs to it, for their interactions.
    `lengthscale` has shape (*batch, 1, num_dims) and `variance` has shape (*batch, num_dims).

    Args:
        num_dims: The number of inputs.
        nu: 0.5, 1.5, 2.5, or `math.inf` for the Gaussian kernel.
        batch_shape: The shape of a batch of kernels.
        active_dims: The columns to use.

    Raises:
        ValueError: `nu` is none of those.
    """

    has_lengthscale = True
    variance = positive_parameter("variance")
    """The variance of each input's process."""

    def __init__(
        self,
        num_dims: int,
        nu: float = 2.5,
        *,
        batch_shape: Sequence[int] = (),
        active_dims: Sequence[int] | None = None,
    ) -> None:
        matern(nu)  # it refuses any other nu
        super().__init__(ard_num_dims=num_dims, batch_shape=torch.Size(batch_shape), active_dims=active_dims)
        self.nu = nu
        self.register_parameter("raw_variance", torch.nn.Parameter(torch.zeros(*batch_shape, num_dims)))
        self.register_constraint("raw_variance", Positive())

    def fast_form(self) -> type[RadialKernel] | None:
        """Say what the solvers may evaluate along each input in place of `forward`.

        Returns:
            The class whose `profile` does it, or None if there is more to this kernel than that.
        """
        plain = self.active_dims is None and type(self).forward is AdditiveKernel.forward
        return matern(self.nu) if plain else None

    def forward(self, x1: Tensor, x2: Tensor, diag: bool = False, **_: Any) -> Tensor:
        radial = matern(self.nu)
        variance = self.variance[..., None, :] if diag else self.variance[..., None, None, :]
        squares = squared_gaps(x1, x2, radial.stretch / self.lengthscale, diag)
        return sum((variance[..., j] * radial.profile(s)[0] for j, s in enumerate(squares)), x1.new_zeros(()))


def additive_with_interaction(ard_num_dims: int) -> Kernel:
    """Build the kernel named "additive": a process along each input, and one of them all for the rest."""
    return AdditiveKernel(ard_num_dims) + named("matern52", ard_num_dims)
