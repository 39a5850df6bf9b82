"""The covariance of a numerical error that vanishes as the mesh is refined."""

from collections.abc import Sequence
from typing import Any

import torch
from gpytorch.constraints import Positive
from gpytorch.kernels import Kernel
from torch import Tensor

from mfgp._base.columns import COARSENESS

from ._composite import CompositeKernel, evaluate, pair
from ._radial import positive_parameter
from ._terms import Part, parts_of


class CoarsenessKernel(CompositeKernel):
    """The covariance of h ** order * (E(x) + h R(x, h)), to be added to that of the exact answer.

    It follows Tuo, Wu and Yu (2014), with the leading term of the error apart from the remainder:

        k((x, h), (x', h')) = (h h') ** order * (k_E(x, x') + h h' k_R((x, h), (x', h')))

    Inputs have shapes (..., n, d + 1) and (..., m, d + 1), and the result (..., n, m). The last column is h, which is
    at least 0. The batch shape is that of `leading`.

    Args:
        leading: k_E. It sees the first d columns.
        remainder: k_R. It sees all the columns.
        order: The starting value of the order of convergence, which is learned.
        active_dims: The columns to use, of which the last is h.

    Raises:
        TypeError: A part is not a GPyTorch kernel.

    Examples:
        >>> import torch
        >>> from mfgp.kernels import CoarsenessKernel, named
        >>> kernel = CoarsenessKernel(named("gaussian", 1), named("gaussian", 2))
        >>> kernel(torch.tensor([[0.3, 0.0]])).to_dense().item()
        0.0
    """

    order = positive_parameter("order")
    """The order of convergence, of shape (*batch, 1)."""

    def __init__(
        self, leading: Kernel, remainder: Kernel, order: float = 1.0, *, active_dims: Sequence[int] | None = None
    ) -> None:
        if not isinstance(leading, Kernel) or not isinstance(remainder, Kernel):
            raise TypeError("leading and remainder must be GPyTorch kernels.")
        super().__init__(batch_shape=leading.batch_shape, active_dims=active_dims)
        self.leading: Kernel = leading
        self.remainder: Kernel = remainder
        start = torch.zeros(*self.batch_shape, 1, dtype=leading.dtype, device=leading.device)
        self.register_parameter("raw_order", torch.nn.Parameter(start))
        self.register_constraint("raw_order", Positive())
        self.order = order

    def _parts(self) -> list[Part]:
        return [
            *parts_of(self.leading, role="error", times=COARSENESS),
            *parts_of(self.remainder, role="remainder", times=COARSENESS, over=COARSENESS, higher_order=True),
        ]

    def forward(self, x1: Tensor, x2: Tensor, diag: bool = False, **params: Any) -> Tensor:
        # The slope of 0 ** order by the order would be NaN.
        rows, columns = (h.masked_fill(h == 0, 1.0) ** self.order * (h != 0) for h in (x1[..., -1], x2[..., -1]))
        leading = evaluate(self.leading, x1[..., :-1], x2[..., :-1], diag, **params)
        remainder = pair(x1[..., -1], x2[..., -1], diag) * evaluate(self.remainder, x1, x2, diag, **params)
        return pair(rows, columns, diag) * (leading + remainder)
