"""Join the files that match a pattern, such as runs_*.csv, into one table."""

import glob
import os
import re
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

from mfgp._base.errors import InputError
from mfgp._tables.cells import Guess, folded, listed
from mfgp._tables.layout import Grid, Record
from mfgp._tables.text import Source


class LineOf(int):
    """A line number that prints with the name of its file."""

    file: str

    def __str__(self) -> str:
        return f"{int(self)} of {self.file}"

    def __format__(self, _: str) -> str:
        return str(self)


def matching_files(source: Source) -> list[str]:
    """List the files that match a pattern, with run_2 before run_10. For any other source, list none."""
    pattern = os.fspath(source) if isinstance(source, str | os.PathLike) else ""
    if not re.search(r"[*?[]", pattern) or Path(pattern).exists():
        return []
    files = [name for name in glob.glob(pattern, recursive=True) if Path(name).is_file()]  # noqa: PTH207
    if not files:
        raise InputError(f"No file matches {pattern}.")
    return sorted(files, key=lambda name: re.sub(r"\d+", lambda digits: digits[0].zfill(20), name))


def joined(first: Any, files: list[str], name: str, opened: Callable[[str], AbstractContextManager[Any]]) -> Grid:
    """Join the rows of `files` into one grid. `first` is the first file's table, already open.

    The other files' notes would repeat those of the first, so only their guesses are passed on.
    """

    def rows_of(table: Any) -> Iterator[Record]:
        names, own = ([folded(one) for one in part.names] for part in (first, table))
        order = range(len(names)) if own == names else [own.index(one) if one in own else None for one in names]
        if differing := (set(names) ^ set(own)) - {""}:
            raise InputError(
                f"{table.name} and {first.name} differ in the columns {listed(sorted(differing))}. Narrow the pattern."
            )
        if table.units() != first.units() or (own != names and len(set(own)) < len(own)):
            raise InputError(
                f"{table.name} and {first.name} differ in their units or in repeated names. Narrow the pattern."
            )
        for line, cells in table.records():
            (place := LineOf(line)).file = table.name
            yield place, ["" if column is None else cells[column] for column in order]

    def records() -> Iterator[Record]:
        yield first.layout.header_line, first.names
        yield from rows_of(first)
        for file in files[1:]:
            with opened(file) as table:
                yield from rows_of(table)
            first.notes.extend(note for note in table.notes if isinstance(note, Guess) and not table.layout.nameless)

    first.notes.append(f"Joined the rows of {listed(files, 4)}.")
    layout = first.layout._replace(width=len(first.names), titled=True)
    return first.grid._replace(name=name, layout=layout, records=records())
