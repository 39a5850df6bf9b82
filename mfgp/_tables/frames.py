"""`read_table`: the commands' reader of tables, for Python."""

import re
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from mfgp._base.errors import InputError
from mfgp._base.extras import MissingExtraError
from mfgp._tables.cells import Guess, is_error, looks_numeric, one_spelling, quoted
from mfgp._tables.dialect import decimal_mark_named, delimiter_named
from mfgp._tables.table import Dialect, Rows, open_table
from mfgp._tables.text import Source

_FLAG = re.compile(r"--(encoding|delimiter|decimal|header-line|sheet)(?: (cp\w+|space|point|comma|\d+)\b)?")
_WHOLE = re.compile(r"[+-]?\d{1,19}")


def read_table(
    source: Source,
    *,
    columns: Sequence[str] | None = None,
    text: Sequence[str] = (),
    sheet: str | int | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    header_line: int | None = None,
) -> pd.DataFrame:
    """Read delimited text, an Excel workbook or a Parquet file as the commands do, into a pandas frame.

    `source` is a path or a binary file. `columns` chooses columns, and `text` names those to keep as text. The other
    options are found from the file; an `InputError` asks for one where it is ambiguous. Sheets and lines are counted
    from 1. Empty cells are NaN. `frame.attrs["notes"]` says how the file was read, and a guess is also a warning.
    """
    if header_line is not None and (not isinstance(header_line, int | np.integer) or header_line < 1):
        raise InputError(f"header_line must be a whole number from 1, not {header_line!r}.", argument="header_line")
    dialect = Dialect(
        _option("encoding", encoding, str),
        _option("delimiter", delimiter, delimiter_named),
        _option("decimal", decimal, decimal_mark_named),
        header_line,
        _option("sheet", sheet, str),
    )
    try:
        with open_table(source, dialect) as table:
            as_text = {table.find(name, "text names") for name in _names(text)}
            chosen = None if columns is None else [table.find(name, "columns names") for name in _names(columns)]
            rows = table.read(keep_gaps=True)
        places = _named_columns(rows) if chosen is None else chosen
        frame = pd.DataFrame({table.names[place]: _column(rows, place, place in as_text) for place in places})
    except MissingExtraError:
        raise
    except InputError as error:
        raise InputError(_in_options(str(error)), argument="source") from None
    frame.attrs["notes"] = [_in_options(note) for note in table.notes]
    for note in table.notes:
        if isinstance(note, Guess):
            warnings.warn(_in_options(note), stacklevel=2)
    return frame


def _option(name: str, value: object, parse: Callable[[str], str]) -> str | None:
    try:
        return None if value is None else parse(str(value))
    except ValueError as error:
        raise InputError(f"{name}: {error}.", argument=name) from None


def _names(given: Sequence[str]) -> list[str]:
    return [given] if isinstance(given, str) else list(map(str, given))


def _in_options(message: str) -> str:
    def option(match: re.Match[str]) -> str:
        value = match[2] or ""
        return f"{match[1].replace('-', '_')}={value if value.isdigit() else repr(value) if value else '...'}"

    return _FLAG.sub(option, message)


def _named_columns(rows: Rows) -> list[int]:
    table = rows.table
    for place, name in enumerate(table.names):
        if not name and any(rows.texts(place)):
            table.notes.append((Guess if place else str)(f"Left out column {place + 1}: it has no name."))
    names = [name for name in table.names if name]
    if len(set(names)) < len(names):
        table.find(next(name for name in names if names.count(name) > 1), "is read")  # which refuses it
    return [place for place, name in enumerate(table.names) if name]


def _column(rows: Rows, place: int, as_text: bool) -> Any:
    """Mostly numbers makes a column of numbers, in which any other cell is an error."""
    texts = rows.texts(place)
    numeric = {text: looks_numeric(text) or is_error(text) for text in set(texts) if text}
    if as_text or 2 * sum(numeric.get(text, False) for text in texts) < sum(map(bool, texts)):
        return pd.Series([text or None for text in (texts if as_text else one_spelling(texts))])
    try:
        values = rows.numbers(place, empty_is_nan=True)
    except InputError as error:
        raise InputError(
            f"{error} To keep the column as text, pass text=[{quoted(rows.table.names[place])}]."
        ) from None
    if all(map(_WHOLE.fullmatch, texts)) and (np.abs(values) < 2.0**63).all():
        return np.array(list(map(int, texts)), dtype=np.int64)  # a long seed does not survive as a float
    return values
