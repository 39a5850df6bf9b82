"""The three cubic-cost steps of exact inference. Each may overwrite its argument and reads only a lower triangle."""

import torch
from torch import Tensor


def cholesky(matrix: Tensor) -> tuple[Tensor, Tensor]:
    """The lower factors of a batch, and which members were not positive definite."""
    factor, info = torch.linalg.cholesky_ex(matrix)
    failed = info != 0
    # A failed factor may hold zeros, which the inverse refuses.
    factor.diagonal(dim1=-2, dim2=-1).masked_fill_(failed[:, None], 1.0)
    return factor, failed


def inverse(factor: Tensor) -> Tensor:
    """The inverse of factor @ factor', right on and below the diagonal."""
    return torch.cholesky_inverse(factor)


def whiten_rows(factor: Tensor, rows: Tensor) -> Tensor:
    """rows @ inverse(factor)', for (B, m, n) rows."""
    whitened: Tensor = torch.linalg.solve_triangular(factor, rows.mT, upper=False)
    return whitened.mT
