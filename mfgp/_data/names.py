"""Read arguments that refer to a model's inputs or outputs by name."""

import re
from collections.abc import Mapping, Sequence
from difflib import get_close_matches
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from mfgp._base.arrays import Array, as_floats, column_names, require_finite
from mfgp._base.errors import InputError
from mfgp._data.categories import encode

_MOST_NAMED = 40


def some_names(names: Sequence[str]) -> str:
    """List the names for a message, or only the first few if they are many."""
    return str(list(names)) if len(names) <= _MOST_NAMED else f"{list(names[:3])} and {len(names) - 3:,} more"


def place_of(wanted: Any, names: Sequence[str], argument: str) -> int:
    """Find the position among `names` of something given by its name or its position."""
    if isinstance(wanted, str) and wanted in names:
        return names.index(wanted)
    if isinstance(wanted, Integral) and not isinstance(wanted, bool) and 0 <= int(wanted) < len(names):
        return int(wanted)
    near = get_close_matches(str(wanted), names, 1)
    hint = f"Did you mean {near[0]!r}?" if near else "Use one of those."
    raise InputError(f"{argument} names {wanted!r}, but the model has {some_names(names)}. {hint}", argument=argument)


def by_name(table: Any) -> dict[Any, Any] | None:
    """Convert a mapping, a frame, or a series with a name or labels to a dict. Anything else gives None."""
    if isinstance(table, Mapping):
        return dict(table)
    if isinstance(table, pd.Series):
        labelled = len(table) and all(isinstance(label, str) for label in table.index)
        return table.to_dict() if labelled else {table.name: table} if isinstance(table.name, str) else None
    names = column_names(table)
    return None if names is None else {name: table[name] for name in names}


def coded(values: Any, name: str, categories: tuple[str, ...], argument: str) -> Array:
    """Check one or more values of an input, and replace its categories by their codes."""
    try:
        column = np.array(values, dtype=object) if categories else as_floats(values, "X")
        x = encode(column.reshape(-1, 1), [name], (categories,) if categories else ())
        require_finite(x, "X", [name])
    except InputError as error:
        raise InputError(re.sub(r"^X\b", argument, str(error)), argument=argument, rows=error.rows) from error
    if np.ndim(values) > 1 or not len(x):
        raise InputError(f"{argument} must give {name!r} one value, or a list of them.", argument=argument)
    return x[:, 0]
