"""The parser, and the flags and kinds of value that commands share."""

import argparse
import csv
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, NoReturn

from mfgp._base.errors import InputError
from mfgp._tables.dialect import Dialect, decimal_mark_named, delimiter_named


class Parser(argparse.ArgumentParser):
    """A parser that raises `InputError` in place of exiting."""

    def __init__(self, **options: Any) -> None:
        # An abbreviation that works today would break when a flag is added.
        super().__init__(allow_abbrev=False, **options)

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See '{self.prog} --help'.")


def name_list(text: str) -> list[str]:
    """Split A,B,C into names. One that holds a comma is in quotation marks."""
    names = [name.strip() for row in csv.reader(text.splitlines(), skipinitialspace=True) for name in row]
    if not names or not all(names):
        raise argparse.ArgumentTypeError(f"expected names separated by commas, not {text!r}")
    return names


NAMES: dict[str, Any] = {"type": name_list, "action": "extend", "metavar": "A,B"}  # a flag that may be repeated


def whole_number(least: int) -> Callable[[str], int]:
    """Make a parser of whole numbers from `least` up."""

    def parse(text: str) -> int:
        if not text.isdecimal() or not least <= int(text) < 2**32:
            raise argparse.ArgumentTypeError(f"expected a whole number from {least} to {2**32 - 1}, not {text!r}")
        return int(text)

    return parse


def probability(text: str) -> float:
    """Parse a number strictly between 0 and 1."""
    with suppress(ValueError):
        if 0 < float(text) < 1:
            return float(text)
    raise argparse.ArgumentTypeError(f"expected a probability between 0 and 1, such as 0.95, not {text!r}")


def alternatives(words: Sequence[str]) -> str:
    """Join words as "a, b or c"."""
    return f"{', '.join(words[:-1])} or {words[-1]}"


def _showing_errors(parse: Callable[[str], str]) -> Callable[[str], str]:
    """Wrap a parser so that argparse shows the words of its ValueError."""

    def parsed(text: str) -> str:
        try:
            return parse(text)
        except ValueError as error:
            raise argparse.ArgumentTypeError(str(error)) from None

    return parsed


def add_device(add: Callable[..., object]) -> None:
    add("--device", default="auto", help="auto (the default: CUDA when present, for large work), cpu, cuda or cuda:N")


def add_dialect(parser: argparse.ArgumentParser) -> None:
    """Add the flags that say how a table is written."""
    add = parser.add_argument_group("reading the table", "Needed only where a message asks for one.").add_argument
    delimiter, mark = _showing_errors(delimiter_named), _showing_errors(decimal_mark_named)
    add("--sheet", metavar="NAME", help="the sheet of an Excel workbook, by its name or its number from 1")
    add("--encoding", metavar="NAME", help="a code page, such as cp1250 or gbk")
    add("--delimiter", type=delimiter, metavar="SEP", help="comma, semicolon, tab, space, or the character itself")
    add("--decimal", type=mark, metavar="MARK", help="point or comma; the other then separates thousands")
    add("--header-line", type=whole_number(0), metavar="N", help="the line with the column names, from 1; 0 for none")


def add_where(parser: argparse.ArgumentParser, table: str) -> None:
    meaning = f"""keep only such rows of {table}, as in "Step == 100 and rule != 'fifo'"; may be repeated"""
    parser.add_argument("--where", action="append", metavar="RULE", help=meaning)


def dialect_of(arguments: argparse.Namespace) -> Dialect:
    """Gather the flags of `add_dialect`."""
    return Dialect(arguments.encoding, arguments.delimiter, arguments.decimal, arguments.header_line, arguments.sheet)
