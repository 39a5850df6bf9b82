"""Read arrays, tensors and frames as checked float64 arrays."""

import sys
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from mfgp._base.caller import worded
from mfgp._base.errors import InputError

Array = NDArray[np.float64]
Indices = NDArray[np.int64]


class _CellTypeError(InputError, TypeError):
    """Reports a cell that is not a number. It is also a TypeError, as scikit-learn expects."""


def is_tensor(values: Any) -> bool:
    """Say whether a value is a torch tensor, without importing torch."""
    return isinstance(values, getattr(sys.modules.get("torch"), "Tensor", ()))


def library_of(values: Any) -> Any:
    """Return torch for a tensor, and otherwise NumPy."""
    return sys.modules["torch"] if is_tensor(values) else np


def alike(values: Any, like: Any) -> Any:
    """Put numbers in the library, dtype and device of `like`. Unlike `new_tensor`, it never waits for a GPU."""
    if not is_tensor(like):
        return values
    if like.is_cpu:
        return like.new_tensor(values)
    return like.new_tensor(values, device="cpu").to(like.device, non_blocking=True)


def column_names(values: Any) -> tuple[str, ...] | None:
    """Return a frame's column names, or None if it is not a frame or they are not all text."""
    columns = getattr(values, "columns", None)
    if columns is None or not all(isinstance(name, str) for name in columns):
        return None
    return tuple(str(name) for name in columns)


def row_error(argument: str, row: int, fault: str, remedy: str) -> InputError:
    return InputError(f"{argument} {fault} at row {row}. {remedy}", argument=argument, rows=(int(row),))


def as_floats(values: Any, argument: str) -> Array:
    """Convert to a float64 array of any shape, with missing values as NaN. It may share memory with `values`."""
    if values is None:
        raise InputError(f"{argument} is None, but should be a 1d array or table of numbers.", argument=argument)
    if scipy.sparse.issparse(values):
        raise InputError(f"{argument} is sparse, which is not supported. Pass {argument}.toarray().", argument=argument)
    if is_tensor(values):
        values = values.detach().cpu()
        values = (values if values.is_complex() else values.double()).numpy()
    if isinstance(values, np.ma.MaskedArray):
        values = np.ma.filled(values.astype(np.float64), np.nan)
    try:
        array = np.asarray(values)
    except ValueError as error:
        raise InputError(f"{argument} has rows of unequal length.", argument=argument) from error
    if array.dtype.kind == "c":
        raise InputError(f"Complex data not supported: {argument} must be real.", argument=argument)
    if array.dtype.kind in "mM":
        raise InputError(f"{argument} holds dates or durations. Convert them to numbers.", argument=argument)
    try:
        return array.astype(np.float64, copy=False)
    except (TypeError, ValueError):
        return _cell_by_cell(array, argument, column_names(values))


def is_missing(cell: object) -> bool:
    return cell is None or type(cell).__name__ in ("NAType", "NaTType") or (isinstance(cell, float) and cell != cell)


def _cell_by_cell(array: NDArray[Any], argument: str, names: tuple[str, ...] | None) -> Array:
    out = np.empty(array.shape)
    for index, cell in np.ndenumerate(array.astype(object)):
        try:
            out[index] = np.nan if is_missing(cell) else float(cell)
        except (TypeError, ValueError) as error:
            where = f" in column {names[index[1]]!r}" if names else ""
            row = index[0] if index else 0
            fault = row_error(argument, row, f"holds {cell!r}{where}", "Every value must be a number.")
            if isinstance(error, TypeError):
                fault = _CellTypeError(f"{fault} ({error})", argument=argument, rows=fault.rows)
            raise fault from error
    return out


def require_finite(values: Array, argument: str, names: Sequence[str] | None = None) -> None:
    if np.isfinite(values).all():
        return
    index = tuple(np.argwhere(~np.isfinite(values))[0])
    where = f" in column {names[index[1]] if names else int(index[1])!r}" if values.ndim == 2 else ""
    fault = "NaN" if np.isnan(values[index]) else "infinite"
    raise row_error(argument, index[0], f"is {fault}{where}", "Remove the row or give it a finite value.")


def require_rows(length: int, rows: int, argument: str) -> None:
    if length != rows:
        raise InputError(
            f"{argument} has {length} rows but X has {rows}. Give one for each row of X.", argument=argument
        )


def named_columns(values: Any, argument: str, names: Sequence[str] | None) -> Any:
    """Select a frame's columns `names`, in that order. Anything but a frame is returned unchanged."""
    present = column_names(values)
    if present is not None:
        repeated = [name for name, count in Counter(present).items() if count > 1 and name in (names or present)]
        if repeated:
            raise InputError(f"{argument} has two columns named {repeated[0]!r}. Rename one.", argument=argument)
        if missing := [name for name in names or () if name not in present]:
            raise InputError(
                f"{argument} lacks the column {missing[0]!r}. The model expects {list(names or ())}, "
                f"and got {list(present)}.",
                argument=argument,
            )
        if names is not None:
            return values[list(names)]
    return values


def as_table(values: Any, argument: str, names: Sequence[str] | None = None) -> Array:
    """Convert to an (n, d) array. A 1-D input is one column, and a frame gives its columns `names` in that order."""
    array = as_floats(named_columns(values, argument, names), argument)
    if array.ndim not in (1, 2):
        raise InputError(
            f"{argument} must have 1 or 2 dimensions, a row for each point, but has shape {array.shape}.",
            argument=argument,
        )
    return array[:, None] if array.ndim == 1 else array


def as_column(values: Any, argument: str, rows: int, *, scalar: bool = False) -> Array:
    """Convert shape (n,) or (n, 1) to an (n,) array. With `scalar`, one value may stand for all rows."""
    array = as_floats(values, argument)
    if scalar and array.ndim == 0:
        return np.full(rows, float(array))
    if array.ndim == 2 and array.shape[1] == 1:
        array = array[:, 0]
    if array.ndim != 1:
        raise InputError(
            f"{argument} must have one value for each row of X, but has shape {array.shape}.", argument=argument
        )
    require_rows(len(array), rows, argument)
    return array


def require_variances(values: Array, argument: str) -> None:
    bad = np.argwhere((values < 0) | np.isinf(values))
    if len(bad):
        value = values[tuple(bad[0])]
        fault = f"is negative ({value:g})" if value < 0 else "is infinite"
        raise row_error(
            argument,
            bad[0][0],
            fault,
            f"Give a variance: 0 for an exact value, {worded('NaN', 'an empty cell')} for an unknown one.",
        )


def group_rows(keys: Array) -> tuple[Indices, Indices]:
    """Number the distinct rows of `keys` in sorted order. Returns each row's number and each group's first row."""
    order = np.lexsort(keys.T[::-1])
    ordered = keys[order]
    is_first = np.ones(len(keys), dtype=bool)
    is_first[1:] = (ordered[1:] != ordered[:-1]).any(axis=1)
    group = np.empty(len(keys), dtype=np.int64)
    group[order] = np.cumsum(is_first) - 1
    return group, order[is_first]
