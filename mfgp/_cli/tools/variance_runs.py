"""Split a long table of observations into a time series for each run."""

import argparse
from collections.abc import Sequence
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mfgp._base.arrays import Array, Indices
from mfgp._base.errors import InputError
from mfgp._roles.inputs import note_inputs, reason_to_leave
from mfgp._roles.labels import Label, filled_texts, read_levels
from mfgp._roles.replications import rows_by_group
from mfgp._roles.training import require_distinct
from mfgp._tables.cells import folded, listed
from mfgp._tables.rows import Rows
from mfgp._tables.table import Table
from mfgp.steady_state._run import SHORTEST_RUN

_BLOCK_ROWS = 50_000
_REMEDY = "Name the inputs with --x, or give --no-inputs."


class Runs(NamedTuple):
    """The runs of a long table, in the order of their first rows."""

    series: list[Array]
    names: list[str]  # for messages
    keys: dict[str, NDArray[Any]]  # the columns to write beside each run's results
    y_name: str
    doubts: list[str]


def _codes(labels: Sequence[Label], seen: dict[Label, tuple[int, Label]], *, any_case: bool) -> Indices:
    """Number a block of labels. `seen` keeps the number and the first spelling of each label so far."""
    codes = {}
    for label in dict.fromkeys(labels):
        key = folded(label) if any_case and isinstance(label, str) else label
        codes[label] = seen.setdefault(key, (len(seen), label))[0]
    return np.array([codes[label] for label in labels])


def read_runs(table: Table, flags: argparse.Namespace) -> Runs:
    """Read a table in blocks, and split its observations into runs by their inputs, level and run label."""
    y = _response_column(table, flags.y)
    place = table.find_flagged({"--level": flags.level, "--run": flags.run_column})
    inputs = [table.find(name, "--x names") for name in flags.x or ()]
    require_distinct(table, [("--y", y), *place.items(), *(("--x", column) for column in inputs)])

    blocks = table.blocks(_BLOCK_ROWS)
    first = next(blocks)
    guessed = not inputs and not flags.no_inputs
    if guessed:
        inputs = _numeric_columns(first, {y, *place.values()})
    labels: dict[int, dict[Label, tuple[int, Label]]] = {column: {} for column in place.values()}
    parts: dict[int, list[Any]] = {column: [] for column in range(len(table.names))}
    line_parts = []
    for rows in chain([first], blocks):
        line_parts.append(np.array(rows.lines))
        for column, own in parts.items():
            if column in labels:
                is_level = column == place.get("--level")
                cells = read_levels(rows, column, None)[0] if is_level else filled_texts(rows, column, "a run")
                own.append(_codes(cells, labels[column], any_case=is_level))
            elif column == y or column in inputs:
                own.append(rows.numbers(column))
            else:  # only where it changes matters
                own.append(np.array([hash(row[column].strip()) for row in rows.cells]))
    values, lines = {column: np.concatenate(own) for column, own in parts.items()}, np.concatenate(line_parts)

    if guessed:
        inputs = _without_clocks(table, values, y, inputs, list(labels))
        if inputs:
            note_inputs(table, inputs)
    keys = [*inputs, *labels]
    members = rows_by_group([values[column] for column in keys], len(lines))
    starts = [rows[0] for rows in members]
    doubts = _check_resumed_runs(table, members, lines, refuse=guessed and bool(inputs))
    doubts += _check_unused_columns(table, members, {one: values[one] for one in values if one not in (y, *keys)})

    written = {table.names[column]: values[column][starts] for column in keys}
    for column, seen in labels.items():
        written[table.names[column]] = np.array([label for _, label in seen.values()])[values[column][starts]]
    names = [_describe_run(table, lines[start], written, run) for run, start in enumerate(starts)]
    # fit would take a run number for an input, so it is written only where asked for or where nothing else tells.
    if "--run" in place and inputs and not flags.details:
        del written[table.names[place["--run"]]]
    return Runs([values[y][rows] for rows in members], names, written, table.names[y], doubts)


