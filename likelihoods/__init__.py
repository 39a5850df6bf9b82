"""Gaussian likelihoods: noise that is known, learned by level, both, measured by replications, or correlated.

Each works as `Kriging(likelihood=...)`, and in a stock GPyTorch model. It stores the noise of its training rows, and
applies that in training mode and when `ExactGP` conditions on those rows. Any other rows must bring their own: `noise=`
for known variances, and `x` for the level.
"""

from ._correlated import CorrelatedNoiseLikelihood
from ._fixed import FixedNoiseLikelihood
from ._level import LevelNoiseLikelihood
from ._mixed import MixedNoiseLikelihood
from ._replicated import ReplicatedNoiseLikelihood

# This is also the registry: a model file can rebuild the likelihoods listed here.
__all__ = [
    "CorrelatedNoiseLikelihood",
    "FixedNoiseLikelihood",
    "LevelNoiseLikelihood",
    "MixedNoiseLikelihood",
    "ReplicatedNoiseLikelihood",
]
