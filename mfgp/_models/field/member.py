"""One way to model a field: a coding of its curves, with the kriging of the coded columns. A field averages a few."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from mfgp._base.arrays import Array, Indices
from mfgp._data.limits import Limits
from mfgp._data.links import Limited
from mfgp._models.field.codings import Coding, Columns
from mfgp._models.field.level import LevelModel
from mfgp._models.mixture.component import Latent


class Member(NamedTuple):
    coding: Coding
    levels: tuple[LevelModel, ...]  # of the coded columns, up to the one that it predicts
    weight: float = 1.0
    widening: float = 1.0  # a factor on the variance of its predictions
    noise: Array | None = None  # of each output in one run, if the coding mixes the outputs and so blurs that

    def describe(self) -> str:
        return self.coding.describe() + ", given the whole field below" * self.levels[-1].by_state

    def decoded(self, coded: Columns, columns: Indices, grid: Array, limits: Limits, noisy: bool = False) -> Latent:
        mean, variance = self.coding.decode(coded, columns, grid)
        if noisy and self.noise is not None:
            variance = variance + mean.new_tensor(self.noise[columns])
        return Latent(mean, variance, Limited(self.coding.link, limits))

    def at(self, x: Tensor, spread: bool, noisy: bool) -> Columns:
        """Give the posterior of the coded columns at scaled points. Without `spread`, the variances are left as 0."""

        def moments(columns: Indices) -> tuple[Tensor, Tensor]:
            found = self.levels[-1].moments(x, columns, spread)
            return found.mean, self.widening * found.variance + found.noise * (spread and noisy and self.noise is None)

        return remembering(moments)

    def held_out(self) -> Columns:
        """Give the prediction of each site's coded columns from the other sites, noise included."""
        level = self.levels[-1]

        def moments(columns: Indices) -> tuple[Tensor, Tensor]:
            errors, std = level.leave_one_out(columns)
            return torch.from_numpy(level.data.y[:, columns] - errors), torch.from_numpy(self.widening * std**2)

        return remembering(moments)


def remembering(moments: Columns) -> Columns:
    """Keep the last answer, since most codings ask for all their columns for each chunk of the outputs."""
    last: dict[bytes, tuple[Tensor, Tensor]] = {}

    def remembered(columns: Indices) -> tuple[Tensor, Tensor]:
        if (key := np.asarray(columns).tobytes()) not in last:
            last.clear()
            last[key] = moments(columns)
        return last[key]

    return remembered
