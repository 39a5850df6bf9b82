"""The Gaussian likelihood that estimates unknown variances from replications. This is `Kriging`'s default."""

from typing import Any

import torch
from torch import Tensor

from ._base import RunNoise
from ._mixed import MixedNoiseLikelihood
from ._values import Values, for_rows


class ReplicatedNoiseLikelihood(MixedNoiseLikelihood):
    """Gives a run its known variance, or else that of its replications, or else one learned for its level.

    `Kriging` estimates these variances, and gives the result as `likelihood_`. In a stock GPyTorch model it acts as the
    `MixedNoiseLikelihood` of those estimates.

    Args:
        noise: The known or estimated variances of the training rows, of shape (n,).
        level: Their levels, counted from 0.
        estimated: 1 for each row whose noise is not known, which a fit therefore estimates afresh. By default, all.
        **options: The other arguments of `MixedNoiseLikelihood`.

    Raises:
        ValueError: As for `MixedNoiseLikelihood`.
    """

    _estimated: Tensor

    def __init__(self, noise: Values, level: Values, *, estimated: Values = 1.0, **options: Any) -> None:
        super().__init__(noise, level, **options)
        self.register_buffer(
            "_estimated", for_rows("estimated", estimated, self.noise.shape[-1], self.noise.device) > 0
        )

    def stored_noise(self) -> RunNoise | None:
        known = self._noise.masked_fill(self._estimated, torch.nan)
        return None if self._estimated.all() else RunNoise(known, self._weight * ~self._estimated)

    def run_noise(self, x: Tensor, variance: Tensor) -> RunNoise:
        return RunNoise(variance, torch.zeros_like(variance))
