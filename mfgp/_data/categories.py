"""Categorical inputs. Each is held as one column of codes, and the kernels see an indicator for each category."""

from collections.abc import Sequence
from difflib import get_close_matches
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mfgp._base.arrays import Array, as_table, column_names, is_missing, is_tensor, library_of, named_columns, row_error
from mfgp._base.errors import InputError

Categories = tuple[tuple[str, ...], ...]  # by input, empty for a number; empty as a whole if all are numbers
MOST_CATEGORIES = 50


def _cells(X: Any) -> NDArray[Any] | None:
    """Convert X to a table of objects, or return None if it holds only numbers or is not a table."""
    if is_tensor(X):
        return None
    try:
        array = np.asarray(X)
    except ValueError:
        return None
    if array.ndim not in (1, 2) or (array.dtype.kind not in "OUT" and not any(_declared(X))):
        return None
    if hasattr(X, "iloc") or isinstance(X, list | tuple):  # or whole numbers would turn into floats, or into text
        array = np.array(X.astype(object) if hasattr(X, "iloc") else X, dtype=object)
    return (array[:, None] if array.ndim == 1 else array).astype(object)


def _declared(X: Any) -> list[bool]:
    """Say which columns of a frame have a categorical type."""
    types = list(X.dtypes) if hasattr(X, "columns") else [getattr(X, "dtype", None)]
    return [str(one).lower().startswith(("category", "categorical", "enum")) for one in types]


def _is_word(cell: object) -> bool:
    if not isinstance(cell, str):
        return False
    try:
        float(cell)
    except ValueError:
        return bool(cell.strip())
    return False


def _label(cell: object) -> str:
    return str(int(cell) if isinstance(cell, float) and cell.is_integer() else cell).strip()


def find_categories(X: Any) -> Categories:
    """List the categories of each column that holds only words or has a categorical type.

    A word among numbers is taken as a mistake, and not as a category.
    """
    cells = _cells(X)
    if cells is None:
        return ()
    names, declared, found = column_names(X), _declared(X), []
    for index, column in enumerate(cells.T):
        present = [cell for cell in column if not is_missing(cell) and _label(cell)]
        categorical = (index < len(declared) and declared[index]) or all(map(_is_word, present))
        labels = tuple(sorted(set(map(_label, present)))) if categorical else ()
        if len(labels) > MOST_CATEGORIES:
            raise InputError(
                f"X has {len(labels):,} different labels in column {names[index] if names else index!r}, and an input "
                f"may have {MOST_CATEGORIES} categories. Leave it out if it names the runs, or merge categories.",
                argument="X",
            )
        found.append(labels)
    return tuple(found) if any(found) else ()


def encode(X: Any, names: Sequence[str] | None, categories: Categories) -> Array:
    """Convert X to an (n, d) array of floats, with each category as its code."""
    if not categories:
        return as_table(X, "X", names)
    X = named_columns(X, "X", names)
    cells = _cells(X)
    if cells is None:
        cells = as_table(X, "X").astype(object)
    if cells.shape[1] != len(categories):
        return np.zeros(cells.shape)  # the caller knows what to say of the width
    for index, known in enumerate(categories):
        if known:
            cells[:, index] = _codes(cells[:, index], known, names[index] if names else index)
    return as_table(cells, "X")


def _codes(column: NDArray[Any], known: tuple[str, ...], name: str | int) -> list[int]:
    code = {label: index for index, label in enumerate(known)}
    labels = ["" if is_missing(cell) else _label(cell) for cell in column]
    for row, label in enumerate(labels):
        if label not in code:
            near = get_close_matches(label.casefold(), folded := [one.casefold() for one in known], 1)
            hint = f" Did you mean {known[folded.index(near[0])]!r}?" if near else ""
            fault = f"has the unseen category {label!r}" if label else "is missing"
            raise row_error("X", row, f"{fault} in column {name!r}", f"The categories are {list(known)}.{hint}")
    return [code[label] for label in labels]


def decode(x: Array, categories: Categories) -> list[NDArray[Any]]:
    """Split `x` into its columns, with each code replaced by its category's label."""
    return [
        np.array(known, dtype=object)[column.round().astype(int)] if known else column.copy()
        for column, known in zip(x.T, categories or [()] * x.shape[1], strict=True)
    ]


def with_indicators(x: Any, counts: Sequence[int]) -> Any:
    """Replace each column of codes in an array or tensor by an indicator column for each category."""
    if not counts:
        return x
    columns = [
        x[..., index] * 0 + (x[..., index] == code) if count else x[..., index]
        for index, count in enumerate(counts)
        for code in range(count or 1)
    ]
    return library_of(x).stack(columns, -1)
