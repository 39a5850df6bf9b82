"""The gamma likelihood, for skewed noise that grows with the mean, as in waits, lifetimes and costs."""

import math
from typing import Any

import numpy as np
import torch
from scipy import stats
from torch import Tensor

from mfgp._base.arrays import Array

from ._family import FamilyLikelihood, positive


def _gamma(mean: Array, variance: Array) -> Any:
    scale = positive(variance) / positive(mean)
    return stats.gamma((positive(mean) / scale).clip(1e-6, 1e12), scale=scale.clip(min=1e-12 * mean))


class _ZeroOrGamma:
    """A zero-inflated gamma with the given mean and variance, and the methods of a frozen SciPy distribution.

    The probability of exactly 0 is that of the Tweedie distribution with this `power`.
    """

    dist = stats.gamma

    def __init__(self, mean: Array, variance: Array, power: float) -> None:
        self._chance = -np.expm1(-positive(mean**2 / positive(variance)) / (2 - power))  # of a run above 0
        size = mean / self._chance
        self._above = _gamma(size, (variance + mean**2) / self._chance - size**2)

    def cdf(self, y: Array) -> Any:
        return np.where(y < 0, 0.0, 1 - self._chance * self._above.sf(y))

    def ppf(self, probability: Any) -> Any:
        return self._above.isf(np.minimum((1 - probability) / self._chance, 1.0))

    def logpdf(self, y: Array) -> Any:
        return np.log(self._chance) + self._above.logpdf(y)

    def rvs(self, shape: tuple[int, ...], random_state: np.random.Generator) -> Any:
        return (random_state.random(shape) < self._chance) * self._above.rvs(shape, random_state=random_state)


class GammaLikelihood(FamilyLikelihood):
    """Models non-negative runs whose variance is proportional to mean ** power.

    The mean is fitted from those two moments alone, so log-normal runs suit it too. A new run is predicted as gamma.

    Args:
        power: 2 is a constant coefficient of variation. Below 2, a run may be exactly 0; 1.5 suits many such runs.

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
        return _ZeroOrGamma(mean, variance, self.shape) if self.shape < 2 else _gamma(mean, variance), 1

    def forward(self, function_samples: Tensor, *_: Any, **__: Any) -> torch.distributions.Distribution:
        log_rate = (1 - self.shape) * function_samples - self.log_dispersion
        return torch.distributions.Gamma((function_samples + log_rate).exp(), log_rate.exp())
