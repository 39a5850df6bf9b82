"""Define the options that say how a table is written, and the limits on a table's size."""

from collections.abc import Callable
from dataclasses import dataclass
from numbers import Integral

from mfgp._base.errors import InputError

MOST_COLUMNS = 16_384  # as in Excel
MOST_SHEET_ROWS = 1 << 20  # as in Excel
MOST_BYTES = 1 << 29  # of a table that is read whole, and of a workbook once unpacked
MOST_CELLS = 20_000_000
LONGEST_CELL = 1 << 17  # as in the csv module
HEAD_LINES = 200  # the header must be among this many first lines

_DELIMITERS = {"comma": ",", "semicolon": ";", "tab": "\t", "\\t": "\t", "space": " "}
_DECIMAL_MARKS = {"point": ".", "comma": ",", ".": ".", ",": ","}


@dataclass(frozen=True)
class Dialect:
    """The options that say how a file is written. Each that is None is detected from the file."""

    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None  # stating it also settles that the other mark separates thousands
    header_line: int | None = None  # 0 for none
    sheet: str | None = None  # a name, or failing that a number from 1


def delimiter_named(text: str) -> str:
    """Return the character that a name such as "tab" stands for, or raise ValueError."""
    character = _DELIMITERS.get(text, text)
    if len(character) != 1 or character in '"\r\n.+-' or character.isalnum():
        raise ValueError(f"expected comma, semicolon, tab, space or a sign such as |, not {text!r}")
    return character


def decimal_mark_named(text: str) -> str:
    """Return the character that "point" or "comma" stands for, or raise ValueError."""
    if text not in _DECIMAL_MARKS:
        raise ValueError(f"expected point or comma, not {text!r}")
    return _DECIMAL_MARKS[text]


def dialect_from(encoding: object, delimiter: object, decimal: object, header_line: object, sheet: object) -> Dialect:
    """Check the arguments by which a Python caller says how a file is written."""

    def parsed(name: str, value: object, parse: Callable[[str], str] = str) -> str | None:
        try:
            return None if value is None else parse(str(value))
        except ValueError as error:
            raise InputError(f"{name}: {error}.", argument=name) from None

    if header_line is not None and (not isinstance(header_line, Integral) or int(header_line) < 0):
        raise InputError(
            f"header_line must be a whole number from 1, or 0 for none, not {header_line!r}.", argument="header_line"
        )
    return Dialect(
        parsed("encoding", encoding),
        parsed("delimiter", delimiter, delimiter_named),
        parsed("decimal", decimal, decimal_mark_named),
        None if header_line is None else int(header_line),
        parsed("sheet", sheet),
    )
