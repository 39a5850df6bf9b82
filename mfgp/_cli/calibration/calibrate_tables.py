"""Read the tables of simulated and real outputs into the arguments of `calibrate`."""

import argparse
from collections.abc import Sequence

import numpy as np
import pandas as pd

from mfgp._base.arrays import Array
from mfgp._base.errors import InputError
from mfgp._base.words import counted
from mfgp._cli.shared.messages import warn
from mfgp._roles.inputs import IDENTIFIER, words
from mfgp._roles.labels import filled_texts, without_zero_decimals
from mfgp._roles.replications import rows_by_group
from mfgp._roles.training import numeric_frame, require_distinct
from mfgp._tables.cells import listed, looks_numeric, quoted
from mfgp._tables.rows import Rows
from mfgp._tables.table import Table
from mfgp.calibration._paths import shortest_path


def read_simulated(table: Table, flags: argparse.Namespace) -> tuple[pd.DataFrame, list[Array]]:
    """Read the simulated paths, and a row of parameters for each."""
    parameters = [table.find(name, "--theta names") for name in flags.theta]
    if flags.wide:
        place = _optional_columns(table, {"--path": flags.path})
    else:
        place = table.find_flagged({"--y": flags.y, "--path": flags.path, "--time": flags.time})
    require_distinct(table, [*(("--theta", column) for column in parameters), *place.items()])
    rows = table.read()
    theta = numeric_frame(rows, parameters)
    if flags.wide:
        first, paths = list(range(len(rows))), _wide_paths(rows, {*parameters, *place.values()})
    else:
        first, paths = _long_paths(rows, place, list(theta.to_numpy().T))
    _require_length(rows, first, paths, flags.order)
    theta = theta.iloc[first]
    table.notes.append(f"{_describe_paths(table, paths)}, at {counted(len(theta.drop_duplicates()), 'design point')}.")
    return theta, paths


def read_real(table: Table, flags: argparse.Namespace) -> list[Array]:
    """Read the real paths."""
    name, named = flags.real_y or flags.y, list(table.named())
    if len(named) == 1 and looks_numeric(table.names[named[0]]) and flags.real_y is None:
        raise InputError(f"{table.name} starts with a number. Put a column name on the line above it.")
    if name is None and len(named) == 1:
        output = named[0]
    elif name is None:
        raise InputError(f"{table.name} has the columns {listed(table.names)}. Name the output with --real-y.")
    else:
        output = table.find(name, "--real-y names" if flags.real_y else "--y names (--real-y can name another)")
    place = {"--y": output, **_optional_columns(table, {"--path": flags.path, "--time": flags.time})}
    require_distinct(table, list(place.items()))
    if flags.time is not None and "--time" not in place:
        table.notes.append(f"{table.name} has no column {quoted(flags.time)}, so its rows were taken in order.")
    rows = table.read(keep_gaps=True)
    first, paths = _long_paths(rows, place, [])
    _require_length(rows, first, paths, flags.order)
    table.notes.append(f"{_describe_paths(table, paths)}.")
    return paths


def _optional_columns(table: Table, names: dict[str, str | None]) -> dict[str, int]:
    """Find the columns that the flags name, skipping any that the table lacks."""
    return table.find_flagged({flag: name for flag, name in names.items() if name and table.places(name)})


def _long_paths(rows: Rows, place: dict[str, int], parameters: Sequence[Array]) -> tuple[list[int], list[Array]]:
    """Return each path's first row and its values, from a table with a row for each value.

    Rows belong to one path if they have the same `parameters` and the same --path label.
    """
    labels = filled_texts(rows, place["--path"], "its path") if "--path" in place else [""] * len(rows)
    groups = rows_by_group([*parameters, list(map(without_zero_decimals, labels))], len(rows))
    if "--time" in place:
        times = rows.numbers(place["--time"])
        groups = [group[np.argsort(times[group], kind="stable")] for group in groups]
        for group in groups:
            if len(ties := np.flatnonzero(np.diff(times[group]) == 0)):
                earlier, later = group[ties[0] : ties[0] + 2]
                fault = f"line {rows.lines[earlier]} has the same time in the same path. "
                remedy = "Tell paths apart with --path, or leave out --time to keep the rows' order."
                raise rows.error(later, place["--time"], fault + remedy)
    elif "--path" not in place:
        _warn_of_joined_paths(rows, groups, place["--y"])
    values = rows.numbers(place["--y"])
    return [int(group.min()) for group in groups], [values[group] for group in groups]


def _warn_of_joined_paths(rows: Rows, groups: Sequence[np.ndarray], output: int) -> None:
    """Warn of a column that seems to number replications, which joined end to end would pass for one path."""
    for column, name in enumerate(rows.table.names):
        if column != output and (IDENTIFIER.fullmatch(words(name)) or words(name) == "path"):
            texts = rows.texts(column)
            if any(1 < len({texts[row] for row in group}) <= len(group) / 2 for group in groups):
                warn(f"{rows.table.name}: the column {quoted(name)} changes within a path. Was it meant for --path?")


def _wide_paths(rows: Rows, named: set[int]) -> list[Array]:
    """Read a path from each row, in the columns that are not `named`. Empty cells may end a row."""
    table = rows.table
    columns = [column for column in table.named() if column not in named]
    for column, name in enumerate(table.names):
        if column in columns and IDENTIFIER.fullmatch(words(name)):
            raise InputError(f"{table.name}: the column {quoted(name)} seems to number the paths. Name it with --path.")
        if column and not name and any(rows.texts(column)):
            raise InputError(f"{table.name}: column {column + 1} has values but no name. Name it, or remove it.")
    if not columns:
        raise InputError(f"{table.name} has no column left for the values of the paths.")
    values = np.column_stack([rows.numbers(column, empty_is_nan=True) for column in columns])
    missing = np.isnan(values)
    if len(gaps := np.argwhere(missing[:, :-1] & ~missing[:, 1:])):
        row, index = gaps[0]
        raise rows.error(row, columns[index], "the cell is empty, but the path goes on. Fill the gap, or end it here.")
    table.notes.append(f"Took the columns {table.title(columns[0])} to {table.title(columns[-1])} as the values.")
    return [path[~gap] for path, gap in zip(values, missing, strict=True)]


def _require_length(rows: Rows, first: Sequence[int], paths: Sequence[Array], order: int) -> None:
    """Refuse a path too short for an autoregression of this order."""
    for row, path in zip(first, paths, strict=True):
        if len(path) < shortest_path(order):
            raise InputError(
                f"{rows.table.name}: the path that starts on line {rows.lines[row]} has {counted(len(path), 'value')}, "
                f"and --order {order} needs at least {shortest_path(order)}. Check --theta and --path, or remove it."
            )


def _describe_paths(table: Table, paths: Sequence[Array]) -> str:
    shortest, longest = min(map(len, paths)), max(map(len, paths))
    lengths = (f"{shortest:,} to " if shortest < longest else "") + counted(longest, "value")
    return f"{table.name} has {counted(len(paths), 'path')} of {lengths}"
