"""Read a sheet of an Excel workbook as a grid of cells."""

import datetime
import os
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from itertools import chain, islice, repeat
from typing import Any, BinaryIO

from mfgp._base.errors import InputError
from mfgp._base.extras import require
from mfgp._base.zip_limits import packing_fault
from mfgp._tables.cells import UNCALCULATED, Stored, folded, listed, looks_numeric, quoted
from mfgp._tables.dialect import HEAD_LINES, MOST_BYTES, MOST_CELLS, MOST_SHEET_ROWS, Dialect
from mfgp._tables.header import suggestion
from mfgp._tables.layout import Grid, Layout, Record, layout_of, row_shapes, with_made_up_names
from mfgp._tables.recognise import cells_in_layout
from mfgp._tables.text import InputStream, reporting_damage

_MOST_OTHER_BYTES = 1 << 26  # texts and styles, which are held in memory
_FORMULA = re.compile(rb"<(?:\w+:)?f[ >/]")
_MERGED_DOWN = re.compile(rb'mergeCell ref="([A-Z]{1,3})(\d{1,7}):\1(\d{1,7})"')
_TO_CALCULATE = re.compile(rb'fullCalcOnLoad="(1|true)"')
_KIND = "Excel workbook"


@contextmanager
def excel_grid(text: InputStream, dialect: Dialect, notes: list[str], bare: bool) -> Iterator[Grid]:
    """Choose a workbook's sheet, find its header, and open its rows."""
    with ExitStack() as stack:
        stream = stack.enter_context(text.seekable_stream(MOST_BYTES))
        with _quiet_reading(text.name):
            uncalculated = _check_archive(stream, text.name)
            book = stack.enter_context(closing(_load(stream, values=True)))
            sheet = _chosen_sheet(book, text.name, dialect.sheet, notes)
            name = text.name if len(book.worksheets) == 1 else f"{text.name} (sheet {quoted(sheet.title)})"
            has_formulas, merged = _scan_sheet(sheet)
            formulas = stack.enter_context(closing(_load(stream, values=False)))[sheet.title] if has_formulas else None
        records = _read_quietly(_filled_down(_records(sheet, formulas, uncalculated, name), merged), name)
        if merged:
            notes.append(f"Took a cell of {name} that is merged down a column as the value of each of its rows.")
        head = list(islice(records, HEAD_LINES + (dialect.header_line or 0)))
        if known := cells_in_layout(head, records, name, dialect, notes):
            yield known
            return
        rows = row_shapes(head)
        if bare and not dialect.header_line and rows and rows[0].numbers == len(rows[0].filled) == 1:
            layout = Layout("", rows[0].line, 1, titled=False, bare=True)
        else:
            layout = layout_of(rows, name, "", dialect.header_line, "row")
        body = head[layout.header_line - (not layout.nameless) :]
        # A table need not begin in column A, and notes further right than the first rows reach are not part of it.
        used = [row.filled for row in rows if row.line >= layout.header_line]
        left, right = min(map(min, used)), max(map(max, used)) + 1
        even = ((line, cells and (cells + [""] * right)[left:right]) for line, cells in chain(body, records))
        layout = layout._replace(width=right - left, holds_more=len(book.sheetnames) > 1 or has_formulas)
        named = with_made_up_names(layout, even, name, notes, dialect.header_line == 0) if layout.nameless else even
        yield Grid(name, layout, named, "row")


@contextmanager
def _quiet_reading(name: str) -> Iterator[None]:
    """Report openpyxl's failures as damage to the file, and silence its warnings."""
    with reporting_damage(name, _KIND), warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # of styles and extensions that it would not save again
        yield


def _read_quietly(records: Iterator[Record], name: str) -> Iterator[Record]:
    """Pass records on, reading each block under `_quiet_reading`, which must not cover the caller's code."""
    while True:
        with _quiet_reading(name):
            block = list(islice(records, HEAD_LINES))
        if not block:
            return
        yield from block


def _check_archive(stream: BinaryIO, name: str) -> bool:
    """Refuse a file that is not a workbook or is too large. Return whether its formulas await calculation."""
    with zipfile.ZipFile(stream) as archive:
        sizes = {member.filename: member.file_size for member in archive.infolist()}
        if "xl/workbook.xml" not in sizes:
            if "content.xml" in sizes or "xl/workbook.bin" in sizes:
                raise InputError(f"{name} is an .ods or .xlsb workbook, which mfgp cannot read. Save it as .xlsx.")
            kind = "a model file" if "model.json" in sizes else "a ZIP archive"
            raise InputError(f"{name} is {kind}, not a table. Give a CSV, Excel or Parquet file.")
        held = sum(size for part, size in sizes.items() if part.endswith((".xml", ".rels")) and "sheets/s" not in part)
        fault = packing_fault(archive, stream.seek(0, os.SEEK_END))
        if sum(sizes.values()) > MOST_BYTES or held > _MOST_OTHER_BYTES:
            fault = f"unpacks to over {MOST_BYTES >> 20} MiB, or {_MOST_OTHER_BYTES >> 20} MiB of texts and styles"
        if fault:
            raise InputError(f"{name} {fault}, which a workbook may not. Save the sheet as CSV or Parquet.")
        return _TO_CALCULATE.search(archive.read("xl/workbook.xml")) is not None


