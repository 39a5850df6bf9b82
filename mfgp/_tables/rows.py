"""Hold a block of a table's rows, and read its columns as text or as numbers."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain, compress

import numpy as np
from numpy.typing import NDArray

from mfgp._base.errors import InputError
from mfgp._tables.cells import (
    Guess,
    Stored,
    as_typed,
    evident_mark,
    is_grouped,
    number_fault,
    quoted,
    reads_either_way,
    tidy,
    to_number,
)
from mfgp._tables.header import FileHeader


@dataclass(frozen=True)
class Rows:
    """Rows of a table as text, and the line that each begins on."""

    table: FileHeader
    lines: Sequence[int]
    cells: Sequence[Sequence[str]]

    def __len__(self) -> int:
        return len(self.lines)

    def where(self, keep: Sequence[bool]) -> "Rows":
        """Return the rows for which `keep` is true."""
        return Rows(self.table, list(compress(self.lines, keep)), list(compress(self.cells, keep)))

    def texts(self, column: int) -> list[str]:
        """Read a column as tidied text."""
        cells = [row[column] for row in self.cells]
        tidied = {cell: as_typed(cell) for cell in set(cells)}
        return [tidied[cell] for cell in cells]

    def numbers(self, column: int, *, empty_is_nan: bool = False) -> NDArray[np.float64]:
        """Read a column of finite numbers, or raise an error that names the first bad cell."""
        cells = [row[column] for row in self.cells]
        # A number that the file stores as one has no decimal mark to doubt.
        written = cells if self.table.unit == "line" else ["" if type(cell) is Stored else cell for cell in cells]
        joined = "".join(written)
        mark = self._decimal_mark(column, written) if "." in joined or "," in joined else "."
        if "_" not in joined and (mark == "." or "." not in joined):  # float() would take 1_000
            with suppress(ValueError):
                pointed = cells if mark == "." else (cell.replace(",", ".") for cell in cells)
                values = np.fromiter(map(float, pointed), np.float64, len(cells))
                if np.isfinite(values).all():
                    return values
        mark, values = self.table.decimal or mark, np.full(len(cells), np.nan)
        grouped = self._has_thousands(column, written, mark)
        for row, cell in enumerate(cells):
            value = to_number(cell, "." if type(cell) is Stored else mark, grouped)
            if value is not None:
                values[row] = value
            elif tidy(cell) or not empty_is_nan:
                raise self.error(row, column, number_fault(cell, mark) + self._bad_cell_hint(row, column, empty_is_nan))
        return values

    def matrix(self, columns: Sequence[int]) -> NDArray[np.float64]:
        """Read several columns of numbers, side by side."""
        return np.column_stack([self.numbers(column) for column in columns])

    def error(self, row: int, column: int, fault: str) -> InputError:
        """Make an error that names a cell's file, line and column."""
        table = self.table
        return InputError(f"{table.name}, {table.unit} {self.lines[row]}, column {table.title(column)}: {fault}")

    def _decimal_mark(self, column: int, cells: list[str]) -> str:
        """Return the decimal mark, which the first block that has one settles for the whole file."""
        table = self.table
        written = (cell for cell in chain.from_iterable(self.cells) if type(cell) is not Stored)
        table.decimal = table.decimal or evident_mark(written)
        if table.decimal:
            return table.decimal
        for row, cell in enumerate(cells):
            if reads_either_way(cell) and ("," in cell or table.layout.delimiter in (";", "\t", "")):
                raise self.error(
                    row,
                    column,
                    f"{quoted(tidy(cell))} may have a decimal mark or a thousands separator. "
                    "Name the decimal mark with --decimal point or --decimal comma.",
                )
        table.decimal = "."
        return "."

    def _has_thousands(self, column: int, cells: list[str], mark: str) -> bool:
        """Decide whether a column has thousands separators, and note the decision if it is a guess."""
        table = self.table
        if table.dialect.decimal or column in table.grouped:
            return True
        grouped = [cell for cell in cells if is_grouped(cell, mark)]
        if not grouped:
            return False
        doubtful = [cell for cell in grouped if reads_either_way(cell)]
        other = "," if mark == "." else "."
        if doubtful and not any(other in cell and not reads_either_way(cell) for cell in grouped):
            # Among fractions, or beside a plain 1500, 1,250 may be a typo for 1.250.
            plain = (tidy(cell).lstrip("+-") for cell in cells if not reads_either_way(cell))
            slip = any(mark in cell for cell in cells) or any(len(cell) > 3 and cell.isdigit() for cell in plain)
            if slip or mark == table.layout.delimiter:
                return False
            table.notes.append(
                Guess(
                    f"Read {quoted(tidy(doubtful[0]))} in column {table.title(column)} of {table.name} as "
                    f"{to_number(doubtful[0], mark, True):.0f}, since the file's decimal mark is {mark!r}."
                )
            )
        # Spaces and apostrophes say nothing of the other mark in later blocks.
        if doubtful or any(other in cell for cell in grouped):
            table.grouped.add(column)
        return True

    def _bad_cell_hint(self, row: int, column: int, may_be_empty: bool) -> str:
        """Suggest a remedy for a cell that is no number, as in a repeated header or a row of units."""
        table, line, whole = self.table, self.lines[row], "".join(self.cells[row]).strip()
        if tidy(self.cells[row][column]) == table.names[column]:
            return f" The header is repeated here: remove this {table.unit}."
        if whole and line == table.layout.header_line + 1 > 1 and not any(map(str.isdigit, whole)):
            return f" Remove this {table.unit} if it holds units; if it is the header, pass --header-line {line}."
        return " Leave the cell empty if the value is unknown." if may_be_empty else ""
