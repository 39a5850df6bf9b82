"""Choose a warm-up by the marginal standard error rule (MSER), limited so that it does not drop rare events.

MSER drops whatever makes the rest steadier. In skewed output that is any large early value, which biases the mean. So
there only an initial transient is dropped: an opening stretch that is unlike every later one.
"""

import math

import numpy as np

from mfgp._base.arrays import Array, Indices
from mfgp.steady_state._estimators import batches

_MOST_BLOCKS = 4096
_LENGTHS = 32  # how many lengths of stretch are compared
_SIGNIFICANCE = 0.01  # the probability that a run in steady state seems to start with a transient
_MOST_SKEWNESS, _MOST_KURTOSIS = 0.5, 4.0


def choose_warmup(series: Array, size: int) -> tuple[int, bool]:
    """Return the number of observations to drop, and whether the run settled before its middle."""
    most, settled = _mser(series, size)
    block = size * math.ceil(len(series) // size / _MOST_BLOCKS)
    means, dropped = batches(series, block).mean(1), 0
    while dropped < most and (length := _transient(means[dropped // block :])):
        dropped += length * block
    if dropped >= most or _is_near_normal(series[dropped:]):
        dropped = most
    return (0 if _holds_the_only_events(series, dropped) else dropped), settled


def _mser(series: Array, size: int) -> tuple[int, bool]:
    means = batches(series, size).mean(1)
    half = len(means) // 2
    # Summed from the end, about the end's mean, so that a huge transient costs no precision.
    backwards = (means - means[half:].mean())[::-1]
    kept = np.arange(1.0, len(means) + 1)
    score = ((backwards**2).cumsum() - backwards.cumsum() ** 2 / kept).clip(min=0) / kept**2
    best = int(np.argmin(score[::-1][: half + 1]))
    return best * size, best < half


def _transient(means: Array) -> int:
    """Find the length of an opening stretch that is unlike the rest of the run, or 0 if there is none.

    In steady state a run could as well have begun anywhere, whatever its distribution and correlation. So the start
    is ranked among all the others, on a circle, by the most unusual stretch that each opens.
    """
    count = len(means)
    sums = np.append(0, np.tile(means - means.mean(), 2).cumsum())

    def unusual(start: Indices | int, length: Indices) -> Array:
        return np.asarray(np.abs(sums[start + length] - sums[start]) / np.sqrt(length * (count - length)))

    lengths = np.unique(np.geomspace(1, count // 2, _LENGTHS).round().astype(int))
    score = unusual(np.arange(count), lengths[:, None]).max(0)
    start = 0 if np.mean(score >= score[0]) <= _SIGNIFICANCE else int(score.argmax())
    width = 1 + int(unusual(start, np.arange(1, count // 2 + 1)).argmax())
    if start >= width:  # an overshoot starts late too, but within its own length
        return 0
    totals = sums[width : count + 1] - sums[: count + 1 - width]
    later = totals[start + width :] * np.sign(totals[start])
    recurs = later.max(initial=-np.inf) >= abs(totals[start]) * (1 - 1e-9)
    return 0 if recurs else start + width


def _is_near_normal(series: Array) -> bool:
    """Say whether the output's skewness and kurtosis are close to a normal distribution's.

    If so, MSER drops high and low values alike, and finds fainter transients than `_transient` does.
    """
    centred = series - series.mean()
    scores = centred / (centred.std() or 1.0)
    squares = scores * scores
    return bool(abs(np.mean(squares * scores)) <= _MOST_SKEWNESS and np.mean(squares * squares) <= _MOST_KURTOSIS)


def _holds_the_only_events(series: Array, dropped: int) -> bool:
    """Say whether the run is constant after `dropped`, at a value that its first or second observation had."""
    return bool(not np.ptp(series[dropped:]) and (series[:2] == series[-1]).any())
