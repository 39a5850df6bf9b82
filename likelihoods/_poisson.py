"""The Poisson likelihood, for counts."""

import math
from typing import Any

import torch
from scipy import stats
from torch import Tensor

from mfgp._base.arrays import Array

from ._family import FamilyLikelihood, positive


class PoissonLikelihood(FamilyLikelihood):
    """Models counts, whose variance is at least their mean.

    `Kriging` estimates any overdispersion, and then predicts a run as negative binomial.
    """

    name, runs_are, limits, least_dispersion = "poisson", "a whole number from 0 up", (0.0, math.inf), 1.0

    def allows(self, y: Array) -> Any:
        return (y >= 0) & (y % 1 == 0)

    def start(self, y: Array, runs: Any) -> Array:
        return y + 0.5 / runs

    def unit_variance(self, mean: Any) -> Any:
        return mean

    def excess_variance(self, mean: Any) -> Any:
        return mean**2

    def distribution(self, mean: Array, variance: Array, runs: Any = 1) -> tuple[Any, Any]:
        total = positive(mean * runs)
        chance = (total / positive(variance * runs**2)).clip(1e-9, 1 - 1e-9)  # Poisson, as it nears 1
        return stats.nbinom(total * chance / (1 - chance), chance), runs

    def forward(self, function_samples: Tensor, *_: Any, **__: Any) -> torch.distributions.Distribution:
        return torch.distributions.Poisson(function_samples.exp())
