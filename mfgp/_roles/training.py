"""Turn tables, and the roles that are named for their columns, into the arguments of a model's `fit`."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mfgp._base.caller import flag_of
from mfgp._base.errors import InputError
from mfgp._base.words import counted
from mfgp._data.levels import Order
from mfgp._roles.categories import holds_words, likely_typos, read_categories
from mfgp._roles.inputs import default_inputs
from mfgp._roles.labels import AnyRows, Label, file_levels, find_label, read_levels, without_zero_decimals
from mfgp._roles.named import ColumnRoles
from mfgp._roles.replications import check_pooling, check_time_steps, without_copies
from mfgp._roles.responses import SPREADS, across_columns, as_outputs, grid_in, response_columns, with_spread
from mfgp._roles.stack import Stack
from mfgp._tables.cells import is_date, is_error, looks_numeric, quoted, to_number
from mfgp._tables.header import Header
from mfgp._tables.rows import Rows

_OPTIONAL = (*SPREADS, "count", "replicate", "coarseness")  # a file of another level may lack them
_MOST_FAILED = 1000


class Training(NamedTuple):
    """The arguments of `fit` as `data`, with what messages need to say where they came from."""

    data: dict[str, Any]
    table: Header
    lines: Sequence[object]  # of each run
    columns: dict[str, str]  # the column behind each of y, level, noise_var and replicate
    notes: list[str]
    doubts: list[str]
    levels: Order | None = None  # cheapest first, for a model that takes them as an option


def read_training(parts: Sequence[Rows], given: ColumnRoles) -> Training:
    """Read the arguments of `fit` from the rows of one or more files."""
    rows = Stack.of(parts)
    table = rows.table
    y_flag = "--y" if given.outputs is None else "--outputs"
    ys, y_name = response_columns(rows, given.y or given.outputs or "", y_flag)
    several = given.outputs is not None and (len(ys) > 1 or given.model == "field")
    place = _single_columns(rows, given, wide=len(ys) > 1 and not several)
    inputs, trends, declared = (
        [rows.find(name, f"--{key} names") for name in getattr(given, key) or ()]
        for key in ("x", "trend", "categorical")
    )
    roles = [*((y_flag, column) for column in ys), *((flag_of(key), column) for key, column in place.items())]
    # Checked apart, because an input may also be a trend.
    for flag, columns in (("--x", inputs), ("--trend", trends), ("--categorical", declared)):
        require_distinct(table, roles + [(flag, column) for column in columns])

    rows, empty = _split_by_response(rows, ys, "output" if several else "replication")
    rows, doubts = without_copies(rows) if len(parts) == 1 or "level" in place else (rows, [])
    doubts += check_pooling(rows, ys) if len(ys) > 1 and not several and not given.shared_streams else []
    if several:
        runs = as_outputs(rows, ys, place, may_be_empty=given.model == "field")
    else:
        runs = across_columns(rows, ys) if len(ys) > 1 else with_spread(rows, rows.numbers(ys[0]), place)
    arguments = ("level", "noise_var", "replicate", "coarseness")
    names = {"y": y_name} | {key: table.names[place[key]] for key in arguments if key in place}
    labels: dict[str, list[Any]] = {}
    outputs = [table.names[column] for column in ys]  # named, so that the model remembers them
    data: dict[str, Any] = {"y": pd.DataFrame(runs.y, columns=outputs) if several else pd.Series(runs.y, name=y_name)}
    if "level" in place:
        labels["level"], data["levels"] = read_levels(rows, place["level"], given.levels)
    elif len(parts) > 1 and given.model != "ekr":
        labels["level"], data["levels"] = _levels_by_file(rows, given)
    if "replicate" in place:
        # As text, since a long seed does not survive as a float; 3 and 3.0 are still one stream.
        labels["replicate"] = list(map(without_zero_decimals, rows.texts(place["replicate"])))
    for key, cells in labels.items():
        data[key] = pd.Series(np.array(cells, dtype=object)[runs.row], name=names.get(key), dtype=object)
    if given.shared_streams and runs.column is not None:
        data["replicate"] = runs.column + 1
    if runs.noise_var is None:
        names.pop("noise_var", None)
    else:
        data["noise_var"] = pd.Series(runs.noise_var, name=names.get("noise_var"))
    if runs.counts is not None:
        data["count"] = runs.counts
    if "coarseness" in place:  # a file without the column holds measurements, or exact runs
        values = _coarseness(rows, place["coarseness"])
        data["coarseness"] = pd.Series(values[runs.row], name=names["coarseness"])
    if trends:
        data["trend"] = numeric_frame(rows, trends).iloc[runs.row]

    named = {*place.values(), *trends, *ys}
    if not inputs:
        inputs, unsure = default_inputs(rows, named, labels.get("level"), ys, declared, given.model != "ekr")
        doubts += unsure
    inputs += [column for column in declared if column not in inputs]
    X = pd.DataFrame({table.names[one]: _read_input(rows, one, one in declared, given.model) for one in inputs})
    doubts += [doubt for name in X.select_dtypes("category") for doubt in likely_typos(name, X[name].array)]
    sites = [*(X[name] for name in X), labels.get("level", [0] * len(X))]
    if "coarseness" in place:
        sites.append(rows.texts(place["coarseness"]))
    doubts += check_time_steps(rows, sites, {*named, *inputs})
    data["X"] = X.iloc[runs.row]
    data["X"].attrs = {
        "units": {name: unit for name, unit in table.units().items() if name in {*X, *outputs}},
        "failed": _failed_inputs(empty, inputs, X),
        "files": [Path(file).name for file in dict.fromkeys(rows.files()) if rows.parts[0].table.path],
    }
    notes = [note for own in (*(part.table for part in parts), table) for note in own.notes]
    lines = np.array(rows.locations(), dtype=object)[runs.row].tolist()
    if given.model != "field":
        return Training(data, table, lines, names, notes, doubts)
    data["Y"], data["grid"], levels = data.pop("y"), grid_in(outputs), data.pop("levels", None)
    if data["grid"] is not None:
        notes.append("Took the numbers in the outputs' names as their places on the curve.")
    return Training(data, table, lines, names, notes, doubts, levels)


def _coarseness(rows: Stack, column: int) -> Any:
    lacking = set(rows.lacking(column))
    absent = np.repeat([part.table.name in lacking for part in rows.parts], [len(part) for part in rows.parts])
    values = rows.numbers(column, empty_is_nan=True)
    if (empty := np.isnan(values) & ~absent).any():
        raise rows.error(int(empty.argmax()), column, "the cell is empty. Give 0 for an exact run or a measurement.")
    return np.nan_to_num(values)


def _single_columns(rows: Stack, given: ColumnRoles, *, wide: bool) -> dict[str, int]:
    """Find the level, spread, count and stream columns. `wide` says that replications lie across columns."""
    place = {} if given.level is None else {"level": rows.find(given.level, "--level names")}
    for key in (key for key in _OPTIONAL if getattr(given, key) is not None):
        flag, name = flag_of(key), getattr(given, key)
        if wide and key != "coarseness":
            remedy = "Give --shared-streams if each column is one stream." if key == "replicate" else "Leave it out."
            raise InputError(f"{flag} cannot go with replications across columns, which give the noise. {remedy}")
        place[key] = rows.table.find(name, f"{flag} names")
        for file in rows.lacking(place[key]):
            rows.table.notes.append(f"{file} has no column {quoted(name)}, so it was taken as empty.")
    if given.shared_streams and not wide:
        raise InputError("--shared-streams is for replications across columns. Name a column with --replicate.")
    return place


def _levels_by_file(rows: Stack, given: ColumnRoles) -> tuple[list[Label], Order]:
    """Give each row the label of its file, and return the labels from the cheapest up."""
    labels, order = file_levels([part.table.path for part in rows.parts], given.levels)
    files = {label: part.table.name for label, part in zip(labels, rows.parts, strict=True)}
    groups: list[list[Any]] = [one if isinstance(one, list) else [one] for one in order]
    described = ", ".join(" beside ".join(f"{label!r} ({files[label]})" for label in group) for group in groups)
    rows.table.notes.append(f"Took each file as a level, from the cheapest to the most trusted: {described}.")
    if given.levels is None and all(re.fullmatch(r"\D*\d+", str(label)) for label in labels):
        rows.table.notes.append("If the files are parts of one table, give a pattern in quotes, as in 'runs_*.csv'.")
    return [label for label, part in zip(labels, rows.parts, strict=True) for _ in range(len(part))], order


def _read_input(rows: Stack, column: int, declared: bool, model: str) -> Any:
    """Read an input as categories if it is `declared` or holds words, and otherwise as numbers."""
    texts = rows.texts(column)
    if declared or (model != "ekr" and holds_words(texts)):
        return read_categories(rows, column, declared=declared)
    try:
        return rows.numbers(column)
    except InputError as error:
        first_bad = next((text for text in texts if not looks_numeric(text)), "")
        if not first_bad or is_error(first_bad) or any(map(is_date, texts)):
            raise
        remedy = "name the column in --categorical" if model != "ekr" else "use --model kriging"
        raise InputError(f"{error} If its cells are categories, {remedy}.") from None


def numeric_frame(rows: AnyRows, columns: list[int]) -> pd.DataFrame:
    """Read columns of numbers into a frame with their names."""
    return pd.DataFrame({rows.table.names[column]: rows.numbers(column) for column in columns})


def require_distinct(table: Header, roles: list[tuple[str, int]]) -> None:
    """Refuse a column that is named twice. `roles` pairs each flag with its column."""
    seen: dict[int, str] = {}
    for flag, column in roles:
        if column in seen:
            by = f"twice by {flag}" if seen[column] == flag else f"by both {seen[column]} and {flag}"
            raise InputError(f"The column {table.title(column)} is named {by}. Name it once.")
        seen[column] = flag


def _failed_inputs(empty: Stack, inputs: list[int], X: pd.DataFrame) -> list[dict[str, Any]]:
    """Read the inputs of the last rows that have no response. A row whose cells cannot be read is left out."""
    columns: dict[str, Any] = {}
    for name, column in zip(X, inputs, strict=True):
        cells = empty.texts(column)[-_MOST_FAILED:]
        if isinstance(X[name].dtype, pd.CategoricalDtype):
            columns[name] = [find_label(cell, list(X[name].cat.categories)) for cell in cells]
        else:
            columns[name] = [to_number(cell, "," if "," in cell and "." not in cell else ".") for cell in cells]
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True) if None not in row]


def _split_by_response(rows: Stack, columns: list[int], each: str) -> tuple[Stack, Stack]:
    """Part the rows that have a response from those that have none, which are noted. Refuse too few of the first."""
    table, present = rows.table, [any(cells) for cells in zip(*map(rows.texts, columns), strict=True)]
    name = table.title(columns[0]) if len(columns) == 1 else f"every {each}"
    if sum(present) < 2:
        what = f"a value of {name}" if len(columns) == 1 else f"{each}s"
        raise InputError(f"{table.name} has {counted(sum(present), 'row')} with {what}. A fit needs two.")
    kept = rows.where(present)
    for part in kept.parts:
        if not len(part):
            raise InputError(f"{part.table.name} has no row with a response. Fill it in, or leave the file out.")
    if dropped := [line for line, keep in zip(rows.locations(), present, strict=True) if not keep]:
        unit, shown = rows.parts[0].table.unit, [*dropped[:5], "..."] if len(dropped) > 5 else dropped
        where = f"{unit}{'s' if len(dropped) > 1 else ''} {', '.join(map(str, shown))}"
        table.notes.append(f"Dropped {counted(len(dropped), 'row')} of {len(rows):,} where {name} is empty ({where}).")
    return kept, rows.where([not keep for keep in present])
