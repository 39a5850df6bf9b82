"""Hold a table of runs in memory while it is filled in, and resume it from an earlier attempt."""

import math
import re
from typing import Any

import numpy as np
import pandas as pd

from mfgp._base.errors import InputError
from mfgp._roles.categories import is_remark
from mfgp._roles.inputs import IDENTIFIER, MEANT_FOR, words
from mfgp._tables.cells import Stored, Typed, as_typed, evident_mark, folded, listed, spelt
from mfgp._tables.destination import write_table
from mfgp._tables.dialect import Dialect
from mfgp._tables.header import Header
from mfgp._tables.outputs import stores_numbers
from mfgp._tables.table import open_table

SEED = "seed"
Row = dict[str, Any]  # "" is an empty cell
_COUNT = re.compile(rf"{MEANT_FOR['--count']}|n")
_SPREAD = re.compile(
    rf"(.* )?({'|'.join(MEANT_FOR[flag] for flag in ('--noise-var', '--noise-sd', '--noise-se'))})( .*)?"
)
_MOST_ROWS = 10**6


def plain(cell: Any) -> Any:
    """Give the number that a cell spells, or else the cell."""
    return cell.number if isinstance(cell, Typed) else cell


def is_empty(cell: Any) -> bool:
    return isinstance(cell, str) and not cell


def is_blank(row: Row, names: list[str]) -> bool:
    return all(is_empty(row.get(name, "")) for name in names)


def same(one: Any, other: Any) -> bool:
    """Whether two cells agree, though one may have been through a file."""
    first, second = plain(one), plain(other)
    if {type(first), type(second)} <= {int, float}:
        # A spreadsheet may have saved it since. That must not make one of two long seeds pass for the other.
        return first == second or (float in {type(first), type(second)} and math.isclose(first, second, rel_tol=1e-14))
    return folded(spelt(one)) == folded(spelt(other))


def is_summary(name: str) -> bool:
    """Tell whether a column's name says that it is the count or the spread of a mean."""
    return bool(_COUNT.fullmatch(words(name)) or _SPREAD.fullmatch(words(name)))


def is_bookkeeping(name: str) -> bool:
    return is_summary(name) or is_remark(words(name)) or bool(IDENTIFIER.fullmatch(words(name)))


