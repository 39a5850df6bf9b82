"""Write the table of runs to be made, for `design` and `suggest`."""

import argparse
from collections.abc import Sequence
from typing import Any

import numpy as np

from mfgp._base.errors import InputError
from mfgp._tables.destination import table_output

Column = tuple[str, Any]  # a name, and a value for each site; None leaves the cells empty
_MOST_ROWS = 10**7
_BLOCK_ROWS = 8192


def write_sheet(arguments: argparse.Namespace, columns: Sequence[Column], runs: Any, **style: Any) -> None:
    """Write the columns to -o, with a row for each of a site's `runs`. `style` goes to `table_output`."""
    if runs.sum() > _MOST_ROWS:
        raise InputError(f"The table would have {runs.sum():,} rows, and may have {_MOST_ROWS:,}. Ask for fewer runs.")
    names = [name for name, _ in columns]
    cells = [np.full(len(runs), "") if values is None else np.asarray(values) for _, values in columns]
    site = np.repeat(np.arange(len(runs)), runs)
    with table_output(arguments.output, names, **{"decimal": ".", **style}) as write:
        for first in range(0, len(site), _BLOCK_ROWS):
            write(column[site[first : first + _BLOCK_ROWS]] for column in cells)


def require_distinct(columns: Sequence[Column]) -> None:
    """Refuse a column name that is empty or repeated."""
    names = [name for name, _ in columns]
    for name in names:
        if not name.strip() or names.count(name) > 1:
            fault = f"two columns named {name!r}" if name.strip() else "a column with no name"
            raise InputError(f"The table would have {fault}. Choose another name with --y or --level.")


def unused(name: str, columns: Sequence[Column]) -> str:
    """Add underscores to a default name until no column has it."""
    while name in dict(columns):
        name += "_"
    return name
