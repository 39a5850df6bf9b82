"""The covariance of a small design and its gradient, with all the terms in one array.

At this size the cost is the number of operations, and `PriorAtPoints` spends as many on each term as this does on all.
The `likelihood` benchmark measures the gain.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from mfgp._base.columns import CONSTANT
from mfgp._inference.architecture import Architecture
from mfgp._inference.covariance.derivatives import Weights, by_rho
from mfgp._inference.covariance.strips import LevelLoadings, column_levels
from mfgp._inference.data import Points, to_device
from mfgp._inference.memory import entries_at_once
from mfgp.kernels._radial import RadialKernel
from mfgp.kernels._terms import Term
from mfgp.kernels._warp import warp

_MOST_IN_MEMBER = 2**15
_ENTRIES_ON_CPU = 2**18


class _Layout(NamedTuple):
    """The positions of the hyperparameters, level and trend column of each of the G processes."""

    kernel: type[RadialKernel]  # of them all
    variance: Tensor  # (G,) places in `theta`
    lengthscale: Tensor  # (G, d) places in `theta`
    stretch: Tensor  # (G, d): the profile's, squared, and 0 along an input that the process ignores
    level: Tensor  # (G,)
    column: Tensor | None  # (G,): the trend column that it multiplies; the first is constant
    to_theta: Tensor  # (G + G d, P): from derivatives by variance and by lengthscale


def most_members(architecture: Architecture, points: Points) -> int:
    """Say how many members of a batch `Pairwise` should take at once.

    It is 0 where the strips of `PriorAtPoints` are needed, or are faster.
    """
    kernel, *others = {term.radial for term in architecture.terms}
    unusual = points.direction is not None or architecture.has_geometry or any(term.over for term in architecture.terms)
    if others or kernel is None or kernel.shape_parameters or unusual:
        return 0
    processes = sum(architecture.inputs if term.additive else 1 for term in architecture.terms)
    entries = points.x.shape[1] ** 2 * (processes + architecture.inputs)
    return entries_at_once(points.x.device, _ENTRIES_ON_CPU, copies=8) // entries if entries <= _MOST_IN_MEMBER else 0


@lru_cache(maxsize=256)
def _layout(architecture: Architecture, device: torch.device) -> _Layout:
    inputs, kernel = architecture.inputs, architecture.terms[0].radial
    assert kernel is not None

    def multiplier(term: Term) -> int:
        return architecture.place(CONSTANT if term.times is None else term.times)

    processes = [
        (slices.variance.start + j, range(slices.scale.start, slices.scale.stop), used, term.level, multiplier(term))
        for term, slices in zip(architecture.terms, architecture.term_slices, strict=True)
        for j, used in enumerate(np.eye(inputs) if term.additive else np.ones((1, inputs)))
    ]
    variance, lengthscale, used, level, column = map(np.array, zip(*processes, strict=True))
    unit = np.eye(len(architecture.keys))
    to_theta = np.vstack([0.5 * unit[variance], -kernel.slope_factor * unit[lengthscale.ravel()]])
    with torch.inference_mode(False):
        return _Layout(
            kernel,
            torch.from_numpy(variance).to(device),
            torch.from_numpy(lengthscale).to(device),
            to_device(kernel.stretch**2 * used, device),
            torch.from_numpy(level).to(device),
            torch.from_numpy(column).to(device) if column.any() else None,
            to_device(to_theta, device),
        )


class Pairwise(LevelLoadings):
    def __init__(self, architecture: Architecture, theta: Tensor, points: Points) -> None:
        super().__init__(architecture, theta, points)
        layout = self._layout = _layout(architecture, theta.device)
        x = points.x
        if architecture.warped:
            x, _, self._tangent = warp(x, theta[:, None, architecture.bend])
        x = x.mT.contiguous()
        self._gaps = x.unsqueeze(3) - x.unsqueeze(2)  # (B, d, n, n)
        self._squares = (self._gaps * self._gaps).flatten(2)
        self._rates = layout.stretch / self.positive[:, layout.lengthscale].square()  # (B, G, d)
        self._correlation, self._slope = layout.kernel.profile(torch.bmm(self._rates, self._squares))  # (B, G, n n)
        self._loading = self.loadings.mT.index_select(1, layout.level)  # (B, G, n)
        if layout.column is not None:
            self._multiplier = points.basis.mT.index_select(1, layout.column)
            self._loading = self._loading * self._multiplier
        self._scaled = (self._loading * self.positive.index_select(1, layout.variance).unsqueeze(2)).unsqueeze(3)
        self._outer = (self._scaled * self._loading.unsqueeze(2)).flatten(2)

    def matrix(self) -> Tensor:
        """Compute the (B, n, n) prior covariance."""
        return (self._outer * self._correlation).sum(1).view(-1, self.size, self.size).mT

    def pull_back(self, weights: Weights, trend_weights: Tensor) -> Tensor:
        """Compute the (B, P) gradient of sum(W * K) / 2 + sum(trend_weights * F)."""
        whole = torch.baddbmm(weights.inverse, weights.left, weights.right.mT, alpha=-1)
        whole.diagonal(dim1=-2, dim2=-1).copy_(2 * weights.half_diagonal)
        architecture, layout, flat = self.architecture, self._layout, whole.flatten(1).unsqueeze(1)
        square = (self.size, self.size)
        by_loading = ((flat * self._correlation).unflatten(2, square) * self._scaled).sum(2)
        sloped = (flat * self._slope).mul_(self._outer)
        by_lengthscale = self._rates * torch.bmm(sloped, self._squares.mT)
        gradient = torch.cat([(by_loading * self._loading).sum(2), by_lengthscale.flatten(1)], 1) @ layout.to_theta
        if architecture.warped:
            by_input = (torch.bmm(self._rates.mT, sloped).unflatten(2, square) * self._gaps).sum(3)
            gradient[:, architecture.bend] = 2 * layout.kernel.slope_factor * (by_input * self._tangent.mT).sum(2)
        if architecture.levels > 1:
            if layout.column is not None:
                by_loading = by_loading * self._multiplier
            by_level = torch.zeros_like(self.loadings).index_add_(2, layout.level, by_loading.mT)
            by_level.index_add_(2, column_levels(architecture, gradient), trend_weights * self.points.basis)
            gradient[:, architecture.rho] = by_rho(self, by_level).sum(1)
        return gradient
