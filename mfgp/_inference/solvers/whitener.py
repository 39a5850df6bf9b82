"""A triangular solve with one factor for very many points, which is most of the work of a predicted variance."""

from functools import cached_property

import torch
from torch import Tensor

from mfgp._base.arrays import Array
from mfgp._inference import compiled
from mfgp._inference.compiled.threads import on_spans
from mfgp._inference.solvers import linalg

_LARGEST_COPIED = 4000  # above this, a second matrix is too much memory, and LAPACK's blocking wins
_ROWS_TOGETHER = 96  # what the widest engine solves for in one pass over the factor
_PRODUCTS_IN_PART = 2**24  # about half a millisecond, which is worth a thread


class Whitener:
    """Holds a (B, n, n) lower factor, and solves with it in compiled code where it can."""

    def __init__(self, factor: Tensor) -> None:
        self._factor = factor

    def __call__(self, rows: Tensor) -> Tensor:
        """Compute inverse(factor) @ row for each of the (B, m, n) rows, which it may overwrite."""
        members, size, _ = self._factor.shape
        if members > 1 or size > _LARGEST_COPIED or not (compiled.takes(rows) and compiled.beats_lapack()):
            return linalg.solve(self._factor, rows.mT).mT
        rows, count = rows.contiguous(), rows.shape[1]
        step = _ROWS_TOGETHER * (1 + _PRODUCTS_IN_PART // (_ROWS_TOGETHER * size**2))
        task = compiled.fastest_engine(), (count, size), self._panels, rows.numpy()
        on_spans(lambda *ends: compiled.native.whiten(*task, *ends), count, step)
        return rows

    @cached_property
    def _panels(self) -> Array:
        """The factor's transpose as `compiled/dense.h` holds it: in panels of columns, padded with the identity."""
        size, lanes = self._factor.shape[-1], compiled.native.lanes(compiled.fastest_engine())
        whole, rest = divmod(size, lanes)
        panels, upper = self._factor.new_zeros(whole + bool(rest), size + -size % lanes, lanes), self._factor[0].T
        panels[:whole, :size] = upper[:, : size - rest].unflatten(1, (whole, lanes)).transpose(0, 1)
        if rest:
            panels[-1, -lanes:] = torch.eye(lanes, dtype=upper.dtype, device=upper.device)
            panels[-1, :size, :rest] = upper[:, size - rest :]
        return panels.numpy()
