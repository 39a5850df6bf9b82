"""The terms of Vecchia's likelihood, each a block of sites conditioned on its neighbours."""

from typing import NamedTuple

import torch
from torch import Tensor
from torch.linalg import solve_triangular

from mfgp._inference import compiled
from mfgp._inference.architecture import Architecture
from mfgp._inference.compiled.threads import on_spans
from mfgp._inference.covariance.derivatives import pull_back
from mfgp._inference.covariance.features import Features
from mfgp._inference.covariance.strips import PriorAtPoints, Strip, strip_of
from mfgp._inference.data import DataBatch, Points
from mfgp._inference.solvers.linalg import try_cholesky
from mfgp._inference.solvers.neighbours import BLOCK

# The residual covariance is a difference of two, so it needs more jitter than the exact solver.
_JITTER = 1e-9
_POINTS_IN_PART = 64


def gather(problem: DataBatch, index: Tensor) -> DataBatch:
    """Gather the rows `index` (B, s) of one problem into a batch. An index of -1 is padding."""
    present, points = (index >= 0).to(problem.y.dtype), problem.points
    mix = points.mix[0, index] * present[..., None]
    return DataBatch(
        Points(points.x[0, index], mix, points.basis[0, index], (0,) * len(points.starts)),
        problem.y[0, index] * present,
        problem.noise[0, index] * present + (1 - present),
        problem.noise_weight[0, index] * present[..., None],
        None,
    )


def noise_of(prior: PriorAtPoints, part: DataBatch) -> Tensor:
    """Compute the noise variances, with jitter as their floor.

    The jitter scales with the prior variance, since the matrix that it is added to may be only a residual.
    """
    variance = part.noise_variance(prior.positive[:, prior.architecture.noise])
    return torch.maximum(variance, _JITTER * prior.variance())


def add_noise(matrix: Tensor, prior: PriorAtPoints, part: DataBatch) -> None:
    matrix.diagonal(dim1=-2, dim2=-1).add_(noise_of(prior, part))


def own_rows_of_inverse(factor: Tensor) -> Tensor:
    """Compute the last BLOCK rows of the factor's inverse, which whiten a block given its neighbours."""
    size = factor.shape[-1]
    unit = torch.eye(size, dtype=factor.dtype, device=factor.device)[:, -BLOCK:]
    columns: Tensor = solve_triangular(factor.mT, unit, upper=True)
    return columns.mT


def block_gradient(architecture: Architecture, theta: Tensor, beta: Tensor, part: DataBatch) -> Tensor:
    """Compute the (P,) gradient of -log p(a block's own sites

    its neighbours), summed over the batch, at fixed beta.
    """
    prior = PriorAtPoints(architecture, theta, part.points)
    kept: list[list[Strip]] = []
    matrix = prior.lower_covariance(kept)
    add_noise(matrix, prior, part)
    factor, is_singular = try_cholesky(matrix)
    size = factor.shape[-1]
    whitened = solve_triangular(factor, (part.y - prior.trend() @ beta)[..., None], upper=False)
    unit = torch.eye(size, dtype=factor.dtype, device=factor.device)[:, -BLOCK:].expand(len(factor), -1, -1)
    neighbours_only = whitened * (1 - unit.sum(-1, keepdim=True))
    # The joint density's W, less that of the neighbours alone, has rank BLOCK + 2.
    solved = solve_triangular(factor.mT, torch.cat([unit, neighbours_only, whitened], -1), upper=True)
    solved = torch.where(is_singular[:, None, None], 0.0, solved)
    weight = (solved[..., :-1] @ solved[..., :-1].mT - solved[..., -1:] @ solved[..., -1:].mT).triu_()
    by_noise = weight.diagonal(dim1=-2, dim2=-1).mul_(0.5)

    def weights(term: Features, strip: Strip) -> Tensor:
        return strip_of(weight, term, term, strip)

    by_trend = (solved[..., -2:-1] - solved[..., -1:]) * beta
    gradient = pull_back(prior, weights, by_trend, kept).sum(0)
    learned = prior.positive[0, architecture.noise]
    gradient[architecture.noise] = (by_noise[..., None] * part.noise_weight).sum((0, 1)) * learned
    return gradient


class Regressions(NamedTuple):
    weights: Tensor  # (m, k)
    explained: Tensor  # (m,) variances
    left: Tensor  # (m, features): the points' own, less the weighted sums of their neighbours'
    failures: Tensor


def regress_on_neighbours(
    among: Tensor, cross: Tensor, table: Tensor, place: Tensor, own: Tensor, anchors: int
) -> Regressions:
    """Predict each point from its neighbours by simple kriging, after projecting out the anchors.

    `among` (m, k, k) and `cross` (m, k) are the whole covariances. The points' features are `own`, and their
    neighbours' are the rows `place` (m, k) of `table`, which may have spare columns. The first `anchors` features are
    the anchors'.
    """
    count, size = place.shape
    if compiled.takes(own, cross):
        weights, explained, left = cross.new_empty(count, size), cross.new_empty(count), own.contiguous().clone()
        arrays = tuple(one.contiguous().numpy() for one in (among.mT, cross, table, place, left))
        task = (
            compiled.fastest_engine(),
            (count, size, anchors, own.shape[1], *table.shape),
            arrays,
            weights.numpy(),
            explained.numpy(),
        )
        on_spans(lambda *ends: compiled.native.regress(*task, *ends), count, _POINTS_IN_PART)
        return Regressions(weights, explained, left, explained.isnan().sum())
    features = table[:, : own.shape[1]][place]
    anchored = features[..., :anchors]
    factor, is_singular = try_cholesky(torch.baddbmm(among, anchored, anchored.mT, alpha=-1))
    whitened = solve_triangular(factor, cross[..., None] - anchored @ own[:, :anchors, None], upper=False)
    weights = solve_triangular(factor.mT, whitened, upper=True).mT
    return Regressions(
        weights[:, 0], whitened.square().sum((1, 2)), own - (weights @ features)[:, 0], is_singular.count_nonzero()
    )
