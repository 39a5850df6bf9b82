"""The Gaussian likelihood with a known noise covariance between rows."""

from copy import deepcopy
from typing import Any, NoReturn, Self

import torch
from gpytorch.distributions import MultivariateNormal
from linear_operator.operators import DenseLinearOperator, DiagLinearOperator, LinearOperator
from torch import Tensor
from torch.nn.functional import pad

from ._base import NoiseLikelihood, Rows, RunNoise
from ._values import Values, as_float64, fantasy_noise, for_rows, require, sized

# Relative to the matrix's size; loose enough for one that was computed in float32.
_ROUNDING = 1e-6


class CorrelatedNoiseLikelihood(NoiseLikelihood):
    """Noise of known covariance, as from common random numbers: S = noise_cov.

    For m other rows, call `likelihood(f, noise_cov=...)` with shape (..., m, m), or `likelihood(f, noise=...)` with
    their variances. The noise of other rows is taken as independent of the training rows' noise.

    Args:
        noise_cov: The covariance of the training rows' noise, of shape (..., n, n). It may be singular.

    Raises:
        ValueError: It is not a finite, symmetric, positive semi-definite matrix.
    """

    _noise_cov: Tensor

    def __init__(self, noise_cov: Values) -> None:
        super().__init__()
        self.register_buffer("_noise_cov", _checked(noise_cov).detach())

    @property
    def noise_cov(self) -> Tensor:
        """The covariance of the training rows' noise, of shape (..., n, n)."""
        return self._noise_cov

    @noise_cov.setter
    def noise_cov(self, value: Values) -> None:
        self._noise_cov = _checked(value).detach().to(self._noise_cov)

    def stored_noise(self) -> RunNoise:
        variance = self._noise_cov.diagonal()
        return RunNoise(variance, 0 * variance, self._noise_cov - variance.diag())

    def _covariance(
        self, rows: Rows, noise: Values | None = None, noise_cov: Values | None = None, **given: Any
    ) -> LinearOperator:
        matrix = self._noise_cov
        if noise is not None and noise_cov is not None:
            raise ValueError("Pass noise= or noise_cov=, not both.")
        if noise is not None:
            return DiagLinearOperator(for_rows("noise", noise, rows.count, matrix.device))
        if noise_cov is None:
            rows.require_training("pass their covariance as noise_cov= or their variances as noise=")
        else:
            matrix = _checked(noise_cov, matrix.device)
        return DenseLinearOperator(sized("noise_cov", matrix, rows.count))

    def forward(self, function_samples: Tensor, *params: Any, **kwargs: Any) -> MultivariateNormal:
        return MultivariateNormal(function_samples, self._shaped_noise_covar(function_samples.shape, *params, **kwargs))

    def expected_log_prob(self, *args: Any, **kwargs: Any) -> NoReturn:
        # The inherited method would drop the correlations silently.
        raise NotImplementedError("Correlated noise has no expected log probability by row; use an ExactGP.")

    def get_fantasy_likelihood(self, noise: Values | None = None) -> Self:
        old = self._noise_cov
        new = fantasy_noise(noise, old.device).to(old)
        copy = deepcopy(self)
        copy._noise_cov = pad(old, (0, new.shape[-1]) * 2) + pad(new, (old.shape[-1], 0)).diag_embed()
        return copy


def _checked(noise_cov: Values, device: torch.device | None = None) -> Tensor:
    matrix = as_float64(noise_cov, device)
    if matrix.ndim < 2 or matrix.shape[-2] != matrix.shape[-1] or matrix.shape[-1] == 0:
        raise ValueError(f"noise_cov must have shape (..., n, n), not {tuple(matrix.shape)}.")
    require(matrix.isfinite(), matrix, "noise_cov must be finite")
    size = matrix.abs().amax(dim=(-2, -1), keepdim=True)
    require((matrix - matrix.mT).abs() <= _ROUNDING * size, matrix, "noise_cov must be symmetric")
    matrix = (matrix + matrix.mT) / 2
    eigenvalues = torch.linalg.eigvalsh(matrix.detach())
    lowest, highest = eigenvalues[..., 0], eigenvalues[..., -1]
    require(lowest >= -_ROUNDING * highest, lowest, "noise_cov must have no negative eigenvalue")
    return matrix
