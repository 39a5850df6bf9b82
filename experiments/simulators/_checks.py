"""Checks on the simulators' arguments. The compiled loops trust what passes them."""

from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mfgp import InputError

Array = NDArray[np.float64]
Integers = NDArray[np.int64]


def require(good: Any, values: Array, argument: str, expected: str) -> None:
    if not np.all(good):
        place = tuple(np.argwhere(~np.asarray(good))[0].tolist())
        where = f" at {list(place)}" if place else ""
        raise InputError(
            f"{argument} is {values[place]:g}{where}, but must be {expected}.", argument=argument, rows=place[:1]
        )


def numbers(values: Any, argument: str, columns: int | None = None) -> Array:
    """Finite numbers of any shape, whose last axis has `columns` entries if that is given."""
    try:
        array = np.asarray(values, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"{argument} must be an array of numbers ({error}).", argument=argument) from error
    if columns is not None and array.shape[-1:] != (columns,):
        raise InputError(
            f"{argument} has shape {array.shape}. Give {columns} numbers for a point, and a row for each point.",
            argument=argument,
        )
    require(np.isfinite(array), array, argument, "finite")
    return array


def positive(values: Any, argument: str) -> Array:
    array = numbers(values, argument)
    require(array > 0, array, argument, "above 0")
    return array


def counts(values: Any, argument: str, columns: int | None = None) -> Integers:
    array = numbers(values, argument, columns)
    require((array >= 1) & (array <= 1e6) & (array % 1 == 0), array, argument, "a whole number from 1 to a million")
    return array.astype(np.int64)


def whole(value: Any, argument: str, least: int = 1) -> int:
    """A float such as 1.1e6 will do."""
    if isinstance(value, bool) or not isinstance(value, Real) or value < least or float(value) % 1 != 0:
        raise InputError(f"{argument}={value!r} must be a whole number of at least {least}.", argument=argument)
    return int(value) if isinstance(value, Integral) else int(float(value))


def amount(value: Any, argument: str) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < np.inf:
        raise InputError(f"{argument}={value!r} must be one finite number above 0.", argument=argument)
    return float(value)


def run_length(length: Any, warmup: Any, argument: str) -> None:
    amount(length, argument)
    if not isinstance(warmup, Real) or not 0 <= float(warmup) < length:
        raise InputError(
            f"warmup={warmup!r} must be at least 0 and less than {argument}={length!r}, which includes it.",
            argument="warmup",
        )


def one_of(value: Any, argument: str, *choices: str) -> None:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{argument}={value!r} must be {' or '.join(map(repr, choices))}.", argument=argument)


def observed(count: int, argument: str) -> int:
    """The number of outputs that a run is to be averaged over."""
    if not count:
        raise InputError(f"A run observed nobody after its warm-up. Raise {argument}.", argument=argument)
    return count


def constant(values: Any) -> NDArray[Any]:
    """An array that no study can change for the others."""
    array = np.array(values)
    array.flags.writeable = False
    return array
