"""Gaussian likelihoods for GPyTorch: noise that is known, learned by level, both, or correlated.

Each stores the noise of its training rows and applies it in training mode, and when `ExactGP` conditions on those
rows. Any other rows must bring their own: `noise=` for known variances, and `x` for the level.
"""

from ._correlated import CorrelatedNoiseLikelihood
from ._fixed import FixedNoiseLikelihood
from ._level import LevelNoiseLikelihood
from ._mixed import MixedNoiseLikelihood

__all__ = ["CorrelatedNoiseLikelihood", "FixedNoiseLikelihood", "LevelNoiseLikelihood", "MixedNoiseLikelihood"]
