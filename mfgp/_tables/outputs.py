"""Choosing a table's writer by its file's suffix, and the writers other than delimited text."""

import gzip
import json
import math
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from typing import Any, BinaryIO, Protocol

import numpy as np

from mfgp._base.errors import InputError
from mfgp._base.extras import require
from mfgp._tables.dialect import MOST_COLUMNS
from mfgp._tables.writer import TableWriter

_MOST_SHEET_ROWS = 1 << 20
_NOT_IN_XML = re.compile("[\0-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")
_OTHER_FORMATS = "xls xlsm xlsb ods zip bz2 xz zst 7z h5 hdf5 nc npy npz mat feather arrow pkl pickle html xml pdf mfgp"


class Writer(Protocol):
    def write(self, columns: Iterable[Any]) -> None:
        """Add rows, given as an array for each column."""


def _rows(columns: Iterable[Any]) -> Iterator[list[Any]]:
    """Rows of plain values, with None for an empty cell."""
    for row in zip(*(np.asarray(column).tolist() for column in columns), strict=True):
        cells = [cell.item() if isinstance(cell, np.generic) else cell for cell in row]
        yield [None if cell == "" or (isinstance(cell, float) and not math.isfinite(cell)) else cell for cell in cells]


class _Workbook:
    def __init__(self, stream: BinaryIO, names: Sequence[str]) -> None:
        if len(names) > MOST_COLUMNS:
            raise InputError(f"A workbook holds {MOST_COLUMNS:,} columns, not {len(names):,}. Write .csv or .parquet.")
        self._stream, self._book = stream, require("openpyxl", "excel").Workbook(write_only=True)
        self._sheet, self._count = self._book.create_sheet("mfgp"), 0
        self._new_cell = require("openpyxl.cell", "excel").WriteOnlyCell
        self.write(np.array([names], dtype=object).T)

    def _cell(self, value: Any) -> Any:
        """Its type is set by hand, or =1+1 would be a formula and a number would lose its last digit."""
        is_text = isinstance(value, str)
        cell = self._new_cell(self._sheet, _NOT_IN_XML.sub("\ufffd", value) if is_text else repr(value))
        cell.data_type = "s" if is_text else "n"
        return cell

    def write(self, columns: Iterable[Any]) -> None:
        for row in _rows(columns):
            self._count += 1
            if self._count > _MOST_SHEET_ROWS:
                raise InputError(
                    f"A workbook holds {_MOST_SHEET_ROWS:,} rows, which is too few. Write .csv or .parquet."
                )
            self._sheet.append([None if value is None else self._cell(value) for value in row])

    def close(self) -> None:
        self._book.save(self._stream)


class _Parquet:
    """Each column has the type of its first block."""

    def __init__(self, stream: BinaryIO, names: Sequence[str]) -> None:
        self._stream, self._names, self._arrow = stream, list(names), require("pyarrow", "parquet")
        self._file: Any = None

    def _array(self, column: Any) -> Any:
        if (values := np.asarray(column)).dtype.kind in "fiu":
            return self._arrow.array(values)
        cells = [cell for (cell,) in _rows([values])]
        if any(isinstance(cell, str) for cell in cells):
            return self._arrow.array([None if cell is None else str(cell) for cell in cells], self._arrow.string())
        return self._arrow.array(cells, None if cells and all(type(cell) is int for cell in cells) else "double")

    def write(self, columns: Iterable[Any]) -> None:
        table = self._arrow.table(list(map(self._array, columns)), names=self._names)
        self._file = self._file or require("pyarrow.parquet", "parquet").ParquetWriter(self._stream, table.schema)
        self._file.write_table(table.cast(self._file.schema))

    def close(self) -> None:
        if self._file is None:
            self.write([[]] * len(self._names))
        self._file.close()


class _JsonLines:
    def __init__(self, stream: BinaryIO, names: Sequence[str]) -> None:
        self._stream, self._names, self._count = stream, names, 0

    def _framed(self, record: str) -> str:
        return record + "\n"

    def write(self, columns: Iterable[Any]) -> None:
        for row in _rows(columns):
            self._stream.write(self._framed(json.dumps(dict(zip(self._names, row, strict=True)))).encode())
            self._count += 1

    def close(self) -> None:
        """The last line is already whole."""


class _Json(_JsonLines):
    def _framed(self, record: str) -> str:
        return (",\n" if self._count else "[\n") + record

    def close(self) -> None:
        self._stream.write(b"\n]\n" if self._count else b"[]\n")


_WRITERS: dict[str, Any] = {"xlsx": _Workbook, "parquet": _Parquet, "pq": _Parquet, "json": _Json, "jsonl": _JsonLines}
_EXTRAS = {_Workbook: ("openpyxl", "excel"), _Parquet: ("pyarrow", "parquet")}


def suffix_of(path: str) -> str:
    """In lower case, and without any .gz after it."""
    _, dot, suffix = path.lower().removesuffix(".gz").rpartition(".")
    return suffix if dot else ""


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
def writer_for(
    path: str, stream: Any, names: Sequence[str], *, delimiter: str = "", header: bool = True, decimal: str = ""
) -> Iterator[Writer]:
    """Write to `stream` what the suffix of `path` says. The options are for text, and .tsv outranks `delimiter`."""
    if path.lower().endswith(".gz"):
        with (
            gzip.GzipFile("", "wb", 6, stream, mtime=0) as packed,
            writer_for(path[:-3], packed, names, delimiter=delimiter, header=header, decimal=decimal) as writer,
        ):
            yield writer
    elif (suffix := suffix_of(path)) in _WRITERS:
        with closing(_WRITERS[suffix](stream, names)) as other:
            yield other
    else:
        yield TableWriter(stream, names, "\t" if suffix == "tsv" else delimiter or ",", header=header, decimal=decimal)
