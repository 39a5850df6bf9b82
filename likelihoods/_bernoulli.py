"""The Bernoulli likelihood, for binary outcomes."""

from typing import Any

import torch
from scipy import stats
from torch import Tensor

from mfgp._base.arrays import Array

from ._family import FamilyLikelihood


class BernoulliLikelihood(FamilyLikelihood):
    """Models runs that are 0 or 1. Their mean is the probability of a 1."""

    name, runs_are, limits, least_dispersion, measures = "bernoulli", "0 or 1", (0.0, 1.0), 1.0, False

    def allows(self, y: Array) -> Any:
        return (y == 0) | (y == 1)

    def start(self, y: Array, runs: Any) -> Array:
        return (y * runs + 0.5) / (runs + 1)

    def unit_variance(self, mean: Any) -> Any:
        return mean * (1 - mean)

    def distribution(self, mean: Array, variance: Array, runs: Any = 1) -> tuple[Any, Any]:
        return stats.binom(runs, mean.clip(1e-15, 1 - 1e-15)), runs

    def forward(self, function_samples: Tensor, *_: Any, **__: Any) -> torch.distributions.Distribution:
        return torch.distributions.Bernoulli(logits=function_samples)
