"""Open the model and the tables that a command's arguments name."""

import argparse
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import TYPE_CHECKING, Any

from mfgp._base.errors import InputError
from mfgp._cli.arguments import dialect_of

if TYPE_CHECKING:
    from mfgp._tables.table import Table


def open_model(arguments: argparse.Namespace) -> Any:
    """Load the MODEL argument onto the --device."""
    if arguments.model == "-":
        raise InputError("The model must be a file. It cannot come from standard input.")
    from mfgp._estimators.loading import load_model

    return load_model(arguments.model, arguments.device)


@contextmanager
def opened(
    path: str, arguments: argparse.Namespace, *, where: bool = False, bare: str | None = None
) -> Iterator["Table"]:
    """Open a table as the flags say that it is written. With `where`, give only the rows that pass --where."""
    from mfgp._cli.rule import Rule, passing_rows
    from mfgp._tables.table import open_table

    with open_table(path, dialect_of(arguments), bare=bare) as table:
        if where and arguments.where:
            table.filter = "--where", partial(passing_rows, [Rule(text, table, "--where") for text in arguments.where])
        yield table
