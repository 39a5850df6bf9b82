"""The base class and the helpers of kernels that are built from other kernels."""

from collections.abc import Sequence
from copy import deepcopy
from typing import Any, Self

import torch
from gpytorch.kernels import Kernel
from torch import Tensor


class CompositeKernel(Kernel):
    """A kernel, with or without sub-kernels, whose batch can be indexed and expanded.

    GPyTorch's own methods miss sub-kernels kept in a list, and take `active_dims` for a batched buffer.
    """

    def __getitem__(self, index: Any) -> Self:
        if not self.batch_shape:
            return self
        return self._select(self._members()[index])

    def expand_batch(self, *sizes: Any) -> Self:
        shape = sizes[0] if isinstance(sizes[0], Sequence) else sizes
        return self._select(self._members().expand(*shape))

    def _members(self) -> Tensor:
        return torch.arange(self.batch_shape.numel(), device=self.device).reshape(self.batch_shape)

    def _select(self, members: Tensor) -> Self:
        """Return a copy whose batch is `members`, a tensor of positions in the flattened batch."""
        batch = self.batch_shape
        copy = deepcopy(self)
        # A kernel's batch shape depends on its sub-kernels', so read them all before changing any.
        ranks = [(kernel, len(kernel.batch_shape)) for kernel in (copy, *copy.sub_kernels())]
        for kernel, rank in ranks:
            if rank == 0 and kernel is not copy:
                continue
            kernel.batch_shape = members.shape
            for name, value in (*kernel.named_parameters(recurse=False), *kernel.named_buffers(recurse=False)):
                if name != "active_dims":
                    own = value.shape[rank:]
                    value.data = value.data.expand(batch + own).reshape(batch.numel(), *own)[members].clone()
        return copy


def evaluate(kernel: Kernel, x1: Tensor, x2: Tensor, diag: bool, **params: Any) -> Tensor:
    """Return a sub-kernel's dense matrix or diagonal. It is called, as `forward` ignores its `active_dims`."""
    if params.pop("last_dim_is_batch", False):
        raise ValueError("last_dim_is_batch is not supported; pass the batch as leading dimensions of x.")
    if not diag:
        return kernel(x1, x2, **params).to_dense()
    # Unless x has every batch dimension, GPyTorch takes n diagonals of length n for one matrix.
    batch = torch.broadcast_shapes(kernel.batch_shape, x1.shape[:-2], x2.shape[:-2])
    return kernel(x1.expand(*batch, -1, -1), x2.expand(*batch, -1, -1), diag=True, **params).to_dense()


def pair(rows: Tensor, columns: Tensor, diag: bool) -> Tensor:
    """Return the outer product of (..., n) and (..., m), or its diagonal."""
    return rows * columns if diag else rows.unsqueeze(-1) * columns.unsqueeze(-2)
