"""A kernel that also measures distance along a few learned directions."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from mfgp._base.arrays import Array

from ._radial import RadialKernel, free_parameter, squared_gaps
from ._registry import matern

Spans = tuple[tuple[int, int], ...]  # for each direction, the first input that it combines and the one after its last


def project(x: Tensor, direction: Tensor, spans: Spans) -> Tensor:
    """Compute the (..., n, directions) coordinates of the points. `direction` is (..., entries)."""
    weights = direction.unsqueeze(-2).split([stop - first for first, stop in spans], -1)
    return torch.stack([(x[..., slice(*span)] * own).sum(-1) for span, own in zip(spans, weights, strict=True)], -1)


def direction_matrix(direction: Array, spans: Spans, inputs: int) -> Array:
    """Set the entries out as W, with a row for each direction and 0 outside its span."""
    matrix = np.zeros((len(spans), inputs))
    matrix[np.array([[first <= column < stop for column in range(inputs)] for first, stop in spans])] = direction
    return matrix


class ProjectionKernel(RadialKernel):
    """A Matérn kernel of the squared distance |W (x - x')|^2 + sum_j ((x_j - x'_j) / lengthscale_j)^2.

    Each row of W is a learned direction. Where the lengthscales are long, the response varies along those alone. If
    the inputs that a direction combines are the indicators of categories, it gives each category a latent coordinate.

    Args:
        ard_num_dims: The number of inputs.
        rank: The number of directions, each of which combines all the inputs.
        nu: 0.5, 1.5, 2.5, or `math.inf` for the Gaussian kernel.
        spans: In place of `rank`, the (first, stop) range of the inputs that each direction combines.
        **options: Those of any GPyTorch kernel, such as `batch_shape` and `active_dims`.

    Raises:
        ValueError: `nu` is none of those, there is no direction, or a span is empty or goes past the inputs.

    Examples:
        >>> from mfgp.kernels import ProjectionKernel
        >>> ProjectionKernel(30, rank=2).direction.shape
        torch.Size([60])
    """

    direction = free_parameter("direction")
    """The entries of W within the spans, row after row, of shape (*batch, entries)."""

    def __init__(
        self,
        ard_num_dims: int,
        rank: int = 1,
        nu: float = 2.5,
        *,
        spans: Sequence[Sequence[int]] | None = None,
        **options: Any,
    ) -> None:
        matern(nu)  # it refuses any other nu
        super().__init__(ard_num_dims=ard_num_dims, **options)
        self.nu = nu
        self.spans: Spans = ((0, ard_num_dims),) * rank if spans is None else tuple((a, b) for a, b in spans)
        if not self.spans or not all(0 <= first < stop <= ard_num_dims for first, stop in self.spans):
            raise ValueError(f"Give at least one direction, over a range of the {ard_num_dims} inputs.")
        # At 0 the gradient vanishes, so the rows start apart from it and from each other.
        rows = [(row * torch.arange(*span)).cos() / (span[1] - span[0]) ** 0.5 for row, span in enumerate(self.spans)]
        self.register_parameter("raw_direction", torch.nn.Parameter(torch.cat(rows).repeat(*self.batch_shape, 1)))

    def fast_form(self) -> type[RadialKernel] | None:
        plain = self.active_dims is None and type(self).forward is ProjectionKernel.forward
        return matern(self.nu) if plain else None

    def _term_fields(self) -> dict[str, Any]:
        return {"spans": self.spans}

    def forward(self, x1: Tensor, x2: Tensor, diag: bool = False, **_: Any) -> Tensor:
        z1, z2 = (torch.cat([x / self.lengthscale, project(x, self.direction, self.spans)], -1) for x in (x1, x2))
        radial: type[RadialKernel] = matern(self.nu)
        return radial.profile(sum(squared_gaps(z1, z2, z1.new_tensor(radial.stretch), diag), x1.new_zeros(())))[0]
