"""Finding a table's delimiter and header from its first lines."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import NamedTuple

from mfgp._errors import InputError
from mfgp._io.table_cells import FORMULA_STARTS, looks_numeric, tidy

_DELIMITERS = ",;\t|"
_DECLARED = re.compile(r'"?sep=(.)"?[\r\n]*', re.IGNORECASE)  # Excel's hint
_PLACEHOLDER = re.compile(r"Unnamed: \d+")  # what pandas calls an index that it once wrote


class Layout(NamedTuple):
    delimiter: str
    header_line: int
    width: int  # the usual number of cells in a row of data
    titled: bool  # there is text above the header


class _Row(NamedTuple):
    line: int
    width: int
    filled: frozenset[int]
    numbers: int
    comment: bool


def find_layout(
    head: Sequence[str], name: str, delimiter: str | None, decimal: str | None, header_line: int | None
) -> Layout:
    declared = _DECLARED.fullmatch(head[0]) if head else None
    if declared:
        head, delimiter = ["\n", *head[1:]], delimiter or declared[1]
    if not any(map(tidy, head)):
        raise InputError(f"{name} is empty.")
    # On a tie the first wins, and one column of decimal commas must not be split.
    candidates = delimiter or (";,\t|" if decimal == "," else _DELIMITERS)
    readings = {one: _rows(head, one) for one in candidates}
    headers = {one: _header(rows, header_line) for one, rows in readings.items()}
    best = max(candidates, key=lambda one: _score(readings[one], headers[one]))
    rows, header = readings[best], headers[best]
    if header is None:
        if header_line:
            raise InputError(f"{name} has no column names on line {header_line}. Check --header-line.")
        raise InputError(f"{name} has no table that can be read. Check its quotation marks, or give --delimiter.")
    if header.numbers and not header_line:
        raise InputError(
            f"{name}, line {header.line} has numbers where column names should be. "
            "Add a row of names above the data, or say where it is with --header-line."
        )
    width = _commonest(row.width for row in rows if row.line > header.line)
    return Layout(best, header.line, width, rows[0].line < header.line)


def column_names(cells: Sequence[str]) -> list[str]:
    """A column without a name gets the empty one."""
    names = [tidy(cell) for cell in cells]
    names[0] = names[0].removeprefix("# ")  # as numpy.savetxt writes a header
    # The writer puts an apostrophe before what a spreadsheet would run.
    names = [name[1:] if name.startswith("'") and name[1:].startswith(FORMULA_STARTS) else name for name in names]
    return ["" if _PLACEHOLDER.fullmatch(name) else name for name in names]


def _rows(head: Sequence[str], delimiter: str) -> list[_Row]:
    rows, line = [], 1
    reader = csv.reader(head, delimiter=delimiter, skipinitialspace=True)
    with suppress(csv.Error):  # reported, with its line, when the rows are read
        for cells in reader:
            if filled := frozenset(place for place, cell in enumerate(cells) if tidy(cell)):
                numbers = sum(map(looks_numeric, cells))
                rows.append(_Row(line, len(cells), filled, numbers, cells[0].startswith("#")))
            line = reader.line_num + 1
    return rows


def _commonest(values: Iterable[int]) -> int:
    counts = Counter(values)
    return max(counts, key=counts.__getitem__, default=0)


def _header(rows: list[_Row], given: int | None) -> _Row | None:
    """The row above the data that best names its columns. Failing that, the first row of data."""
    if given or not rows:
        return next((row for row in rows if row.line == given), None)
    usual = _commonest(row.numbers for row in reversed(rows) if row.numbers)
    start = next((i for i, row in enumerate(rows) if 2 * row.numbers >= usual > 0 and not row.comment), len(rows))
    above = [row for row in rows[:start] if not row.numbers]
    if not above:
        return rows[min(start, len(rows) - 1)]
    used = frozenset().union(*(row.filled for row in rows[start:] or rows))
    lines = {row.line for row in rows}
    # A title is often followed by a blank line. Of two adjacent rows, the second is more likely units or bad data.
    return min(above, key=lambda row: (len(row.filled ^ used), row.comment, row.line + 1 not in lines))


def _score(rows: list[_Row], header: _Row | None) -> tuple[bool, float]:
    """The right delimiter splits the header, gives rows of its width, and leaves numbers whole."""
    if header is None:
        return False, -1.0
    body = [row for row in rows if row.line > header.line]
    if header.width == 1 or not body:
        return header.width > 1, float(header.width)
    even = sum(row.width == header.width for row in body) / len(body)
    return True, even + sum(row.numbers for row in body) / sum(len(row.filled) for row in body)
