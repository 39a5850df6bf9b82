"""Draws of a level's prediction error, for sample curves."""

import numpy as np
from torch import Tensor

from mfgp._base.arrays import Indices
from mfgp._inference.data import to_device
from mfgp._models.field.level import LevelModel


class Errors:
    """Draws of a level's prediction error. Each is a random combination of the standardised leave-one-out errors."""

    def __init__(
        self, level: LevelModel, x: Tensor, count: int, generator: np.random.Generator, noisy: bool, widening: float
    ) -> None:
        self._level, self._x, self._widening = level, x, widening
        smooth, rough = (
            to_device(generator.standard_normal((count, len(x), len(level.x))), x.device) for _ in range(2)
        )
        self._blends, self._noise = level.error_root(x) @ smooth, rough if noisy else None
        self._below = level.below and Errors(level.below, x, count, generator, False, widening)

    def of(self, columns: Indices) -> Tensor:
        level, (errors, std) = self._level, self._level.leave_one_out(columns)
        patterns = to_device(errors / np.where(std > 0, std, 1.0), level.device)
        patterns[0] += ~patterns.any(0)
        patterns, moments = patterns / patterns.norm(dim=0), level.moments(self._x, columns)
        draws = self._blends @ patterns * (self._widening * moments.own).sqrt()
        if self._noise is not None:
            draws += self._noise @ patterns * moments.noise.sqrt()
        if self._below:
            sources, carry = level.carried(columns)
            draws += moments.rho * carry(self._below.of(sources))
        return draws
