"""The covariance of a discrepancy that only the upper levels have."""

from collections.abc import Sequence
from numbers import Integral
from typing import Any

from gpytorch.kernels import Kernel
from torch import Tensor

from ._composite import CompositeKernel, evaluate, pair
from ._levels import split_level


class DiscrepancyKernel(CompositeKernel):
    """A kernel that is `base_kernel` where both rows are at `level` or above, and zero elsewhere.

    Add it to other kernels.

        k((x, i), (x', j)) = [i >= level] [j >= level] base_kernel(x, x')

    Inputs have shapes (..., n, d + 1) and (..., m, d + 1), and the result (..., n, m). The last column is the level,
    counted from 0. The batch shape is that of `base_kernel`.

    Args:
        base_kernel: The covariance of the discrepancy. It sees the first d columns.
        level: The lowest level that has the discrepancy.
        active_dims: The columns to use, of which the last is the level.

    Raises:
        TypeError: `base_kernel` is not a GPyTorch kernel.
        ValueError: `level` is not a whole number from 0 up.
    """

    def __init__(self, base_kernel: Kernel, level: int = 1, *, active_dims: Sequence[int] | None = None) -> None:
        super().__init__(active_dims=active_dims)
        if not isinstance(base_kernel, Kernel):
            raise TypeError(f"base_kernel must be a GPyTorch kernel, not {type(base_kernel).__name__}.")
        if not isinstance(level, Integral) or level < 0:
            raise ValueError(f"level must be an integer from 0 up, not {level!r}.")
        self.base_kernel: Kernel = base_kernel
        self.level: int = int(level)

    def forward(self, x1: Tensor, x2: Tensor, diag: bool = False, **params: Any) -> Tensor:
        x1, level1 = split_level(x1)
        x2, level2 = split_level(x2)
        both = pair(level1 >= self.level, level2 >= self.level, diag)
        return both * evaluate(self.base_kernel, x1, x2, diag, **params)
