"""GPyTorch kernels for multi-fidelity models. Those of several levels read the level, from 0, in the last column."""

from ._additive import AdditiveKernel
from ._autoregressive import AutoregressiveKernel
from ._discrepancy import DiscrepancyKernel

__all__ = ["AdditiveKernel", "AutoregressiveKernel", "DiscrepancyKernel"]
