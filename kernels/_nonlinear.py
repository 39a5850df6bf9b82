"""The covariance of a level that depends nonlinearly on the one below."""

from collections.abc import Sequence
from typing import Any

from gpytorch.kernels import Kernel
from torch import Tensor

from mfgp._base.columns import BELOW

from ._composite import CompositeKernel, evaluate, pair
from ._terms import Part, parts_of


class NonlinearKernel(CompositeKernel):
    """The covariance of Y = M(x) + R(x) z + G(x, z), where z is the level below at x.

        k((x, z), (x', z')) = k_M(x, x') + z z' k_R(x, x') + k_G((x, z), (x', z'))

    R is a factor that varies over x, and G any smooth response to z (Perdikaris et al. 2017). Inputs have shapes
    (..., n, d + 1) and (..., m, d + 1), and the result (..., n, m). The last column is z.

    Args:
        discrepancy: k_M. It sees the first d columns.
        factor: k_R, or None for no such term. It sees the first d columns.
        response: k_G, or None for no such term. It sees all the columns.
        active_dims: The columns to use, of which the last is z.

    Raises:
        TypeError: A part is not a GPyTorch kernel.

    Examples:
        >>> import torch
        >>> from mfgp.kernels import NonlinearKernel, named
        >>> kernel = NonlinearKernel(named("matern52", 2), response=named("gaussian", 3))
        >>> kernel(torch.zeros(5, 3)).shape
        torch.Size([5, 5])
    """

    def __init__(
        self,
        discrepancy: Kernel,
        factor: Kernel | None = None,
        response: Kernel | None = None,
        *,
        active_dims: Sequence[int] | None = None,
    ) -> None:
        super().__init__(active_dims=active_dims)
        if not isinstance(discrepancy, Kernel) or not all(isinstance(one, Kernel | None) for one in (factor, response)):
            raise TypeError("discrepancy must be a GPyTorch kernel, and factor and response each one or None.")
        self.discrepancy: Kernel = discrepancy
        self.factor: Kernel | None = factor
        self.response: Kernel | None = response

    def _parts(self) -> list[Part]:
        parts = parts_of(self.discrepancy)
        if self.factor is not None:
            parts += parts_of(self.factor, role="factor", times=BELOW)
        if self.response is not None:
            parts += parts_of(self.response, role="response", over=BELOW)
        return parts

    def forward(self, x1: Tensor, x2: Tensor, diag: bool = False, **params: Any) -> Tensor:
        inputs = x1[..., :-1], x2[..., :-1]
        total = evaluate(self.discrepancy, *inputs, diag, **params)
        if self.factor is not None:
            loadings = pair(x1[..., -1], x2[..., -1], diag)
            total = total + loadings * evaluate(self.factor, *inputs, diag, **params)
        return total if self.response is None else total + evaluate(self.response, x1, x2, diag, **params)
