"""A process that is switched on in one region of the inputs."""

from typing import Any

import torch
from torch import Tensor

from ._composite import pair
from ._matern52 import Matern52Kernel
from ._radial import RadialKernel, free_parameter, positive_parameter, squared_gaps


def boundary_terms(x: Tensor) -> Tensor:
    """Compute the (..., n, 2 d + 1) terms of a boundary's equation at centred inputs: 1, each x, and each square."""
    return torch.cat([torch.ones_like(x[..., :1]), x, x.square() - 1 / 12], -1)


def gate_score(terms: Tensor, boundary: Tensor, steepness: Tensor) -> Tensor:
    """Compute the (..., n) logit of the gate. `boundary` is (..., 2 d + 1) and `steepness` is (..., 1)."""
    return steepness * (terms * boundary.unsqueeze(-2)).sum(-1)


class GatedKernel(RadialKernel):
    """The Matérn 5/2 kernel times g(x) g(x'), for a gate g that rises from 0 to 1 across a learned boundary.

    With u = x - 1/2, the gate is sigmoid(steepness * boundary . [1, u, u^2 - 1/12]), so the boundary may be a plane at
    any angle or an ellipsoid. Add it to an ordinary kernel. With short lengthscales it then makes one region rough, and
    with long ones it makes a front.

    Args:
        ard_num_dims: The number of inputs.
        **options: Those of any GPyTorch kernel, such as `batch_shape` and `active_dims`.

    Examples:
        >>> from gpytorch.kernels import ScaleKernel
        >>> from mfgp.kernels import GatedKernel, named
        >>> regimes = named("matern52", 3) + ScaleKernel(GatedKernel(3))
    """

    boundary = free_parameter("boundary")
    """The coefficients of the boundary's equation, of shape (*batch, 2 * inputs + 1)."""
    steepness = positive_parameter("steepness")
    """How fast the gate rises, of shape (*batch, 1)."""

    def __init__(self, ard_num_dims: int, **options: Any) -> None:
        super().__init__(ard_num_dims=ard_num_dims, **options)
        self.register_parameter(
            "raw_boundary", torch.nn.Parameter(torch.zeros(*self.batch_shape, 2 * ard_num_dims + 1))
        )
        self._register_positive("steepness", 4.0)

    def fast_form(self) -> type[RadialKernel] | None:
        return Matern52Kernel if self.active_dims is None and type(self).forward is GatedKernel.forward else None

    def _term_fields(self) -> dict[str, Any]:
        return {"gated": True}

    def forward(self, x1: Tensor, x2: Tensor, diag: bool = False, **_: Any) -> Tensor:
        left, right = (gate_score(boundary_terms(x - 0.5), self.boundary, self.steepness).sigmoid() for x in (x1, x2))
        squares = squared_gaps(x1, x2, Matern52Kernel.stretch / self.lengthscale, diag)
        return pair(left, right, diag) * Matern52Kernel.profile(sum(squares, x1.new_zeros(())))[0]
