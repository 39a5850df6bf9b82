"""The Gaussian likelihood with a known variance for each row."""

from copy import deepcopy
from typing import Any, Self

from linear_operator.operators import DiagLinearOperator, LinearOperator
from torch import Tensor

from ._base import NoiseLikelihood, Rows, RunNoise
from ._values import Values, append, fantasy_noise, per_row


class FixedNoiseLikelihood(NoiseLikelihood):
    """Independent noise of known variance: S = diag(noise).

    For m other rows, call `likelihood(f, noise=...)` with a number or shape (..., m).

    Args:
        noise: The variances of the training rows, of shape (..., n). Zero is exact; nothing is clamped.

    Raises:
        ValueError: A variance is negative or not finite.

    Examples:
        >>> from mfgp import Kriging
        >>> from mfgp.likelihoods import FixedNoiseLikelihood
        >>> model = Kriging(likelihood=FixedNoiseLikelihood([0.1, 0.1, 0.0])).fit([0.0, 0.5, 1.0], [1.0, 3.0, 2.0])
    """

    _noise: Tensor

    def __init__(self, noise: Values) -> None:
        super().__init__()
        self.register_buffer("_noise", per_row("noise", noise))

    @property
    def noise(self) -> Tensor:
        """The variances of the training rows, of shape (..., n)."""
        return self._noise

    @noise.setter
    def noise(self, value: Values) -> None:
        self._noise = per_row("noise", value).to(self._noise)

    def stored_noise(self) -> RunNoise:
        return RunNoise(self._noise, 0 * self._noise)

    def _covariance(self, rows: Rows, noise: Values | None = None, **given: Any) -> LinearOperator:
        return DiagLinearOperator(rows.known_noise(self._noise, noise))

    def get_fantasy_likelihood(self, noise: Values | None = None) -> Self:
        copy = deepcopy(self)
        copy.noise = append(self._noise, fantasy_noise(noise, self._noise.device))
        return copy
