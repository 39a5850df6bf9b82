"""Choose a table's writer by its file's suffix, and write the formats other than delimited text."""

import gzip
import json
import math
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from functools import partial
from itertools import count
from typing import Any, BinaryIO

import numpy as np

from mfgp._base.errors import InputError
from mfgp._base.extras import require
from mfgp._tables.dialect import MOST_COLUMNS, MOST_SHEET_ROWS
from mfgp._tables.writer import TableWriter

_NOT_IN_XML = re.compile("[\0-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")
_OTHER_FORMATS = "xls xlsm xlsb ods zip bz2 xz zst 7z h5 hdf5 nc npy npz mat feather arrow pkl pickle html xml pdf mfgp"


Write = Callable[[Iterable[Any]], None]  # adds rows, given as an array for each column


def _rows(columns: Iterable[Any]) -> Iterator[list[Any]]:
    """Turn columns into rows of plain Python values, with None for an empty cell."""
    for row in zip(*(np.asarray(column).tolist() for column in columns), strict=True):
        cells = [cell.item() if isinstance(cell, np.generic) else cell for cell in row]
        yield [None if cell == "" or (isinstance(cell, float) and not math.isfinite(cell)) else cell for cell in cells]


@contextmanager
def _workbook(stream: BinaryIO, names: Sequence[str]) -> Iterator[Write]:
    if len(names) > MOST_COLUMNS:
        raise InputError(f"A workbook holds {MOST_COLUMNS:,} columns, not {len(names):,}. Write .csv or .parquet.")
    openpyxl = require("openpyxl", "excel")
    book = openpyxl.Workbook(write_only=True)
    sheet, numbers = book.create_sheet("mfgp"), count(1)

    def typed(value: Any) -> Any:
        if isinstance(value, bool):
            return value
        # The type is set by hand, or =1+1 would be a formula and a number would lose its last digit.
        is_text = isinstance(value, str)
        cell = openpyxl.cell.WriteOnlyCell(sheet, _NOT_IN_XML.sub("\ufffd", value) if is_text else repr(value))
        cell.data_type = "s" if is_text else "n"
        return cell

    def write(columns: Iterable[Any]) -> None:
        for row in _rows(columns):
            if next(numbers) > MOST_SHEET_ROWS:
                raise InputError(f"A workbook holds only {MOST_SHEET_ROWS:,} rows. Write .csv or .parquet.")
            sheet.append([None if value is None else typed(value) for value in row])

    try:
        write(np.array([names], dtype=object).T)
        yield write
    finally:
        book.save(stream)  # which also removes openpyxl's temporary file


@contextmanager
def _parquet(stream: BinaryIO, names: Sequence[str]) -> Iterator[Write]:
    arrow = require("pyarrow", "parquet")
    file: Any = None

    def array(column: Any) -> Any:
        if (values := np.asarray(column)).dtype.kind in "fiu":
            return arrow.array(values)
        cells = [cell for (cell,) in _rows([values])]
        if any(isinstance(cell, str) for cell in cells):
            return arrow.array([None if cell is None else str(cell) for cell in cells], arrow.string())
        kinds = {type(cell) for cell in cells if cell is not None}
        if kinds in ({int}, {bool}):
            return arrow.array(cells)
        return arrow.array([None if cell is None else float(cell) for cell in cells], "double")

    def write(columns: Iterable[Any]) -> None:
        nonlocal file
        table = arrow.table(list(map(array, columns)), names=list(names))
        # The first block settles each column's type.
        file = file or require("pyarrow.parquet", "parquet").ParquetWriter(stream, table.schema)
        file.write_table(table.cast(file.schema))

    try:
        yield write
    finally:
        if file is None:
            write([[]] * len(names))
        file.close()


@contextmanager
def _json(stream: BinaryIO, names: Sequence[str], *, as_list: bool) -> Iterator[Write]:
    """Write an object for each row, either in one JSON list or one to a line."""
    numbers = count()

    def write(columns: Iterable[Any]) -> None:
        for row in _rows(columns):
            record, before = json.dumps(dict(zip(names, row, strict=True))), ",\n" if next(numbers) else "[\n"
            stream.write((before + record if as_list else record + "\n").encode())

    yield write
    if as_list:
        stream.write(b"\n]\n" if next(numbers) else b"[]\n")


_WRITERS: dict[str, Any] = {"xlsx": _workbook, "parquet": _parquet, "pq": _parquet}
_WRITERS |= {"json": partial(_json, as_list=True), "jsonl": partial(_json, as_list=False)}
_EXTRAS = {_workbook: ("openpyxl", "excel"), _parquet: ("pyarrow", "parquet")}


def suffix_of(path: str) -> str:
    """Return a path's suffix in lower case, ignoring any .gz after it."""
    _, dot, suffix = path.lower().removesuffix(".gz").rpartition(".")
    return suffix if dot else ""


def stores_numbers(path: str) -> bool:
    """Tell whether a file of this name holds its numbers as such, and not as text."""
    return suffix_of(path) in _WRITERS


def check_suffix(path: str) -> None:
    """Refuse a name that promises a format which cannot be written."""
    if (suffix := suffix_of(path)) in _OTHER_FORMATS.split():
        raise InputError(
            f"Cannot write a table as .{suffix}. End {path} in .csv, .tsv, .xlsx, .parquet, .json or .jsonl; text may "
            "add .gz."
        )
    if _WRITERS.get(suffix) in _EXTRAS:
        require(*_EXTRAS[_WRITERS[suffix]])


@contextmanager
def writer_for(path: str, stream: Any, names: Sequence[str], *, delimiter: str = "", **style: Any) -> Iterator[Write]:
    """Yield a function that writes rows to `stream`, in the format that the suffix of `path` names.

    `delimiter` and `style` are for delimited text, as `TableWriter` takes them. A .tsv file always has tabs.
    """
    is_gzipped = path.lower().endswith(".gz")
    opening: Any = gzip.GzipFile("", "wb", 6, stream, mtime=0) if is_gzipped else nullcontext(stream)
    with opening as target:
        if (suffix := suffix_of(path)) in _WRITERS:
            with _WRITERS[suffix](target, names) as write:
                yield write
        else:
            yield TableWriter(target, names, "\t" if suffix == "tsv" else delimiter or ",", **style).write
