"""Analyse one run: check it, and estimate its mean, that mean's variance, and whether it is too short."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from mfgp._base.arrays import Array, as_floats, require_finite
from mfgp._base.errors import InputError
from mfgp._base.words import counted
from mfgp.steady_state._correlation import automatic_size, correlation_reach, short_run_message
from mfgp.steady_state._estimators import BATCH_MEANS, ESTIMATORS
from mfgp.steady_state._warmup import choose_warmup

MSER_BATCH = 5
SHORTEST_RUN = 10  # unless the batches are given


class Estimate(NamedTuple):
    mean: float
    variance: float
    n_observations: int
    warmup: int
    batch_size: int
    doubt: str | None  # what follows the run's name in a warning


def whole_number(value: Any, argument: str, least: int, other: str = "") -> int:
    if isinstance(value, bool) or not isinstance(value, Real) or not float(value).is_integer() or value < least:
        raise InputError(f"{argument} must be {other}a whole number from {least}, not {value!r}.", argument=argument)
    return int(float(value))


@dataclass(frozen=True)
class BatchingSettings:
    method: str
    batch_size: int | None
    n_batches: int | None
    warmup: int | None  # None for MSER


def read_settings(method: Any, batch_size: Any, n_batches: Any, warmup: Any) -> BatchingSettings:
    if not isinstance(method, str) or method not in ESTIMATORS:
        raise InputError(f"method must be one of {list(ESTIMATORS)}, not {method!r}.", argument="method")
    if batch_size is not None and n_batches is not None:
        raise InputError("Give batch_size or n_batches, not both.", argument="n_batches")
    return BatchingSettings(
        method,
        None if batch_size is None else whole_number(batch_size, "batch_size", _smallest_batch(method)),
        None if n_batches is None else whole_number(n_batches, "n_batches", 2),
        None if isinstance(warmup, str) and warmup == "mser" else whole_number(warmup, "warmup", 0, "'mser' or "),
    )


def _smallest_batch(method: str) -> int:
    return 1 if method in BATCH_MEANS else 2  # the standardised time series of one value is 0


def read_series(values: Any, argument: str, remedy: str = "") -> Array:
    series = as_floats(values, argument)
    if series.ndim == 2 and series.shape[1] == 1:
        series = series[:, 0]
    if series.ndim != 1:
        raise InputError(
            f"{argument} must be one run's observations in time order, but has shape {series.shape}.{remedy}",
            argument=argument,
        )
    require_finite(series, argument)
    return series


def _standardized(series: Array) -> tuple[Array, float, float]:
    """Subtract the last value and divide by a power of two, which loses no precision to a large mean.

    Returns the new series, the value subtracted and the divisor.
    """
    pivot = float(series[-1])
    scale = math.ldexp(1.0, math.frexp(float(np.abs(series).max()))[1] - 1)
    return series / scale - pivot / scale, pivot, scale


def _require_length(count: int, needed: int, name: str, warmup: int = 0, remedy: str = "Run it longer.") -> None:
    if count < needed:
        has = counted(count, "observation") + (f" after a warm-up of {warmup:,}" if warmup else "")
        raise InputError(f"{name} has {has}, but needs {needed:,}. {remedy}", argument=name)


def warmup_of(series: Array, size: int, name: str) -> tuple[int, bool]:
    """Check a run's length and choose its warm-up. Also returns whether the run settled."""
    _require_length(len(series), 4 * size, name)
    return choose_warmup(_standardized(series)[0], size)


def estimate(series: Array, settings: BatchingSettings, name: str) -> Estimate:
    warmup, settled = warmup_of(series, MSER_BATCH, name) if settings.warmup is None else (settings.warmup, True)
    kept, method = series[warmup:], settings.method
    if settings.batch_size:
        _require_length(len(kept), 2 * settings.batch_size, name, warmup, "Use smaller batches, so that two fit.")
    elif settings.n_batches:
        _require_length(len(kept), settings.n_batches * _smallest_batch(method), name, warmup, "Use fewer batches.")
    else:
        _require_length(len(kept), SHORTEST_RUN, name, warmup)

    count, (values, pivot, scale) = len(kept), _standardized(kept)
    offset = float(values.mean())
    values -= offset
    length = correlation_reach(values)
    size = settings.batch_size or automatic_size(count, method, length)
    if settings.n_batches:
        size = count // settings.n_batches
    parameter = ESTIMATORS[method](values, size)
    doubt = short_run_message(count, size, method, length, settled)
    if parameter < 0:  # the Cramér-von Mises weight is negative near a batch's ends
        parameter = ESTIMATORS["obm"](values, size)
        doubt = f"has too few batches for {method}, whose estimate is negative, so obm was used. Run it longer."
    if count > 2 * size and not np.ptp(values[size:-size]):  # batches miss or underweight events at the very ends
        parameter = max(parameter, float(values.var()))
    variance = parameter / count * scale * scale
    if not math.isfinite(variance):
        raise InputError(f"{name} has values so large that their variance overflows. Rescale them.", argument=name)
    return Estimate(pivot + offset * scale, variance, count, warmup, size, doubt)


def compared(results: Sequence[Estimate]) -> list[Estimate]:
    """Flag each constant run if other runs vary, since it more likely missed a rare event than has no noise."""
    if not any(one.variance for one in results):
        return list(results)
    doubt = (
        "has a variance of 0, which a fit takes as exact, though other runs vary. If events are rare, run it longer."
    )
    return [one if one.variance or one.doubt else one._replace(doubt=doubt) for one in results]
