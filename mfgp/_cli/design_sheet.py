"""A table of runs to fill in, which `design` and `suggest` both write."""

import argparse
from collections.abc import Iterable, Sequence
from typing import Any, BinaryIO

import numpy as np

from mfgp._base.errors import InputError
from mfgp._cli.output import whole_output
from mfgp._tables.writer import TableWriter, safe_text

Column = tuple[str, Any]  # a name, and a value for each site; None leaves the cells empty
_MOST_ROWS = 10**7
_BLOCK_ROWS = 8192


class _SheetWriter(TableWriter):
    def __init__(self, stream: BinaryIO, names: Sequence[str] | None, delimiter: str, decimal: str) -> None:
        self._stream, self._delimiter, self._decimal = stream, delimiter, decimal
        if names is not None:
            self._emit([map(self._cell, names)])

    def _cell(self, value: Any) -> str:
        text = (
            safe_text(value) if isinstance(value, str) else repr(value).removesuffix(".0").replace(".", self._decimal)
        )
        return f'"{text}"' if self._delimiter in text and not text.startswith('"') else text

    def write(self, columns: Iterable[Any]) -> None:
        self._emit(zip(*(map(self._cell, column.tolist()) for column in columns), strict=True))


def input_columns(points: Any, names: Sequence[str]) -> list[Column]:
    return list(zip(names, np.asarray(points).T, strict=True))


def write_sheet(
    arguments: argparse.Namespace,
    columns: Sequence[Column],
    runs: Any,
    *,
    header: bool = True,
    delimiter: str | None = None,
    decimal: str = ".",
) -> None:
    """A row for each run."""
    if runs.sum() > _MOST_ROWS:
        raise InputError(f"The table would have {runs.sum():,} rows, and may have {_MOST_ROWS:,}. Ask for fewer runs.")
    delimiter = delimiter or ("\t" if arguments.output.lower().endswith(".tsv") else ",")
    cells = [np.full(len(runs), "") if values is None else np.asarray(values) for _, values in columns]
    site = np.repeat(np.arange(len(runs)), runs)
    with whole_output(arguments.output) as stream:
        writer = _SheetWriter(stream, [name for name, _ in columns] if header else None, delimiter, decimal)
        for first in range(0, len(site), _BLOCK_ROWS):
            writer.write(column[site[first : first + _BLOCK_ROWS]] for column in cells)


def require_distinct(columns: Sequence[Column]) -> None:
    names = [name for name, _ in columns]
    for name in names:
        if not name.strip() or names.count(name) > 1:
            fault = f"two columns named {name!r}" if name.strip() else "a column with no name"
            raise InputError(f"The table would have {fault}. Choose another name with --y or --level.")


def unused(name: str, columns: Sequence[Column]) -> str:
    """A default name that no input has."""
    while name in dict(columns):
        name += "_"
    return name
