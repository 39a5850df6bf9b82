"""Level labels and their order, cheapest first."""

import math
from collections.abc import Collection, Sequence, Set
from typing import Any

import numpy as np

from mfgp._base.arrays import Indices, is_missing, is_tensor, require_rows, row_error
from mfgp._base.caller import worded
from mfgp._base.errors import InputError

Label = int | float | str
Order = Sequence[Label | Collection[Label]]  # cheapest first; a collection holds labels with no order among them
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


def order_levels(values: Any, rows: int, order: Order | None) -> tuple[tuple[Label, ...], Indices]:
    """Return the level labels from cheapest to most trusted, and each row's position among them.

    Labels that have no order among them come by their number of rows, since only the first may have very many.
    """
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
        counts = dict(zip(labels, np.bincount(place, minlength=len(labels)).tolist(), strict=True))
        listed = [
            label
            for group in _groups(order)
            for label in sorted(group, key=lambda one: (-counts.get(one, 0), str(one)))
        ]
        _require_among(labels, place, listed, f"It is not in levels={list(listed)}; add it there.")
        ordered = [label for label in listed if label in labels]
    return tuple(ordered), np.array([ordered.index(label) for label in labels], dtype=np.int64)[place]


def _groups(order: Any) -> list[list[Label]]:
    """Check the option `levels`, and give a list of labels for each of its entries."""
    entries = [] if isinstance(order, str | Set) or not np.iterable(order) else list(order)
    groups = [list(map(_plain, one if isinstance(one, Set | list | tuple) else [one])) for one in entries]
    listed = [label for group in groups for label in group]
    if not listed or not all(groups) or any(listed.count(label) > 1 for label in listed):
        raise InputError(f"levels must list each label once, cheapest first, not {order!r}.", argument="levels")
    return groups


def level_ranks(order: Order | None, labels: Sequence[Label]) -> tuple[int, ...]:
    """Rank the labels so that those with no order among them are tied. If none are, the result is empty."""
    groups = [] if order is None or len(labels) == 1 else _groups(order)
    sizes = list(filter(None, (sum(label in labels for label in group) for group in groups)))
    if sizes and sizes[-1] > 1:
        raise InputError(
            f"levels ends with {list(labels[-sizes[-1] :])}, which have no order. End it with the one level that is "
            "most trusted, and give that some rows.",
            argument="levels",
        )
    return tuple(np.repeat(range(len(sizes)), sizes).tolist()) if max(sizes, default=1) > 1 else ()


def grouped(labels: Sequence[Label], ranks: Sequence[int]) -> list[Any]:
    """Write labels as the option `levels` takes them, with a list of those that are tied."""
    groups = [[label for label, own in zip(labels, ranks, strict=True) if own == rank] for rank in sorted(set(ranks))]
    return [group if len(group) > 1 else group[0] for group in groups] or list(labels)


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
        f"The level labels {labels[:10]} have no known order. List them "
        f"{worded('in levels=[...]', 'with --levels A,B')}, cheapest first.",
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
