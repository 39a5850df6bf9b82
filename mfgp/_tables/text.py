"""Read the bytes and the decoded lines of a file or of standard input."""

import codecs
import csv
import gzip
import io
import os
import re
import stat
import sys
import tempfile
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from itertools import chain, islice
from pathlib import Path
from typing import Any, BinaryIO, cast

from mfgp._base.errors import InputError
from mfgp._tables.cells import Guess, quoted
from mfgp._tables.dialect import HEAD_LINES
from mfgp._tables.encoding import code_pages, foreign_word
from mfgp._tables.layout import Record

Source = str | os.PathLike[str] | BinaryIO

# UTF-32 comes first, because its little-endian mark begins with UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_FORMATS = {b"PK\x03\x04": "excel", b"PAR1\x15": "parquet"}
_NOT_TEXT = {
    b"\xd0\xcf\x11\xe0": "is an old Excel workbook (.xls), or has a password. Save it as .xlsx or CSV, without one",
    b"\x1f\x8b": "is compressed twice. Unpack it once",
    b"\xfd7zXZ": "is compressed with xz. Unpack it, or pipe it in with xz -dc",
    b"\x28\xb5\x2f\xfd": "is compressed with zstd. Unpack it, or pipe it in with zstd -dc",
}
_REMEDY = "Save the file as UTF-8, or name its encoding, as in --encoding cp1252."
_UNDECODED = re.compile("[\udc80-\udcff]")
_READING_FAULTS = (OSError, EOFError, zlib.error)
_LONGEST_LINE = 1 << 24
_SAMPLE_BYTES = 1 << 16


class InputStream(io.RawIOBase):
    """A file's bytes, whose format is known from the first of them. It need not seek, so a pipe will do."""

    def __init__(self, stream: BinaryIO, name: str, notes: list[str]) -> None:
        self.name, self.bytes_read, self.size, self._notes = name, 0, _plain_file_size(stream), notes
        self._stream, self._ahead = stream, b""
        self._ahead = self.read(64) or b""
        self.bytes_read = 0
        self.format = next((kind for start, kind in _FORMATS.items() if self._ahead.startswith(start)), "text")

    def unpacked(self) -> "InputStream":
        """Return a stream of the decompressed bytes if this one is gzipped, and otherwise this one."""
        if not self._ahead.startswith(b"\x1f\x8b"):
            return self
        return InputStream(cast(BinaryIO, gzip.GzipFile(fileobj=io.BufferedReader(self))), self.name, self._notes)

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        try:
            data = self._ahead[: len(buffer)] or self._stream.read(len(buffer))
        except _READING_FAULTS as error:
            raise _unreadable(self.name, error) from error
        self._ahead = self._ahead[len(data) :]
        buffer[: len(data)] = data
        self.bytes_read += len(data)
        return len(data)

    def preload(self, most_bytes: int) -> bytes | None:
        """Return all the bytes of a text file that is not too large, without consuming them."""
        if self.format != "text" or (self.size or 0) > most_bytes:
            return None
        chunks = [self._ahead]
        try:
            if self.size is not None and self._stream.tell() == len(self._ahead):  # one piece needs no joining
                self._stream.seek(0)
                chunks = [self._stream.read(self.size)]
            while (room := most_bytes + 1 - sum(map(len, chunks))) and chunks[-1]:
                chunks.append(self._stream.read(min(room, 1 << 24)))
        except _READING_FAULTS as error:
            raise _unreadable(self.name, error) from error
        content = b"".join(filter(None, chunks))
        self._stream, self._ahead = io.BytesIO(content), content[: len(self._ahead)]
        self._stream.seek(len(self._ahead))
        return content if len(content) <= most_bytes else None

    @contextmanager
    def seekable_stream(self, most_bytes: int | None) -> Iterator[BinaryIO]:
        """Yield the whole file, for a format whose index is at its end. A pipe is copied to disk first."""
        too_large = InputError(f"{self.name} is over the limit of {(most_bytes or 0) >> 20} MiB. Save it as CSV.")
        if self.size is not None and self._stream.tell() == len(self._ahead):
            if most_bytes and self.size > most_bytes:
                raise too_large
            yield self._stream
            return
        with tempfile.TemporaryFile() as spool:
            while chunk := self.read(1 << 20):
                if most_bytes and self.bytes_read > most_bytes:
                    raise too_large
                spool.write(chunk)
            self.size = spool.tell()
            yield spool

    def lines(self, encoding: str | None) -> Iterator[str]:
        """Yield each line, decoded, with its end. A byte-order mark overrides `encoding`."""
        chosen = self._choose_encoding(encoding)
        may_guess = encoding is None and chosen == "utf-8"
        lines = self._numbered_lines(chosen)
        for number, line in lines:
            if not line.isascii():
                if _UNDECODED.search(line):
                    if not may_guess:
                        raise InputError(f"{self.name}, line {number} is not {_title(chosen)} text. {_REMEDY}")
                    yield from self._in_code_page(chain([(number, line)], lines))
                    return
                may_guess = False  # it is UTF-8, so any fault further on is damage
            yield line

    def _numbered_lines(self, encoding: str) -> Iterator[tuple[int, str]]:
        """Yield each line and its number. Bytes that do not decode are kept as surrogates."""
        try:
            decoded = io.TextIOWrapper(io.BufferedReader(self), encoding, errors="surrogateescape", newline="")
        except LookupError:
            raise InputError(f"--encoding {encoding} is not a known text encoding. Try cp1252 or utf-8.") from None
        number, previous = 0, ""
        try:
            for line in iter(lambda: decoded.readline(_LONGEST_LINE), ""):
                # \r\r\n is one line end, which Python's csv module writes on Windows if the file is opened carelessly.
                if line != "\r\n" or not previous.endswith("\r"):
                    number += 1
                    if len(line) == _LONGEST_LINE:
                        raise InputError(f"{self.name}, line {number} is too long to be a row of a table.")
                    yield number, line
                previous = line
        except UnicodeError:
            raise InputError(f"{self.name} is not {_title(encoding)} text, or is cut short. {_REMEDY}") from None

    def _in_code_page(self, lines: Iterator[tuple[int, str]]) -> Iterator[str]:
        """Guess a code page, and decode the rest of the file with it, from the first line that is not UTF-8.

        The lines before were ASCII, which every candidate reads alike.
        """
        raw = ((number, line.encode(errors="surrogateescape")) for number, line in lines)
        head = list(islice(raw, HEAD_LINES))
        sample = b"".join(line for _, line in head if not line.isascii())[:_SAMPLE_BYTES]
        pages = [] if b"\0" in sample else code_pages(sample)
        if len(pages) != 1:
            readings = ", ".join(f"{page} gives {quoted(foreign_word(sample, page))}" for page in pages[:6])
            remedy = f"Name its code page with --encoding: {readings}." if pages else _REMEDY
            raise InputError(f"{self.name}, line {head[0][0]} is not UTF-8 text. {remedy}")
        page, word = pages[0], quoted(foreign_word(sample, pages[0]))
        self._notes.append(
            Guess(f"{self.name} is not UTF-8, so it was read as {page}. If {word} is misspelt, give --encoding.")
        )
        for number, line in chain(head, raw):
            try:
                yield line.decode(page)
            except UnicodeError:
                raise InputError(f"{self.name}, line {number} is not UTF-8 or {page} text. {_REMEDY}") from None

    def _choose_encoding(self, given: str | None) -> str:
        """Take the encoding from a byte-order mark, `given`, or the zeros of UTF-16. Refuse what is not text."""
        start = self._ahead
        for signature, fault in _NOT_TEXT.items():
            if start.startswith(signature):
                raise InputError(f"{self.name} {fault}.")
        for mark, encoding in _MARKS.items():
            if start.startswith(mark):
                return encoding
        if given is None:
            for encoding, high, low in (("utf-16-le", start[1::2], start[::2]), ("utf-16-be", start[::2], start[1::2])):
                if high.count(0) > len(high) / 2 and 0 not in low:
                    return encoding
        return given or "utf-8"


