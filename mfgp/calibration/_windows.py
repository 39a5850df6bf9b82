"""Cut paths into windows of one length, so that simulated and real statistics have the same bias and spread."""

import math

import numpy as np
from scipy.stats import t as student

from mfgp._base.arrays import Array, Indices
from mfgp.calibration._paths import shortest_path
from mfgp.calibration._simulated import SimulatedPaths
from mfgp.calibration._summaries import NormalScale, statistics

_SHORT_SHARE = 0.2  # this share of the paths may be too short for the longest window
_DRIFT_LEVEL = 0.003
_MOST_WINDOWS = 64  # the most windows of a path that are used to measure drift and correlation


def longest_window(simulated: SimulatedPaths) -> int:
    lengths = np.array([len(path) for path in simulated.paths])
    by_site = np.zeros(len(simulated.sites), dtype=np.int64)
    np.maximum.at(by_site, simulated.site, lengths)
    return int(min(np.quantile(lengths, _SHORT_SHARE, method="lower"), np.sort(by_site)[-3]))


def window_lengths(real: int, longest: int) -> list[int]:
    """List window lengths that double from the real path's up to `longest`, so that a growing path always has one."""
    return [*(real << step for step in range(longest.bit_length()) if real << step < longest), longest]


def tiled(path: Array, length: int, most: int | None = None) -> Array:
    """Cut a path into whole windows from its start, without overlap."""
    return path[: len(path) // length * length].reshape(-1, length)[:most]


def covering(path: Array, length: int) -> Array:
    """Cut a path into the fewest evenly spaced windows that hold every value."""
    starts = np.linspace(0, len(path) - length, math.ceil(len(path) / length)).round().astype(int)
    return path[starts[:, None] + np.arange(length)]


def variance_factor(windows: float, correlation: Array) -> Array:
    """Compute the variance of a statistic's average over a path's `covering`, relative to that of one window.

    `windows` is the path's length in windows.
    """
    count = math.ceil(windows)
    overlap = (count + 2 * (count - windows)) / count**2
    fading = 1 - (1 - correlation**windows) / (windows * (1 - correlation))
    return np.minimum(overlap * (1 + 2 * correlation / (1 - correlation) * fading), 1)


def successive(simulated: SimulatedPaths, length: int, scale: NormalScale) -> tuple[Array, Indices] | None:
    """Compute the (paths, windows, statistics) of two or more successive windows, and list the paths' sites.

    Where paths hold one window, its halves stand in. They are more correlated, which errs towards wide intervals.
    """
    longest = longest_window(simulated)
    length = min(length, longest // 2)
    if length < max(shortest_path(simulated.order) // 2, simulated.order + 3):
        return None
    kept = [index for index, path in enumerate(simulated.paths) if len(path) >= longest]
    windows = np.concatenate([tiled(simulated.paths[one][:longest], length, _MOST_WINDOWS) for one in kept])
    values = scale.forward(statistics(windows, simulated.order))
    return values.reshape(len(kept), -1, values.shape[1]), simulated.site[kept]


def drifts(values: Array) -> bool:
    """Test whether the first window differs from the later ones, as it does after a start from an empty system."""
    change = values[:, 0] - values[:, 1:].mean(axis=1)
    limit = student.isf(_DRIFT_LEVEL / 2, len(change) - 1) * change.std(axis=0, ddof=1) / np.sqrt(len(change))
    return bool((np.abs(change.mean(axis=0)) > limit).any())
