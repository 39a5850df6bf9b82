"""Read delimited text as a grid of cells, detecting its delimiter and its header."""

import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import chain, islice

from mfgp._base.errors import InputError
from mfgp._tables.cells import looks_numeric, tidy, to_number
from mfgp._tables.dialect import HEAD_LINES, MOST_COLUMNS, Dialect
from mfgp._tables.layout import (
    Grid,
    Layout,
    Record,
    RowShape,
    header_among,
    lacks_header,
    layout_of,
    row_shapes,
    with_made_up_names,
)
from mfgp._tables.recognise import text_in_layout
from mfgp._tables.text import InputStream, split_csv

_DECLARED = re.compile(r'"?sep=(.)"?[\r\n]*', re.IGNORECASE)  # Excel's hint
_HEAD_CHARACTERS = 1 << 20


def delimited_grid(text: InputStream, dialect: Dialect, notes: list[str], bare: bool = False) -> Grid:
    """Find the delimiter and header of a text file, and open its rows. `bare` allows one column with no name."""
    lines, head, room = text.lines(dialect.encoding), [], _HEAD_CHARACTERS
    for line in islice(lines, HEAD_LINES + (dialect.header_line or 0)):
        head.append(line)
        room -= len(line)
        if room < 0 and len(head) > (dialect.header_line or 0) + 4:
            break
    if known := text_in_layout(head, lines, text.name, dialect, notes):
        return known
    layout = _bare_layout(head, dialect) if bare else None
    layout = layout or _detect_layout(head, text.name, dialect)
    if layout.nameless:
        from_first = layout._replace(header_line=layout.header_line + 1)
        records = _records(chain(head[layout.header_line :], lines), from_first, text.name)
        return Grid(text.name, layout, with_made_up_names(layout, records, text.name, notes, dialect.header_line == 0))
    body = head[layout.header_line - 1 :]
    if layout.delimiter == " ":
        body[0] = body[0].lstrip().removeprefix("# ")  # as numpy.savetxt writes a header
    records = _records(chain(body, lines), layout, text.name)
    if layout.delimiter != "," and _lacks_index_name(_split_head(body, layout.delimiter)):
        first, names = next(records)
        records = chain([(first, ["", *names])], records)
    return Grid(text.name, layout, records)


def _bare_layout(head: Sequence[str], dialect: Dialect) -> Layout | None:
    """Return the layout of one column of numbers without a header, if the file begins with a number."""
    line, first = next(((line, one) for line, one in enumerate(head, 1) if tidy(one)), (0, ""))
    # 1,5 may be two columns, unless the decimal mark is given.
    if dialect.header_line or to_number(first, dialect.decimal or ".") is None:
        return None
    return Layout(dialect.delimiter or (";" if dialect.decimal == "," else ","), line, 1, titled=False, bare=True)


def _detect_layout(head: Sequence[str], name: str, dialect: Dialect) -> Layout:
    """Try each delimiter on the first lines, and return the layout under the best."""
    delimiter, declared = dialect.delimiter, _DECLARED.fullmatch(head[0]) if head else None
    if declared:
        head, delimiter = ["\n", *head[1:]], delimiter or declared[1]
    if not any(map(tidy, head)):
        raise InputError(f"{name} is empty.")
    # On a tie the first wins, and one column of decimal commas must not be split.
    candidates = delimiter or (";,\t| " if dialect.decimal == "," else ",;\t| ")
    if not delimiter and max(line.count(one) for line in head for one in ",;\t") > 2 * MOST_COLUMNS:
        raise InputError(f"{name} has more than the {MOST_COLUMNS:,} columns that a table may have.")
    readings = {one: row_shapes(_split_head(head, one), marked_comments=one == " ") for one in candidates}
    headers = {one: header_among(rows, dialect.header_line) for one, rows in readings.items()}
    if not delimiter and not _is_spaced(readings[" "], headers[" "], head):
        del readings[" "]
    if not delimiter and dialect.decimal == "," and lacks_header(readings[","]):  # those commas are decimal marks
        del readings[","]
    best = max(readings, key=lambda one: _delimiter_score(readings[one], headers[one]))
    if headers[best] is None and not dialect.header_line:
        raise InputError(f"{name} has no table that can be read. Check its quotation marks, or give --delimiter.")
    return layout_of(readings[best], name, best, dialect.header_line, "line")


def _delimiter_score(rows: list[RowShape], header: RowShape | None) -> tuple[bool, float]:
    """Rate a delimiter: the right one splits the header, gives rows of its width, and leaves numbers whole."""
    if header is None:
        return False, -1.0
    body = [row for row in rows if row.line > header.line]
    if header.width == 1 or not body:
        return header.width > 1, float(header.width)
    even = sum(row.width == header.width for row in body) / len(body)
    return True, even + sum(row.numbers for row in body) / sum(len(row.filled) for row in body)


def _is_spaced(rows: list[RowShape], header: RowShape | None, head: Sequence[str]) -> bool:
    """Tell whether spaces are the delimiter.

    Names and titles hold spaces too, so these must split most rows into numbers, as many as the names.
    """
    if header is None:
        return False
    body = [row for row in rows if row.line > header.line]
    extra = _lacks_index_name(_split_head([head[header.line - 1].removeprefix("# "), *head[header.line :]], " "))
    width = header.width + extra
    return width > 1 and 2 * sum(row.width == width and row.numbers > 0 for row in body) > len(body)


def _lacks_index_name(sample: list[Record]) -> bool:
    """Tell whether a first column numbers the rows and has no cell in the header, as R and pandas may write."""
    header, *body = [cells for _, cells in sample if cells] or [[]]
    if len(body) < 2 or any(len(cells) != len(header) + 1 for cells in body) or any(map(looks_numeric, header)):
        return False
    counted = ([str(first + row) for row in range(len(body))] for first in (0, 1))
    return [cells[0] for cells in body] in counted and any(tidy(cells[-1]) for cells in body)


def _even_spaces(lines: Iterable[str], delimiter: str) -> Iterable[str]:
    """Turn tabs into spaces and strip each line, if spaces are the delimiter."""
    return (line.replace("\t", " ").strip() + "\n" for line in lines) if delimiter == " " else lines


def _split_head(head: Sequence[str], delimiter: str) -> list[Record]:
    """Split the first lines into cells, as far as they can be read."""
    records: list[Record] = []
    with suppress(InputError):  # reported when the rows are read
        records.extend(split_csv(_even_spaces(head, delimiter), delimiter, "", strict=False))
    return records


def _records(lines: Iterable[str], layout: Layout, name: str) -> Iterator[Record]:
    """Yield each row's line and cells, from the header on."""
    latest = ""

    def remembered() -> Iterator[str]:
        nonlocal latest
        for text in _even_spaces(lines, layout.delimiter):
            latest = text
            yield text

    for line, cells in split_csv(remembered(), layout.delimiter, name, layout.header_line):
        stated = "".join(cells).strip() or latest.strip() == '""' or line == layout.header_line
        yield line, cells if stated else []
