"""The interface that every Gaussian likelihood offers to `Kriging` and to GPyTorch."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any, NamedTuple

import torch
from gpytorch.distributions import MultivariateNormal
from gpytorch.likelihoods import _GaussianLikelihoodBase
from linear_operator.operators import LinearOperator
from torch import Tensor

from ._values import Values, for_rows, require, sized


@dataclass(frozen=True)
class Rows:
    """The rows whose noise GPyTorch is asking for."""

    count: int
    x: Tensor | None
    are_training: bool

    def known_noise(self, stored: Tensor, given: Values | None) -> Tensor:
        """Return the rows' known variances (..., count): those given, or else the stored training variances."""
        if given is not None:
            return for_rows("noise", given, self.count, stored.device)
        self.require_training("pass their variances as noise=")
        return sized("noise", stored, self.count)

    def require_training(self, remedy: str) -> None:
        if not self.are_training:
            raise ValueError(
                f"The noise of these rows is unknown: {remedy}. If they are the training rows, call model.train()."
            )


class RunNoise(NamedTuple):
    """The noise of n runs: S = covariance + diag(variance + weight * level_noise[level]).

    Attributes:
        variance: The (n,) known variances. NaN marks one to estimate from the replications.
        weight: The (n,) multiples of the level's learned variance.
        covariance: The (n, n) known covariances, zero on the diagonal; None for independent runs.
    """

    variance: Tensor
    weight: Tensor
    covariance: Tensor | None = None


class NoiseLikelihood(_GaussianLikelihoodBase):
    """The base of mfgp's Gaussian likelihoods: y = f + e with e ~ N(0, S).

    `Kriging` calls three of its methods: `stored_noise`, `run_noise` and `learned_weight`. In those, `x` is
    (n, d + 1): the inputs in the data's units, with a category as its index in the sorted labels, and then the level
    from 0.
    """

    def __init__(self) -> None:
        super().__init__(noise_covar=None)

    def stored_noise(self) -> RunNoise | None:
        """Return the noise that the likelihood stores for its training rows.

        Returns:
            Their noise, or None if they are treated like any other runs.
        """
        return None

    def run_noise(self, x: Tensor, variance: Tensor) -> RunNoise:
        """Compute the noise of runs that the likelihood does not store, such as those of an `update`.

        Args:
            x: The runs' inputs and levels.
            variance: Their `noise_var`, with NaN where none was given.

        Returns:
            Their noise.

        Raises:
            ValueError: This kind of noise needs a variance that is missing, or takes none.
        """
        require(~variance.isnan(), variance, f"{type(self).__name__} needs the variance of every run")
        return RunNoise(variance, torch.zeros_like(variance))

    def learned_weight(self, x: Tensor) -> Tensor:
        """Compute the multiple of its level's learned variance that each new run would have.

        Args:
            x: The new runs' inputs and levels.

        Returns:
            A multiple for each run: 1, unless a subclass overrides this.
        """
        return torch.ones_like(x[..., -1])

    @abstractmethod
    def _covariance(self, rows: Rows, **given: Any) -> LinearOperator:
        """Return S, of shape (..., rows.count, rows.count). `given` holds the call's keyword arguments."""

    def _shaped_noise_covar(self, base_shape: torch.Size, *params: Any, **kwargs: Any) -> LinearOperator:
        x: Any = params[0] if params else None
        # The number of rows proves nothing. ExactGP marks its training rows by passing its list of inputs whole,
        # where callers pass a tensor.
        from_model = isinstance(x, list | tuple)
        if from_model:
            x = x[0]
        return self._covariance(Rows(base_shape[-1], x, from_model or self.training), **kwargs)

    def marginal(self, function_dist: MultivariateNormal, *params: Any, **kwargs: Any) -> MultivariateNormal:
        mean, covariance = function_dist.mean, function_dist.lazy_covariance_matrix
        noise = self._shaped_noise_covar(mean.shape, *params, **kwargs).to(mean.dtype)
        batch = torch.broadcast_shapes(function_dist.batch_shape, noise.batch_shape)
        if batch != covariance.batch_shape:
            # A lazy kernel expands by repeating x, which goes wrong when the kernel has a batch of its own.
            covariance = covariance.evaluate_kernel()
        return type(function_dist)(mean.expand(*batch, -1), covariance + noise)