class Sheet(Header):
    """An editable table of runs. A number from a text file stays as it was typed."""

    def __init__(self, name: str, names: list[str], rows: list[Row]) -> None:
        super().__init__(name, names)
        self.rows = rows
        self.is_expanded = False  # whether counts have changed which rows it has
        self.holds_more = False  # whether its file has anything that saving the table would lose
        self.delimiter, self.decimal = "", "."

    @classmethod
    def of_frame(cls, frame: pd.DataFrame) -> "Sheet":
        names = list(map(str, frame.columns))
        columns = [column.astype(object).where(column.notna(), "").tolist() for _, column in frame.items()]
        return cls("the plan", names, [dict(zip(names, row, strict=True)) for row in zip(*columns, strict=True)])

    @classmethod
    def of_file(cls, path: Any, dialect: Dialect | None = None) -> "Sheet":
        with open_table(path, dialect) as table:
            read = table.read()
        places = {name: table.find(name, "is in the plan") for name in table.named().values()}
        written = (cell for row in read.cells for cell in row if type(cell) is not Stored)
        mark, is_text = table.decimal or evident_mark(written) or ".", table.unit == "line"

        def cell_of(cell: str) -> Any:
            if type(cell) is Stored:
                return plain(Typed.of(cell, ".") or str(cell))
            return (is_text and Typed.of(as_typed(cell), mark)) or as_typed(cell)

        rows = [{name: cell_of(row[place]) for name, place in places.items()} for row in read.cells]
        sheet = cls(table.name, list(places), rows)
        sheet.notes, sheet.delimiter, sheet.decimal = table.notes, table.layout.delimiter, mark
        nameless = [place for place, name in enumerate(table.names) if not name and any(read.texts(place))]
        sheet.notes += [f"Left out column {place + 1}: it has no name." for place in nameless]
        sheet.holds_more = bool(nameless or table.layout.titled or table.layout.holds_more or len(table.files) > 1)
        return sheet

    def wanted_columns(self, taken: set[str]) -> list[str]:
        """List the columns that await outputs: those without text that are empty in the emptiest row."""
        free = [name for name in self.names if name not in taken and not is_bookkeeping(name)]
        free = [name for name in free if not any(type(row[name]) is str and row[name] for row in self.rows)]
        return max(([name for name in free if is_empty(row[name])] for row in self.rows), key=len)

    def expand_counts(self, inputs: set[str], wanted: list[str]) -> None:
        """Repeat each row that is yet to be run, as often as a column of counts says."""
        for name in [name for name in self.names if name not in inputs and _COUNT.fullmatch(words(name))][:1]:
            given = [plain(row[name]) if is_blank(row, wanted) else 1 for row in self.rows]
            counts = [int(one) if isinstance(one, int | float) and one % 1 == 0 else 1 for one in given]
            if any(count != 1 for count in counts):
                if min(counts) < 0 or not 0 < sum(counts) <= _MOST_ROWS:
                    raise InputError(f"The counts in {name!r} must add up to between 1 and {_MOST_ROWS:,}.")
                self.notes.append(f"Made a row for each of the runs that column {name!r} counts.")
                pairs, self.is_expanded = zip(self.rows, counts, strict=True), True
                self.rows = [row | ({name: 1} if count > 1 else {}) for row, count in pairs for _ in range(count)]

    def resume_from(self, earlier: "Sheet", errors: str) -> None:
        """Take over the results of an earlier attempt at this plan, and any rows that were added to it since.

        `errors` is the column of failures. A file that is no such attempt is refused.
        """
        for number, (row, old) in enumerate(zip(self.rows, earlier.rows, strict=False)):
            given = {name: cell for name, cell in row.items() if not is_empty(cell) and name != errors}
            if differing := [name for name, cell in given.items() if not same(cell, old.get(name, ""))]:
                raise InputError(
                    f"{earlier.name} exists, and is not {self.name} partly run: its row {number + 1} differs in "
                    f"{listed(differing)}. Save the runs under another name."
                )
            self.rows[number] = dict.fromkeys(row, "") | old | given
        self.rows += [dict.fromkeys(self.names, "") | row for row in earlier.rows[len(self.rows) :]]
        kept = [name for name in self.names if name in earlier.names or name != "y" or self._has_any(name)]
        self.names = list(dict.fromkeys([*kept, *earlier.names]))

    def _has_any(self, name: str) -> bool:
        return not all(is_empty(row.get(name, "")) for row in self.rows)

    def columns(self, errors: str) -> dict[str, list[Any]]:
        """List the cells by column. That of the `errors` comes last, and only if some run failed."""
        names = [name for name in self.names if name != errors] + [errors] * self._has_any(errors)
        return {name: [row.get(name, "") for row in self.rows] for name in names}

    def save(self, path: str, errors: str) -> None:
        columns = {}
        for name, cells in self.columns(errors).items():
            stored = _as_stored(cells) if stores_numbers(path) else cells
            columns[name] = np.fromiter(
                (one if isinstance(one, str | int | float) else str(one) for one in stored), object
            )
        use_default = self.delimiter == " " or (path.endswith(".csv") and self.delimiter != ";")
        write_table(path, columns, delimiter="" if use_default else self.delimiter, decimal=self.decimal)


def merges(cells: list[Any]) -> bool:
    """Whether cells that are spelt differently, such as 1.1 and 1.10, would be one number."""
    typed = {cell for cell in cells if isinstance(cell, Typed)}
    return len({cell.number for cell in typed}) < len(typed)


def _as_stored(cells: list[Any]) -> list[Any]:
    """Turn typed numbers into stored ones, unless a workbook or a Parquet file would merge or round them."""
    numbers = list(map(plain, cells))
    if merges(cells) or any(type(one) is int and abs(one) > 2**53 for one in numbers):
        return [cell if is_empty(cell) else str(spelt(cell)) for cell in cells]
    return numbers
