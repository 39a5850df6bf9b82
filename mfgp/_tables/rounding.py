"""Do arithmetic with a running bound on the rounding error, so that rounding does not decide a comparison."""

from typing import Any, NamedTuple

import numpy as np

_EPSILON = 2.0**-52


class Rounded(NamedTuple):
    """Values, and a bound on how far rounding has moved each."""

    value: Any
    error: Any


def rounded(value: Any, error: Any = 0.0) -> Rounded:
    """Add the error of one more rounding. A whole number computed from exact values has none."""
    exact = (error == 0) & (value % 1 == 0) & (np.abs(value) <= 2**53)
    error = error + np.where(exact, 0.0, _EPSILON * np.abs(value))
    return Rounded(value, np.where(np.isfinite(error), error, 0.0))


def add(a: Rounded, b: Rounded) -> Rounded:
    value, error = rounded(a.value + b.value, a.error + b.error)
    return Rounded(np.where(np.abs(value) <= error, 0.0, value), error)


def subtract(a: Rounded, b: Rounded) -> Rounded:
    return add(a, Rounded(-b.value, b.error))


def multiply(a: Rounded, b: Rounded) -> Rounded:
    return rounded(a.value * b.value, a.error * np.abs(b.value) + b.error * np.abs(a.value))


def divide(a: Rounded, b: Rounded) -> Rounded:
    value = a.value / b.value
    return rounded(value, (a.error + b.error * np.abs(value)) / np.abs(b.value))


def power(a: Rounded, b: Rounded) -> Rounded:
    value, base = a.value**b.value, np.where(a.value == 0, 1.0, np.abs(a.value))
    return rounded(value, np.abs(value) * (np.abs(b.value) * a.error / base + np.abs(np.log(base)) * b.error))
