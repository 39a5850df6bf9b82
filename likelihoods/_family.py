"""The interface that a non-Gaussian family of distributions offers to `Kriging`."""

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
        runs_are: The values that a run may take, in words, for error messages.
        limits: The lower and upper bounds of the mean.
        powers: The powers of the Box-Cox links to try, the usual one first. Between two limits, the link is the logit.
        least_dispersion: The dispersion of a run without replications, which is also its lower bound.
        run_over_learned: The ratio of a run's variance to the variance that is learned from `influence`'s residuals.
        measures: Whether the dispersion is estimated from the runs. If not, it is `least_dispersion`.
        shape: The family's shape parameter, which the constructor takes; None if it has none.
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
        self.log_dispersion = torch.nn.Parameter(torch.zeros(()))  # used only in a stock GPyTorch model

    def allows(self, y: Array) -> Any:
        """Say which values a run can take.

        Args:
            y: The runs.

        Returns:
            True for each value that is possible.
        """
        return (y >= self.limits[0]) & (y <= self.limits[1])

    def start(self, y: Array, runs: Any) -> Array:
        """Compute starting values for the sites' means, each from that site's runs alone.

        Args:
            y: The mean of each site's runs.
            runs: The number of runs at each site.

        Returns:
            Values strictly inside the limits.
        """
        return y

    def unit_variance(self, mean: Any) -> Any:
        """Evaluate the variance function, which is the variance of a run at a dispersion of 1.

        Args:
            mean: An array or tensor.

        Returns:
            The variances, of the same type as `mean`.
        """
        return 0 * mean + 1

    def excess_variance(self, mean: Any) -> Any:
        """Compute the extra variance of a run for each unit of its level's learned variance.

        Args:
            mean: An array or tensor, in units of a typical mean.

        Returns:
            The variances, of the same type as `mean`; or None if the variance is constant on the scale of the link.
        """
        return None

    def influence(self, residual: Array, variance: Array) -> Array:
        """Apply the influence function, which gives the residuals that the Gaussian fit uses.

        Args:
            residual: Each unreplicated run minus its fitted mean.
            variance: The variance that the Gaussian fit has learned for it.

        Returns:
            The residuals themselves, unless the family discounts large ones.
        """
        return residual

    def distribution(self, mean: Array, variance: Array, runs: Any = 1) -> tuple[Any, Any]:
        """Build the distribution of the mean of some runs, by matching its first two moments.

        Args:
            mean: The expected value of the runs' mean.
            variance: The variance of the runs' mean.
            runs: The number of runs.

        Returns:
            A frozen SciPy distribution, and a factor: 1 if it describes the runs' mean, and `runs` if their sum.

        Raises:
            NotImplementedError: The subclass does not implement it.
        """
        raise NotImplementedError

    def forward(self, function_samples: Tensor, *_: Any, **__: Any) -> torch.distributions.Distribution:
        raise NotImplementedError


def positive(values: Array) -> Array:
    """Raise zeros and negative values to a tiny positive number, so that they can divide."""
    return np.maximum(values, 1e-150)
