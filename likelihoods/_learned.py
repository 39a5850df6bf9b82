"""The base of the likelihoods that learn a noise variance for each level."""

from collections.abc import Sequence

import torch
from gpytorch.constraints import Interval, Positive
from gpytorch.priors import Prior
from torch import Tensor

from mfgp._base.accessors import accessors

from ._base import NoiseLikelihood, Rows
from ._values import Values, as_float64, non_negative, per_row, require, sized


class LearnedNoiseLikelihood(NoiseLikelihood):
    """Holds the parameter `level_noise`, and looks up its value for any rows."""

    _level: Tensor

    def __init__(
        self,
        level: Values,
        *,
        num_levels: int | None = None,
        level_noise: Values = 1.0,
        noise_prior: Prior | None = None,
        noise_constraint: Interval | None = None,
        batch_shape: Sequence[int] = (),
    ) -> None:
        super().__init__()
        level = per_row("level", level)
        start = as_float64(level_noise, level.device)
        if num_levels is None:
            num_levels = start.shape[-1] if start.ndim else int(level.max()) + 1
        self.register_buffer("_level", _level_index("level", level, num_levels))

        batch = torch.broadcast_shapes(tuple(batch_shape), start.shape[:-1])
        self.raw_level_noise = torch.nn.Parameter(start.new_zeros(*batch, num_levels))
        if noise_constraint is None:
            # On a log scale there is no floor, and steps do not depend on the units of y.
            noise_constraint = Positive(transform=torch.exp, inv_transform=torch.log)
        self.register_constraint("raw_level_noise", noise_constraint.to(level.device))
        self.level_noise = start
        if noise_prior is not None:
            self.register_prior("level_noise_prior", noise_prior, *accessors("level_noise"))

    @property
    def level_noise(self) -> Tensor:
        """The learned variance of each level, of shape (*batch, L)."""
        return self.raw_level_noise_constraint.transform(self.raw_level_noise)

    @level_noise.setter
    def level_noise(self, value: Values) -> None:
        raw, constraint = self.raw_level_noise, self.raw_level_noise_constraint
        variance = non_negative("level_noise", value, raw.device).detach()
        try:
            variance = variance.expand_as(raw)
        except RuntimeError:
            raise ValueError(
                f"level_noise has shape {tuple(variance.shape)} but needs {tuple(raw.shape)}: one value for each level."
            ) from None
        if not constraint.check(variance):
            raise ValueError(f"level_noise must lie within noise_constraint, {constraint}.")
        self.initialize(raw_level_noise=constraint.inverse_transform(variance))

    def _learned_noise(self, rows: Rows) -> Tensor:
        """Return each row's learned variance, of shape (..., rows.count)."""
        variance = self.level_noise
        if rows.x is None:
            rows.require_training("pass x, whose last column is the level")
            if self._level.shape[-1] != rows.count:
                raise ValueError(
                    f"level is for {self._level.shape[-1]} rows but there are {rows.count}; "
                    "pass x, whose last column is the level."
                )
            level = self._level
        else:
            column = rows.x if rows.x.ndim == 1 else rows.x[..., -1]
            level = _level_index("The last column of x", sized("x", column, rows.count), variance.shape[-1])
        batch = torch.broadcast_shapes(variance.shape[:-1], level.shape[:-1])
        return variance.expand(*batch, -1).gather(-1, level.expand(*batch, -1))


def _level_index(name: str, level: Tensor, num_levels: int) -> Tensor:
    valid = (level >= 0) & (level < num_levels) & (level == level.round())
    require(valid, level, f"{name} must hold levels, whole numbers from 0 to {num_levels - 1}")
    return level.long()