def _load(stream: BinaryIO, *, values: bool) -> Any:
    """Open a workbook for streaming, with either the formulas' stored `values` or the formulas themselves."""
    book = require("openpyxl", "excel").load_workbook(stream, read_only=True, data_only=values, keep_links=False)
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # some writers state them wrongly, which would lose rows
    return book


def _chosen_sheet(book: Any, name: str, wanted: str | None, notes: list[str]) -> Any:
    """Return the sheet that was asked for, or else the only visible one with numbers."""
    sheets = {sheet.title: sheet for sheet in book.worksheets}
    if wanted is not None:
        by_number = {str(number): sheet for number, sheet in enumerate(sheets.values(), 1)}
        known = by_number | {folded(title): sheet for title, sheet in sheets.items()}
        if folded(wanted) not in known:
            raise InputError(
                f"{name} has no sheet {quoted(wanted)}. {suggestion(wanted, sheets)}Its sheets are {listed(sheets)}."
            )
        return known[folded(wanted)]
    if len(sheets) == 1:
        return book.worksheets[0]
    heads = {
        title: [_cell_text(value) for row in sheet.iter_rows(max_row=HEAD_LINES, values_only=True) for value in row]
        for title, sheet in sheets.items()
        if sheet.sheet_state == "visible"
    }
    titles = [title for title, cells in heads.items() if any(map(looks_numeric, cells))]
    titles = titles or [title for title, cells in heads.items() if any(cells)]
    if len(titles) != 1:
        raise InputError(f"{name} has the sheets {listed(titles or sheets)}. Choose one with --sheet.")
    notes.append(f"Took the sheet {quoted(titles[0])} of {name}: no other that is visible has numbers.")
    return sheets[titles[0]]


def _scan_sheet(sheet: Any) -> tuple[bool, dict[tuple[int, int], int]]:
    """Find whether a sheet has formulas, and the last row of each cell merged downwards, by its row and column.

    openpyxl tells neither without holding the whole sheet in memory.
    """
    column_number = require("openpyxl.utils", "excel").column_index_from_string
    has_formulas, merged, tail = False, {}, b""
    with sheet._get_source() as source:
        while chunk := source.read(1 << 20):
            has_formulas = has_formulas or _FORMULA.search(tail + chunk) is not None
            for letters, first, last in _MERGED_DOWN.findall(tail + chunk):
                merged[int(first), column_number(letters.decode()) - 1] = int(last)
            tail = chunk[-64:]
    return has_formulas, merged


def _records(sheet: Any, formulas: Any, uncalculated: bool, name: str) -> Iterator[Record]:
    """Yield each row's number and cells as text, marking formulas that have no stored result."""
    count = 0
    sources = repeat(()) if formulas is None else formulas.iter_rows()
    for line, (row, source) in enumerate(zip(sheet.iter_rows(), sources, strict=False), 1):
        count += len(row)
        if count > MOST_CELLS or line > MOST_SHEET_ROWS:
            raise InputError(
                f"{name} has over {MOST_CELLS:,} cells or {MOST_SHEET_ROWS:,} rows, which a sheet may not. "
                "Save it as CSV or Parquet."
            )
        cells = [_cell_text(cell.value) for cell in row]
        for place, (cell, written) in enumerate(zip(row, source, strict=False)):
            # A result of "" has the type str. Some libraries store 0 for every result.
            missing = (cell.value is None and cell.data_type != "str") or (uncalculated and cell.value == 0)
            if missing and written.data_type == "f":
                cells[place] = UNCALCULATED
        yield line, cells if "".join(cells).strip() else []


def _filled_down(records: Iterator[Record], merged: dict[tuple[int, int], int]) -> Iterator[Record]:
    """Copy the value of each cell that is merged downwards into all of its rows."""
    running: dict[int, tuple[str, int]] = {}
    for line, cells in records:
        if merged and cells:
            running = {place: (cell, last) for place, (cell, last) in running.items() if last >= line}
            running |= {
                place: (cell, merged[line, place]) for place, cell in enumerate(cells) if (line, place) in merged
            }
            cells.extend([""] * (max(running, default=0) + 1 - len(cells)))
            for place, (cell, _) in running.items():
                cells[place] = cell
        yield line, cells


def _cell_text(value: Any) -> str:
    """Spell a cell's value as a text file would."""
    if value is None:
        return ""
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, int | float):
        return Stored(value)
    return str(value).removesuffix(" 00:00:00") if isinstance(value, datetime.datetime) else str(value)
