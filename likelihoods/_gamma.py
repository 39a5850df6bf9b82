"""Skewed noise that grows with the mean, as of waits, lifetimes and costs."""

import math
from typing import Any

import numpy as np
import torch
from scipy import stats
from torch import Tensor

from mfgp._base.arrays import Array

from ._family import FamilyLikelihood, positive


class GammaLikelihood(FamilyLikelihood):
    """Runs that are not negative, with a variance in proportion to mean ** power.

    The fit of the mean uses those two moments alone, so it suits log-normal runs too. One run is taken as gamma.

    Args:
        power: 2 is a constant coefficient of variation. 1.5 suits runs of which many are exactly 0.

    Raises:
        ValueError: `power` is not from 1 to 3.
    """

    name, runs_are, limits, powers = "gamma", "at least 0", (0.0, math.inf), (0.0, 0.5, -0.5)
    shape: float

    def __init__(self, power: float = 2.0) -> None:
        super().__init__()
        if not 1 <= power <= 3:
            raise ValueError(f"power must be from 1 to 3, not {power!r}.")
        self.shape = float(power)

    def start(self, y: Array, runs: Any) -> Array:
        return np.where(y > 0, y, np.quantile(y[y > 0], 0.25) / runs if (y > 0).any() else 1.0)

    def unit_variance(self, mean: Any) -> Any:
        return mean**self.shape

    def excess_variance(self, mean: Any) -> Any:
        return mean**self.shape

    def distribution(self, mean: Array, variance: Array, runs: Any = 1) -> tuple[Any, Any]:
        scale = positive(variance) / positive(mean)
        return stats.gamma((positive(mean) / scale).clip(1e-6, 1e12), scale=scale.clip(min=1e-12 * mean)), 1

    def forward(self, function_samples: Tensor, *_: Any, **__: Any) -> torch.distributions.Distribution:
        log_rate = (1 - self.shape) * function_samples - self.log_dispersion
        return torch.distributions.Gamma((function_samples + log_rate).exp(), log_rate.exp())
