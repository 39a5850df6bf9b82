"""The public calls, for one run and for many."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from mfgp._base.arrays import Array, Indices
from mfgp._base.errors import InputError
from mfgp.steady_state._run import MSER_BATCH, Estimate, estimate, read_series, read_settings, warmup_of, whole_number


class ShortRunWarning(UserWarning):
    """A run, or its batches, are too short for its correlation or its warm-up."""


@dataclass(frozen=True, kw_only=True, eq=False)
class RunSummary:
    """A value for each run. `y` and `noise_var` are the arguments of `Kriging.fit`."""

    y: Array
    noise_var: Array
    n_observations: Indices  # after the warm-up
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
    """The variance of the mean of one stationary run, after its first `warmup` observations.

    `method` is "nbm", "na", "ncvm", "obm", "oa" or "ocvm". Without `batch_size` or `n_batches`, the size follows
    from the run's length and correlation.
    """
    settings = read_settings(method, batch_size, n_batches, warmup)
    result = estimate(read_series(series, "series", " For several runs, use summarize_runs."), settings, "series")
    if result.doubt:
        warnings.warn(f"series {result.doubt}", ShortRunWarning, stacklevel=2)
    return result.variance


def warmup_length(series: Any, *, batch_size: int = MSER_BATCH) -> int:
    """How many observations to drop, by MSER on the means of batches. At most half the run."""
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
    """Each run's mean and that mean's variance, with the options of `variance_of_mean`. Warm-ups are removed.

    `runs` is an array with a row for each run, or any iterable of series, which is read one run at a time.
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
    if doubts := [f"runs[{row}] {one.doubt}" for row, one in enumerate(results) if one.doubt]:
        others = f" In all, too_short marks {len(doubts)} of {len(results)} runs." if len(doubts) > 1 else ""
        warnings.warn(doubts[0] + others, ShortRunWarning, stacklevel=2)
    return collected(results)


def collected(results: Sequence[Estimate]) -> RunSummary:
    y, noise_var, count, warmup, size = (np.array(one) for one in zip(*(one[:5] for one in results), strict=True))
    too_short = np.array([one.doubt is not None for one in results])
    return RunSummary(
        y=y, noise_var=noise_var, n_observations=count, warmup=warmup, batch_size=size, too_short=too_short
    )
