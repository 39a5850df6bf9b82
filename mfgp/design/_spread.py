"""Choose a maximin subset of points, in which the closest two are far apart. Points are in the unit cube."""

import numpy as np
from scipy.spatial.distance import cdist

from mfgp._base.arrays import Array, Indices
from mfgp.design._large import add_farthest

_MOST_SWEEPS = 12
_MOST_STARTS = 24
_FEWEST_LARGE = 500
_WORK = 2_000_000  # distances in one sweep of all the starts


def is_large(size: int, points: int) -> bool:
    """Say whether a design is large enough to need the batched methods of `_large.py`."""
    return size > _FEWEST_LARGE and size * points > _WORK


def _gaps(points: Array, others: Array) -> tuple[Array, Indices]:
    """Find each point's distance to the nearest of `others`, and that neighbour's row."""
    if not len(others):
        return np.full(len(points), np.inf), np.zeros(len(points), dtype=np.int64)
    distances = cdist(points, others)
    return distances.min(axis=1), distances.argmin(axis=1)


class Spread:
    """A subset of `points` that keeps track of every point's distance to its nearest member."""

    def __init__(self, points: Array, rows: Indices) -> None:
        self.points, self.rows = points, np.array(rows, dtype=np.int64)
        self._gap, self._nearest = np.full(len(points), np.inf), np.zeros(len(points), dtype=np.int64)
        for place in range(len(rows)):
            self._update_gaps(place)

    def _update_gaps(self, place: int) -> None:
        distance = cdist(self.points[self.rows[place], None], self.points)[0]
        self._nearest[distance < self._gap] = place
        np.minimum(self._gap, distance, out=self._gap)

    def grow(self, size: int) -> "Spread":
        """Add the farthest row until there are `size`."""
        while len(self.rows) < size:
            self._gap[self.rows] = -1.0
            self.rows = np.append(self.rows, self._gap.argmax())
            self._update_gaps(len(self.rows) - 1)
        return self

    def exchange(self, sweeps: int = _MOST_SWEEPS) -> "Spread":
        """Move each member in turn to the point farthest from the others. The smallest distance never falls."""
        for _ in range(sweeps):
            before = self.rows.copy()
            for place, row in enumerate(before):
                affected = np.flatnonzero(self._nearest == place)
                self._gap[affected], nearest = _gaps(self.points[affected], self.points[np.delete(self.rows, place)])
                self._nearest[affected] = nearest + (nearest >= place)
                if self._gap.max() > max(self._gap[row], 0.0) * (1 + 1e-9):
                    self.rows[place] = self._gap.argmax()
                self._update_gaps(place)
            if (self.rows == before).all():
                break
        return self

    def separation(self) -> float:
        chosen = self.points[self.rows]
        return min(float(cdist(chosen[place, None], chosen[:place]).min()) for place in range(1, len(chosen)))


def maximin_rows(points: Array, size: int, generator: np.random.Generator) -> Indices:
    """Choose a maximin subset of `size` of the distinct `points`, and return its rows in rising order."""
    if size == len(points):
        return np.arange(size)
    if size == 1:
        return _gaps(points.mean(axis=0)[None], points)[1]
    varying = np.ptp(points, axis=0) > 0
    large = is_large(size, len(points))
    if varying.sum() == 1:
        rows = _along_line(points[:, varying][:, 0], size)
        return np.sort(rows if large else Spread(points, rows).exchange().rows)
    if large:
        return np.sort(add_farthest(points, generator.integers(len(points), size=1), size))
    starts = min(max(_WORK // (size * max(len(points), 4000)), 1), _MOST_STARTS)
    firsts = generator.permutation(len(points))[:starts]
    tries = [Spread(points, first[None]).grow(size).exchange() for first in firsts]
    return np.sort(max(tries, key=Spread.separation).rows)


def _along_line(values: Array, size: int) -> Indices:
    """Find the exact maximin subset in one dimension, by bisection on the smallest distance.

    A trial distance is feasible if a walk from the left, in steps at least that long, visits `size` points.
    """
    order = np.argsort(values)
    ordered, best, low, high = values[order], list(range(size)), 0.0, 2 * float(np.ptp(values))
    for _ in range(50):
        step, walk = (low + high) / 2, [0]
        while len(walk) < size and walk[-1] < len(ordered):
            walk.append(max(int(ordered.searchsorted(ordered[walk[-1]] + step)), walk[-1] + 1))
        if walk[-1] < len(ordered):
            best, low = walk, step
        else:
            high = step
    return order[best]
