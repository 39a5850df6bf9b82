"""The kernel of a fitted model, which takes rows in the data's own units."""

from collections.abc import Sequence

import torch
from gpytorch.kernels import Kernel
from torch import Tensor

from mfgp._base.columns import BELOW

from ._autoregressive import AutoregressiveKernel
from ._terms import Part, parts_of
from ._warp import warp


class FittedKernel(AutoregressiveKernel):
    """An `AutoregressiveKernel` that scales, and may warp, the inputs itself. Its levels' kernels see the unit cube.

    Rows are [x, level], or [x, trend columns, level], which varying coefficients need. Each of those is one more
    process, loaded by its level and by its standardised column. `centre` and `span` scale x and the trend columns,
    after a log of each column that has a `floor`, below which that log follows its tangent.

    Args:
        kernels: The kernel of each level, then that of each varying coefficient.
        inputs: The number of columns of x.
        trend_levels: The level that each trend column enters.
        varying: The trend columns whose coefficients vary.
        warped: Whether each input is warped, by `bend`.
        assumes: The names of the priors that its fit had, which a fit that starts from it has too.
    """

    def __init__(
        self,
        kernels: Sequence[Kernel],
        inputs: int,
        trend_levels: list[int],
        varying: list[int],
        warped: bool,
        assumes: Sequence[str] = (),
    ) -> None:
        levels = len(kernels) - len(varying)
        super().__init__(kernels[:levels])
        self.coefficients = torch.nn.ModuleList(kernels[levels:])
        self.inputs, self.trend_levels, self.varying, self.warped = inputs, trend_levels, varying, warped
        self.assumes = list(assumes)
        self.raw_bend = torch.nn.Parameter(self.raw_rho.new_zeros(inputs * warped))
        self.register_buffer("centre", self.raw_rho.new_tensor([0.5] * inputs + [0.0] * len(trend_levels)))
        self.register_buffer("span", torch.ones_like(self.centre))
        self.register_buffer("floor", torch.zeros_like(self.centre))

    @property
    def bend(self) -> Tensor:
        return self.raw_bend.clone()

    @bend.setter
    def bend(self, value: Tensor) -> None:
        self.initialize(raw_bend=value)

    def _parts(self) -> list[Part]:
        parts = [part for level, kernel in enumerate(self.kernels) for part in parts_of(kernel, level=level)]
        for column, kernel in zip(self.varying, self.coefficients, strict=True):
            level = self.trend_levels[column]
            number = self.trend_levels[: column + 1].count(level)  # among its level's columns, from 1
            parts += parts_of(kernel, level=level, role=f"trend{number}", times=column)
        # The terms that use the level below come last, as they do in a saved model's hyperparameters.
        return sorted(parts, key=lambda part: BELOW in (part.term.times, part.term.over))

    def _processes(self) -> Sequence[Kernel]:
        return [*self.kernels, *self.coefficients]

    def _split(self, x: Tensor) -> tuple[Tensor, Tensor]:
        columns, loadings = super()._split(x)
        width, widest = columns.shape[-1], self.centre.shape[-1]
        if width != widest and (self.varying or width != self.inputs):
            trends = f"{widest - self.inputs} trend column(s), " * bool(self.varying)
            raise ValueError(f"x has {width + 1} columns, but needs {self.inputs} input(s), {trends}then the level.")
        floor = self.floor[..., None, :width]
        least = floor.where(floor > 0, 1.0)
        inside = columns.maximum(least)
        columns = (inside.log() + (columns - inside) / least).where(floor > 0, columns)
        scaled = (columns - self.centre[..., None, :width]) / self.span[..., None, :width]
        inputs = scaled[..., : self.inputs]
        varied = [loadings[..., self.trend_levels[j], None] * scaled[..., self.inputs + j, None] for j in self.varying]
        inputs = warp(inputs, self.raw_bend.unsqueeze(-2))[0] if self.warped else inputs
        return inputs + 0.5, torch.cat([loadings, *varied], -1)
