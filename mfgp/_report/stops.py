"""Choose the stops of the what-if panel: the values that each control can take. The page holds every combination."""

import math
from collections.abc import Sequence

import numpy as np

from mfgp._base.arrays import Array
from mfgp.diagnostics._response import Response

_COUNTS = (2, 3, 5, 7, 9, 11, 15, 21, 31, 41, 51, 101, 201)
_FINE = 15  # with this many, round steps lose little of the range


def _even(low: float, high: float, count: int, whole: bool) -> Array:
    """Return at most `count` evenly spaced round values within the range."""
    least = (high - low) / (count - 1)
    if whole and least <= 1:
        return np.arange(low, high + 1)
    if count >= _FINE:
        unit = 10.0 ** math.floor(math.log10(least))
        step = next(unit * size for size in (1, 2, 5, 10) if unit * size >= least * (1 - 1e-9))
        first = math.ceil(low / step - 1e-9) * step
    else:
        unit = max(10.0 ** math.floor(math.log10(least / 10)), float(whole))
        first = math.ceil(low / unit - 1e-9) * unit
        step = max(math.floor((high - first) / (count - 1) / unit + 1e-9), 1) * unit
    values = np.round(first + step * np.arange(count), max(-math.floor(math.log10(unit)), 0)) + 0.0
    return np.asarray(values[values <= high + 1e-9 * step], dtype=np.float64)


def _stops(response: Response, place: int, count: int) -> Array:
    low, high, seen = response.low[place], response.high[place], response.sites.x[:, place]
    if response.categories[place]:
        return np.unique(seen)
    whole = response.is_whole(place)
    if not response.is_logged(place) or low <= 0:
        return _even(low, high, count, whole)
    values = np.array([float(f"{value:.3g}") for value in np.geomspace(low, high, count)]).clip(low, high)
    return np.unique(values.round() if whole else values)


def stops_within(
    response: Response, ranked: Sequence[int], most_points: int, wanted: Array | None = None
) -> list[Array]:
    """Choose each input's stops, with at most `most_points` combinations in all.

    Inputs earlier in `ranked` get more stops. An input for which there is no room stays at its centre. The
    `wanted` setting is among the combinations.
    """
    stops = [np.array([value]) for value in response.centre]
    for count in _COUNTS:
        for place in ranked:
            more = _stops(response, place, count)
            points = math.prod(map(len, stops)) // len(stops[place]) * len(more)
            if len(more) > len(stops[place]) and points <= most_points:
                stops[place] = more
    return stops if wanted is None else [_through(own, value) for own, value in zip(stops, wanted, strict=True)]


def _through(stops: Array, value: float) -> Array:
    nearest = int(np.abs(stops - value).argmin())
    keeps_all = len(stops) >= _FINE or (
        len(stops) > 2 and nearest in (0, len(stops) - 1) and stops[0] < value < stops[-1]
    )
    return np.unique(np.r_[stops if keeps_all else np.delete(stops, nearest), value])


def weights_on(stops: Array, values: Array, weights: Array) -> Array:
    """Share each weighted value between the two stops around it."""
    position = np.interp(values, stops, np.arange(len(stops)))
    return np.asarray(weights @ (1 - np.abs(position[:, None] - np.arange(len(stops)))).clip(min=0.0))
