"""Spreading very many sites, with trees and in batches, where one at a time would take quadratic time."""

from collections.abc import Callable

import numpy as np
from scipy.spatial import KDTree

from mfgp._base.arrays import Array, Indices

_FEWEST_IN_BATCH, _GROWTH = 16, 0.15
_ROUNDS, _TRIES, _NEIGHBOURS = 36, 10, 12
_EXACT_INPUTS = 4


def _nearest(sites: Array, points: Array, count: list[int], within: float = np.inf) -> tuple[Array, Indices]:
    """With many inputs an exact search visits most of the tree, so one that is nearly the nearest serves."""
    slack = max(0, points.shape[1] - _EXACT_INPUTS) / 3
    found: tuple[Array, Indices] = KDTree(sites).query(points, count, slack, distance_upper_bound=within)
    return found


def grown(points: Array, rows: Indices, size: int) -> Indices:
    """`rows` of the distinct `points`, and then the farthest from them until there are `size`."""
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
    """Going down the rows, those that are not within `distance` of one already taken."""
    gaps, near = _nearest(points, points, list(range(1, 2 * _NEIGHBOURS)), distance)
    taken = np.zeros(len(points) + 1, dtype=bool)
    for row, others in enumerate(np.where(gaps < distance, near, len(points))):
        taken[row] = not taken[others].any()
    return np.flatnonzero(taken)


def relaxed(
    x: Array, in_cube: Callable[[Array], Array], nudged: Callable[[Array, float], Array], generator: np.random.Generator
) -> Array:
    """Move half the sites at a time, each away from its neighbours. `nudged` gives points near those given."""
    x = x.copy()
    for turn in range(_ROUNDS):
        cube, movers = in_cube(x), np.flatnonzero(generator.random(len(x)) < 0.5)
        gaps, near = _nearest(cube, cube[movers], list(range(2, _NEIGHBOURS + 2)))
        tries = nudged(np.repeat(x[movers], _TRIES, axis=0), 0.05 ** (turn / _ROUNDS) / 2)
        offsets = in_cube(tries).reshape(len(movers), _TRIES, 1, -1) - cube[near][:, None]
        room = np.einsum("mtnd,mtnd->mtn", offsets, offsets).min(axis=2)
        better = room.max(axis=1) > gaps[:, 0] ** 2
        movers, least, before = movers[better], gaps[better, 0], x[movers[better]]
        x[movers] = tries.reshape(len(room), _TRIES, -1)[better, room.argmax(axis=1)[better]]
        while len(movers):  # two may have moved into the same room, or one into the place of another that goes back
            cube = in_cube(x)
            if not (worse := _nearest(cube, cube[movers], [2])[0][:, 0] < least).any():
                break
            x[movers[worse]] = before[worse]
            movers, least, before = movers[~worse], least[~worse], before[~worse]
    return x
