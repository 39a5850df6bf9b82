"""A cut across the space, on one side of which the level below is right, so that its sites can serve the top level."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.special import fdtrc

from mfgp._base.arrays import Array
from mfgp._data.sites import Sites

_FEWEST_INSIDE, _FEWEST_OUTSIDE = 3, 2
_CHANCE = 0.05  # that gaps of one size everywhere show a cut, among all the cuts that are tried
_MOST_GAP = 0.04  # inside, as a share of the top level's variance
_BEYOND_ROUNDING = 1 - 1e-6  # two axes may split the sites alike, and then the first is kept


class Cut(NamedTuple):
    """A cut across one axis. The axis after those of the inputs is the lower level's own value."""

    axis: int
    last: float  # the coordinate of the last top-level site that agrees
    next: float  # that of the first that does not

    def share(self, axes: Any, lower: Any) -> Any:
        """Give 1 inside the cut and 0 outside, with a smooth step between. It takes arrays or tensors."""
        coordinate = lower if self.axis == axes.shape[1] else axes[:, self.axis]
        step = ((coordinate - self.next) / (self.last - self.next)).clip(0.0, 1.0)
        return step * step * (3 - 2 * step)

    def pooled(self, sites: Sites) -> Sites:
        """Join, as one level, the sites of the level below that lie inside, and then the top level's.

        The first get a learned noise variance, for what is left of the gap between the levels.
        """
        top = sites.level[-1]
        borrowed = (sites.level == top - 1) & (self.share(sites.axes, sites.y) == 1)
        both = replace(sites, weight=np.where(borrowed, 1.0, sites.weight)).take(
            np.flatnonzero(borrowed | (sites.level == top))
        )
        return replace(both, level=0 * both.level)


def find_cut(axes: Array, y: Array, lower: Array) -> Cut | None:
    """Find the cut that best separates small gaps between y and the prediction below from large ones.

    An F-test compares the two sides. Outside the cut, that prediction must be of no use.
    """
    squares, count = (y - lower) ** 2 + 1e-12 * y.var() + 1e-300, len(y)
    inside, least, found = np.arange(1, count), _CHANCE / (2 * (axes.shape[1] + 1)), None
    sized = (inside >= _FEWEST_INSIDE) & (inside <= count - _FEWEST_OUTSIDE)
    for axis, column in enumerate(np.column_stack([axes, lower]).T):
        for order in (np.argsort(side * column, kind="stable") for side in (1, -1)):
            near, far = squares[order].cumsum()[:-1] / inside, squares[order][::-1].cumsum()[::-1][1:] / inside[::-1]
            allowed = sized & (np.diff(column[order]) != 0) & (near < _MOST_GAP * y.var())
            chances = np.where(allowed, sized.sum() * fdtrc(inside[::-1], inside, far / near), 1.0)
            if chances.min() < _BEYOND_ROUNDING * least:
                least, found = chances.min(), Cut(axis, *column[order][chances.argmin() :][:2].tolist())
    if found is None:
        return None
    outside = found.share(axes, lower) == 0
    return found if (y - lower)[outside].var() > y[outside].var() else None
