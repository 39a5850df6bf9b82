"""From a table and the flags that name its columns to the arguments of a model's `fit`."""

import argparse
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import pandas as pd

from mfgp._cli.inputs import default_inputs
from mfgp._cli.labels import read_levels
from mfgp._cli.messages import counted
from mfgp._errors import InputError
from mfgp._io.table import Rows, Table
from mfgp._io.table_cells import listed, quoted


class Training(NamedTuple):
    data: dict[str, Any]
    lines: Sequence[int]  # of each row
    columns: dict[str, str]  # the column behind each of y, level, noise_var and replicate
    doubts: list[str]


def read_training(table: Table, flags: argparse.Namespace) -> Training:
    single = {name: getattr(flags, name) for name in ("y", "level", "noise_var", "replicate")}
    place = {key: table.find(name, f"{_flag(key)} names") for key, name in single.items() if name is not None}
    inputs = [table.find(name, "--x names") for name in flags.x or ()]
    trends = [table.find(name, "--trend names") for name in flags.trend or ()]
    roles = [(_flag(key), column) for key, column in place.items()]
    # Checked apart, because an input may also be a trend.
    _require_distinct(table, roles + [("--x", column) for column in inputs])
    _require_distinct(table, roles + [("--trend", column) for column in trends])

    rows = _with_response(table.read(), place["y"])
    data: dict[str, Any] = {"y": rows.numbers(place["y"])}
    if "level" in place:
        data["level"], data["levels"] = read_levels(rows, place["level"], flags.levels)
    if "noise_var" in place:
        data["noise_var"] = rows.numbers(place["noise_var"], empty_is_nan=True)
    if "replicate" in place:
        # As text, since a long seed does not survive as a float; 3 and 3.0 are still one stream.
        data["replicate"] = [re.sub(r"^(-?\d+)[.,]0*$", r"\1", text) for text in rows.texts(place["replicate"])]
    if trends:
        data["trend"] = _frame(rows, trends)
    doubts: list[str] = []
    if not inputs:
        inputs, doubts = default_inputs(rows, {*place.values(), *trends}, data.get("level"))
        table.notes.append(f"Took as inputs: {listed((table.names[column] for column in inputs), len(inputs))}.")
    data["X"] = _frame(rows, inputs)
    names = {key: table.names[column] for key, column in place.items()}
    for key, name in names.items():  # named, so that the model remembers them
        data[key] = pd.Series(data[key], name=name, dtype=object if isinstance(data[key], list) else None)
    return Training(data, rows.lines, names, doubts)


def _flag(argument: str) -> str:
    return "--" + argument.replace("_", "-")


def _frame(rows: Rows, columns: list[int]) -> pd.DataFrame:
    return pd.DataFrame(rows.matrix(columns), columns=[rows.table.names[column] for column in columns])


def _require_distinct(table: Table, roles: list[tuple[str, int]]) -> None:
    seen: dict[int, str] = {}
    for flag, column in roles:
        if column in seen:
            by = f"twice by {flag}" if seen[column] == flag else f"by both {seen[column]} and {flag}"
            raise InputError(f"The column {quoted(table.names[column])} is named {by}. Name it once.")
        seen[column] = flag


def _with_response(rows: Rows, column: int) -> Rows:
    table, present = rows.table, [bool(text) for text in rows.texts(column)]
    name = quoted(table.names[column])
    if sum(present) < 2:
        raise InputError(f"{table.name} has {counted(sum(present), 'row')} with a value of {name}. A fit needs two.")
    if dropped := [line for line, kept in zip(rows.lines, present, strict=True) if not kept]:
        where = (
            "line" + "s" * (len(dropped) > 1) + " " + ", ".join(map(str, dropped[:5])) + ", ..." * (len(dropped) > 5)
        )
        table.notes.append(f"Dropped {counted(len(dropped), 'row')} of {len(rows):,} where {name} is empty ({where}).")
    return rows.where(present)
