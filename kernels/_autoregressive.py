"""The covariance of autoregressive co-kriging."""

from collections.abc import Sequence
from typing import Any

import torch
from gpytorch.kernels import Kernel
from gpytorch.priors import Prior
from torch import Tensor

from mfgp._base.accessors import accessors

from ._composite import CompositeKernel, evaluate, pair
from ._levels import split_level


class AutoregressiveKernel(CompositeKernel):
    """The covariance of Y_0 = M_0 and Y_l = rho_l Y_(l-1) + M_l, for independent processes M_l.

        k((x, i), (x', j)) = sum over l <= min(i, j) of T[i, l] T[j, l] k_l(x, x')
        T[i, l] = rho_(l+1) * ... * rho_i

    Inputs have shapes (..., n, d + 1) and (..., m, d + 1), and the result (..., n, m). The last column is the level,
    from 0 to L - 1. Rows may come in any order, and designs need not be nested.

    Args:
        kernels: The L kernels k_l, cheapest level first. They see the first d columns.
        rho: Starting value, broadcast to (*batch, L - 1); 1 by default. It takes the dtype and device of `kernels`.
        rho_prior: A prior on `rho`.
        batch_shape: Broadcast with the batch shapes of `kernels` and `rho`.
        active_dims: The columns to use, of which the last is the level.

    Raises:
        TypeError: `kernels` is not a list of GPyTorch kernels.
        ValueError: It is empty, or `rho` is not finite or has the wrong shape.

    Examples:
        >>> from mfgp import Kriging
        >>> from mfgp.kernels import AutoregressiveKernel, named
        >>> model = Kriging(kernel=AutoregressiveKernel([named("matern52", 2), named("gaussian", 2)]))
    """

    def __init__(
        self,
        kernels: Sequence[Kernel],
        rho: Tensor | Sequence[float] | float | None = None,
        rho_prior: Prior | None = None,
        *,
        batch_shape: Sequence[int] = (),
        active_dims: Sequence[int] | None = None,
    ) -> None:
        super().__init__(batch_shape=torch.Size(batch_shape), active_dims=active_dims)
        if isinstance(kernels, Kernel) or not all(isinstance(kernel, Kernel) for kernel in kernels):
            raise TypeError("kernels must be a list of GPyTorch kernels, one for each level.")
        if len(kernels) == 0:
            raise ValueError("kernels is empty; give one kernel for each level.")
        self.kernels = torch.nn.ModuleList(kernels)

        start = torch.as_tensor(1.0 if rho is None else rho, dtype=self.dtype, device=self.device)
        self.batch_shape: torch.Size = torch.broadcast_shapes(self.batch_shape, start.shape[:-1])
        self.raw_rho = torch.nn.Parameter(start.new_empty(*self.batch_shape, len(kernels) - 1))
        self.rho = start
        if rho_prior is not None:
            self.register_prior("rho_prior", rho_prior, *accessors("rho"))

    @property
    def rho(self) -> Tensor:
        """The factors rho_1 to rho_(L-1) between levels, of shape (*batch, L - 1) and of either sign."""
        # Not the parameter itself: torch would try to register that in `other.rho = self.rho`.
        return self.raw_rho.clone()

    @rho.setter
    def rho(self, value: Tensor | Sequence[float] | float) -> None:
        rho = torch.as_tensor(value, dtype=self.raw_rho.dtype, device=self.raw_rho.device)
        if not rho.isfinite().all():
            raise ValueError("rho must be finite.")
        try:
            rho = rho.expand_as(self.raw_rho)
        except RuntimeError:
            raise ValueError(
                f"rho has shape {tuple(rho.shape)} but needs {tuple(self.raw_rho.shape)}: "
                "one value for each level above the first."
            ) from None
        self.initialize(raw_rho=rho.detach())

    def forward(self, x1: Tensor, x2: Tensor, diag: bool = False, **params: Any) -> Tensor:
        (x1, loadings1), (x2, loadings2) = self._split(x1), self._split(x2)
        first, *rest = (
            pair(loadings1[..., place], loadings2[..., place], diag) * evaluate(kernel, x1, x2, diag, **params)
            for place, kernel in enumerate(self._processes())
        )
        return sum(rest, first)

    def _processes(self) -> Sequence[Kernel]:
        return list(self.kernels)

    def _split(self, x: Tensor) -> tuple[Tensor, Tensor]:
        """Return the inputs (..., n, d), and each row's loading on each process."""
        inputs, level = split_level(x, len(self.kernels))
        table = loading_table(self.rho)
        return inputs, torch.nn.functional.one_hot(level, len(self.kernels)).to(table.dtype) @ table


def loading_table(rho: Tensor) -> Tensor:
    """Return T with T[i, l] = rho_(l+1) * ... * rho_i, so that Y_i = sum_l T[i, l] M_l.

    `rho` has shape (..., L - 1) and T has shape (..., L, L), lower triangular with a unit diagonal.
    """
    levels = rho.shape[-1] + 1
    unit = torch.eye(levels, dtype=rho.dtype, device=rho.device)
    rows = [unit[0].expand(*rho.shape[:-1], levels)]
    for level in range(1, levels):
        rows.append(torch.addcmul(unit[level], rho[..., level - 1 : level], rows[-1]))
    return torch.stack(rows, dim=-2)
