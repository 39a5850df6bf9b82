"""Ways to write a run's curve as the columns that are kriged, and to read predictions of those back.

Shapes: n runs, m points, k outputs of which c are asked for.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
from scipy.interpolate import PchipInterpolator
from torch import Tensor

from mfgp._base.arrays import Array, Indices
from mfgp._data.boxcox import BoxCox
from mfgp._data.fields import FieldLevel
from mfgp._data.grids import interpolation
from mfgp._data.links import Link

Columns = Callable[[Indices], tuple[Tensor, Tensor]]  # gives the (m, .) means and variances of some coded columns
_MOST_COMPONENTS, _LEAST_COMPONENT = 200, 1e-7  # the second is beside the first one's size
_MOST_ALIGNED_POINTS = 500


@dataclass(frozen=True)
class Pointwise:
    """Each output is a column, after a link."""

    link: Link = BoxCox()  # noqa: RUF009
    name: ClassVar[str] = "pointwise"

    def describe(self) -> str:
        return "each output" + f" ({self.link.describe()})" * (self.link.power != 1)

    def encode(self, data: FieldLevel, grid: Array) -> FieldLevel:
        """Code a level's runs. `grid` is that of the top level."""
        if self.link.power == 1:
            return data
        stretch = self.link.slope(data.y.mean(axis=0)) ** 2
        noise = None if data.noise is None else data.noise * stretch
        return replace(data, y=self.link.forward(data.y), noise=noise, squares=data.squares * stretch)

    def decode(self, coded: Columns, columns: Indices, grid: Array) -> tuple[Tensor, Tensor]:
        """Give the (m, c) means and variances of some outputs, on the scale of `link`."""
        return coded(columns)


@dataclass(frozen=True)
class Components:
    """The columns are the scores of the principal components, so that each large one has a kernel of its own."""

    centre: Array  # (k,)
    basis: Array  # (components, k), orthonormal
    rest: Array  # (k,): the variance that they leave
    name: ClassVar[str] = "components"
    link: ClassVar[Link] = BoxCox()

    @classmethod
    def of(cls, curves: Array) -> "Components":
        centred = curves - curves.mean(axis=0)
        _, sizes, basis = np.linalg.svd(centred, full_matrices=False)
        basis = basis[sizes >= _LEAST_COMPONENT * sizes[0]][:_MOST_COMPONENTS] * (np.ptp(curves, axis=0) > 0)
        return cls(curves.mean(axis=0), basis, np.square(centred - centred @ basis.T @ basis).mean(axis=0))

    def describe(self) -> str:
        return "principal components"

    def encode(self, data: FieldLevel, grid: Array) -> FieldLevel:
        onto, shares = interpolation(data.grid, grid), np.square(self.basis)
        noise = None if data.noise is None else shares @ np.abs(onto @ data.noise)
        scores, squares = (data.y @ onto.T - self.centre) @ self.basis.T, shares @ np.abs(onto @ data.squares)
        return replace(data, y=scores, grid=_numbered(len(self.basis)), noise=noise, squares=squares)

    def decode(self, coded: Columns, columns: Indices, grid: Array) -> tuple[Tensor, Tensor]:
        mean, variance = coded(np.arange(len(self.basis)))
        centre, basis, rest = (mean.new_tensor(one[..., columns]) for one in (self.centre, self.basis, self.rest))
        return centre + mean @ basis, rest + variance @ basis.square()


