"""The discrepancy between the simulator and the real system, as a Gaussian process."""

from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor

from mfgp._base.arrays import Array, Indices
from mfgp._inference.memory import entries_at_once
from mfgp.kernels._matern52 import Matern52Kernel

LENGTHSCALES = tuple(0.04 * 1.55**step for step in range(10))  # in the cube of `Emulator.places`
_ENTRIES_ON_CPU = 2**16


def correlations(places: Tensor, groups: Tensor, others: Tensor, other_groups: Tensor) -> Callable[[float], Tensor]:
    """Give the discrepancy's correlations as a function of the lengthscale: Matérn 5/2 in a group, and 0 between two.

    Each output is its own group, except that the outputs of a field form one. A call overwrites the last one's result.
    """
    first, second = (torch.nn.functional.pad(one, (0, 1)) for one in (places, others))  # there may be no coordinates
    squares = torch.cdist(first, second, compute_mode="donot_use_mm_for_euclid_dist").square_()
    is_apart, result = groups[:, None] != other_groups, torch.empty_like(squares)
    step = max(entries_at_once(squares.device, _ENTRIES_ON_CPU, copies=6) // max(len(others), 1), 1)

    def at(lengthscale: float) -> Tensor:
        rate = (Matern52Kernel.stretch / lengthscale) ** 2
        for rows in (slice(start, start + step) for start in range(0, len(places), step)):
            result[rows] = Matern52Kernel.profile(rate * squares[rows])[0].masked_fill_(is_apart[rows], 0.0)
        return result

    return at


class Conditioned(NamedTuple):
    """The discrepancy conditioned on the measurements, for each of some posterior draws. Predictions need nothing else.

    The likelihood sees the measured values through `projection`, as summaries.
    """

    theta: Array  # (draws, parameters)
    patterns: Array  # (patterns, outputs): the discrepancy is a sum of independent parts, with these shapes
    amplitudes: Array  # (draws, patterns)
    lengthscale: Array  # (draws,)
    places: Array  # (values, coordinates)
    output: Indices  # (values,)
    projection: Array  # (summaries, values)
    whitening: Array  # (draws, summaries, summaries): the inverse of the root of the summaries' covariance
    scores: Array  # (draws, summaries): the residuals, whitened
