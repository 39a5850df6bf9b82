"""Describe a table's structure, and find its header among its first rows."""

import re
from collections.abc import Iterable, Iterator, Sequence
from enum import StrEnum
from itertools import chain, pairwise
from statistics import mode
from typing import NamedTuple

from mfgp._base.errors import InputError
from mfgp._tables.cells import Guess, as_typed, looks_numeric, tidy, to_number

Record = tuple[int, list[str]]  # a row's line and its cells, of which a blank row has none

_PLACEHOLDER = re.compile(r"Unnamed: \d+")  # what pandas calls an index that it once wrote


class Layout(NamedTuple):
    """The position of a table in its file, and the delimiter between its cells."""

    delimiter: str  # empty unless the file is text
    header_line: int  # 0 where the names are in no row
    width: int  # the usual number of cells in a row of data
    titled: bool  # there is text above the header
    bare: bool = False  # there is no header, and the first number stands in its place
    nameless: bool = False  # there is no header, and the rows begin after `header_line`
    holds_more: bool = False  # the file has other sheets, formulas, or columns that were left out


class Role(StrEnum):
    """The role that a simulator's file layout gives to a column."""

    INPUT = "input"
    OUTPUT = "output"
    STEP = "time step"
    RUN = "run id"
    REPLICATION = "replication number"
    RECORD = "record of the run"


class Column(NamedTuple):
    name: str
    role: Role | None = None
    unit: str = ""
    aliases: tuple[str, ...] = ()  # other names that match it, such as the one in the file


class Grid(NamedTuple):
    """The common form into which every file format is read: rows of text cells, and what is known about them."""

    name: str
    layout: Layout
    records: Iterator[Record]  # the header first
    unit: str = "line"  # what messages call a row
    cells: int = 0  # where the file states how many
    # The rest come from a simulator's layout.
    title: str = ""
    columns: Sequence[Column] = ()
    inputs_first: bool = False
    decimal: str | None = None


class RowShape(NamedTuple):
    """The facts about a row that help to find the header: which cells are filled, and how many are numbers."""

    line: int
    width: int
    filled: frozenset[int]
    numbers: int
    comment: bool
    cells: Sequence[str]


def row_shapes(records: Iterable[Record], *, marked_comments: bool = False) -> list[RowShape]:
    """Describe the rows that are not blank. With `marked_comments`, the # that opens a comment is not a cell."""
    rows = []
    for line, given in records:
        cells = given[1:] if marked_comments and given[:1] == ["#"] else given
        if filled := frozenset(place for place, cell in enumerate(cells) if tidy(cell)):
            rows.append(
                RowShape(line, len(cells), filled, sum(map(looks_numeric, cells)), given[0].startswith("#"), cells)
            )
    return rows


def layout_of(rows: list[RowShape], name: str, delimiter: str, header_line: int | None, unit: str) -> Layout:
    """Find the header among the rows and return the layout, or refuse a table that has none."""
    if (header_line == 0 and rows) or (header_line is None and lacks_header(rows)):
        data = [row for row in rows if not row.comment] or rows
        return Layout(delimiter, data[0].line - 1, mode([row.width for row in data]), titled=False, nameless=True)
    header = header_among(rows, header_line)
    if header is None:
        if header_line:
            raise InputError(f"{name} has no column names on {unit} {header_line}. Check --header-line.")
        raise InputError(f"{name} is empty.")
    if header.numbers and not header_line:
        raise InputError(
            f"{name}, {unit} {header.line} has numbers where column names should be. "
            "Say where the names are with --header-line, or give --header-line 0 if there are none."
        )
    width = mode([row.width for row in rows if row.line > header.line] or [0])
    return Layout(delimiter, header.line, width, rows[0].line < header.line)


def lacks_header(rows: list[RowShape]) -> bool:
    """Tell whether the first row is plainly data. One that counts 0, 1, 2 or rises evenly may as well be names."""
    data = [row for row in rows if not row.comment]
    if len(data) < 2 or not data[0].numbers:
        return False
    above = rows[: rows.index(data[0])]  # comments, of which the last may hold the names
    if above and above[-1].width == data[0].width and not above[-1].numbers:
        return False
    first, later = data[0].cells, [row.cells for row in data[1:] if row.width == data[0].width]
    for place, cell in enumerate(first):
        below = [cells[place] for cells in later]
        if not (any(map(looks_numeric, below)) if looks_numeric(cell) else cell in below):
            return False
    values = [value for cell in first if (value := to_number(cell, ".")) is not None]
    steps = {round(b - a, 9) for a, b in pairwise(values)}
    rises_evenly = len(values) == len(first) and len(steps) == 1 and min(steps) > 0
    return not (rises_evenly and (len(values) > 3 or values[:2] == [0, 1]))


def with_made_up_names(
    layout: Layout, records: Iterator[Record], name: str, notes: list[str], sure: bool
) -> Iterator[Record]:
    """Put col1, col2 and so on above rows that have no header."""
    note = f"{name} has no header, so its columns are col1 to col{layout.width}."
    notes.append(note if sure else Guess(f"{note} If its first row holds the names, give --header-line."))
    return chain([(layout.header_line, [f"col{place + 1}" for place in range(layout.width)])], records)


def column_names(cells: Sequence[str]) -> list[str]:
    """Tidy a header's cells into names. A column without a name gets the empty one."""
    names = [as_typed(cell) for cell in cells]
    names[0] = names[0].removeprefix("# ")  # as numpy.savetxt writes a header
    return ["" if _PLACEHOLDER.fullmatch(name) else name for name in names]


def header_among(rows: list[RowShape], given: int | None) -> RowShape | None:
    """Pick the row above the data that best names its columns; failing that, the first row of data."""
    if given == 0 or (given is None and lacks_header(rows)):
        return next((row for row in rows if not row.comment), None)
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
    # A column may be named and yet empty, as in a plan of runs.
    empty = frozenset(range(mode([row.width for row in rows[start:] or rows]))) - used
    # A title is often followed by a blank line. Of two adjacent rows, the second is more likely units or bad data.
    return min(above, key=lambda row: (len((row.filled ^ used) - empty), row.comment, row.line + 1 not in lines))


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
