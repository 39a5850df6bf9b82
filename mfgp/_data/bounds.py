"""Read the arguments that describe a region: its bounds, its categories, and lists of its inputs."""

import math
from collections.abc import Mapping
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mfgp._base.arrays import Array, as_floats
from mfgp._base.errors import InputError
from mfgp._data.categories import MOST_CATEGORIES, Categories, find_categories
from mfgp._tables.cells import spelt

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
            "Give categories as a list of words, and in a dict, the only values allowed as a list of numbers.",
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


class DeclaredSpace:
    """The checked arguments of a `Space`. Inputs are given by name or, if they have none, by position."""

    def __init__(self, bounds: Any, inputs: list[Any], integer: list[Any], log: list[Any], constraint: Any) -> None:
        self._bounds, self._inputs, self._integer, self._log = bounds, inputs, integer, log
        self._constraint = constraint


def unpacked(bounds: Any) -> tuple[Any, list[Any], list[Any], list[Any], Any]:
    """Split any `Space` into its bounds, its inputs, the whole ones, the logged ones, and its constraint."""
    if not isinstance(bounds, DeclaredSpace):
        return bounds, [], [], [], None
    return bounds._bounds, bounds._inputs, bounds._integer, bounds._log, bounds._constraint


def with_ranges(bounds: Any, names: Names, box: Array | None, known: Categories) -> tuple[Any, dict[int, Array]]:
    """Replace each list of numbers in a dict of bounds by its range. Return the bounds, and those numbers by input.

    Two numbers in a list are a range. Numbers for an input whose `known` categories are numbers pick among those.
    """
    if not isinstance(bounds, Mapping):
        return bounds, {}
    entries, listed = dict(bounds), {}
    for order, (key, entry) in enumerate(bounds.items()):
        is_list = isinstance(entry, list | np.ndarray | pd.Series) and len(entry) != 2
        if not (is_list or isinstance(entry, set | frozenset | range)) or not len(entry):
            continue
        place = order if box is None else _place(key, len(box), names, "bounds")
        if all(isinstance(one, str) for one in entry):
            entries[key] = pd.Categorical(sorted(entry)) if isinstance(entry, set | frozenset) else entry
        elif all(isinstance(one, Real) for one in entry):
            if known and known[place]:
                entries[key] = pd.Categorical(list(map(spelt, entry)))
            else:
                listed[place] = values = np.unique(np.array(list(entry), dtype=np.float64)) + 0.0
                entries[key] = values[0], values[-1]
    return entries, listed
