"""Six estimators of the variance parameter, the limit of n Var(mean). Each is O(n) whatever the batch size.

For a batch of m with partial sums S_j, the standardised time series is T_j = ((j/m) S_m - S_j) / sqrt(m). The area
estimate is (mean_j f(j/m) T_j)^2, and the Cramér-von Mises estimate is mean_j g(j/m) T_j^2.
"""

from collections.abc import Callable
from functools import partial
from math import comb

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.polynomial import Polynomial

from mfgp._base.arrays import Array

BATCH_MEANS = ("nbm", "obm")
_F = Polynomial([0.5, -3, 3]) * np.sqrt(840)
_G = Polynomial([-24, 150, -150])
_T = Polynomial([0, 1])
_CHUNK = 1 << 18  # values worked on at a time, which bounds the memory


def batches(series: Array, size: int) -> Array:
    """Cut a series into rows of `size`, and drop the remainder."""
    return series[: len(series) // size * size].reshape(-1, size)


def _times(size: int) -> Array:
    return np.arange(1, size + 1) / size


def _bridges(series: Array, size: int) -> Array:
    """Compute minus the standardised time series, -T, of each batch."""
    rows = batches(series, size)
    return (rows - rows.mean(1, keepdims=True)).cumsum(1) / np.sqrt(size)


def batch_means(series: Array, size: int) -> float:
    return size * float(batches(series, size).mean(1).var(ddof=1))


def area(series: Array, size: int) -> float:
    return float(np.mean((_bridges(series, size) @ _F(_times(size)) / size) ** 2))


def cramer_von_mises(series: Array, size: int) -> float:
    return float(np.mean(_bridges(series, size) ** 2 @ _G(_times(size)) / size))


def overlapping_batch_means(series: Array, size: int) -> float:
    sums = np.concatenate([[0], (series - series.mean()).cumsum()])
    return float(np.mean((sums[size:] - sums[:-size]) ** 2)) / size * len(series) / (len(series) - size)


def _overlapping(statistic: Callable[[Array, int], Array], series: Array, size: int) -> float:
    """Average a statistic over all overlapping batches.

    Running sums of the whole series would cancel catastrophically. So they restart, about a local mean, for each
    stretch that holds `size` batches, and never span more than two batches' length.
    """
    count = len(series) - size + 1
    whole, rows = count // size, max(1, _CHUNK // (2 * size))
    chunks = [series[None, whole * size :]] if count % size else []
    if whole:
        stretches = sliding_window_view(series, 2 * size - 1)[::size]
        chunks += [stretches[start : start + rows] for start in range(0, whole, rows)]
    return sum(float(statistic(_running(one - one.mean(1, keepdims=True)), size).sum()) for one in chunks) / count


def _running(values: Array) -> Array:
    """Compute the sums of the first 0, 1, 2, ... values of each row."""
    sums = np.zeros((len(values), values.shape[1] + 1))
    np.cumsum(values, axis=1, out=sums[:, 1:])
    return sums


def _moving(values: Array, size: int, *weights: Polynomial) -> list[Array]:
    """Compute mean_j w(j/m) values[i + j] over j = 1 ... m, at every i and for each polynomial weight w."""
    place = np.arange(values.shape[1]) / size - 1
    totals = [np.zeros((len(values), values.shape[1] - size)) for _ in weights]
    for power in range(max(weight.degree() for weight in weights) + 1):
        sums = (values * place**power if power else values).cumsum(1)
        moment = sums[:, size:] - sums[:, :-size]
        # j/m is place[i + j] - place[i], so the binomial theorem gives each power of place[i + j] its factor.
        for total, weight in zip(totals, weights, strict=True):
            if factor := [comb(k, power) * one / size for k, one in enumerate(weight.coef.tolist()) if k >= power]:
                total += moment * np.polynomial.polynomial.polyval(-place[:-size], factor)  # noqa: PLW2901
    return totals


def _areas(sums: Array, size: int) -> Array:
    """Compute the area statistic of every overlapping batch, from running sums."""
    start, rise, time = sums[:, :-size], sums[:, size:] - sums[:, :-size], _times(size)
    (weighted,) = _moving(sums, size, _F)
    f = _F(time)
    return (start * f.mean() + rise * (f * time).mean() - weighted) ** 2 / size


def _weighted_squares(sums: Array, size: int) -> Array:
    """Compute the Cramér-von Mises statistic of every overlapping batch, from running sums.

    With sqrt(m) T_j = start + (j/m) rise - sums[i + j], the square expands into six terms.
    """
    start, rise, time = sums[:, :-size], sums[:, size:] - sums[:, :-size], _times(size)
    (squares,) = _moving(sums * sums, size, _G)
    plain, tilted = _moving(sums, size, _G, _G * _T)
    g = _G(time)
    squares += start * (start * g.mean() + rise * (2 * (g * time).mean()) - 2 * plain)
    squares += rise * (rise * (g * time * time).mean() - 2 * tilted)
    return squares / size


ESTIMATORS: dict[str, Callable[[Array, int], float]] = {
    "nbm": batch_means,
    "na": area,
    "ncvm": cramer_von_mises,
    "obm": overlapping_batch_means,
    "oa": partial(_overlapping, _areas),
    "ocvm": partial(_overlapping, _weighted_squares),
}
