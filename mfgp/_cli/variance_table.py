"""Opening a table of observations, which may be a bare column of numbers."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from itertools import chain, islice

from mfgp._io.table import Dialect, Table
from mfgp._io.table_cells import looks_numeric, tidy, to_number
from mfgp._io.table_text import Text, open_text

_LOOK_AHEAD = 20


class _Peeked:
    """A text whose first lines can be seen before the table is read."""

    def __init__(self, text: Text, encoding: str | None) -> None:
        self.name, self._rest = text.name, text.lines(encoding)
        self.head = list(islice(self._rest, _LOOK_AHEAD))

    def lines(self, _: str | None) -> Iterator[str]:
        return chain(self.head, self._rest)


class _BareColumn(Table):
    """Its first number stands where the header would, and is put back among the rows."""

    def __init__(self, text: Text, dialect: Dialect, line: int) -> None:
        delimiter = dialect.delimiter or (";" if dialect.decimal == "," else ",")
        super().__init__(text, replace(dialect, delimiter=delimiter, header_line=line))
        self._records = chain([(line, self.names)], self._records)
        self.names = ["y"]


@contextmanager
def open_observations(path: str, dialect: Dialect) -> Iterator[Table]:
    with open_text(path) as opened:
        text = _Peeked(opened, dialect.encoding)
        line, first = next(((line, one) for line, one in enumerate(text.head, 1) if tidy(one)), (0, ""))
        # 1,5 may be two columns, unless the decimal mark is given.
        bare = looks_numeric(first) and to_number(first, dialect.decimal or ".") is not None
        yield _BareColumn(text, dialect, line) if bare and not dialect.header_line else Table(text, dialect)  # type: ignore[arg-type]
