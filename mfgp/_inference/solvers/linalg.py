"""The costly linear algebra of exact inference. Each step may overwrite its argument and reads only a lower triangle.

On a CPU, small matrices are factorised in compiled code, and large ones in place. Where torch's LAPACK is MKL and the
CPU is not Intel's, SciPy's is about 1.5 times faster and is used instead. The choice is by rule and not by a timing, so
that results repeat.
"""

import platform
from functools import cache
from pathlib import Path

import torch
from scipy.linalg import blas, lapack
from torch import Tensor

from mfgp._inference import compiled
from mfgp._inference.compiled.threads import on_spans

_SMALLEST_FOR_SCIPY = 700  # below this, waking a second pool of threads costs more than it saves
_COMPILED_SIZES = range(8, 1200)  # below, the call costs more than the work; above, LAPACK's threads win
_PRODUCTS_IN_PART = 2**23


@cache
def scipy_is_faster() -> bool:
    description = Path("/proc/cpuinfo")
    processor = description.read_text()[:2000] if description.exists() else platform.processor()
    return torch.backends.mkl.is_available() and "AMD" in processor


def goes_to_scipy(size: int, device: torch.device) -> bool:
    return size >= _SMALLEST_FOR_SCIPY and device.type == "cpu" and scipy_is_faster()


def _for_scipy(matrix: Tensor) -> bool:
    return goes_to_scipy(matrix.shape[-1], matrix.device) and matrix.mT.is_contiguous()


def _for_compiled(matrix: Tensor) -> bool:
    return matrix.shape[-1] in _COMPILED_SIZES and compiled.takes(matrix) and compiled.beats_lapack()


def _compiled_cholesky(matrix: Tensor) -> tuple[Tensor, Tensor]:
    upper, size = matrix.mT.clone(memory_format=torch.contiguous_format), matrix.shape[-1]
    failed = upper.new_empty(matrix.shape[:-2], dtype=torch.int64)
    task = compiled.fastest_engine(), (failed.numel(), size), upper.numpy(), failed.numpy()
    on_spans(lambda *ends: compiled.native.factorise(*task, *ends), failed.numel(), 1 + _PRODUCTS_IN_PART // size**3)
    return upper.mT, failed != 0


def try_cholesky(matrix: Tensor) -> tuple[Tensor, Tensor]:
    """Compute the lower Cholesky factors of a batch, and mark the members that have none.

    CUDA may report success on a matrix that holds NaN. That reaches the last pivot, so it is looked for there.
    """
    if _for_compiled(matrix):
        return _compiled_cholesky(matrix)
    factor, info = torch.linalg.cholesky_ex(matrix)
    if matrix.device.type == "cpu" or not matrix.numel():
        return factor, info != 0
    return factor, (info != 0) | factor[..., -1, -1].isnan()


def cholesky(matrix: Tensor) -> tuple[Tensor, Tensor]:
    """Compute the lower Cholesky factors of a batch, and mark the members that are not positive definite."""
    if _for_scipy(matrix) and not _for_compiled(matrix):
        infos = [lapack.dpotrf(member, lower=1, clean=0, overwrite_a=1)[1] for member in matrix.numpy()]
        factor, failed = matrix, torch.tensor(infos, device=matrix.device) != 0
    else:
        factor, failed = try_cholesky(matrix)
    # A failed factor may hold zeros, which the inverse refuses.
    factor.diagonal(dim1=-2, dim2=-1).masked_fill_(failed[:, None], 1.0)
    return factor, failed


def inverse(factor: Tensor) -> Tensor:
    """Compute the inverse of factor @ factor', valid only on and below the diagonal."""
    if not _for_scipy(factor):
        return torch.cholesky_inverse(factor)
    for member in factor.numpy():
        lapack.dpotri(member, lower=1, overwrite_c=1)
    return factor


def solve(factor: Tensor, columns: Tensor, *, transposed: bool = False) -> Tensor:
    """Solve a triangular system: compute inverse(factor) @ columns, or the same with the factor transposed.

    Even a small solve goes to the library that made the factor: each pool of threads spins for a while after its
    work, and slows the other.
    """
    if _for_scipy(factor) and not columns.requires_grad and columns.numel():
        rows = columns.mT.contiguous()
        for member, block in zip(factor.numpy(), rows.numpy(), strict=True):
            blas.dtrsm(1.0, member, block.T, lower=1, trans_a=int(transposed), overwrite_b=1)
        return rows.mT
    solved: Tensor = torch.linalg.solve_triangular(factor.mT if transposed else factor, columns, upper=transposed)
    return solved


def row_squares(matrix: Tensor) -> Tensor:
    """Sum the squares along the last axis, with no temporary as large as the matrix."""
    return torch.einsum("...i,...i->...", matrix, matrix)
