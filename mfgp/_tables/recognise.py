"""Telling from its first rows whether a file has a simulator's layout, and opening it as that."""

import csv
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import chain, product

from mfgp._base.errors import InputError
from mfgp._tables.cells import Guess, evident_mark, tidy
from mfgp._tables.dialect import LONGEST_CELL, Dialect
from mfgp._tables.layout import Grid, Layout, Record
from mfgp._tables.simulators import LAYOUTS

_HUGE_CELL = re.compile(rf'(?<![^",;\t])[^",;\t]{{{LONGEST_CELL - 9},}}')  # a whole series, which no layout uses
_MOST_TITLES = 3  # rows that someone has added above a simulator's own


def _filled(row: Record) -> int:
    return sum(bool(tidy(cell)) for cell in row[1])


def _records(lines: Iterable[str], delimiter: str, name: str) -> Iterator[Record]:
    if not delimiter:
        yield from ((line, [text.rstrip("\r\n")] if tidy(text) else []) for line, text in enumerate(lines, 1))
        return
    shortened = (_HUGE_CELL.sub("...", text) if len(text) > LONGEST_CELL - 9 else text for text in lines)
    reader, line = csv.reader(shortened, delimiter=delimiter, skipinitialspace=True, strict=True), 1
    try:
        for cells in reader:
            yield line, cells if tidy("".join(cells)) else []
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{name}, line {line}: a quotation mark is unclosed or misplaced ({error}).") from None


def _grid(
    heads: dict[str, list[Record]],
    records: Callable[[str], Iterator[Record]],
    name: str,
    unit: str,
    dialect: Dialect,
    notes: list[str],
) -> Grid | None:
    """`heads` has the first rows that are not blank, and `records` gives all the rows, for each delimiter."""
    for titles, layout in product(range(_MOST_TITLES + 1), LAYOUTS):
        for delimiter in (one for one in layout.DELIMITERS if len(heads.get(one, ())) > titles):
            head = heads[delimiter][titles:]
            if (place := layout.header_in(head)) is None or (delimiter and len(head[place][1]) < 2):
                continue
            if any(_filled(title) >= _filled(head[place]) for title in heads[delimiter][:titles]):
                continue  # that row may be the real header
            if dialect.header_line is not None:
                tool = layout.header_in.__module__.rpartition(".")[2]
                notes.append(
                    Guess(f"{name} has a known layout ({tool}), which --header-line turns off. Check its rows.")
                )
                return None
            line = head[place][0]
            parsed = layout.parse(head[:place], head[place], (row for row in records(delimiter) if row[0] > line), name)
            notes.append(f"Read {name} as {parsed.title}.")

            def rows(found: Iterable[Record] = parsed.rows, said: Sequence[str] = parsed.notes) -> Iterator[Record]:
                yield from (row for row in found if row[1])
                notes.extend(said)

            # A simulator writes points, so 1.234 is in no doubt, unless a spreadsheet has saved the file since.
            mark = evident_mark(cell for _, cells in head[place:] for cell in cells) or "." * (delimiter != ";")
            shape = Layout((delimiter or " ") * (unit == "line"), line, len(parsed.columns), titled=True)
            names = [(line, [column.name for column in parsed.columns])]
            more = {"columns": parsed.columns, "title": parsed.title, "inputs_first": parsed.inputs_first}
            return Grid(name, shape, chain(names, rows()), unit, decimal=mark or None, **more)  # type: ignore[arg-type]
    return None


def text_in_layout(head: list[str], rest: Iterator[str], name: str, dialect: Dialect, notes: list[str]) -> Grid | None:
    """`rest` is left alone if the text has none."""
    heads: dict[str, list[Record]] = {}
    for delimiter in [dialect.delimiter.strip(" ")] if dialect.delimiter else ("", ",", ";", "\t"):
        heads[delimiter] = []
        with suppress(InputError):
            heads[delimiter].extend(row for row in _records(head, delimiter, name) if row[1])
    return _grid(heads, lambda delimiter: _records(chain(head, rest), delimiter, name), name, "line", dialect, notes)


def cells_in_layout(
    head: list[Record], rest: Iterator[Record], name: str, dialect: Dialect, notes: list[str]
) -> Grid | None:
    """For a workbook or a Parquet file."""
    width = max((len(cells) for _, cells in head), default=0)

    def even(rows: Iterable[Record]) -> Iterator[Record]:
        return ((line, cells and cells + [""] * (width - len(cells))) for line, cells in rows)

    return _grid(
        {",": [row for row in even(head) if row[1]]}, lambda _: even(chain(head, rest)), name, "row", dialect, notes
    )
