"""The public functions of steady-state analysis, for one run and for many."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from mfgp._base.arrays import Array, Indices
from mfgp._base.errors import InputError
from mfgp.steady_state._run import (
    MSER_BATCH,
    Estimate,
    compared,
    estimate,
    read_series,
    read_settings,
    warmup_of,
    whole_number,
)


class ShortRunWarning(UserWarning):
    """Warns that a run, or its batches, are too short for its correlation or its warm-up.

    The message gives the remedy. These are the causes.

    - The run cannot hold ten batches of the size that keeps the bias to about 5%.
    - The given batches are so short that the estimate is a fifth too small.
    - MSER's minimum is at the middle of the run, so the system may not be stable.
    - A Cramér-von Mises estimate is negative, so "obm" took its place.
    - The run is constant while others vary, so it may have missed a rare event.
    """


@dataclass(frozen=True, kw_only=True, eq=False)
class RunSummary:
    """The mean of each run and that mean's variance, as arrays with an entry for each run.

    Attributes:
        y: The mean after the warm-up, as `Kriging.fit` takes it.
        noise_var: The variance of that mean, as `Kriging.fit` takes it. A constant run has 0, which means exact.
        n_observations: The observations kept after the warm-up.
        warmup: The observations dropped.
        batch_size: The observations in a batch.
        too_short: Whether the run has a cause for a `ShortRunWarning`.
    """

    y: Array
    noise_var: Array
    n_observations: Indices
    warmup: Indices
    batch_size: Indices
    too_short: NDArray[np.bool_]


def variance_of_mean(
    series: Any,
    *,
    method: str = "obm",
    batch_size: int | None = None,
    n_batches: int | None = None,
    warmup: int | Literal["mser"] = 0,
) -> float:
    """Estimate the variance of the mean of one stationary run.

    Disjoint batches begin at the first kept observation. A remainder counts in the mean and in the length n, but is
    in no batch. Every method takes time in proportion to n, whatever the batch size, and a large mean costs no
    precision beyond the data's own rounding.

    Args:
        series: One run's observations, in time order.
        method: The estimator. "nbm" is batch means, "na" area and "ncvm" Cramér-von Mises, on disjoint batches. "obm",
            "oa" and "ocvm" are the same on overlapping ones.
        batch_size: The observations in a batch, at most half of those kept. 1 is allowed for batch means only. By
            default it follows from the run's length and correlation, which needs 10 observations.
        n_batches: In place of `batch_size`, which becomes `n // n_batches` for overlapping methods too.
        warmup: The number of observations to drop from the start, or "mser" to choose it by that rule, which needs 20
            observations.

    Returns:
        The variance of the mean of the observations kept. Multiply by their number for the variance parameter.

    Raises:
        InputError: If `series` is too short or not one run of finite numbers, or an option is not valid.

    Warns:
        ShortRunWarning: If the run or its batches are too short for the estimate to be trusted.

    Examples:
        >>> import numpy as np
        >>> from mfgp.steady_state import variance_of_mean
        >>> series = np.random.default_rng(0).normal(size=10_000)
        >>> round(variance_of_mean(series), 4)
        0.0001
    """
    settings = read_settings(method, batch_size, n_batches, warmup)
    result = estimate(read_series(series, "series", " For several runs, use summarize_runs."), settings, "series")
    if result.doubt:
        warnings.warn(f"series {result.doubt}", ShortRunWarning, stacklevel=2)
    return result.variance


def warmup_length(series: Any, *, batch_size: int = MSER_BATCH) -> int:
    """Choose how many observations to drop from the start of a run, by the marginal standard error rule (MSER).

    It takes the means of batches, and drops the first d of them, where d minimises the variance of the rest over their
    number. In skewed or heavy-tailed output that would drop rare events, so there it drops only an opening stretch
    that is unlike any later one.

    Args:
        series: One run's observations, in time order.
        batch_size: The observations in a batch. The run must hold four batches.

    Returns:
        The number of observations to drop, which is at most half the run.

    Raises:
        InputError: If `series` is too short or not one run of finite numbers, or `batch_size` is not valid.

    Warns:
        ShortRunWarning: If the run has not settled by its middle.

    Examples:
        >>> import numpy as np
        >>> from mfgp.steady_state import warmup_length
        >>> warmup_length(np.r_[np.full(20, 9.0), np.ones(180)])
        20
    """
    size, values = whole_number(batch_size, "batch_size", 1), read_series(series, "series")
    length, settled = warmup_of(values, size, "series")
    if not settled:
        warnings.warn("series has not settled by its middle. Run it longer.", ShortRunWarning, stacklevel=2)
    return length


def summarize_runs(
    runs: Any,
    *,
    method: str = "obm",
    batch_size: int | None = None,
    n_batches: int | None = None,
    warmup: int | Literal["mser"] = "mser",
) -> RunSummary:
    """Remove each run's warm-up, and estimate its mean and that mean's variance.

    Args:
        runs: An array with a row for each run, or any iterable of series of any lengths, which is read one run at a
            time.
        method: The estimator. "nbm" is batch means, "na" area and "ncvm" Cramér-von Mises, on disjoint batches. "obm",
            "oa" and "ocvm" are the same on overlapping ones.
        batch_size: The observations in a batch, at most half of those kept. 1 is allowed for batch means only. By
            default it follows from the run's length and correlation, which needs 10 observations.
        n_batches: In place of `batch_size`, which becomes `n // n_batches` for overlapping methods too.
        warmup: The number of observations to drop from the start, or "mser" to choose it by that rule, which needs 20
            observations.

    Returns:
        An entry for each run, with `y` and `noise_var` ready for `Kriging.fit`.

    Raises:
        InputError: If there is no run, a run is too short or not a series of finite numbers, or an option is not valid.

    Warns:
        ShortRunWarning: Once, if any run is too short. `too_short` marks them all.

    Examples:
        >>> import numpy as np
        >>> from mfgp.steady_state import summarize_runs
        >>> rng = np.random.default_rng(0)
        >>> summarize_runs(rng.normal(mean, 1, 10_000) for mean in (1, 2)).y.round(1).tolist()
        [1.0, 2.0]
    """
    settings = read_settings(method, batch_size, n_batches, warmup)
    if isinstance(runs, str | Mapping) or hasattr(runs, "columns") or not np.iterable(runs):
        raise InputError(
            f"runs is a {type(runs).__name__}. Give a list of series, or an array with a row for each run.",
            argument="runs",
        )
    results = []
    for row, run in enumerate(runs):
        name = f"runs[{row}]"
        try:
            results.append(estimate(read_series(run, name, " For one run, pass [series]."), settings, name))
        except InputError as error:
            raise InputError(str(error), argument="runs", rows=(row,)) from None
    if not results:
        raise InputError("runs is empty. Give at least one run.", argument="runs")
    results = compared(results)
    if doubts := [f"runs[{row}] {one.doubt}" for row, one in enumerate(results) if one.doubt]:
        others = f" In all, too_short marks {len(doubts)} of {len(results)} runs." if len(doubts) > 1 else ""
        warnings.warn(doubts[0] + others, ShortRunWarning, stacklevel=2)
    return collected(results)


def collected(results: Sequence[Estimate]) -> RunSummary:
    """Gather the estimates of several runs into one summary."""
    y, noise_var, count, warmup, size = (np.array(one) for one in zip(*(one[:5] for one in results), strict=True))
    too_short = np.array([one.doubt is not None for one in results])
    return RunSummary(
        y=y, noise_var=noise_var, n_observations=count, warmup=warmup, batch_size=size, too_short=too_short
    )
