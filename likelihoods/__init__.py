"""Kinds of noise. Each works as `Kriging(likelihood=...)`, and in a stock GPyTorch model.

The Gaussian ones, named for their noise, store that of their training rows. They apply it in training mode and when
`ExactGP` conditions on those rows. Other rows bring their own: `noise=` for known variances, and `x` for the level.
The rest are families whose variance follows the mean, and suit a variational model.
"""

from ._bernoulli import BernoulliLikelihood
from ._correlated import CorrelatedNoiseLikelihood
from ._fixed import FixedNoiseLikelihood
from ._gamma import GammaLikelihood
from ._level import LevelNoiseLikelihood
from ._mixed import MixedNoiseLikelihood
from ._poisson import PoissonLikelihood
from ._replicated import ReplicatedNoiseLikelihood
from ._student import StudentLikelihood

# This is also the registry: a model file can rebuild those listed here, and a family's `name` works as an option.
__all__ = [
    "BernoulliLikelihood",
    "CorrelatedNoiseLikelihood",
    "FixedNoiseLikelihood",
    "GammaLikelihood",
    "LevelNoiseLikelihood",
    "MixedNoiseLikelihood",
    "PoissonLikelihood",
    "ReplicatedNoiseLikelihood",
    "StudentLikelihood",
]
