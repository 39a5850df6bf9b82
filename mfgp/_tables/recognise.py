"""Recognise a simulator's file layout from a file's first rows, and open the file in that layout."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import chain, product

from mfgp._base.errors import InputError
from mfgp._tables.cells import Guess, evident_mark, tidy
from mfgp._tables.dialect import LONGEST_CELL, Dialect
from mfgp._tables.layout import Grid, Layout, Record
from mfgp._tables.simulators import LAYOUTS
from mfgp._tables.text import split_csv

_HUGE_CELL = re.compile(rf'(?<![^",;\t])[^",;\t]{{{LONGEST_CELL - 9},}}')  # a whole series, which no layout uses
_MOST_TITLES = 3  # rows that someone has added above a simulator's own


def _filled(row: Record) -> int:
    return sum(bool(tidy(cell)) for cell in row[1])


def _records(lines: Iterable[str], delimiter: str, name: str) -> Iterator[Record]:
    """Split lines into rows. With an empty delimiter, each line is one cell."""
    if not delimiter:
        return ((line, [text.rstrip("\r\n")] if tidy(text) else []) for line, text in enumerate(lines, 1))
    shortened = (_HUGE_CELL.sub("...", text) if len(text) > LONGEST_CELL - 9 else text for text in lines)
    return ((line, cells if tidy("".join(cells)) else []) for line, cells in split_csv(shortened, delimiter, name))


def _grid(
    heads: dict[str, list[Record]],
    records: Callable[[str], Iterator[Record]],
    name: str,
    unit: str,
    dialect: Dialect,
    notes: list[str],
) -> Grid | None:
    """Try each layout with each of its delimiters, and open the file in the first that fits.

    For each delimiter, `heads` has the first rows that are not blank, and `records` gives all the rows.
    """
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
            usual_mark = None if delimiter == ";" else "."
            mark = evident_mark(cell for _, cells in head[place:] for cell in cells) or usual_mark
            shape = Layout((delimiter or " ") if unit == "line" else "", line, len(parsed.columns), titled=True)
            names = [(line, [column.name for column in parsed.columns])]
            grid = Grid(name, shape, chain(names, rows()), unit, title=parsed.title, decimal=mark)
            return grid._replace(columns=parsed.columns, inputs_first=parsed.inputs_first)
    return None


def text_in_layout(head: list[str], rest: Iterator[str], name: str, dialect: Dialect, notes: list[str]) -> Grid | None:
    """Open a text file in a simulator's layout. If it has none, return None and leave `rest` unread."""
    heads: dict[str, list[Record]] = {}
    for delimiter in [dialect.delimiter.strip(" ")] if dialect.delimiter else ("", ",", ";", "\t"):
        heads[delimiter] = []
        with suppress(InputError):
            heads[delimiter].extend(row for row in _records(head, delimiter, name) if row[1])
    return _grid(heads, lambda delimiter: _records(chain(head, rest), delimiter, name), name, "line", dialect, notes)


def cells_in_layout(
    head: list[Record], rest: Iterator[Record], name: str, dialect: Dialect, notes: list[str]
) -> Grid | None:
    """Open the rows of a workbook or a Parquet file in a simulator's layout, or return None."""
    width = max((len(cells) for _, cells in head), default=0)

    def even(rows: Iterable[Record]) -> Iterator[Record]:
        return ((line, cells and cells + [""] * (width - len(cells))) for line, cells in rows)

    heads = {",": [row for row in even(head) if row[1]]}
    return _grid(heads, lambda _: even(chain(head, rest)), name, "row", dialect, notes)
