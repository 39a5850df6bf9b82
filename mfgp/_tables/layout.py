"""Finding a table's header among its first rows."""

import re
from collections.abc import Iterable, Iterator, Sequence
from statistics import mode
from typing import NamedTuple

from mfgp._base.errors import InputError
from mfgp._tables.cells import as_typed, looks_numeric, tidy

Record = tuple[int, list[str]]  # a row's line and its cells, of which a blank row has none

_PLACEHOLDER = re.compile(r"Unnamed: \d+")  # what pandas calls an index that it once wrote


class Layout(NamedTuple):
    """Where a table stands in its file, and what separates its cells."""

    delimiter: str  # empty unless the file is text
    header_line: int  # 0 where the names are in no row
    width: int  # the usual number of cells in a row of data
    titled: bool  # there is text above the header
    bare: bool = False  # there is no header, and the first number stands in its place


class Grid(NamedTuple):
    """What each file format is turned into."""

    name: str
    layout: Layout
    records: Iterator[Record]  # the header first
    unit: str = "line"  # what messages call a row
    cells: int = 0  # where the file states how many


class RowShape(NamedTuple):
    """What the search for the header needs to know of a row: which cells are filled, and how many are numbers."""

    line: int
    width: int
    filled: frozenset[int]
    numbers: int
    comment: bool


def row_shapes(records: Iterable[Record], *, marked_comments: bool = False) -> list[RowShape]:
    """Describe the rows that are not blank. With `marked_comments`, the # that opens a comment is not a cell."""
    rows = []
    for line, given in records:
        cells = given[1:] if marked_comments and given[:1] == ["#"] else given
        if filled := frozenset(place for place, cell in enumerate(cells) if tidy(cell)):
            rows.append(RowShape(line, len(cells), filled, sum(map(looks_numeric, cells)), given[0].startswith("#")))
    return rows


def layout_of(rows: list[RowShape], name: str, delimiter: str, header_line: int | None, unit: str) -> Layout:
    """Find the header among the rows and return the layout, or refuse a table that has none."""
    header = header_among(rows, header_line)
    if header is None:
        if header_line:
            raise InputError(f"{name} has no column names on {unit} {header_line}. Check --header-line.")
        raise InputError(f"{name} is empty.")
    if header.numbers and not header_line:
        raise InputError(
            f"{name}, {unit} {header.line} has numbers where column names should be. "
            "Add a row of names above the data, or say where it is with --header-line."
        )
    width = mode([row.width for row in rows if row.line > header.line] or [0])
    return Layout(delimiter, header.line, width, rows[0].line < header.line)


def column_names(cells: Sequence[str]) -> list[str]:
    """Tidy a header's cells into names. A column without a name gets the empty one."""
    names = [as_typed(cell) for cell in cells]
    names[0] = names[0].removeprefix("# ")  # as numpy.savetxt writes a header
    return ["" if _PLACEHOLDER.fullmatch(name) else name for name in names]


def header_among(rows: list[RowShape], given: int | None) -> RowShape | None:
    """Pick the row above the data that best names its columns; failing that, the first row of data."""
    if given or not rows:
        return next((row for row in rows if row.line == given), None)
    usual = mode([row.numbers for row in reversed(rows) if row.numbers] or [0])
    data = (i for i, row in enumerate(rows) if 2 * row.numbers >= usual > 0 and not row.comment)
    start = next((i for i in data if not _is_caption(rows[i:])), len(rows))
    above = [row for row in rows[:start] if not row.numbers]
    if not above:
        return rows[min(start, len(rows) - 1)]
    used = frozenset().union(*(row.filled for row in rows[start:] or rows))
    lines = {row.line for row in rows}
    # A title is often followed by a blank line. Of two adjacent rows, the second is more likely units or bad data.
    return min(above, key=lambda row: (len(row.filled ^ used), row.comment, row.line + 1 not in lines))


def _is_caption(rows: list[RowShape]) -> bool:
    """Tell whether the first row is like "Replications: 10": words and a number, above fuller names and numbers."""
    first = rows[0]
    if first.numbers == len(first.filled):
        return False
    for place, row in enumerate(rows[1:10], 1):
        if not row.numbers and len(rows) > place + 1 and rows[place + 1].numbers:
            # The rows above a real header are narrower than it, or are set apart from it.
            narrower = all(len(one.filled) < len(row.filled) for one in rows[:place])
            return narrower or (rows[place - 1].line + 1 < row.line and rows[place + 1].numbers > first.numbers)
    return False


def delimiter_score(rows: list[RowShape], header: RowShape | None) -> tuple[bool, float]:
    """Rate a delimiter: the right one splits the header, gives rows of its width, and leaves numbers whole."""
    if header is None:
        return False, -1.0
    body = [row for row in rows if row.line > header.line]
    if header.width == 1 or not body:
        return header.width > 1, float(header.width)
    even = sum(row.width == header.width for row in body) / len(body)
    return True, even + sum(row.numbers for row in body) / sum(len(row.filled) for row in body)
