"""Noise that is not Gaussian: what `Kriging` needs to know of a family of distributions about a mean."""

import math
from typing import Any, ClassVar

import numpy as np
import torch
from gpytorch.likelihoods import _OneDimensionalLikelihood
from torch import Tensor

from mfgp._base.arrays import Array


class FamilyLikelihood(_OneDimensionalLikelihood):
    """The base of the likelihoods whose runs have a mean, and a variance that may depend on it.

    `Kriging` gives a run the variance `dispersion * unit_variance(mean) + learned * excess_variance(mean)`. It measures
    the dispersion from replications, and otherwise learns the second factor. In a stock variational GPyTorch model,
    the latent function is the mean on the scale of the family's usual link.

    Attributes:
        name: As `Kriging(likelihood=...)` takes it.
        runs_are: What it needs of every run, in words.
        limits: What the mean cannot pass.
        powers: The Box-Cox links to try, the usual one first. Between two limits, the link is the logit.
        least_dispersion: The dispersion of a run without replications, and the least of any.
        run_over_learned: A run's variance over what the Gaussian fit learns from `influence`.
        measures: Whether runs can tell more of their variance than that.
        shape: The one setting of its own, which the constructor takes; None if it has none.
    """

    name: ClassVar[str]
    runs_are: ClassVar[str] = "finite"
    limits: ClassVar[tuple[float, float]] = (-math.inf, math.inf)
    powers: ClassVar[tuple[float, ...]] = (0.0,)
    least_dispersion: ClassVar[float] = 0.0
    measures: ClassVar[bool] = True
    shape: float | None = None
    run_over_learned = 1.0

    def __init__(self) -> None:
        super().__init__()
        self.log_dispersion = torch.nn.Parameter(torch.zeros(()))  # for a stock model alone

    def allows(self, y: Array) -> Any:
        """Say which values a run can take.

        Args:
            y: The runs.

        Returns:
            A flag for each.
        """
        return (y >= self.limits[0]) & (y <= self.limits[1])

    def start(self, y: Array, runs: Any) -> Array:
        """Guess the sites' means from their own runs alone.

        Args:
            y: The mean of each site's runs.
            runs: Their numbers.

        Returns:
            Values strictly inside the limits.
        """
        return y

    def unit_variance(self, mean: Any) -> Any:
        """Give the variance of a run at a dispersion of 1.

        Args:
            mean: An array or tensor.

        Returns:
            The same kind of thing.
        """
        return 0 * mean + 1

    def excess_variance(self, mean: Any) -> Any:
        """Give the variance of a run for each unit of its level's learned variance.

        Args:
            mean: An array or tensor, in units of a typical mean.

        Returns:
            The same kind of thing, or None for a variance that is constant on the scale of the link.
        """
        return None

    def influence(self, residual: Array, variance: Array) -> Array:
        """Give the residuals that a Gaussian fit should see.

        Args:
            residual: Each lone run less its fitted mean.
            variance: The variance that the Gaussian fit has learned for it.

        Returns:
            The residuals themselves, unless the family discounts large ones.
        """
        return residual

    def distribution(self, mean: Array, variance: Array, runs: Any = 1) -> tuple[Any, Any]:
        """Match the mean of some runs to a distribution.

        Args:
            mean: Its expected value.
            variance: Its variance.
            runs: The number of runs.

        Returns:
            A frozen SciPy distribution, and the factor by which it describes that mean: `runs` if it is of their sum.

        Raises:
            NotImplementedError: The subclass does not give it.
        """
        raise NotImplementedError

    def forward(self, function_samples: Tensor, *_: Any, **__: Any) -> torch.distributions.Distribution:
        raise NotImplementedError


def positive(values: Array) -> Array:
    return np.maximum(values, 1e-150)
