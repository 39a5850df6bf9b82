"""Find the few runs that are far from all the others, such as failure codes and values in the wrong units."""

import numpy as np
from scipy.spatial import KDTree

from mfgp._base.arrays import Array, Indices
from mfgp._data.categories import with_indicators
from mfgp._data.log_inputs import spanning_decades
from mfgp._data.observations import Observations

_NEIGHBOURS, FEWEST_ROWS, _MOST_ROWS_SEARCHED = 6, 12, 5_000
_MOST_SHARE, _MOST = 0.06, 5  # more than these are a tail that recurs, and so part of the mean
_GAP, _WIDE_GAP, _GAP_IN_LOGS, _FACTOR = 6.0, 15.0, 2.5, 8.0
_CODES = np.array([10.0**digits - last for digits in range(3, 11) for last in (1, 0.1, 0.01, 0.75)])  # of either sign


def failure_codes(y: Array) -> Indices:
    """Find the rows that hold a value such as -999 or 1e30, far outside the range of the rest."""
    if not (np.abs(y) >= 99).any():
        return np.zeros(0, dtype=np.int64)
    coded = np.isin(np.abs(y), _CODES) | (np.abs(y) >= 1e20) | ((y == -99) & (y[y != -99].min(initial=0) >= 0))
    rest = y[~coded]
    if len(rest) < max(3, len(y) / 2):
        return np.flatnonzero(coded[:0])
    reach = 3 * max(np.ptp(rest), 0.01 * np.abs(rest).max())
    beyond = (y > rest.max() + reach) | (y < rest.min() - reach) | ((y < 0) & (rest.min() >= 0))
    return np.flatnonzero(coded & beyond & ((np.abs(y) < 1e20) | (np.abs(y) > 1e8 * np.abs(rest).max())))


def unit_cube(x: Array) -> Array:
    spaced = spanning_decades(x)[1]
    x = np.where(spaced, np.log(np.where(spaced, x, 1.0)), x) if spaced.any() else x
    spans = np.ptp(x, axis=0)
    return x / np.where(spans > 0, spans, 1.0)


def most_outliers(rows: int) -> int:
    return min(_MOST, max(1, int(_MOST_SHARE * rows)))


def _standing_apart(residual: Array, x: Array, gap: float) -> Indices:
    """Find the few largest residuals, if they are `gap` times larger than the rest.

    None is returned if they are neighbours, as those of a real peak are.
    """
    size = np.abs(residual)
    order, most = np.argsort(-size), most_outliers(len(size))
    if len(size) < FEWEST_ROWS or not size[order[(len(size) - 1) // 2]]:  # most are 0
        return order[:0]
    counts = np.flatnonzero(size[order[:most]] > gap * size[order[1 : most + 1]]) + 1
    found = order[: counts.max(initial=0)]
    for row in found:
        distance = np.square(x - x[row]).sum(axis=1)
        nearest = np.argsort(distance, kind="stable")[:3]
        if np.isin(nearest[nearest != row], found).any():
            return order[:0]
    return np.sort(found)


def far_from_neighbours(rows: Observations) -> Indices:
    """Find the rows that are far from the median of their neighbours. No model is fitted."""
    found = [np.zeros(0, dtype=np.int64)]
    for level in np.unique(rows.level):
        here = np.flatnonzero(rows.level == level)
        if len(here) > _MOST_ROWS_SEARCHED:  # the extremes, among enough others to show what is usual
            order = np.argsort(rows.y[here])
            some = np.random.default_rng(0).permutation(order[50:-50])[: _MOST_ROWS_SEARCHED // 5]
            here = here[np.r_[order[:50], some, order[-50:]]]
        if len(here) < FEWEST_ROWS:
            continue
        x, y = unit_cube(with_indicators(rows.x[here], rows.categories)), rows.y[here]
        near = KDTree(x).query(x, _NEIGHBOURS + 1)[1]
        residual = y - np.sort(y[near])[:, _NEIGHBOURS // 2]  # the median, with the row's own value
        apart = _standing_apart(residual, x, _GAP)
        if len(apart) and y.min() >= 0:
            # Skewed runs and steep corners stand apart too, but less so, or not by a factor and in their logs.
            logs = np.log(y + 0.1 * np.median(y[y > 0]))
            factor = logs - np.median(logs[near], axis=1)
            in_logs = np.intersect1d(apart, _standing_apart(factor, x, _GAP_IN_LOGS))
            far = np.isin(in_logs, _standing_apart(residual, x, _WIDE_GAP)) | (
                np.abs(factor[in_logs]) > np.log(_FACTOR)
            )
            apart = in_logs[far]
        found.append(here[apart])
    apart = np.sort(np.concatenate(found))
    return apart[rows.noise_var[apart] != 0]  # a peak in exact data is no outlier
