"""Check and broadcast parameters. `axes` names the trailing axes that are not design points, such as "station"."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from mfgp._base.arrays import Array, as_floats
from mfgp._base.errors import InputError

Axes = tuple[str, ...]
STATIONS: Axes = ("station",)
_DOUBLE, _SINGLE = 16 * 2.0**-52, 2 * 2.0**-23  # a few roundings in each precision


class UnstableQueueError(InputError):
    """Reports a queue with no steady state, because work arrives at least as fast as it can be served.

    It is an `mfgp.InputError`, whose message names the row and the station or piece.
    """


def first_fault(bad: NDArray[np.bool_], axes: Axes = ()) -> tuple[tuple[int, ...], str, tuple[int, ...]]:
    """Locate the first true entry. Returns its index, its position in words, and its row for `InputError.rows`."""
    index = tuple(int(place) for place in np.argwhere(bad)[0])
    leading = max(len(index) - len(axes), 0)
    names = [*(["row"] + ["column"] * leading)[:leading], *axes[len(axes) + leading - len(index) :]]
    words = ", ".join(f"{name} {place}" for name, place in zip(names, index, strict=True))
    return index, f" at {words}" if words else "", index[: min(leading, 1)]


def require(good: NDArray[np.bool_], values: Array, argument: str, wanted: str, axes: Axes = ()) -> None:
    if not good.all():
        index, where, rows = first_fault(~good, axes)
        raise InputError(f"{argument} is {values[index]:.12g}{where}. Give {wanted}.", argument=argument, rows=rows)


def rounding(values: Array) -> Array:
    """Bound the relative rounding error of each value.

    Lists and frames lose the dtype, so single precision is recognised from the digits: a fraction that fits in 24
    bits, but not in 12, is taken to have been rounded to fit.
    """
    mantissa = np.frexp(values)[0]
    single = (mantissa * 2**24 % 1 == 0) & (mantissa * 2**12 % 1 != 0) & (values % 1 != 0)
    return np.where(single, _SINGLE, _DOUBLE)


def positive(values: Any, argument: str, axes: Axes = ()) -> Array:
    array = as_floats(values, argument)
    require(np.isfinite(array) & (array > 0), array, argument, "a finite number above 0", axes)
    return array


def non_negative(values: Any, argument: str, axes: Axes = ()) -> Array:
    array = as_floats(values, argument)
    require(np.isfinite(array) & (array >= 0), array, argument, "a finite number, 0 or more", axes)
    return array


def whole(values: Any, argument: str, least: int, axes: Axes = ()) -> Array:
    array = as_floats(values, argument)
    nearest = np.asarray(array.round())
    good = np.isfinite(array) & (nearest >= least) & np.isclose(array, nearest, rtol=_DOUBLE, atol=_DOUBLE)
    require(good, array, argument, f"a whole number, {least} or more", axes)
    return nearest


def broadcast(**arrays: Array) -> list[Array]:
    try:
        return list(np.broadcast_arrays(*arrays.values()))
    except ValueError:
        shapes = ", ".join(f"{name} {array.shape}" for name, array in arrays.items())
        raise InputError(
            f"These shapes do not broadcast: {shapes}. Put design points on the first axis, "
            "and stations or pieces on the last."
        ) from None


def require_stable(
    arrivals: Array, rate: Array, servers: Any, remedy: str = "", axes: Axes = (), error: Array | None = None
) -> None:
    """Raise UnstableQueueError if the load is 1 or more, to within rounding.

    If the arrival rates were computed, `error` gives their relative rounding error.
    """
    capacity = rate * servers
    slack = (rounding(arrivals) if error is None else error) + rounding(rate) + rounding(servers)
    unstable = arrivals >= capacity * (1 - slack)
    if unstable.any():
        index, where, rows = first_fault(unstable, axes)
        raise UnstableQueueError(
            f"The queue is unstable{where}: customers arrive at rate {arrivals[index]:g}, and can be served at rate "
            f"{capacity[index]:g}. Lower arrival_rate, or serve faster{remedy}.",
            argument="arrival_rate",
            rows=rows,
        )


def ratio(top: Array, bottom: Array) -> Array:
    """Divide, giving 0 where `bottom` is 0, as at a station that nobody visits."""
    return top / np.where(bottom == 0, np.inf, bottom)
