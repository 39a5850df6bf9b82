"""Find and read a model's columns in a table of points, and name the result columns beside them."""

import re
from collections.abc import Sequence
from itertools import count, zip_longest
from typing import Any, NamedTuple

import numpy as np

from mfgp._base.errors import InputError
from mfgp._base.words import counted
from mfgp._data.outside import Extent, outside, outside_message
from mfgp._data.schema import Schema
from mfgp._data.sites import Sites
from mfgp._roles.categories import match_categories
from mfgp._roles.labels import Label
from mfgp._tables.cells import listed, quoted, tidy
from mfgp._tables.destination import RESULTS
from mfgp._tables.header import short_forms
from mfgp._tables.rows import Rows
from mfgp._tables.table import Table

_UNNAMED_TREND = re.compile(r"trend\[\d+\]")
_MOST_OUTSIDE_KEPT = 10_000  # enough to say where those points lie


class ModelColumns(NamedTuple):
    """The positions in a table of a model's inputs, and of each level's trends."""

    names: list[str]  # of the inputs
    inputs: list[int]
    trends: dict[Label, list[int]]


def match_columns(table: Table, schema: Schema, level: Label) -> ModelColumns:
    """Find the model's columns by name. Those fitted without a name are called x0, ... and trend[0], ..."""
    named, inputs = schema.input_names is not None, list(schema.input_labels)
    # Each level numbers its unnamed columns from 0, but a table needs one name for each.
    number = count()
    trends = {
        schema.levels[index]: [f"trend[{next(number)}]" if _UNNAMED_TREND.fullmatch(name) else name for name in names]
        for index, names, *_ in schema.trends
        if index <= schema.levels.index(level)
    }
    all_trends = [name for names in trends.values() for name in names]
    nameless = [] if named else inputs + [name for name in all_trends if _UNNAMED_TREND.fullmatch(name)]
    by_order = not all(table.places(name, in_full=True) for name in nameless)

    place: dict[str, int] = {}
    for name in inputs + all_trends:
        if name not in place and not (by_order and name in nameless):
            place[name] = _find_unshared(table, name, "an input" if name in inputs else "a trend", place)
    require_units(table, schema, place)
    if by_order:
        place |= _match_by_order(table, nameless, set(place.values()))
    return ModelColumns(
        [table.names[place[name]] for name in inputs] if by_order else inputs,
        [place[name] for name in inputs],
        {label: [place[name] for name in names] for label, names in trends.items()},
    )


def read_points(rows: Rows, columns: ModelColumns, schema: Schema) -> tuple[Any, Any]:
    """Read a model's arguments `X` and `trend`. `X` is an array of objects if any input has categories."""
    x = np.empty((len(rows), schema.inputs), dtype=object if schema.categories else np.float64)
    for index, (column, known) in enumerate(zip_longest(columns.inputs, schema.categories)):
        x[:, index] = _input_values(rows, column, known)
    trends = {label: rows.matrix(places) for label, places in columns.trends.items()}
    return x, trends if len(trends) > 1 else next(iter(trends.values()), None)  # a kernel regression takes no dict


def _find_unshared(table: Table, name: str, role: str, found: dict[str, int]) -> int:
    """Find a column, and refuse one that was already `found` for another name."""
    shorter = [form for form in sorted(short_forms(name), key=len) if table.places(form, in_full=True)]
    column = table.find(name if table.places(name) or not shorter else shorter[-1], f"the model needs as {role}")
    for other, place in found.items():
        if place == column:
            raise InputError(f"{table.name} has one column for both {quoted(other)} and {quoted(name)}. Give each one.")
    if table.names[column] != tidy(name):
        table.notes.append(f"Took column {table.title(column)} for {quoted(name)}.")
    return column


def _match_by_order(table: Table, wanted: list[str], taken: set[int]) -> dict[str, int]:
    """Match nameless columns by position, which is safe only if the table has none to spare."""
    free = [place for place in table.named() if place not in taken]
    names = [table.names[place] for place in free]
    if len(free) != len(wanted):
        raise InputError(
            f"The model was fitted without column names and needs {counted(len(wanted), 'column')}, but {table.name} "
            f"has {len(free)}: {listed(names)}. Give just those columns, in order, or name them {listed(wanted)}."
        )
    table.notes.append(f"The model has no column names, so took {listed(names)} for {listed(wanted)}.")
    return dict(zip(wanted, free, strict=True))


def inputs_in(table: Table, schema: Schema) -> dict[str, int]:
    """Find the columns of the model's inputs, skipping the inputs that the table lacks."""
    found: dict[str, int] = {}
    for name in schema.input_labels:
        if table.places(name) or any(table.places(form, in_full=True) for form in short_forms(name)):
            found[name] = _find_unshared(table, name, "an input", found)
    require_units(table, schema, found)
    return found


def read_inputs(rows: Rows, columns: dict[str, int], schema: Schema) -> dict[str, Any]:
    categories = dict(zip(schema.input_labels, schema.categories, strict=False))
    return {name: _input_values(rows, at, categories.get(name)) for name, at in columns.items()}


def _input_values(rows: Rows, column: int, known: Sequence[str] | None) -> Any:
    return np.array(match_categories(rows, column, known), object) if known else rows.numbers(column)


def require_units(table: Table, schema: Schema, columns: dict[str, int]) -> None:
    for name, column in columns.items():
        own, fitted = table.units().get(table.names[column]), schema.units.get(name)
        if own and fitted and own != fitted:
            raise InputError(f"{table.name} has {quoted(name)} in {own}, but the model has it in {fitted}. Convert it.")


def result_names(responses: Sequence[str]) -> list[str]:
    return [f"{name}_{result}" for name in responses for result in RESULTS] if len(responses) > 1 else [*RESULTS]


def result_columns(posterior: Any, interval: float) -> list[Any]:
    """Return a posterior's results as columns, in the order of `result_names`."""
    parts = [posterior.mean, posterior.std, *posterior.interval(interval)]
    parts = [part.reshape(len(part), -1) for part in parts]
    return [part[:, column] for column in range(parts[0].shape[1]) for part in parts]


def beside_results(inputs: Sequence[str], results: Sequence[str]) -> list[str]:
    """Return the output's header. An input with a result's name is renamed, since programs rely on those."""
    names = list(inputs)
    for place, name in enumerate(inputs):
        if name in results:
            free = f"input_{name}"
            while free in names or free in results:
                free = f"input_{free}"
            names[place] = free
    return [*names, *results]


class OutsideTally:
    """A count of the points outside a model's design, kept up as the blocks of a long table are read."""

    def __init__(self, schema: Schema, sites: Sites) -> None:
        self._schema, self._extent = schema, Extent.of(sites)
        self._kept, self._count, self._total = sites.x[:0], 0, 0

    def add(self, points: Any) -> None:
        x = self._schema.read_inputs(points)
        found = x[outside(self._extent, x)]
        self._kept = np.vstack([self._kept, found])[:_MOST_OUTSIDE_KEPT]
        self._count, self._total = self._count + len(found), self._total + len(x)

    def messages(self) -> list[str]:
        message = outside_message(self._extent, self._kept, self._schema.input_labels, (self._count, self._total))
        return [message] if message else []
