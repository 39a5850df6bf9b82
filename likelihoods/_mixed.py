"""The Gaussian likelihood with known variances plus a learned variance for each level."""

from collections.abc import Sequence
from copy import deepcopy
from typing import Any, Self

import torch
from gpytorch.constraints import Interval
from gpytorch.priors import Prior
from linear_operator.operators import DiagLinearOperator, LinearOperator
from torch import Tensor

from ._base import Rows, RunNoise
from ._learned import LearnedNoiseLikelihood
from ._values import Values, append, fantasy_noise, for_rows, per_row, sized


class MixedNoiseLikelihood(LearnedNoiseLikelihood):
    """Independent noise with a known and a learned part: S = diag(noise + weight * level_noise[level]).

    The last column of the model's input must be the level. For other rows, call `likelihood(f, x, noise=...)`; their
    weight is 1 unless the call has `weight=`. Rows added by `get_fantasy_model` have weight 1.

    Args:
        noise: The known variances of the training rows, of shape (..., n). Zero is allowed; nothing is clamped.
        level: Their levels, of shape (..., n), counted from 0. Used when a call has no `x`.
        weight: How much of the learned part each row gets, of shape (..., n): a mask, or 1 / r for a mean of r runs.
            1 by default.
        num_levels: L. By default the length of `level_noise`, or one more than the highest `level`.
        level_noise: Starting variances, broadcast to (*batch, L).
        noise_prior: A prior on `level_noise`.
        noise_constraint: By default any variance from 0 up, learned on a log scale.
        batch_shape: Broadcast with the batch shape of `level_noise`.

    Raises:
        ValueError: The rows differ in number, a value is negative or not finite, or a level is out of range.
    """

    _noise: Tensor
    _weight: Tensor

    def __init__(
        self,
        noise: Values,
        level: Values,
        *,
        weight: Values | None = None,
        num_levels: int | None = None,
        level_noise: Values = 1.0,
        noise_prior: Prior | None = None,
        noise_constraint: Interval | None = None,
        batch_shape: Sequence[int] = (),
    ) -> None:
        noise = per_row("noise", noise)
        rows = noise.shape[-1]
        super().__init__(
            sized("level", per_row("level", level, noise.device), rows),
            num_levels=num_levels,
            level_noise=level_noise,
            noise_prior=noise_prior,
            noise_constraint=noise_constraint,
            batch_shape=batch_shape,
        )
        weight = for_rows("weight", 1.0 if weight is None else weight, rows, noise.device)
        self.register_buffer("_noise", noise)
        self.register_buffer("_weight", weight.detach().clone())

    @property
    def noise(self) -> Tensor:
        """The known variances of the training rows, of shape (..., n)."""
        return self._noise

    @noise.setter
    def noise(self, value: Values) -> None:
        self._noise = sized("noise", per_row("noise", value), self._weight.shape[-1]).to(self._noise)

    def stored_noise(self) -> RunNoise | None:
        return RunNoise(self._noise, self._weight)

    def run_noise(self, x: Tensor, variance: Tensor) -> RunNoise:
        return super().run_noise(x, variance)._replace(weight=self.learned_weight(x))

    def _covariance(
        self, rows: Rows, noise: Values | None = None, weight: Values | None = None, **given: Any
    ) -> LinearOperator:
        known = rows.known_noise(self._noise, noise)
        if weight is None:
            weight = self._weight if noise is None else 1.0
        return DiagLinearOperator(
            known + for_rows("weight", weight, rows.count, known.device) * self._learned_noise(rows)
        )

    def get_fantasy_likelihood(self, noise: Values | None = None) -> Self:
        new = fantasy_noise(noise, self._noise.device)
        copy = deepcopy(self)
        copy._noise = append(self._noise, new)
        copy._weight = append(self._weight, torch.ones_like(new))
        return copy
