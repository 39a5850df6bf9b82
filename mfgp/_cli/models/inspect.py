"""Show how a table is read, what each column seems to be, and the fit command to try."""

import argparse
import shlex
from typing import TYPE_CHECKING

from mfgp._base.caller import flag_of
from mfgp._base.words import counted, number
from mfgp._cli.shared.arguments import add_dialect
from mfgp._cli.shared.messages import show, tell
from mfgp._cli.shared.reading import opened
from mfgp._tables.cells import listed, one_spelling

if TYPE_CHECKING:
    from mfgp._roles.guessed_fit import GuessedFit
    from mfgp._roles.stack import Stack
    from mfgp._tables.table import Table

_DELIMITERS = {",": "commas", ";": "semicolons", "\t": "tabs", " ": "spaces"}
_MOST_LISTED = 60


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s FILE [options]"
    parser.add_argument("file", metavar="FILE", help="a table, a pattern of them in quotes, or - for standard input")
    parser.add_argument("--y", metavar="COL", help="the response, if you know it")
    add_dialect(parser, where="FILE")


def run(arguments: argparse.Namespace) -> None:
    from mfgp._roles.guessed_fit import guess_fit
    from mfgp._roles.stack import Stack

    with opened(arguments.file, arguments, where=True) as table:
        rows = Stack.of([table.read()])
    guess = guess_fit(rows, arguments.y)
    show(f"{table.name}: {counted(len(rows), 'row')} and {counted(len(table.named()), 'column')}, {_form(table)}.")
    show(*table.notes, "", *_columns(rows, guess), "")
    if guess.flags:
        given = [(key, getattr(arguments, key)) for key in ("sheet", "encoding", "delimiter", "decimal", "header_line")]
        given += [("where", rule) for rule in arguments.where or ()]
        flags = [word for key, value in given if value is not None for word in (flag_of(key), str(value))]
        command = ["mfgp", "fit", arguments.file, *guess.flags, *flags, "-o", "model.mfgp"]
        show(_sites(guess), "The roles are a guess. Check them, and try:", f"  {shlex.join(command)}")
    tell([], guess.doubts)


def _form(table: "Table") -> str:
    layout = table.layout
    if not layout.delimiter:
        return "from a workbook" if table.text.format == "excel" else "from a Parquet file"
    header = "no header" if layout.nameless else f"the names on line {layout.header_line}"
    commas = " and decimal commas" if table.decimal == "," else ""
    return f"as text with {_DELIMITERS.get(layout.delimiter, repr(layout.delimiter))}{commas}, and {header}"


def _columns(rows: "Stack", guess: "GuessedFit") -> list[str]:
    table, lines = rows.table, [("column", "role", "unit", "values")]
    named = sorted(
        table.named().items(), key=lambda item: len(table.names) > _MOST_LISTED and item[0] not in guess.inputs
    )
    for column, name in named[:_MOST_LISTED]:
        texts = rows.texts(column)
        labels = [text for text in dict.fromkeys(one_spelling(texts)) if text]
        if column in guess.numbers and labels:
            low, high = (number(float(end), 5) for end in guess.numbers[column])
            values = low if len(labels) == 1 else f"{len(labels):,} from {low} to {high}"
        else:
            values = listed(labels, 3 if max(map(len, labels), default=0) < 16 else 1)
        values = ", ".join(filter(None, [values, f"{texts.count(''):,} empty" if "" in texts else ""]))
        cells = name, guess.roles.get(column, "not used"), table.units().get(name, ""), values
        lines.append(tuple(cell if cell.isprintable() else repr(cell) for cell in cells))  # type: ignore[arg-type]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    shown = ["  ".join(map(str.ljust, line, widths)).rstrip() for line in lines]
    return [*shown, f"and {len(named) - _MOST_LISTED:,} more"] if len(named) > _MOST_LISTED else shown


def _sites(guess: "GuessedFit") -> str:
    fewest, most = min(guess.runs), max(guess.runs)
    span = f"{fewest:,} to {most:,}" if fewest < most else f"{most:,}"
    each = "no replications" if most == 1 else f"{span} replications each"
    return f"{counted(len(guess.runs), 'site')}, with {each}."
