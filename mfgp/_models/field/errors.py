"""Draws of a level's prediction error, for sample curves."""

import numpy as np
from torch import Tensor

from mfgp._base.arrays import Array, Indices
from mfgp._inference.data import to_device
from mfgp._models.field.codings import Components
from mfgp._models.field.level import LevelModel
from mfgp._models.field.member import Member


class Errors:
    """Each draw is a random combination of patterns over the columns: the standardised leave-one-out errors.

    Principal components are taken as independent, so each of those is a pattern of its own.
    """

    def __init__(
        self, level: LevelModel, x: Tensor, count: int, generator: np.random.Generator, noisy: bool, member: Member
    ) -> None:
        self._level, self._x, self._widening = level, x, member.widening
        self._independent = isinstance(member.coding, Components)
        shape = count, len(x), level.size if self._independent else len(level.x)
        smooth, rough = (to_device(generator.standard_normal(shape), x.device) for _ in range(2))
        self._blends, self._noise = level.error_root(x) @ smooth, rough if noisy else None
        self._below = level.below and Errors(level.below, x, count, generator, False, member)

    def _patterns(self, columns: Indices) -> Array:
        if self._independent:
            return np.eye(self._level.size)[:, columns]
        errors, std = self._level.leave_one_out(columns)
        patterns = errors / np.where(std > 0, std, 1.0)
        patterns[0] += ~patterns.any(axis=0)
        return np.asarray(patterns / np.linalg.norm(patterns, axis=0))

    def of(self, columns: Indices) -> Tensor:
        level = self._level
        patterns, moments = to_device(self._patterns(columns), level.device), level.moments(self._x, columns)
        draws = self._blends @ patterns * (self._widening * moments.own).sqrt()
        if self._noise is not None:
            draws += self._noise @ patterns * moments.noise.sqrt()
        if self._below:
            sources, carry = level.carried(columns)
            draws += moments.rho * carry(self._below.of(sources))
        return draws
