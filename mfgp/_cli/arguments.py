"""The parser, and the flags and kinds of value that commands share."""

import argparse
import csv
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, NoReturn

from mfgp._errors import InputError

if TYPE_CHECKING:
    from mfgp._io.table import Dialect

_DELIMITERS = {"comma": ",", "semicolon": ";", "tab": "\t", "\\t": "\t", "space": " "}
_DECIMAL_MARKS = {"point": ".", "comma": ",", ".": ".", ",": ","}


class Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation that works today would break when a flag is added.
        super().__init__(allow_abbrev=False, **options)

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See '{self.prog} --help'.")


def name_list(text: str) -> list[str]:
    """A,B,C, where a name that holds a comma is in quotation marks."""
    names = [name.strip() for row in csv.reader(text.splitlines(), skipinitialspace=True) for name in row]
    if not names or not all(names):
        raise argparse.ArgumentTypeError(f"expected names separated by commas, not {text!r}")
    return names


def whole_number(least: int) -> Callable[[str], int]:
    def parse(text: str) -> int:
        if not text.isdecimal() or not least <= int(text) < 2**32:
            raise argparse.ArgumentTypeError(f"expected a whole number from {least} to {2**32 - 1}, not {text!r}")
        return int(text)

    return parse


def alternatives(words: Sequence[str]) -> str:
    return f"{', '.join(words[:-1])} or {words[-1]}"


def _delimiter(text: str) -> str:
    character = _DELIMITERS.get(text, text)
    if len(character) != 1 or character in '"\r\n.+-' or character.isalnum():
        raise argparse.ArgumentTypeError(f"expected comma, semicolon, tab, space or a sign such as |, not {text!r}")
    return character


def _decimal_mark(text: str) -> str:
    if text not in _DECIMAL_MARKS:
        raise argparse.ArgumentTypeError(f"expected point or comma, not {text!r}")
    return _DECIMAL_MARKS[text]


def add_device(add: Callable[..., object]) -> None:
    add("--device", default="auto", help="auto (the default: CUDA when present), cpu, cuda or cuda:N")


def add_dialect(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("reading the table", "Needed only where a message asks for one.").add_argument
    add("--encoding", metavar="NAME", help="such as cp1252 (default: UTF-8 or UTF-16)")
    add("--delimiter", type=_delimiter, metavar="SEP", help="comma, semicolon, tab, space, or the character itself")
    add("--decimal", type=_decimal_mark, metavar="MARK", help="point or comma; also allows thousands separators")
    add("--header-line", type=whole_number(1), metavar="N", help="the line with the column names, counted from 1")


def dialect_of(arguments: argparse.Namespace) -> "Dialect":
    from mfgp._io.table import Dialect

    return Dialect(arguments.encoding, arguments.delimiter, arguments.decimal, arguments.header_line)
