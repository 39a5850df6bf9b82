"""Open the model and the tables that a command's arguments name."""

import argparse
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from mfgp._base.errors import InputError
from mfgp._cli.shared.arguments import dialect_of

if TYPE_CHECKING:
    from mfgp._tables.table import Table


def open_model(arguments: argparse.Namespace, path: str | None = None) -> Any:
    """Load the MODEL argument, or another file, onto the --device."""
    if (path := path or arguments.model) == "-":
        raise InputError("The model must be a file. It cannot come from standard input.")
    from mfgp._estimators.loading import load_model

    return load_model(path, arguments.device)


@contextmanager
def opened(
    path: str, arguments: argparse.Namespace, *, where: bool = False, bare: str | None = None
) -> Iterator["Table"]:
    """Open a table as the flags say that it is written. With `where`, give only the rows that pass --where."""
    from mfgp._tables.rule import filter_of
    from mfgp._tables.table import open_table

    with open_table(path, dialect_of(arguments), bare=bare) as table:
        table.filter = filter_of(arguments.where if where else None, table)
        yield table