def _describe_run(table: Table, line: int, keys: dict[str, NDArray[Any]], run: int) -> str:
    """Name a run with its inputs and labels, since a mistyped one shows up as a run that is too short."""
    where = ", ".join(f"{name} = {values[run].item()!r}" for name, values in keys.items())
    return f"The run from line {line} of {table.name}" + (f" ({where})" if where else "")


def _response_column(table: Table, name: str | None) -> int:
    if name is not None:
        return table.find(name, "--y names")
    if len(named := table.named()) != 1:
        columns = listed(named.values())
        raise InputError(f"{table.name} has the columns {columns}. Name the one with the observations with --y.")
    return next(iter(named))


def _numeric_columns(rows: Rows, named: set[int]) -> list[int]:
    """List the numeric columns that are not `named`, and note why each other was left out."""
    table, columns = rows.table, []
    for column, name in enumerate(table.names):
        texts = set() if column in named else set(rows.texts(column))
        if not texts or not (name or any(texts)):
            continue
        if reason := reason_to_leave(name, column, texts):
            table.notes.append(f"Left out column {table.title(column)}: {reason}.")
        elif not name:
            raise InputError(f"{table.name}: column {column + 1} has numbers but no name. {_REMEDY}")
        else:
            columns.append(table.find(name, "is an input"))  # refuses a name that two columns have
    return columns


def _changes(values: Array) -> NDArray[np.bool_]:
    return values[1:] != values[:-1]


def _is_steady(values: Array) -> bool:
    """Tell whether a column holds each value for as long as a run might last."""
    return SHORTEST_RUN * int(_changes(values).sum()) < len(values)


def _without_clocks(
    table: Table, values: dict[int, Array], y: int, candidates: list[int], labels: list[int]
) -> list[int]:
    """Keep the candidate inputs that are constant during a run, and leave out clocks, which rise.

    Any other column may be a second output, so it is refused.
    """
    steady = [column for column in values if column != y and _is_steady(values[column])]
    within = ~np.any([np.zeros(len(values[0]) - 1), *(_changes(values[one]) for one in {*steady, *labels})], axis=0)
    runs = 1 + int((~within).sum())
    for column in (one for one in candidates if one not in steady):
        name, steps = table.title(column), np.diff(values[column])[within]
        # Where runs take turns, an input rises within each moment, but has fewer values than there are moments.
        if (steps < 0).any() or 2 * np.count_nonzero(steps) <= len(steps) or len(np.unique(values[column])) <= runs:
            raise InputError(f"{table.name}: column {name} changes too often to be taken for an input. {_REMEDY}")
        table.notes.append(f"Left out column {name}: it rises during each run, so it was taken for a clock.")
    return [column for column in candidates if column in steady]


def _check_resumed_runs(table: Table, members: list[Indices], lines: Indices, *, refuse: bool) -> list[str]:
    """Warn of, or `refuse`, a run whose rows stop and later resume.

    Runs may take turns row by row, but long stretches are more likely to be separate runs.
    """
    for rows in members:
        gaps = np.flatnonzero(np.diff(rows) > 1)
        if len(gaps) and (refuse or len(rows) >= SHORTEST_RUN * (len(gaps) + 1)):
            fault = f"{table.name}: the run from line {lines[rows[0]]} resumes at line {lines[rows[gaps[0] + 1]]}"
            if refuse:
                raise InputError(f"{fault}. If these are two runs, give --run. If not, name the inputs with --x.")
            return [f"{fault}. If these are two runs, tell them apart with --run."]
    return []


def _check_unused_columns(table: Table, members: list[Indices], unused: dict[int, Array]) -> list[str]:
    """Warn of each ignored column that changes now and then within a run, as a run label would."""
    return [
        f"The column {table.title(column)} changes now and then within a run, and was ignored. "
        "If it tells runs apart, name it with --run, --level or --x."
        for column, values in unused.items()
        if table.names[column] and any(_changes(values[rows]).any() and _is_steady(values[rows]) for rows in members)
    ]
