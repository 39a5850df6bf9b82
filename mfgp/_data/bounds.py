"""Read the arguments that describe a region: its bounds, its categories, and lists of its inputs."""

import math
from collections.abc import Mapping
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mfgp._base.arrays import Array, as_floats
from mfgp._base.errors import InputError
from mfgp._data.categories import MOST_CATEGORIES, Categories, find_categories

Mask = NDArray[np.bool_]
Names = tuple[str, ...] | None


def _labels_in(entry: Any) -> tuple[str, ...]:
    """Return the categories that an entry of the bounds lists, or () if it is a pair of numbers."""
    if isinstance(entry, pd.Categorical):
        return tuple(map(str, entry))
    listed = isinstance(entry, list | tuple | np.ndarray) and np.ndim(np.array(entry, dtype=object)) == 1
    if not listed or not all(isinstance(one, str) for one in entry):
        return ()
    return (
        tuple(str(one).strip() for one in entry)
        if len(entry) != 2 or any(find_categories([one]) for one in entry)
        else ()
    )


def with_codes(
    bounds: Any, names: Names, box: Array | None, known: Categories
) -> tuple[Any, Categories, tuple[tuple[int, int], ...]]:
    """Replace each list of categories in the bounds by a range of codes.

    Returns the bounds, the categories, and the (input, code) pairs that are left out. With a `box`, a list picks among
    the `known` categories.
    """
    entries = (
        dict(bounds)
        if isinstance(bounds, Mapping)
        else dict(enumerate(bounds))
        if isinstance(bounds, list | tuple)
        else {}
    )
    found, barred = {key: _labels_in(entry) for key, entry in entries.items()}, []
    if not any(found.values()):
        return bounds, known, ()
    for key, labels in ((key, labels) for key, labels in found.items() if labels):
        if len(set(labels)) < len(labels) or not all(labels) or len(labels) > MOST_CATEGORIES:
            fault = f"must list up to {MOST_CATEGORIES} different categories, none of them empty."
            raise InputError(f"bounds of {key!r} {fault}", argument="bounds")
        entries[key] = (0, len(labels) - 1)
        if box is not None:
            place = _place(key, len(box), names, "bounds")
            own, entries[key] = known[place] if known else (), box[place]
            if stray := [label for label in labels if label not in own]:
                fault = f"has the categories {list(own)}" if own else "is a number"
                raise InputError(f"bounds of {key!r} list {stray[0]!r}, but that input {fault}.", argument="bounds")
            barred += [(place, code) for code, label in enumerate(own) if label not in labels]
    coded = entries if isinstance(bounds, Mapping) else list(entries.values())
    return coded, tuple(found.values()) if box is None else known, tuple(barred)


def read_bounds(bounds: Any, names: Names, default: Array | None) -> tuple[Array, Names]:
    """Check the bounds, and return them as a (d, 2) array with the inputs' names.

    With a `default` box, a dict need name only some of the inputs.
    """
    if bounds is None and default is not None:
        return default, names
    if isinstance(bounds, Mapping) and default is not None:
        pairs: list[Any] = list(default)
        for key, pair in bounds.items():
            pairs[_place(key, len(pairs), names, "bounds")] = pair
        bounds = pairs
    elif isinstance(bounds, Mapping):
        names, bounds = tuple(map(str, bounds)), list(bounds.values())
    ends = np.empty(0) if bounds is None else as_floats(bounds, "bounds")
    ends = ends[None] if ends.shape == (2,) else ends
    if ends.ndim != 2 or ends.shape[1] != 2 or not len(ends) or (default is not None and len(ends) != len(default)):
        inputs = "each input" if default is None else f"each of the {len(default)} inputs"
        raise InputError(
            f"bounds must hold a (low, high) pair for {inputs}, as a list or as a dict by name. "
            "Give categories as a list of words.",
            argument="bounds",
        )
    for place, (low, high) in enumerate(ends.tolist()):
        if not (math.isfinite(high - low) and low <= high):
            raise InputError(
                f"bounds of {label_of(names, place)} are {low:g} to {high:g}. Give finite numbers, the lower first.",
                argument="bounds",
            )
    return ends, names


def mask_of(chosen: Any, inputs: int, names: Names, argument: str) -> Mask:
    """Build a mask over the inputs from one truth value for all, one for each, or the names or positions of some."""
    if chosen is None or isinstance(chosen, bool | np.bool_):
        return np.full(inputs, bool(chosen))
    keys = [chosen] if isinstance(chosen, str) or not np.iterable(chosen) else list(chosen)
    if len(keys) == inputs and all(isinstance(key, bool | np.bool_) for key in keys):
        return np.array(keys, dtype=bool)
    return np.isin(np.arange(inputs), [_place(key, inputs, names, argument) for key in keys])


def _place(key: Any, inputs: int, names: Names, argument: str) -> int:
    labels = names or tuple(f"x{place}" for place in range(inputs))
    if isinstance(key, str) and key in labels:
        return labels.index(key)
    if isinstance(key, Integral) and not isinstance(key, bool) and 0 <= int(key) < inputs:
        return int(key)
    raise InputError(f"{argument} names {key!r}, which is not among the inputs {list(labels)}.", argument=argument)


def label_of(names: Names, place: int) -> str:
    return repr(names[place]) if names else f"input {place}"
