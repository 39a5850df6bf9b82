"""Provide `read_table`, which gives Python the table reader that the commands use."""

import re
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mfgp._base.caller import flags_as_arguments
from mfgp._base.errors import InputError
from mfgp._base.extras import MissingExtraError
from mfgp._tables.cells import Guess, is_error, looks_numeric, one_spelling
from mfgp._tables.dialect import dialect_from
from mfgp._tables.plain import plain_numbers
from mfgp._tables.rows import Rows
from mfgp._tables.table import Table, open_table
from mfgp._tables.text import Source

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
    r"""Read delimited text, an Excel workbook or a Parquet file as the commands do, into a pandas frame.

    It knows the layouts of NetLogo, JaamSim, OMNeT++, Ansys, COMSOL, Dakota, Mesa, OpenFOAM, OpenFAST, XFOIL, Fluent,
    LAMMPS, LTspice and SU2. A column in which at least half the filled cells are numbers is numeric, and any other
    cell in it is an error.

    Empty cells are NaN, and no row is dropped for one. Labels that differ only in case or spacing get their first
    spelling. The last five options are found from the file, and are needed only where an error asks for one.

    Args:
        source: A path, a file opened in binary mode, or `"-"` for standard input. Its content tells the format, and
            it may be gzipped. A pattern such as `"runs_*.csv"` joins files with the same columns.
        columns: The names of the columns to read. By default, all that have a name.
        text: The names of columns to keep as text, as they are spelt, even if they hold numbers.
        sheet: A workbook's sheet, by its name or its number from 1. Needed if several visible sheets have numbers.
        encoding: The code page of a text file, such as `"cp1250"` or `"gbk"`. A byte-order mark overrides it.
        delimiter: `"comma"`, `"semicolon"`, `"tab"`, `"space"`, or the character itself.
        decimal: The decimal mark, `"point"` or `"comma"`. The other then separates thousands. Needed for a lone
            column of decimal commas, and where a number such as `1,234` reads either way.
        header_line: The line or row with the column names, counted from 1. Needed if the names are numbers, or stand
            below rows that look like names or data. 0 is for none. It turns off any simulator's layout.

    Returns:
        The frame. Its `attrs["notes"]` lists what was assumed about the file. A guess that could be wrong is also a
        `UserWarning`. `attrs["layout"]` names the simulator's layout, or is empty. `attrs["units"]` and
        `attrs["files"]` go with the inputs into a fit, for its plots and report.

    Raises:
        InputError: If an option is not valid, a named column is missing, or the file is unreadable, ambiguous, too
            large or has a bad cell. The message names the place and the remedy.
        ImportError: If the format needs the `excel` or `parquet` extra, and that is not installed.

    Examples:
        >>> import io
        >>> import mfgp
        >>> runs = mfgp.read_table(io.BytesIO(b"load;rule;wait\n0,5;FIFO;1.250,5\n0,7;fifo;\n"))
        >>> runs.to_dict("list")
        {'load': [0.5, 0.7], 'rule': ['FIFO', 'FIFO'], 'wait': [1250.5, nan]}
    """
    dialect = dialect_from(encoding, delimiter, decimal, header_line, sheet)
    try:
        with open_table(source, dialect, whole=True) as table:
            as_text = {table.find(name, "text names") for name in _as_names(text)}
            chosen = None if columns is None else [table.find(name, "columns names") for name in _as_names(columns)]
            frame = _read_frame(table, chosen, as_text)
            asked = dict(zip(chosen or (), _as_names(columns or ()), strict=True))
            # A column that was asked for by its original name in the file keeps that name.
            spelt = {
                table.names[one]: name
                for one, name in asked.items()
                if one in table.described and name in table.described[one].aliases
            }
    except MissingExtraError:
        raise
    except InputError as error:
        raise InputError(flags_as_arguments(str(error)), argument="source") from None
    frame.columns = [spelt.get(name, name) for name in frame.columns]
    frame.attrs["notes"] = [flags_as_arguments(note) for note in table.notes]
    units = {spelt.get(name, name): unit for name, unit in table.units().items()}
    frame.attrs |= {"layout": table.kind, "units": units, "files": [Path(name).name for name in table.files]}
    for note in table.notes:
        if isinstance(note, Guess):
            warnings.warn(flags_as_arguments(note), stacklevel=2)
    return frame


def _read_frame(table: Table, chosen: list[int] | None, as_text: set[int]) -> pd.DataFrame:
    plain = plain_numbers(table.content, table) if table.content and not as_text else None
    if plain is not None:
        places = _named_columns(table, lambda place: plain[place].notna().any()) if chosen is None else chosen
        return pd.DataFrame({table.names[place]: plain[place] for place in places}, copy=False)
    rows = table.read(keep_gaps=True)
    places = _named_columns(table, lambda place: any(rows.texts(place))) if chosen is None else chosen
    return pd.DataFrame({table.names[place]: _read_column(rows, place, place in as_text) for place in places})


def _as_names(given: Sequence[str]) -> list[str]:
    return [given] if isinstance(given, str) else list(map(str, given))


def _named_columns(table: Table, is_filled: Callable[[int], bool]) -> list[int]:
    """Return the places of the named columns, noting filled ones without a name and refusing a repeated name."""
    for place, name in enumerate(table.names):
        if not name and is_filled(place):
            note = f"Left out column {place + 1}: it has no name."
            table.notes.append(Guess(note) if place else note)  # a first column is surely an index
    names = list(table.named().values())
    if len(set(names)) < len(names):
        table.find(next(name for name in names if names.count(name) > 1), "is read")  # which refuses it
    return list(table.named())


def _read_column(rows: Rows, place: int, as_text: bool) -> Any:
    """Read a column as text or, if it is mostly numbers, as numbers among which any other cell is an error."""
    texts = rows.texts(place)
    numeric = {text: looks_numeric(text) or is_error(text) for text in set(texts) if text}
    if as_text or 2 * sum(numeric.get(text, False) for text in texts) < sum(map(bool, texts)):
        return pd.Series([text or None for text in (texts if as_text else one_spelling(texts))])
    try:
        values = rows.numbers(place, empty_is_nan=True)
    except InputError as error:
        raise InputError(f"{error} To keep the column as text, pass text=[{rows.table.title(place)}].") from None
    if all(map(_WHOLE.fullmatch, texts)) and (np.abs(values) < 2.0**63).all():
        return np.array(list(map(int, texts)), dtype=np.int64)  # a long seed does not survive as a float
    return values
