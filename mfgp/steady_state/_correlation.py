"""Estimate a run's correlation length, and choose a batch size from it."""

import math

import numpy as np
import scipy.fft

from mfgp._base.arrays import Array
from mfgp.steady_state._estimators import BATCH_MEANS, batches

_FEWEST_BATCHES = 10
_MOST_BLOCKS = 1 << 14


def correlation_reach(series: Array) -> float:
    """Estimate the correlation length, 2 sum_k k c_k / (c_0 + 2 sum_k c_k) for autocovariances c.

    It is 0 unless the autocovariances are significantly positive. The estimate from batch means of size m is too small
    by about the share length / m. The sums stop at the first pair of lags whose sum is not positive (Geyer's rule).
    Neither sum changes if the series is added up in blocks, which bounds the cost.
    """
    block = math.ceil(len(series) / _MOST_BLOCKS)
    sums = batches(series, block).sum(1)
    count, padded = len(sums), scipy.fft.next_fast_len(2 * len(sums), real=True)
    covariance = scipy.fft.irfft(np.abs(scipy.fft.rfft(sums - sums.mean(), padded)) ** 2, padded)[: count - count % 2]
    pairs = covariance.reshape(-1, 2).sum(1)
    lags = np.arange(1, 2 * int(np.argmax(np.append(pairs, 0) <= 0)))
    excess = 2 * covariance[lags].sum()
    # Without correlation, each lag's estimate has a standard deviation of c_0 / sqrt(count).
    if excess <= 3 * 2 * covariance[0] * math.sqrt(len(lags) / count):
        return 0.0
    return max(0.0, float(block * 2 * (lags @ covariance[lags]) / (covariance[0] + excess)))


def _sufficient_batch(method: str, length: float) -> int:
    """Compute the batch size that keeps an estimate's bias within 5%, if correlation decays geometrically."""
    return math.ceil(length * (20 if method in BATCH_MEANS else 30))


def automatic_size(count: int, method: str, length: float) -> int:
    """Choose a batch size that keeps the bias within 5%, if that leaves enough batches.

    It is at least the square root of the run's length, which makes the estimate consistent.
    """
    return max(math.isqrt(count), min(_sufficient_batch(method, length), count // _FEWEST_BATCHES))


def short_run_message(count: int, size: int, method: str, length: float, settled: bool) -> str | None:
    """Say why a run's estimate may be poor, in words that follow the run's name, or return None."""
    if not settled:
        return "has not settled by its middle, so its mean may be biased. Run it longer, and check that it is stable."
    sufficient = _sufficient_batch(method, length)
    if count < _FEWEST_BATCHES * sufficient:
        return (
            f"is too short for its own correlation, so its variance is probably too small. It has {count:,} "
            f"observations; run it for well over {_FEWEST_BATCHES * sufficient:,}."
        )
    # At this size an estimate is a fifth too small.
    if size < math.ceil(length * (5 if method in BATCH_MEANS else 11)):
        return (
            f"is correlated beyond its batches of {size:,}, so its variance is too small. "
            f"Use batches of about {sufficient:,}, or the automatic size."
        )
    return None
