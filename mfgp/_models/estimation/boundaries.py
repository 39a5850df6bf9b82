"""A quick guess of a boundary between two regimes, from the residuals of a stationary model.

Many boundaries are proposed, and each is scored by what the model would gain if the response could jump there, or if
its errors could be larger on one side. The best scores are a hint that a gate would help, and its starts.
"""

from typing import NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray

from mfgp._base.arrays import Array, Indices
from mfgp.kernels._gated import boundary_terms

_SHARES = np.array([0.12, 0.25, 0.37, 0.5, 0.63, 0.75, 0.88])  # of the sites, on one side of a boundary
_PLANES, _BALLS = 12, 3
_STEEPNESS = 8.0  # of a trial jump, for an equation whose spread over the sites is 1


class Boundaries(NamedTuple):
    coefficients: Array  # (guesses, 2 d + 1), as in `GatedKernel`, with a spread of 1 over the sites
    gain: float  # of the best, in nats


def guess_boundaries(x: Array, y: Array, precision: Array) -> Boundaries:
    """Guess the best two boundaries of a rough region, and the best two fronts, each seen from both its sides.

    `precision` is the (n, n) matrix that maps y to its kriging weights under the stationary model.
    """
    terms, weights = boundary_terms(torch.from_numpy(x)).numpy(), precision @ y
    scores = weights / np.sqrt(precision.diagonal().clip(min=1e-300))  # the standardised leave-one-out errors
    shapes = _shapes(terms, y, np.abs(scores))
    shapes = shapes / (terms @ shapes).std(axis=0).clip(min=1e-12)
    equations = np.repeat(shapes[:, None], len(_SHARES), axis=1)  # (terms, shares, shapes)
    equations[0] -= np.quantile(terms @ shapes, _SHARES, axis=0)
    sides = terms @ equations.reshape(len(shapes), -1)
    rough, is_above = _gain_of_two_variances(sides > 0, scores)
    jump = _gain_of_a_jump(np.tanh(_STEEPNESS / 2 * sides), y, weights, precision)
    equations = equations.reshape(len(shapes), -1).T
    regions = (equations * np.where(is_above, 1.0, -1.0)[:, None])[_best_two(rough)]
    fronts = equations[_best_two(jump)]
    return Boundaries(np.vstack([regions, fronts, -fronts]), float(max(rough.max(), jump.max())))


def _shapes(terms: Array, y: Array, sizes: Array) -> Array:
    """Propose (2 d + 1, shapes) equations: contours of y and of the errors' sizes, planes, and balls about errors."""
    count, inputs = len(y), terms.shape[1] // 2
    y_rank, size_rank = (values.argsort().argsort() / count for values in (y, sizes))
    targets = np.column_stack([y_rank[:, None] > _SHARES[::2], y_rank, np.abs(y_rank - 0.5), size_rank, size_rank**4])
    targets, shapes = targets - targets.mean(axis=0), []
    for used in (1 + inputs, terms.shape[1]):  # a plane, and then a quadric
        columns = terms[:, :used]
        fitted = np.linalg.solve(columns.T @ columns + 0.02 * np.eye(used), columns.T @ targets)
        shapes.append(np.pad(fitted, ((0, terms.shape[1] - used), (0, 0))))
    normals = np.random.default_rng(0).standard_normal((inputs, _PLANES if inputs > 1 else 1))
    centres = terms[np.argsort(-sizes)[:_BALLS], 1 : 1 + inputs].T
    shapes.append(np.pad(normals, ((1, inputs), (0, 0))))
    shapes.append(np.pad(np.vstack([2 * centres, -np.ones_like(centres)]), ((1, 0), (0, 0))))
    return np.hstack(shapes)


def _gain_of_two_variances(above: NDArray[np.bool_], scores: Array) -> tuple[Array, Array]:
    """Give each split's gain, and whether the errors are the larger above it.

    The errors are taken as Laplace's and not Gaussian, so that a single large one counts for little.
    """
    sizes, counts = np.abs(scores) + 1e-3 * np.abs(scores).mean() + 1e-300, above.sum(axis=0)
    rest = len(sizes) - counts
    upper, lower = sizes @ above / counts.clip(min=1), sizes @ ~above / rest.clip(min=1)
    split = counts * np.log(upper.clip(min=1e-300)) + rest * np.log(lower.clip(min=1e-300))
    return len(sizes) * np.log(sizes.mean()) - split, upper > lower


def _gain_of_a_jump(steps: Array, y: Array, weights: Array, precision: Array) -> Array:
    """Give the gain in the profile likelihood from each column of `steps` as one more term of the trend."""
    whole = max(float(y @ weights), 1e-300) * (steps * (precision @ steps)).sum(axis=0)
    explained = (weights @ steps) ** 2 / np.where(whole > 1e-9 * whole.max(), whole, np.inf)
    return np.asarray(-len(y) / 2 * np.log1p(-explained.clip(max=1 - 1e-9)))


def _best_two(gains: Array) -> Indices:
    """Find the best boundaries of the two best shapes."""
    table = gains.reshape(len(_SHARES), -1)
    shapes = np.argsort(-table.max(axis=0), kind="stable")[:2]
    return np.asarray(table[:, shapes].argmax(axis=0) * table.shape[1] + shapes)
