"""The Student's t likelihood, for noise with heavy tails on both sides."""

from typing import Any

import torch
from scipy import stats
from torch import Tensor

from mfgp._base.arrays import Array

from ._family import FamilyLikelihood, positive


class StudentLikelihood(FamilyLikelihood):
    """Models runs as Student's t about the mean, so that an unreplicated outlier gets less weight.

    It estimates the mean only if the tails are symmetric. Replications are still averaged with equal weights.

    Args:
        freedom: The degrees of freedom.

    Raises:
        ValueError: `freedom` is not above 2, so the variance would not be finite.
    """

    name, powers = "student", (1.0,)
    shape: float

    def __init__(self, freedom: float = 4.0) -> None:
        super().__init__()
        if not 2 < freedom < 1e6:
            raise ValueError(f"freedom must be above 2, and finite, not {freedom!r}.")
        self.shape = nu = float(freedom)
        self.run_over_learned = nu / (nu - 2) * (nu + 1) / (nu + 3)

    def influence(self, residual: Array, variance: Array) -> Array:
        # The score over the Fisher information, whose variance is (nu + 3) / (nu + 1) times the scale squared.
        nu = self.shape
        return residual * (nu + 3) / (nu + residual**2 * (nu + 3) / (nu + 1) / positive(variance))

    def distribution(self, mean: Array, variance: Array, runs: Any = 1) -> tuple[Any, Any]:
        nu = self.shape
        return stats.t(nu, mean, (positive(variance) * (nu - 2) / nu) ** 0.5), 1

    def forward(self, function_samples: Tensor, *_: Any, **__: Any) -> torch.distributions.Distribution:
        return torch.distributions.StudentT(self.shape, function_samples, (self.log_dispersion / 2).exp())
