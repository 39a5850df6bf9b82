"""A table of runs that is being filled in: which cells are wanted, where results go, and what an earlier try left."""

import math
import re
from typing import Any

import numpy as np

from mfgp._base.errors import InputError
from mfgp._cli.categories import is_remark
from mfgp._cli.inputs import IDENTIFIER, MEANT_FOR, words
from mfgp._cli.output import table_output
from mfgp._tables.cells import evident_mark, listed, to_number
from mfgp._tables.dialect import Dialect
from mfgp._tables.header import Header
from mfgp._tables.table import open_table

SEED, ERROR = "seed", "error"
_COUNT = re.compile(rf"{MEANT_FOR['--count']}|n")
_SPREAD = re.compile(
    rf"(.* )?({'|'.join(MEANT_FOR[flag] for flag in ('--noise-var', '--noise-sd', '--noise-se'))})( .*)?"
)
_MOST_ROWS = 10**6

Cell = str | int | float


def _typed(text: str, mark: str) -> Cell:
    """A number where the text is one, but for a label such as 007."""
    value = None if re.match(r"[+-]?0\d", text) else to_number(text, mark)
    return text if value is None else int(text) if re.fullmatch(r"-?\d{1,18}", text) else value


def _same(one: Cell, other: Cell) -> bool:
    if isinstance(one, str) or isinstance(other, str):
        return str(one) == str(other)
    return math.isclose(one, other, rel_tol=1e-14)  # a spreadsheet may have saved it since


class Sheet(Header):
    """Its cells are numbers or text, and an empty one is the empty text."""

    def __init__(self, path: str, dialect: Dialect | None) -> None:
        with open_table(path, dialect) as table:
            rows = table.read()
        places = [table.find(name, "is in the plan") for name in table.named().values()]
        super().__init__(table.name, [table.names[place] for place in places])
        texts = [rows.texts(place) for place in places]
        stated = table.decimal or evident_mark(cell for column in texts for cell in column)
        self.notes, self._delimiter, self._decimal = table.notes, table.layout.delimiter, stated or "."
        self.is_plain = len(places) == len(table.names) and not table.layout.titled
        self.rows = [
            {name: _typed(text, self._decimal) for name, text in zip(self.names, row, strict=True)}
            for row in zip(*texts, strict=True)
        ]

    def column(self, name: str) -> str:
        """The name of the column that answers to this one. It is added if there is none."""
        if not (places := self.places(name)):
            self.names.append(name)
        return self.names[places[0]] if places else name

    def wanted_columns(self, inputs: set[str]) -> list[str]:
        """The outputs that it has columns for: those that are empty in its emptiest row, and hold no words."""
        free = [
            name
            for name in self.names
            if name not in inputs
            and not (
                name == ERROR
                or is_bookkeeping(name)
                or any(isinstance(row[name], str) and row[name] for row in self.rows)
            )
        ]
        return max(([name for name in free if row[name] == ""] for row in self.rows), key=len)

    def one_run_a_row(self, inputs: set[str], wanted: list[str]) -> None:
        """Repeat each row that is yet to be run, as often as a column of counts says."""
        for name in [name for name in self.names if name not in inputs and _COUNT.fullmatch(words(name))][:1]:
            counts = [row[name] if isinstance(row[name], int) and is_blank(row, wanted) else 1 for row in self.rows]
            if any(count != 1 for count in counts):
                if not 0 < sum(map(int, counts)) <= _MOST_ROWS:
                    raise InputError(f"The counts in {name!r} must add up to between 1 and {_MOST_ROWS:,}.")
                self.notes.append(f"Made a row for each of the runs that column {name!r} counts.")
                pairs = zip(self.rows, map(int, counts), strict=True)
                self.rows = [row | ({name: 1} if count > 1 else {}) for row, count in pairs for _ in range(count)]

    def go_on_from(self, earlier: "Sheet") -> None:
        """Take the results of an earlier try, or refuse a file that is not one."""
        for number, (row, old) in enumerate(zip(self.rows, earlier.rows, strict=False), 1):
            differing = [name for name, cell in row.items() if cell != "" and not _same(cell, old.get(name, ""))]
            if differing := [name for name in differing if name != ERROR]:
                raise self._not_continued(earlier, f"its row {number} differs in {listed(differing)}")
        if len(earlier.rows) > len(self.rows):
            raise self._not_continued(earlier, "it has more rows")
        self.rows[: len(earlier.rows)] = earlier.rows
        kept = [name for name in self.names if name in earlier.names or any(row.get(name) for row in self.rows)]
        self.names = list(dict.fromkeys([*kept, *earlier.names]))

    def _not_continued(self, earlier: "Sheet", why: str) -> InputError:
        return InputError(f"{earlier.name} exists, and is not {self.name} partly run: {why}. Give -o another name.")

    def save(self, path: str) -> None:
        """With no column of errors unless there are some."""
        names = [name for name in self.names if name != ERROR]
        names += [ERROR] * any(row.get(ERROR, "") != "" for row in self.rows)
        columns: list[Any] = [np.array([row.get(name, "") for row in self.rows], dtype=object) for name in names]
        delimiter = (
            "" if self._delimiter == " " or (path.endswith(".csv") and self._delimiter != ";") else self._delimiter
        )
        with table_output(path, names, delimiter=delimiter, decimal=self._decimal) as writer:
            writer.write(columns)


def is_blank(row: dict[str, Cell], names: list[str]) -> bool:
    return all(row.get(name, "") == "" for name in names)


def is_summary(name: str) -> bool:
    """Whether a column's name says that it is the count or the spread of a mean."""
    return bool(_COUNT.fullmatch(words(name)) or _SPREAD.fullmatch(words(name)))


def is_bookkeeping(name: str) -> bool:
    return is_summary(name) or is_remark(words(name)) or bool(IDENTIFIER.fullmatch(words(name)))
