"""The Gaussian likelihood with one learned variance for each level."""

from typing import Any

from linear_operator.operators import DiagLinearOperator, LinearOperator
from torch import Tensor

from ._base import Rows, RunNoise
from ._learned import LearnedNoiseLikelihood
from ._values import Values, require


class LevelNoiseLikelihood(LearnedNoiseLikelihood):
    """Independent noise with one learned variance for each level: S = diag(level_noise[level]).

    The last column of the model's input must be the level. For other rows, call `likelihood(f, x)`. In
    `Kriging`, repeated rows stay separate observations of that one variance.

    Args:
        level: The levels of the training rows, of shape (..., n), counted from 0. Used when a call has no `x`.
        num_levels: L. By default the length of `level_noise`, or one more than the highest `level`.
        level_noise: Starting variances, broadcast to (*batch, L).
        noise_prior: A prior on `level_noise`.
        noise_constraint: By default any variance from 0 up, learned on a log scale.
        batch_shape: Broadcast with the batch shape of `level_noise`.

    Raises:
        ValueError: A level is out of range, or `level_noise` has the wrong shape or breaks its constraint.
    """

    def run_noise(self, x: Tensor, variance: Tensor) -> RunNoise:
        require(variance.isnan(), variance, "LevelNoiseLikelihood takes no known variance: use MixedNoiseLikelihood")
        return RunNoise(variance.nan_to_num(), self.learned_weight(x))

    def _covariance(self, rows: Rows, noise: Values | None = None, **given: Any) -> LinearOperator:
        if noise is not None:
            raise ValueError("LevelNoiseLikelihood takes no noise=; use MixedNoiseLikelihood for known variances.")
        weight = 1.0 if rows.x is None or rows.x.ndim == 1 else self.learned_weight(rows.x)
        return DiagLinearOperator(self._learned_noise(rows) * weight)
