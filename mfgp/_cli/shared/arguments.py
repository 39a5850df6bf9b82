"""Define the argument parser, and the flags and value types that several commands share."""

import argparse
import math
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, NoReturn, TypeVar

from mfgp._base.errors import InputError
from mfgp._tables.dialect import Dialect, decimal_mark_named, delimiter_named
from mfgp._tables.header import split_names

Parsed = TypeVar("Parsed")


class Parser(argparse.ArgumentParser):
    """A parser that raises `InputError` in place of exiting."""

    def __init__(self, **options: Any) -> None:
        # An abbreviation that works today would break when a flag is added.
        super().__init__(allow_abbrev=False, **options)
        # No flag begins with a digit, so -1e-3 and -5:5 are values. argparse knows only plain decimals.
        self._negative_number_matcher = re.compile(r"-(\.?\d|inf\b)")

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See '{self.prog} --help'.")


def _showing_errors(parse: Callable[[str], Parsed]) -> Callable[[str], Parsed]:
    """Wrap a parser so that argparse shows the message of its ValueError."""

    def parsed(text: str) -> Parsed:
        try:
            return parse(text)
        except ValueError as error:
            raise argparse.ArgumentTypeError(str(error)) from None

    return parsed


name_list = _showing_errors(split_names)
NAMES: dict[str, Any] = {"type": name_list, "action": "extend", "metavar": "A,B"}  # options of a repeatable list flag


def whole_number(least: int) -> Callable[[str], int]:
    """Make a parser of whole numbers from `least` up."""

    def parse(text: str) -> int:
        if not text.isdecimal() or not least <= int(text) < 2**32:
            raise argparse.ArgumentTypeError(f"expected a whole number from {least} to {2**32 - 1}, not {text!r}")
        return int(text)

    return parse


def number_between(low: float, high: float, expected: str) -> Callable[[str], float]:
    """Make a parser of numbers strictly between `low` and `high`. Its error says what was `expected`."""

    def parse(text: str) -> float:
        with suppress(ValueError):
            if low < float(text) < high:
                return float(text)
        raise argparse.ArgumentTypeError(f"expected {expected}, not {text!r}")

    return parse


probability = number_between(0, 1, "a probability between 0 and 1, such as 0.95")
finite_number = number_between(-math.inf, math.inf, "a number")


def one_or_more_of(choices: Sequence[str]) -> Callable[[str], str | list[str]]:
    """Make a parser that returns one of the `choices`, or a list if several are separated by commas."""

    def parse(text: str) -> str | list[str]:
        names = name_list(text)
        if unknown := [name for name in names if name not in choices]:
            raise argparse.ArgumentTypeError(f"expected {alternatives(choices)}, not {unknown[0]!r}")
        return names if len(names) > 1 else names[0]

    return parse


def alternatives(words: Sequence[str]) -> str:
    """Join words as "a, b or c"."""
    return f"{', '.join(words[:-1])} or {words[-1]}"


def add_shared(add: Callable[..., object], *flags: str) -> None:
    """Add those of the flags below that a command asks for. Each means the same in every command that has it."""

    def offer(flag: str, *aliases: str, **options: Any) -> None:
        if flag in flags:
            add(flag, *aliases, **options)

    offer("model", metavar="MODEL", help="a file from 'mfgp fit' or a model's save method")
    meaning = "the table to write: .csv, .tsv, .xlsx, .parquet or .json (default: CSV on standard output)"
    offer("-o", "--output", default="-", metavar="OUT", help=meaning)
    offer("--level", metavar="LABEL", help="the level to predict (default: the most trusted)")
    offer("--include-noise", action="store_true", help="describe one new run, not the mean response")
    offer("--interval", type=probability, default=0.95, metavar="P", help="the intervals' probability (default: 0.95)")
    offer("--seed", type=whole_number(0), default=0, metavar="N", help="the random seed (default: 0)")
    offer("--device", default="auto", help="auto (the default: CUDA when present, for large work), cpu, cuda or cuda:N")


def add_dialect(parser: argparse.ArgumentParser, where: str | None = None) -> None:
    """Add the flags that say how a table is written, and --where for the table that `where` names."""
    if where:
        meaning = f"""keep only the rows of {where} that pass, as in "Step == 100 and rule != 'fifo'"; repeatable"""
        parser.add_argument("--where", action="append", metavar="RULE", help=meaning)
    add = parser.add_argument_group("reading the table", "Needed only where a message asks for one.").add_argument
    delimiter, mark = _showing_errors(delimiter_named), _showing_errors(decimal_mark_named)
    add("--sheet", metavar="NAME", help="the sheet of an Excel workbook, by its name or its number from 1")
    add("--encoding", metavar="NAME", help="a code page, such as cp1250 or gbk")
    add("--delimiter", type=delimiter, metavar="SEP", help="comma, semicolon, tab, space, or the character itself")
    add("--decimal", type=mark, metavar="MARK", help="point or comma; the other then separates thousands")
    add("--header-line", type=whole_number(0), metavar="N", help="the line with the column names, from 1; 0 for none")


def dialect_of(arguments: argparse.Namespace) -> Dialect:
    """Gather the flags of `add_dialect`."""
    return Dialect(arguments.encoding, arguments.delimiter, arguments.decimal, arguments.header_line, arguments.sheet)
