"""The one reader of tables. It gives blocks of rows, and every error names the file's line and column."""

import csv
import difflib
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import chain, compress, islice

import numpy as np
from numpy.typing import NDArray

from mfgp._errors import InputError
from mfgp._io.table_cells import evident_mark, folded, listed, number_fault, quoted, reads_either_way, tidy, to_number
from mfgp._io.table_layout import column_names, find_layout
from mfgp._io.table_text import Text, open_text

_HEAD_LINES = 200
_BLOCK_CELLS = 1 << 20


@dataclass(frozen=True)
class Dialect:
    """How a file is written. What is None is found from the file."""

    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None  # stating it also allows thousands separators
    header_line: int | None = None


class Table:
    """The header of an open table. Its rows can be read once."""

    def __init__(self, text: Text, dialect: Dialect) -> None:
        self.text, self.name, self.dialect = text, text.name, dialect
        self.notes: list[str] = []  # what the user should be told of how the file was read
        self.decimal = dialect.decimal
        lines = text.lines(dialect.encoding)
        head = list(islice(lines, _HEAD_LINES + (dialect.header_line or 0)))
        self.layout = find_layout(head, self.name, dialect.delimiter, dialect.decimal, dialect.header_line)
        self._records = self._split(chain(head[self.layout.header_line - 1 :], lines))
        self.names = column_names(next(self._records)[1])
        if self.layout.titled and not dialect.header_line:
            self.notes.append(f"Took line {self.layout.header_line} of {self.name} as the header.")

    def find(self, name: str, wanted_by: str) -> int:
        """The place of a column. Letter case matters only where two names differ by nothing else."""
        places = self.places(name)
        if len(places) > 1:
            raise InputError(
                f"{self.name} has two columns named {quoted(name)} (columns {places[0] + 1} and {places[1] + 1}). "
                "Rename one."
            )
        if places:
            return places[0]
        known = {folded(one): one for one in self.names if one}
        nearest = difflib.get_close_matches(folded(name), known, n=1)
        hint = f"Its columns are {listed(one for one in self.names if one)}."
        if nearest:
            hint = f"Did you mean {quoted(known[nearest[0]])}? {hint}"
        if len(self.names) == 1 and folded(name) in folded(self.names[0]).split():
            hint += " If spaces separate the columns, pass --delimiter space."
        elif not nearest and not self.dialect.header_line:
            hint += f" If line {self.layout.header_line} is not the header, give --header-line."
        raise InputError(f"{self.name} has no column {quoted(name)}, which {wanted_by}. {hint}")

    def places(self, name: str) -> list[int]:
        """Every column that answers to `name`."""
        exact = [place for place, one in enumerate(self.names) if one and one == tidy(name)]
        return exact or [place for place, one in enumerate(self.names) if one and folded(one) == folded(name)]

    def read(self) -> "Rows":
        """All the rows."""
        (rows,) = self.blocks(None)
        return rows

    def blocks(self, size: int | None) -> Iterator["Rows"]:
        """At most `size` rows at a time, and fewer of a wide table."""
        size = size and max(1, min(size, _BLOCK_CELLS // len(self.names)))
        records, empty = self._even_records(), True
        while block := list(islice(records, size)):
            lines, cells = zip(*block, strict=True)
            yield Rows(self, lines, cells)
            empty = False
        if empty:
            raise InputError(f"{self.name} has no rows below its header on line {self.layout.header_line}.")

    def _split(self, lines: Iterator[str]) -> Iterator[tuple[int, list[str]]]:
        # Strict, or an unclosed quotation mark would swallow the rest of the file.
        reader = csv.reader(lines, delimiter=self.layout.delimiter, skipinitialspace=True, strict=True)
        line = self.layout.header_line
        try:
            for cells in reader:
                if "".join(cells).strip():
                    yield line, cells
                line = self.layout.header_line + reader.line_num
        except csv.Error as error:
            raise InputError(
                f"{self.name}, line {line}: a quotation mark is unclosed or misplaced, or a cell is huge ({error})."
            ) from None

    def _even_records(self) -> Iterator[tuple[int, list[str]]]:
        width = len(self.names)
        named = max((place + 1 for place, name in enumerate(self.names) if name), default=0)
        for line, cells in self._records:
            if len(cells) == width:
                yield line, cells
            # Trailing delimiters pass only as the file's habit: in one row they may mean that cells have shifted.
            elif len(cells) == self.layout.width >= named and not "".join(cells[width:]).strip():
                yield line, (cells + [""] * width)[:width]
            else:
                raise self._ragged(line, len(cells))

    def _ragged(self, line: int, count: int) -> InputError:
        remedy = "Give each row one cell for each column, or check --delimiter and --header-line."
        if count > len(self.names) and self.layout.delimiter == ",":
            remedy = (
                "If these are decimal commas, pass --decimal comma; otherwise name every column."
                if len(self.names) == 1
                else "Name every column, and put quotation marks round any number or text that holds a comma."
            )
        return InputError(
            f"{self.name}, line {line} has {count} cell{'s' * (count != 1)}, but the header on line "
            f"{self.layout.header_line} has {len(self.names)}. {remedy}"
        )


@dataclass(frozen=True)
class Rows:
    """Rows of a table as text, and the line that each begins on."""

    table: Table
    lines: Sequence[int]
    cells: Sequence[Sequence[str]]

    def __len__(self) -> int:
        return len(self.lines)

    def where(self, keep: Sequence[bool]) -> "Rows":
        return Rows(self.table, list(compress(self.lines, keep)), list(compress(self.cells, keep)))

    def texts(self, column: int) -> list[str]:
        cells = [row[column] for row in self.cells]
        tidied = {cell: tidy(cell) for cell in set(cells)}
        return [tidied[cell] for cell in cells]

    def numbers(self, column: int, *, empty_is_nan: bool = False) -> NDArray[np.float64]:
        """A column of finite numbers."""
        cells = [row[column] for row in self.cells]
        joined = "".join(cells)
        mark = self._decimal_mark(column, cells) if "." in joined or "," in joined else "."
        if "_" not in joined and (mark == "." or "." not in joined):  # float() would take 1_000
            with suppress(ValueError):
                pointed = cells if mark == "." else (cell.replace(",", ".") for cell in cells)
                values = np.fromiter(map(float, pointed), np.float64, len(cells))
                if np.isfinite(values).all():
                    return values
        mark, values = self.table.decimal or mark, np.full(len(cells), np.nan)
        for row, cell in enumerate(cells):
            value = to_number(cell, mark, grouped=self.table.dialect.decimal is not None)
            if value is not None:
                values[row] = value
            elif tidy(cell) or not empty_is_nan:
                raise self.error(row, column, number_fault(cell, mark) + self._hint(row, column, empty_is_nan))
        return values

    def matrix(self, columns: Sequence[int]) -> NDArray[np.float64]:
        return np.column_stack([self.numbers(column) for column in columns])

    def error(self, row: int, column: int, fault: str) -> InputError:
        name = self.table.names[column]
        return InputError(
            f"{self.table.name}, line {self.lines[row]}, column {quoted(name) if name else column + 1}: {fault}"
        )

    def _decimal_mark(self, column: int, cells: list[str]) -> str:
        """Settled once for the whole file, by the first block that has a mark."""
        table = self.table
        table.decimal = table.decimal or evident_mark(chain.from_iterable(self.cells))
        if table.decimal:
            return table.decimal
        for row, cell in enumerate(cells):
            if reads_either_way(cell) and ("," in cell or table.layout.delimiter in ";\t"):
                raise self.error(
                    row,
                    column,
                    f"{quoted(tidy(cell))} may have a decimal mark or a thousands separator. "
                    "Name the decimal mark with --decimal point or --decimal comma.",
                )
        table.decimal = "."
        return "."

    def _hint(self, row: int, column: int, may_be_empty: bool) -> str:
        if tidy(self.cells[row][column]) == self.table.names[column]:
            return " The header is repeated here: remove this line."
        if self.lines[row] == self.table.layout.header_line + 1 and not any(map(str.isdigit, "".join(self.cells[row]))):
            return f" Remove this line if it holds units; if it is the header, pass --header-line {self.lines[row]}."
        return " Leave the cell empty if the value is unknown." if may_be_empty else ""


@contextmanager
def open_table(path: str | os.PathLike[str], dialect: Dialect | None = None) -> Iterator[Table]:
    """Open delimited text. `-` is standard input."""
    with open_text(path) as text:
        yield Table(text, dialect or Dialect())