@contextmanager
def open_input(source: Source, notes: list[str]) -> Iterator[InputStream]:
    """Open a path, a binary file, or `-` for standard input. Guesses about it are added to `notes`."""
    if not isinstance(source, str | os.PathLike):
        if isinstance(source, io.TextIOBase) or not hasattr(source, "read"):
            raise InputError(f"A table must be a path or a binary file, not {type(source).__name__}.")
        yield InputStream(source, str(getattr(source, "name", "the table")), notes).unpacked()
        return
    name = os.fspath(source)
    if name == "-":
        if sys.stdin is None:
            raise InputError("Cannot read standard input: it is closed.")
        yield InputStream(sys.stdin.buffer, "standard input", notes).unpacked()
        return
    try:
        stream = Path(name).open("rb")  # noqa: SIM115
    except OSError as error:
        raise _unreadable(name, error) from error
    with stream:
        yield InputStream(stream, name, notes).unpacked()


def split_csv(lines: Iterable[str], delimiter: str, name: str, first: int = 1, strict: bool = True) -> Iterator[Record]:
    """Split lines into cells, and yield each row with the line that it starts on, counting from `first`."""
    # Unless the reader is strict, an unclosed quotation mark swallows the rest of the file.
    reader, line = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict), first
    try:
        for cells in reader:
            yield line, cells
            line = first + reader.line_num
    except csv.Error as error:
        fault = f"a quotation mark is unclosed or misplaced, or a cell is huge ({error})"
        raise InputError(f"{name}, line {line}: {fault}.") from None


@contextmanager
def reporting_damage(name: str, kind: str) -> Iterator[None]:
    """Report any failure of a library that reads a file as damage to that file."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        raise InputError(
            f"{name} is a truncated or damaged {kind} ({quoted(str(error))}). Save it again, or give the table as CSV."
        ) from error


def _plain_file_size(stream: BinaryIO) -> int | None:
    """Return the size of a regular file, or None for a pipe or for a stream that decompresses a file."""
    with suppress(OSError):
        if isinstance(stream, io.BufferedReader) and stat.S_ISREG((status := os.fstat(stream.fileno())).st_mode):
            return status.st_size
    return None


def _title(encoding: str) -> str:
    """Spell an encoding for a message: UTF-8 for utf-8-sig."""
    return encoding.removesuffix("-sig").upper()


def _unreadable(name: str, error: Exception) -> InputError:
    return InputError(f"Cannot read {name}: {getattr(error, 'strerror', None) or error}.")
