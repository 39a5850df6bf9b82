"""Level labels and their order, cheapest first."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from mfgp._base.arrays import Indices, is_missing, is_tensor, require_rows, row_error
from mfgp._base.errors import InputError

Label = int | float | str
_KNOWN_ORDERS = (("low", "medium", "high"), ("coarse", "medium", "fine"), ("sim", "real"))
MOST_LEVELS = 100  # a fit of this many takes minutes


def _plain(cell: Any) -> Any:
    value = cell.item() if isinstance(cell, np.generic) or is_tensor(cell) else cell
    return int(value) if isinstance(value, float) and value.is_integer() else value


def distinct_labels(values: Any, rows: int, argument: str = "level") -> tuple[list[Label], Indices]:
    """Return the labels that occur, and each row's position among them. A single label stands for all rows."""
    if is_tensor(values):
        values = values.detach().cpu().numpy()
    array = np.asarray(values, dtype=object if isinstance(values, list | tuple) else None)
    if array.ndim == 2 and array.shape[1] == 1:
        array = array[:, 0]
    if array.ndim > 1:
        raise InputError(
            f"{argument} must have one label for each row, but has shape {array.shape}.", argument=argument
        )
    if array.ndim:
        require_rows(len(array), rows, argument)
    if array.dtype == object:
        seen: dict[Any, int] = {}
        cells = (_plain(cell) for cell in array.ravel())
        hashable = (None if is_missing(c) else c if isinstance(c, int | float | str) else (repr(c),) for c in cells)
        place = np.array([seen.setdefault(cell, len(seen)) for cell in hashable], dtype=np.int64)
        labels = list(seen)
    else:
        unique, place = np.unique(array.ravel(), return_inverse=True)
        labels = [_plain(cell) for cell in unique]
    for index, label in enumerate(labels):
        if not (isinstance(label, str | int) or (isinstance(label, float) and math.isfinite(label))):
            row = int(np.argmax(place == index))
            raise row_error(argument, row, "is missing or not a label", "Give each row a number or a text label.")
    return labels, place if array.ndim else np.zeros(rows, dtype=np.int64)


def order_levels(values: Any, rows: int, order: Sequence[Label] | None) -> tuple[tuple[Label, ...], Indices]:
    """Return the level labels from cheapest to most trusted, and each row's position among them."""
    if values is None:
        return (0,), np.zeros(rows, dtype=np.int64)
    labels, place = distinct_labels(values, rows)
    if len(labels) > MOST_LEVELS:
        raise InputError(
            f"level has {len(labels):,} different values in {rows:,} rows, and a model may have {MOST_LEVELS} levels. "
            "Check that it is the column of each run's fidelity. If the fidelity is a continuous setting, such as a "
            "mesh size, make it an input.",
            argument="level",
        )
    if order is None and getattr(getattr(values, "dtype", None), "ordered", False):
        order = list(values.dtype.categories)
    if order is None:
        ordered = _natural_order(labels)
    else:
        listed = _check_order(order)
        _require_among(labels, place, listed, f"It is not in levels={list(listed)}; add it there.")
        ordered = [label for label in listed if label in labels]
    return tuple(ordered), np.array([ordered.index(label) for label in labels], dtype=np.int64)[place]


def _check_order(order: Any) -> list[Label]:
    listed = [] if isinstance(order, str | set) or not np.iterable(order) else [_plain(label) for label in order]
    if not listed or any(listed.count(label) > 1 for label in listed):
        raise InputError(f"levels must list each label once, cheapest first, not {order!r}.", argument="levels")
    return listed


def parents_of(level: int, ranks: Sequence[int] = ()) -> tuple[int, ...]:
    """List the levels that one follows: those of the rank below its own."""
    ranks = ranks or range(level + 1)
    return tuple(lower for lower in range(level) if ranks[lower] == ranks[level] - 1)


def _natural_order(labels: list[Label]) -> list[Label]:
    if len(labels) == 1 or not any(isinstance(label, str) for label in labels):
        return sorted(labels)
    words = [str(label).strip().lower() for label in labels]
    for known in _KNOWN_ORDERS:
        if set(words) <= set(known) and len(set(words)) == len(words):
            return [labels[words.index(word)] for word in known if word in words]
    raise InputError(
        f"The level labels {labels[:10]} have no known order. List them in levels=[...], cheapest first.",
        argument="levels",
    )


def _require_among(labels: list[Label], place: Indices, known: Sequence[Label], remedy: str) -> None:
    for index, label in enumerate(labels):
        if label not in known:
            raise row_error("level", int(np.argmax(place == index)) if len(place) else 0, f"is {label!r}", remedy)


def one_level(label: Any, trained: Sequence[Label]) -> int:
    """Find the position of one label among the levels of a fitted model. None means the top level."""
    if np.ndim(label):
        raise InputError(f"level must be one label among {list(trained)}.", argument="level")
    return int(match_levels(label, 1, trained)[0])


def match_levels(values: Any, rows: int, trained: Sequence[Label]) -> Indices:
    """Find each row's position among the levels of a fitted model. None means the top level."""
    if values is None:
        return np.broadcast_to(np.int64(len(trained) - 1), rows)
    labels, place = distinct_labels(values, rows)
    _require_among(labels, place, trained, f"That level was not trained; expected one of {list(trained)}.")
    return np.array([trained.index(label) for label in labels], dtype=np.int64)[place]
