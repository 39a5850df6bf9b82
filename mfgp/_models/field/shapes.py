"""Fit the few correlation functions of a level, each to a group of outputs that vary alike."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from mfgp._base.arrays import Array
from mfgp._base.columns import Column
from mfgp._data.sites import can_show_sparsity
from mfgp._inference.architecture import Architecture
from mfgp._inference.covariance.strips import PriorAtPoints
from mfgp._inference.data import Points, to_device
from mfgp._inference.optim.optimizers import minimise
from mfgp._inference.optim.priors import default_prior, starting_points
from mfgp._models.field.spectrum import Outputs, Spectrum
from mfgp._models.spec.level_kernels import named_kernel
from mfgp.kernels._gaussian import GAUSSIAN_LOG_RATIO

KERNELS = ("matern52", "gaussian")
_MOST_GROUPS, _OUTPUTS_A_GROUP = 5, 2
_TOLERANCE, _MOST_STEPS = 0.02, 60


def architecture_of(kernel: str, inputs: int) -> Architecture:
    return Architecture(inputs, 1, named_kernel(kernel).terms, (Column(0),), warped=True)


def correlation(kernel: str, theta: Tensor, x: Tensor, other: Tensor | None = None) -> Tensor:
    """Compute the (B, m, n) correlations of `x` with `other`.

    `theta` is (B, P), and its first entry, a log variance, is 0.
    """

    def prior(rows: Tensor) -> PriorAtPoints:
        ones = rows.new_ones(len(theta), len(rows), 1)
        return PriorAtPoints(architecture_of(kernel, x.shape[1]), theta, Points(ones * rows, ones, ones, (0,)))

    here = prior(x)
    return here.covariance(here if other is None else prior(other))


class Shape(NamedTuple):
    """A fitted correlation function: the name of a kernel, and its hyperparameters."""

    kernel: str
    theta: Array


class Design(NamedTuple):
    x: Tensor
    trend: Tensor  # columns whose products add to every correlation
    pattern: Tensor  # of the noise


def _groups_by_rank(outputs: Outputs) -> Tensor:
    """Group independent outputs that fall in size, in groups that double. Each counts by its variance."""
    sizes = outputs.gap.var(0).clamp_min(1e-300)
    group = torch.arange(len(sizes), device=sizes.device).add(0.5).log2().add(1).long().clamp_max(_MOST_GROUPS - 1)
    members = torch.nn.functional.one_hot(group).T * sizes
    return members / members.amax(1, keepdim=True)


def _groups(outputs: Outputs) -> Tensor:
    """Cluster the outputs by their correlation, and return each one's weight in each group as (groups, c).

    A group's weights sum to its effective number of independent outputs.
    """
    centred = outputs.gap - outputs.gap.mean(0)
    unit = centred / centred.norm(dim=0).clamp_min(1e-300)
    likeness, varies = (unit.T @ unit).square(), centred.norm(dim=0) > 0
    if not varies.any():
        return likeness.new_zeros(1, len(likeness))
    centres = [int(likeness.sum(0).argmax())]
    while len(centres) < min(_MOST_GROUPS, -(-int(varies.sum()) // _OUTPUTS_A_GROUP)):
        centres.append(int(likeness[centres].amax(0).masked_fill(~varies, 2.0).argmin()))
    members = torch.nn.functional.one_hot(likeness[centres].argmax(0), len(centres)).T.to(unit.dtype) * varies
    members = members[members.any(1)]
    return members * members.sum(1, keepdim=True) / ((members @ likeness) * members).sum(1, keepdim=True)


def fit_shapes(design: Design, outputs: Outputs, ranked: bool) -> list[Shape]:
    """Fit each kernel to each group of outputs by MAP. Each kernel starts from the optimum of the one before."""
    x, weights, shapes = design.x, _groups_by_rank(outputs) if ranked else _groups(outputs), []
    inputs = x.shape[1]
    first = architecture_of(KERNELS[0], inputs)
    prior = default_prior(first, sparse=can_show_sparsity(len(x), inputs))
    prior = prior.pinned(np.where(np.arange(len(first.keys)), np.nan, 0.0))
    # The variance is each output's own, so the prior is that of the other hyperparameters alone.
    precision = np.pad(np.linalg.inv(np.linalg.inv(prior.precision)[1:, 1:]), (1, 0))
    centre, precision_on_device, lower, upper = (
        to_device(one, x.device) for one in (prior.centre, precision, *prior[2:4])
    )
    starts = to_device(starting_points(first, 2, 0, len(x)), x.device).repeat(len(weights), 1)
    group = torch.arange(len(weights), device=x.device).repeat_interleave(2)
    for kernel in KERNELS:

        def objective(
            theta: Tensor, members: Tensor, kernel: str = kernel, group: Tensor = group
        ) -> tuple[Tensor, Tensor]:
            value, gradient = _loss(kernel, theta, design, outputs, weights[group[members]])
            slope = (theta - centre) @ precision_on_device
            return value + 0.5 * (slope * (theta - centre)).sum(1), gradient + slope

        ends, values = minimise(objective, starts, (lower, upper), _TOLERANCE, _MOST_STEPS)
        best = values.view(len(weights), -1).argmin(1)
        starts = ends.view(len(weights), -1, ends.shape[1])[torch.arange(len(best), device=x.device), best]
        group = group.unique()
        shapes += [Shape(kernel, theta) for theta in starts.cpu().numpy().copy()]
        starts[:, first.term_slices[0].scale] += GAUSSIAN_LOG_RATIO
    return shapes


def _loss(kernel: str, theta: Tensor, design: Design, outputs: Outputs, weights: Tensor) -> tuple[Tensor, Tensor]:
    with torch.enable_grad():
        traced = theta.detach().requires_grad_()
        matrices = correlation(kernel, traced, design.x) + design.trend @ design.trend.T
    values, slopes = [], []
    for matrix, weight in zip(matrices.detach(), weights, strict=True):
        columns = weight.nonzero()[:, 0]
        spectrum, own = Spectrum(matrix, design.pattern), outputs.take(columns)
        losses, estimates = spectrum.estimate(own)
        values.append(losses @ weight[columns])
        slopes.append(spectrum.loss_by_correlation(own, estimates, weight[columns]))
    return torch.stack(values), torch.autograd.grad(matrices, traced, torch.stack(slopes))[0]
