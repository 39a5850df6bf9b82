"""The discrepancy between the simulator and the real system, as a Gaussian process."""

from typing import NamedTuple

import torch
from torch import Tensor

from mfgp._base.arrays import Array, Indices
from mfgp.kernels._matern52 import Matern52Kernel

LENGTHSCALES = tuple(0.04 * 1.55**step for step in range(10))  # in the cube of `Emulator.places`


def correlation(places: Tensor, groups: Tensor, others: Tensor, other_groups: Tensor, lengthscale: float) -> Tensor:
    """Compute the discrepancy's correlations: Matérn 5/2 within a group, and 0 between groups.

    Each output is its own group, except that the outputs of a field form one.
    """
    first, second = (torch.nn.functional.pad(one, (0, 1)) for one in (places, others))  # there may be no coordinates
    distance = torch.cdist(first, second, compute_mode="donot_use_mm_for_euclid_dist")
    values = Matern52Kernel.profile((distance * (Matern52Kernel.stretch / lengthscale)).square())[0]
    return values * (groups[:, None] == other_groups)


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
