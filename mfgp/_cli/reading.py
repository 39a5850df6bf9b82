"""Opening a command's main table, with its dialect and its --where."""

import argparse
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from mfgp._cli.arguments import dialect_of
from mfgp._cli.rule import Rule
from mfgp._tables.rows import Rows
from mfgp._tables.table import Table, open_table


@contextmanager
def filtered_table(path: str, arguments: argparse.Namespace, bare: str | None = None) -> Iterator[Table]:
    with open_table(path, dialect_of(arguments), bare=bare) as table:
        rules = [Rule(text, table, "--where") for text in arguments.where or ()]

        def keeps(rows: Rows) -> list[bool]:
            kept = list(range(len(rows)))

            def values(column: int, places: Any, as_labels: bool) -> Any:
                chosen = [kept[place] for place in places]
                some = Rows(table, [rows.lines[row] for row in chosen], [rows.cells[row] for row in chosen])
                return some.texts(column) if as_labels else some.numbers(column, empty_is_nan=True)

            for rule in rules:
                kept = [row for row, holds in zip(kept, rule.holds(values, len(kept)), strict=True) if holds]
            passed = set(kept)
            return [row in passed for row in range(len(rows))]

        table.filter = ("--where", keeps) if rules else None
        yield table
