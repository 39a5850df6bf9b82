"""The marginal standard error rule (MSER) for the length of a warm-up."""

import numpy as np

from mfgp._base.arrays import Array
from mfgp.steady_state._estimators import batches


def mser(series: Array, size: int) -> tuple[int, bool]:
    """The observations to drop, and whether the run settled before half of it, where the search ends."""
    means = batches(series, size).mean(1)
    half = len(means) // 2
    # Summed from the end, about the end's mean, so that a huge transient costs no precision.
    backwards = (means - means[half:].mean())[::-1]
    kept = np.arange(1.0, len(means) + 1)
    score = ((backwards**2).cumsum() - backwards.cumsum() ** 2 / kept).clip(min=0) / kept**2
    best = int(np.argmin(score[::-1][: half + 1]))
    return best * size, best < half
