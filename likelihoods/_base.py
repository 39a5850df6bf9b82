"""Deciding which rows a call is about, for every likelihood."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any

import torch
from gpytorch.distributions import MultivariateNormal
from gpytorch.likelihoods import _GaussianLikelihoodBase
from linear_operator.operators import LinearOperator
from torch import Tensor

from ._values import Values, for_rows, sized


@dataclass(frozen=True)
class Rows:
    """The rows that a call asks the noise of."""

    count: int
    x: Tensor | None
    are_training: bool

    def known_noise(self, stored: Tensor, given: Values | None) -> Tensor:
        """Return their known variances (..., count): those given, or else the stored ones for the training rows."""
        if given is not None:
            return for_rows("noise", given, self.count, stored.device)
        self.require_training("pass their variances as noise=")
        return sized("noise", stored, self.count)

    def require_training(self, remedy: str) -> None:
        if not self.are_training:
            raise ValueError(
                f"The noise of these rows is unknown: {remedy}. If they are the training rows, call model.train()."
            )


class NoiseLikelihood(_GaussianLikelihoodBase):
    """y = f + e with e ~ N(0, S), where a subclass supplies S."""

    def __init__(self) -> None:
        super().__init__(noise_covar=None)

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
