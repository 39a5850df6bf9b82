"""Data as the solvers take them: scaled, sorted by level, and stacked in a batch."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor

from mfgp._base.arrays import Array, Indices

# No observation's noise variance is below this share of its prior variance.
BASE_JITTER = 1e-11


class ScaledData(NamedTuple):
    """The scaled data of one problem as NumPy arrays, with a row for each observation, sorted by level."""

    x: Array  # (n, d), with the training design in [-1/2, 1/2]
    level: Indices
    basis: Array  # (n, p) trend columns, before rho
    y: Array
    noise: Array  # the known part of the noise variance
    noise_weight: Array  # (n, learned noise variances)
    noise_cov: Array | None = None  # (n, n), zero on the diagonal
    direction: Array | None = None  # (n, d); a row that is not zero observes that derivative

    def take(self, rows: Indices) -> "ScaledData":
        cov = None if self.noise_cov is None else self.noise_cov[np.ix_(rows, rows)]
        direction = None if self.direction is None else self.direction[rows]
        return ScaledData(*(column[rows] for column in self[:6]), cov, direction)  # type: ignore[call-arg,arg-type]


@dataclass(frozen=True)
class Points:
    """The points at which sum_l mix[l] * Y_l(x), or its derivative along `direction`, is observed or predicted."""

    x: Tensor  # (B, n, d)
    mix: Tensor  # (B, n, L); a row of zeros is padding
    basis: Tensor  # (B, n, p)
    starts: tuple[int, ...]  # rows before starts[l] hold nothing of level l
    direction: Tensor | None = None

    def are_values(self) -> Tensor:
        """Mark the (B, n) rows that are neither padding nor derivatives."""
        real = self.mix.sum(-1) > 0
        return real if self.direction is None else real & (self.direction == 0).all(-1)

    def rows(self, index: slice) -> "Points":
        """Take a slice of the rows. They must be values and not derivatives, and may be in any order of levels."""
        return Points(self.x[:, index], self.mix[:, index], self.basis[:, index], (0,) * len(self.starts))

    def members(self, index: Tensor | slice) -> "Points":
        direction = None if self.direction is None else self.direction[index]
        return Points(self.x[index], self.mix[index], self.basis[index], self.starts, direction)


@dataclass(frozen=True)
class DataBatch:
    """A batch of designs on a device. Padding has no signal and unit noise, so it changes no result."""

    points: Points
    y: Tensor
    noise: Tensor
    noise_weight: Tensor
    noise_cov: Tensor | None
    jitter: float = BASE_JITTER

    def noise_variance(self, learned: Tensor) -> Tensor:
        """Compute the (B, n) noise variances, given the (B, .) learned ones."""
        return self.noise + (self.noise_weight * learned[:, None]).sum(-1) if learned.shape[1] else self.noise

    def members(self, index: Tensor | slice) -> "DataBatch":
        return replace(
            self,
            points=self.points.members(index),
            y=self.y[index],
            noise=self.noise[index],
            noise_weight=self.noise_weight[index],
            noise_cov=None if self.noise_cov is None else self.noise_cov[index],
        )


def to_device(values: ArrayLike, device: torch.device) -> Tensor:
    return send(torch.from_numpy(np.array(values, dtype=np.float64, order="C")), device)


def send(tensor: Tensor, device: torch.device) -> Tensor:
    """Move a tensor. A copy to a GPU joins its queue of work, and only a copy back has to wait for that."""
    return tensor.to(device, non_blocking=device.type == "cuda")


def to_host(*tensors: Tensor) -> list[Tensor]:
    """Fetch tensors from their device as float64, with one wait for them all."""
    if tensors[0].is_cpu:
        return [one.double() for one in tensors]
    parts = torch.cat([one.double().flatten() for one in tensors]).cpu().split([one.numel() for one in tensors])
    return [part.view(one.shape) for part, one in zip(parts, tensors, strict=True)]


def stack(designs: Sequence[ScaledData], levels: int, device: torch.device) -> DataBatch:
    """Pad each level to its largest size among the designs, and move them all to the device."""
    counts = np.array([np.bincount(design.level, minlength=levels) for design in designs])
    edges = (0, *accumulate(counts.max(axis=0).tolist()))
    places = [
        np.concatenate([start + np.arange(size) for (start, _), size in zip(pairwise(edges), sizes, strict=True)])
        for sizes in counts
    ]

    def padded(columns: list[Array], fill: float = 0.0) -> Tensor:
        out = np.full((len(designs), edges[-1], *columns[0].shape[1:]), fill)
        for member, column in enumerate(columns):
            out[member, places[member]] = column
        return send(torch.from_numpy(out), device)

    cov = None
    if any(design.noise_cov is not None for design in designs):
        blocks = np.zeros((len(designs), edges[-1], edges[-1]))
        for block, place, design in zip(blocks, places, designs, strict=True):
            block[np.ix_(place, place)] = 0.0 if design.noise_cov is None else design.noise_cov
        cov = send(torch.from_numpy(blocks), device)
    direction = None
    if any(design.direction is not None for design in designs):
        direction = padded([np.zeros_like(d.x) if d.direction is None else d.direction for d in designs])
    one_hot = np.eye(levels)
    points = Points(
        padded([design.x for design in designs]),
        padded([one_hot[design.level] for design in designs]),
        padded([design.basis for design in designs]),
        edges[:-1],
        direction,
    )
    return DataBatch(
        points,
        padded([design.y for design in designs]),
        padded([design.noise for design in designs], fill=1.0),
        padded([design.noise_weight for design in designs]),
        cov,
    )
