"""GPyTorch kernels for multi-fidelity models. The last column of their input is the level, counted from 0."""

from ._autoregressive import AutoregressiveKernel
from ._discrepancy import DiscrepancyKernel

__all__ = ["AutoregressiveKernel", "DiscrepancyKernel"]