@dataclass(frozen=True)
class Aligned:
    """Each curve is shifted, and perhaps stretched, so that its peak or front stays in one place.

    The columns are the aligned curve at even steps, then the feature's place, and last the log of its width.
    """

    follows_peak: bool  # or else the steepest part
    stretches: bool
    reach: Array  # (2,): the ends of the aligned curves, in widths from the feature
    points: int
    name: ClassVar[str] = "aligned"
    link: ClassVar[Link] = BoxCox()

    @classmethod
    def of(cls, curves: Array, grid: Array, follows_peak: bool, stretches: bool) -> "Aligned":
        along = _unit(grid)
        place, width = cls(follows_peak, stretches, np.zeros(2), 0)._feature(curves, along)
        low, high = float(np.min(-place / width)), float(np.max((1 - place) / width))
        points = int(np.clip((high - low) * np.median(width) * len(along), len(along), _MOST_ALIGNED_POINTS))
        return cls(follows_peak, stretches, np.array([low, high]), min(points, _MOST_ALIGNED_POINTS))

    def describe(self) -> str:
        return f"curves aligned at their {'peak' if self.follows_peak else 'front'}"

    def _feature(self, curves: Array, along: Array) -> tuple[Array, Array]:
        """Locate each curve's feature by the moments of a density that is high there, which change smoothly."""
        order = np.argsort(along)
        curves, along = curves[:, order], along[order]
        height = (
            curves - np.median(curves, axis=1, keepdims=True)
            if self.follows_peak
            else np.gradient(curves, along, axis=1)
        )
        density = (height / np.abs(height).max(axis=1, keepdims=True).clip(min=1e-300)) ** 4 * np.gradient(
            along
        ) + 1e-300
        density /= density.sum(axis=1, keepdims=True)
        place = density @ along
        width = np.sqrt((density * (along - place[:, None]) ** 2).sum(axis=1) + len(along) ** -2.0)
        return place, width if self.stretches else np.ones(len(curves))

    def align(self, curves: Array, grid: Array) -> Array:
        """Give the (n, points + 2) columns. Beyond its ends a curve is taken as flat."""
        along, steps = _unit(grid), np.linspace(self.reach[0], self.reach[1], self.points)
        (place, width), order = self._feature(curves, along), np.argsort(along)
        rows = [
            PchipInterpolator(along[order], curve[order])((centre + size * steps).clip(0, 1))
            for curve, centre, size in zip(curves, place, width, strict=True)
        ]
        return np.column_stack([rows, place, np.log(width)])

    def encode(self, data: FieldLevel, grid: Array) -> FieldLevel:
        columns = self.align(data.y @ interpolation(data.grid, grid).T, grid)
        zeros, noise = np.zeros(self.points + 2), None if data.noise is None else np.zeros(self.points + 2)
        return replace(data, y=columns, grid=_numbered(len(zeros)), noise=noise, squares=zeros, runs=0 * data.runs + 1)

    def decode(self, coded: Columns, columns: Indices, grid: Array) -> tuple[Tensor, Tensor]:
        mean, variance = coded(np.arange(self.points + 2))
        gap, width = mean.new_tensor(_unit(grid)[columns]) - mean[:, -2:-1], mean[:, -1:].exp()
        sd = (variance[:, -2:-1] + gap.square() * variance[:, -1:]).clamp_min(1e-300).sqrt()  # of the place to read
        here, before, after = (self._read(mean, (gap + move) / width) for move in (0.0, -1.5 * sd, 1.5 * sd))
        moved = ((before - here).square() + (after - here).square()) / (2 * 1.5**2)
        return here, self._read(variance, gap / width).clamp_min(0.0) + moved

    def _read(self, curves: Tensor, at: Tensor) -> Tensor:
        """Interpolate each aligned curve at its own (m, c) places, by Catmull and Rom's cubic."""
        position = ((at - self.reach[0]) / np.ptp(self.reach) * (self.points - 1)).clamp(0, self.points - 1)
        index = position.detach().long()
        a, b, c, d = (curves.gather(1, (index + step).clamp(0, self.points - 1)) for step in (-1, 0, 1, 2))
        t = position - index
        return b + t / 2 * (c - a + t * (2 * a - 5 * b + 4 * c - d + t * (3 * (b - c) + d - a)))


Coding = Pointwise | Components | Aligned


def _numbered(count: int) -> Array:
    return np.arange(count, dtype=np.float64)[:, None]


def _unit(grid: Array) -> Array:
    return np.asarray((grid[:, 0] - grid.min()) / np.ptp(grid))
