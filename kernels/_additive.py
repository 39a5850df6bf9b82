"""A sum of independent processes, one along each input."""

import math
from collections.abc import Sequence
from typing import Any

import torch
from gpytorch.constraints import Positive
from torch import Tensor

from ._composite import CompositeKernel
from ._profiles import PROFILES

_PROFILE_NAMES = {0.5: "exponential", 1.5: "matern32", 2.5: "matern52", math.inf: "gaussian"}


class AdditiveKernel(CompositeKernel):
    """k(x, x') = sum_j variance_j * matern_nu(|x_j - x'_j| / lengthscale_j).

    It has no level column. Add a kernel of all the inputs to it, for their interactions.
    `lengthscale` has shape (*batch, 1, num_dims) and `variance` has shape (*batch, num_dims).

    Args:
        num_dims: The number of inputs.
        nu: 0.5, 1.5, 2.5, or `math.inf` for the Gaussian kernel.
    """

    has_lengthscale = True

    def __init__(
        self,
        num_dims: int,
        nu: float = 2.5,
        *,
        batch_shape: Sequence[int] = (),
        active_dims: Sequence[int] | None = None,
    ) -> None:
        if nu not in _PROFILE_NAMES:
            raise ValueError(f"nu must be 0.5, 1.5, 2.5 or math.inf, not {nu!r}.")
        super().__init__(ard_num_dims=num_dims, batch_shape=torch.Size(batch_shape), active_dims=active_dims)
        self.nu = nu
        self.register_parameter("raw_variance", torch.nn.Parameter(torch.zeros(*batch_shape, num_dims)))
        self.register_constraint("raw_variance", Positive())

    @property
    def variance(self) -> Tensor:
        value: Tensor = self.raw_variance_constraint.transform(self.raw_variance)
        return value

    @variance.setter
    def variance(self, value: Tensor | Sequence[float] | float) -> None:
        exact = torch.as_tensor(value, dtype=self.raw_variance.dtype, device=self.raw_variance.device)
        self.initialize(raw_variance=self.raw_variance_constraint.inverse_transform(exact))

    def forward(self, x1: Tensor, x2: Tensor, diag: bool = False, **_: Any) -> Tensor:
        profile = PROFILES[_PROFILE_NAMES[self.nu]]
        z1, z2 = (x * (profile.stretch / self.lengthscale) for x in (x1, x2))
        variance = self.variance.unsqueeze(-2)
        if not diag:
            z1, z2, variance = z1.unsqueeze(-2), z2.unsqueeze(-3), variance.unsqueeze(-2)
        # One input at a time keeps memory at that of the result.
        parts = (
            variance[..., j] * profile.evaluate((z1[..., j] - z2[..., j]).square())[0] for j in range(z1.shape[-1])
        )
        total: Tensor = sum(parts, z1.new_zeros(()))
        return total
