"""Read the response and its noise from one column, from replications across columns, or from means and spreads."""

import os
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mfgp._base.arrays import Array, Indices
from mfgp._base.errors import InputError
from mfgp._base.words import counted
from mfgp._roles.stack import Stack
from mfgp._tables.cells import folded, listed
from mfgp._tables.header import Header, split_names

SPREADS = ("noise_var", "noise_sd", "noise_se")
_NUMBERED = re.compile(r"(.*?)[\W_]*\d+\W*")
_NUMBER_IN_NAME = re.compile(r"(.*?)((?:(?<![^\W_])-)?\d+(?:\.\d+)?(?:[eE][-+]?\d+)?)(\D*)")


class Responses(NamedTuple):
    """The response and noise of each run, with the row of the table that it comes from."""

    row: Indices
    y: Array
    noise_var: Array | None = None
    column: Indices | None = None  # which of the replications' columns it is in
    counts: Array | None = None  # of the runs that y is the mean of


def stem(name: str) -> str | None:
    """Return a numbered name without its number: rep, of rep1 or Rep #12."""
    match = _NUMBERED.fullmatch(name)
    return match and folded(match[1])


def named_columns(table: Header, text: str | Sequence[str], flag: str) -> list[int]:
    """Find the columns that a flag gives by a name, a list, a pattern or their stem."""
    if isinstance(text, str) and table.places(text):
        return [table.find(text, f"{flag} names")]
    try:
        parts = split_names(text) if isinstance(text, str) else text
    except ValueError as error:
        raise InputError(f"{flag}: {error}.") from None
    columns = []
    for part in parts:
        pattern = re.compile(".*".join(map(re.escape, re.split(r"\*+", folded(part)))))
        names = [name for name in table.names if name and "*" in part and pattern.fullmatch(folded(name))]
        numbered = [name for name in table.names if stem(name) == folded(part)]
        names = [part] if table.places(part) else names or (numbered if len(numbered) > 1 else [part])
        columns += [table.find(name, f"{flag} names") for name in names]
    return columns


def response_columns(rows: Stack, text: str | Sequence[str], flag: str) -> tuple[list[int], str]:
    """Find the response's columns, and name it."""
    if isinstance(text, str) and rows.table.places(text):
        rows.find(text, f"{flag} names")  # which every file must have
    columns = named_columns(rows.table, text, flag)
    names = [rows.table.names[column] for column in columns]
    if len(columns) == 1:
        return columns, names[0]
    common = re.sub(r"[\W_]*\d*$", "", os.path.commonprefix(names))  # noqa: RUF071
    return columns, re.sub(r"(?i)(^|[\W_]+)(rep|replicate|replication|run|trial|seed)$", "", common) or "y"


def across_columns(rows: Stack, columns: list[int]) -> Responses:
    """Read a run from each filled cell of the columns, so rows may have different numbers of runs."""
    values = np.column_stack([rows.numbers(column, empty_is_nan=True) for column in columns])
    row, column = np.nonzero(~np.isnan(values))
    names, empty = listed(rows.table.names[one] for one in columns), values.size - len(row)
    skipped = f", skipping {counted(empty, 'empty cell')}" if empty else ""
    rows.table.notes.append(f"Took {names} as replications: {counted(len(row), 'run')}{skipped}.")
    return Responses(row, values[row, column], column=column)


def as_outputs(rows: Stack, columns: list[int], place: dict[str, int], *, may_be_empty: bool) -> Responses:
    """Read a run from each row, with a response from each column. Any noise column applies to them all."""
    values = np.column_stack([rows.numbers(column, empty_is_nan=may_be_empty) for column in columns])
    rows.table.notes.append(f"Took as outputs: {listed(rows.table.names[one] for one in columns)}.")
    return with_spread(rows, values, place)


def grid_in(names: list[str]) -> Array | None:
    """Return the numbers in names such as t0, t0.5 and t1e3, or None if the names differ in anything else."""
    parts = [_NUMBER_IN_NAME.fullmatch(name) for name in names]
    if not all(parts) or len({(part[1], part[3]) for part in parts if part}) > 1:
        return None
    grid = np.array([float(part[2]) for part in parts if part])
    return grid if len(np.unique(grid)) == len(grid) and np.isfinite(grid).all() else None


def with_spread(rows: Stack, y: Array, place: dict[str, int]) -> Responses:
    """Read the variance of each row's `y`, and any count of the runs that it is the mean of.

    `place` has the column of the count and of one of `SPREADS`, if they are given.
    """
    each, kind = np.arange(len(rows)), next((key for key in SPREADS if key in place), None)
    if kind is None:
        return Responses(each, y)
    spread = rows.numbers(place[kind], empty_is_nan=True)
    if kind == "noise_var" and "count" not in place:
        return Responses(each, y, spread)
    _refuse(rows, place[kind], spread < 0, "it is negative, which a spread cannot be.")
    if "count" not in place:
        return Responses(each, y, spread**2)

    count = rows.numbers(place["count"], empty_is_nan=True)
    count[np.isnan(count) & np.isnan(spread)] = 1
    _refuse(rows, place["count"], ~(count >= 1) | (np.floor(count) != count), "a count must be a whole number from 1.")
    _refuse(rows, place[kind], np.isnan(spread) & (count > 1), "the cell is empty, but the row has several runs.")
    _refuse(
        rows,
        place["count"],
        (spread > 0) & (count == 1),
        "one run has no spread of its own. Empty that cell, or give a known one with --noise-se and no --count.",
    )
    variance = spread if kind == "noise_var" else spread**2 / (count if kind == "noise_sd" else 1)
    rows.table.notes.append(f"Took the rows as means of {counted(int(count.sum()), 'run')}.")
    return Responses(each, y, np.where(count > 1, variance, np.nan), counts=count)


def _refuse(rows: Stack, column: int, bad: np.ndarray, fault: str) -> None:
    """Raise an error at the first `bad` row, if there is one."""
    if bad.any():
        raise rows.error(int(bad.argmax()), column, fault)
