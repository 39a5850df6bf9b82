"""Word a message for whoever will read it: in arguments and rows for Python, and in flags and lines for a table."""

import re
import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager

from mfgp._base.errors import InputError

_command_line = threading.Event()  # set while a command runs, on any of its threads
_table = threading.local()
_FLAG = re.compile(r"(?<![\w'-])--([a-z][a-z-]*[a-z2]|[xy])\b(?: (cp\w+|space|point|comma|kriging|field|ekr|\d+)\b)?")


@contextmanager
def on_command_line() -> Iterator[None]:
    """Make the messages that are written in this block name flags."""
    _command_line.set()
    try:
        yield
    finally:
        _command_line.clear()


def worded(python: str, shell: str) -> str:
    """Choose between the words for a Python caller and those for the command line."""
    return shell if _command_line.is_set() else python


def flag_of(argument: str) -> str:
    """Spell a Python argument as a flag: --noise-var for noise_var."""
    return "--" + argument.replace("_", "-")


def option(name: str, value: object = None) -> str:
    """Name an argument and any value, as in solver='exact' or --solver exact."""
    if value is None:
        return worded(name, flag_of(name))
    text = ",".join(map(str, value)) if isinstance(value, list) else value
    return worded(f"{name}={value!r}", f"{flag_of(name)} {text}")


def flags_as_arguments(message: str) -> str:
    """Respell the flags in a message of the table readers: --decimal comma becomes decimal='comma'."""

    def argument(flag: re.Match[str]) -> str:
        value = flag[2] or ""
        return f"{flag[1].replace('-', '_')}={value if value.isdigit() else repr(value) if value else '...'}"

    return worded(_FLAG.sub(argument, message), message)


@contextmanager
def speaking_python() -> Iterator[None]:
    """Apply `flags_as_arguments` to any error of this block."""
    try:
        yield
    except InputError as error:
        error.args = (flags_as_arguments(str(error)),)
        raise


def rows_named(*rows: int) -> str:
    """Name rows by their numbers or, within `located`, by their lines in the file."""
    unit, lines = getattr(_table, "source", None) or ("row", None)
    return f"{unit}{'s' * (len(rows) > 1)} " + " and ".join(str(row if lines is None else lines[row]) for row in rows)


@contextmanager
def located(file: str, lines: Sequence[object], columns: Mapping[str, str], unit: str = "line") -> Iterator[None]:
    """Make the messages of this block name a file's lines and columns, and not rows and arguments.

    `lines` has the line of each row, and `columns` has the column behind each argument.
    """
    _table.source = unit, lines
    try:
        yield
    except InputError as error:
        if not error.rows:
            raise
        by_line, _table.source = rows_named(*error.rows), None
        message = str(error).replace(f"at {rows_named(*error.rows)}", f"at {by_line}", 1)
        if error.argument and error.argument in columns:
            message = f"column {columns[error.argument]!r}" + message.removeprefix(error.argument)
        raise InputError(f"{file}: {message}") from error
    finally:
        _table.source = None
