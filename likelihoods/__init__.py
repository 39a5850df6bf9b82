"""Likelihoods for the noise of runs. Each works as `Kriging(likelihood=...)`, and in a stock GPyTorch model.

The Gaussian likelihoods have "Noise" in their names, and store the noise of their training rows. They apply it in
training mode and when `ExactGP` conditions on those rows. For other rows, pass `noise=` for known variances and `x` for
the level. The other likelihoods are families whose variance depends on the mean, and suit a variational model.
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
