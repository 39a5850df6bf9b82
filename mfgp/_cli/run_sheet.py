"""Hold a table of runs in memory while it is filled in, resume it from an earlier attempt, and save it."""

import math
import re

import numpy as np

from mfgp._base.errors import InputError
from mfgp._cli.categories import is_remark
from mfgp._cli.inputs import IDENTIFIER, MEANT_FOR, words
from mfgp._cli.output import write_table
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
    """Convert text to a number if it is one. A label with a leading zero, such as 007, stays text."""
    value = None if re.match(r"[+-]?0\d", text) else to_number(text, mark)
    return text if value is None else int(text) if re.fullmatch(r"-?\d{1,18}", text) else value


def _same(one: Cell, other: Cell) -> bool:
    if isinstance(one, str) or isinstance(other, str):
        return str(one) == str(other)
    return math.isclose(one, other, rel_tol=1e-14)  # a spreadsheet may have saved it since


class Sheet(Header):
    """An editable table of runs. Each row is a dict of numbers and text, in which "" is an empty cell."""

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
        """Return the name of the column that matches `name`, and add that column if there is none."""
        if not (places := self.places(name)):
            self.names.append(name)
        return self.names[places[0]] if places else name

    def wanted_columns(self, inputs: set[str]) -> list[str]:
        """List the columns that await outputs: those without text that are empty in the emptiest row."""
        free = [name for name in self.names if name not in (*inputs, ERROR) and not is_bookkeeping(name)]
        free = [name for name in free if not any(isinstance(row[name], str) and row[name] for row in self.rows)]
        return max(([name for name in free if row[name] == ""] for row in self.rows), key=len)

    def expand_counts(self, inputs: set[str], wanted: list[str]) -> None:
        """Repeat each row that is yet to be run, as often as a column of counts says."""
        for name in [name for name in self.names if name not in inputs and _COUNT.fullmatch(words(name))][:1]:
            counts = [row[name] if isinstance(row[name], int) and is_blank(row, wanted) else 1 for row in self.rows]
            if any(count != 1 for count in counts):
                if not 0 < sum(map(int, counts)) <= _MOST_ROWS:
                    raise InputError(f"The counts in {name!r} must add up to between 1 and {_MOST_ROWS:,}.")
                self.notes.append(f"Made a row for each of the runs that column {name!r} counts.")
                pairs = zip(self.rows, map(int, counts), strict=True)
                self.rows = [row | ({name: 1} if count > 1 else {}) for row, count in pairs for _ in range(count)]

    def resume_from(self, earlier: "Sheet") -> None:
        """Take over the results of an earlier attempt at this plan, or refuse a file that is not one."""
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
        """Write the table. It has a column of errors only if some run failed."""
        names = [name for name in self.names if name != ERROR]
        if not all(is_blank(row, [ERROR]) for row in self.rows):
            names.append(ERROR)
        columns = {name: np.array([row.get(name, "") for row in self.rows], dtype=object) for name in names}
        use_default = self._delimiter == " " or (path.endswith(".csv") and self._delimiter != ";")
        write_table(path, columns, delimiter="" if use_default else self._delimiter, decimal=self._decimal)


def is_blank(row: dict[str, Cell], names: list[str]) -> bool:
    return all(row.get(name, "") == "" for name in names)


def is_summary(name: str) -> bool:
    """Tell whether a column's name says that it is the count or the spread of a mean."""
    return bool(_COUNT.fullmatch(words(name)) or _SPREAD.fullmatch(words(name)))


def is_bookkeeping(name: str) -> bool:
    return is_summary(name) or is_remark(words(name)) or bool(IDENTIFIER.fullmatch(words(name)))
