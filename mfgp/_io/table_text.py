"""The lines of a file or of standard input, decoded as they are needed."""

import codecs
import io
import os
import re
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, BinaryIO

from mfgp._errors import InputError

# UTF-32 comes first, because its little-endian mark begins with UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_NOT_TEXT = {
    b"PK\x03\x04": "an Excel workbook, a model file or another ZIP archive",
    b"\xd0\xcf\x11\xe0": "an Excel workbook",
    b"PAR1\x15": "a Parquet file",
    b"\x1f\x8b": "compressed",
}
_UNDECODED = re.compile("[\udc80-\udcff]")
_LONGEST_LINE = 1 << 24


class Text(io.RawIOBase):
    """A stream whose first bytes have been looked at. It never seeks, so a pipe will do."""

    def __init__(self, stream: BinaryIO, name: str) -> None:
        self.name, self.bytes_read = name, 0
        self._stream, self._ahead = stream, b""
        self._ahead = self.read(64) or b""
        self.bytes_read = 0

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        try:
            data = self._ahead[: len(buffer)] or self._stream.read(len(buffer))
        except OSError as error:
            raise _unreadable(self.name, error) from error
        self._ahead = self._ahead[len(data) :]
        buffer[: len(data)] = data
        self.bytes_read += len(data)
        return len(data)

    def lines(self, encoding: str | None) -> Iterator[str]:
        """Each line with its end. A byte-order mark outranks `encoding`."""
        encoding = self._encoding(encoding)
        try:
            decoded = io.TextIOWrapper(io.BufferedReader(self), encoding, errors="surrogateescape", newline="")
        except LookupError:
            raise InputError(f"--encoding {encoding} is not a known text encoding. Try cp1252 or utf-8.") from None
        wrong = f"is not {encoding.removesuffix('-sig').upper()} text"
        remedy = "Save the file as UTF-8, or name its encoding, as in --encoding cp1252."
        try:
            for number, line in enumerate(iter(lambda: decoded.readline(_LONGEST_LINE), ""), start=1):
                if not line.isascii() and _UNDECODED.search(line):
                    raise InputError(f"{self.name}, line {number} {wrong}. {remedy}")
                if len(line) == _LONGEST_LINE:
                    raise InputError(f"{self.name}, line {number} is too long to be a row of a table.")
                yield line
        except UnicodeError:
            raise InputError(f"{self.name} {wrong}, or is cut short. {remedy}") from None

    def _encoding(self, given: str | None) -> str:
        start = self._ahead
        for signature, kind in _NOT_TEXT.items():
            if start.startswith(signature):
                raise InputError(f"{self.name} is {kind}, not a text table. Give the table as CSV.")
        for mark, encoding in _MARKS.items():
            if start.startswith(mark):
                return encoding
        if given is None:
            for encoding, high, low in (("utf-16-le", start[1::2], start[::2]), ("utf-16-be", start[::2], start[1::2])):
                if high.count(0) > len(high) / 2 and 0 not in low:
                    return encoding
        return given or "utf-8"


@contextmanager
def open_text(path: str | os.PathLike[str]) -> Iterator[Text]:
    """`-` is standard input."""
    name = os.fspath(path)
    if name == "-":
        if sys.stdin is None:
            raise InputError("Cannot read standard input: it is closed.")
        yield Text(sys.stdin.buffer, "standard input")
        return
    with ExitStack() as stack:
        try:
            stream = stack.enter_context(Path(name).open("rb"))
        except OSError as error:
            raise _unreadable(name, error) from error
        yield Text(stream, name)


def _unreadable(name: str, error: OSError) -> InputError:
    return InputError(f"Cannot read {name}: {error.strerror or error}.")
