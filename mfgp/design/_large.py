"""Build large maximin designs with k-d trees and in batches, since one site at a time would take quadratic time."""

from collections.abc import Callable

import numpy as np
from scipy.spatial import KDTree

from mfgp._base.arrays import Array, Indices

_FEWEST_IN_BATCH, _GROWTH = 16, 0.15
_ROUNDS, _TRIES, _NEIGHBOURS = 36, 10, 12
_EXACT_INPUTS = 4


def _nearest(sites: Array, points: Array, count: list[int], within: float = np.inf) -> tuple[Array, Indices]:
    """Find the distances to, and rows of, each point's nearest sites. `count` lists the ranks wanted, from 1.

    With many inputs an exact search visits most of the tree, so the search is then approximate.
    """
    slack = max(0, points.shape[1] - _EXACT_INPUTS) / 3
    return KDTree(sites).query(points, count, slack, distance_upper_bound=within)


def add_farthest(points: Array, rows: Indices, size: int) -> Indices:
    """Extend `rows` to `size` rows of the distinct `points`, by adding those farthest from the rows so far."""
    rows = rows if len(rows) else np.zeros(1, np.int64)
    gap, fresh = np.full(len(points), np.inf), rows
    while len(rows) < size:
        gap[fresh] = -1.0
        left = np.flatnonzero(gap >= 0)
        gap[left] = np.minimum(gap[left], _nearest(points[fresh], points[left], [1], gap.max())[0][:, 0])
        wanted = max(_FEWEST_IN_BATCH, int(_GROWTH * len(rows)))
        batch = left[np.argsort(-gap[left], kind="stable")[: 2 * wanted]]
        fresh = batch[_apart(points[batch], gap[batch[-1]])][: min(wanted, size - len(rows))]
        rows = np.append(rows, fresh)
    return rows


def _apart(points: Array, distance: float) -> Indices:
    """Select points greedily in row order, skipping any within `distance` of one already selected."""
    gaps, near = _nearest(points, points, list(range(1, 2 * _NEIGHBOURS)), distance)
    taken = np.zeros(len(points) + 1, dtype=bool)
    for row, others in enumerate(np.where(gaps < distance, near, len(points))):
        taken[row] = not taken[others].any()
    return np.flatnonzero(taken)


def push_apart(
    x: Array,
    in_cube: Callable[[Array], Array],
    perturb: Callable[[Array, float], Array],
    generator: np.random.Generator,
) -> Array:
    """Improve a design by moving half its sites at a time away from their neighbours.

    `perturb(points, step)` gives a random feasible point near each of the points.
    """
    x = x.copy()
    for turn in range(_ROUNDS):
        cube, movers = in_cube(x), np.flatnonzero(generator.random(len(x)) < 0.5)
        gaps, near = _nearest(cube, cube[movers], list(range(2, _NEIGHBOURS + 2)))
        tries = perturb(np.repeat(x[movers], _TRIES, axis=0), 0.05 ** (turn / _ROUNDS) / 2)
        offsets = in_cube(tries).reshape(len(movers), _TRIES, 1, -1) - cube[near][:, None]
        clearance = np.einsum("mtnd,mtnd->mtn", offsets, offsets).min(axis=2)
        better = clearance.max(axis=1) > gaps[:, 0] ** 2
        movers, least, before = movers[better], gaps[better, 0], x[movers[better]]
        x[movers] = tries.reshape(len(clearance), _TRIES, -1)[better, clearance.argmax(axis=1)[better]]
        while len(movers):  # undo any move that came too close to another moved, or restored, site
            cube = in_cube(x)
            if not (worse := _nearest(cube, cube[movers], [2])[0][:, 0] < least).any():
                break
            x[movers[worse]] = before[worse]
            movers, least, before = movers[~worse], least[~worse], before[~worse]
    return x
