"""The history file: lines of JSON that are only ever appended, by any number of processes."""

import json
import os
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from filelock import FileLock

from mfgp._base.atomic import atomic_write
from mfgp._base.errors import InputError

FORMAT, VERSION = "mfgp-search", 3
Event = dict[str, Any]
_CHECK = b', "crc": '


def _line(event: Event) -> bytes:
    body = json.dumps(event, allow_nan=False).encode()[:-1]
    return b"%s%s%d}\n" % (body, _CHECK, zlib.crc32(body))


def _parse(line: bytes) -> Event | None:
    """Parse one line as an event, or return None if it is not a complete JSON object."""
    try:
        event = json.loads(line)
    except (ValueError, RecursionError):
        return None
    return event if isinstance(event, dict) else None


def _is_intact(line: bytes, event: Event) -> bool:
    return event.get("crc") == zlib.crc32(line.rpartition(_CHECK)[0])


def categorical_in(path: str) -> list[str]:
    """List the inputs that have categories in a history file, if there is one."""
    with suppress(OSError, TypeError), Path(path).open("rb") as stream:
        header = _parse(stream.readline()) or {}
        return [
            name for name, known in zip(header.get("inputs", ()), header.get("categories", ()), strict=False) if known
        ]
    return []


class Journal:
    """Reads and appends to a history file. Call `open`, `replay` and `append` only within `locked`."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.name, self._path = os.fspath(path), Path(os.path.realpath(path))
        if not self._path.parent.is_dir() or (self._path.exists() and not self._path.is_file()):
            raise self.error("must be a file in a folder that exists.")
        self._lock = FileLock(f"{self._path}.lock")
        self._read = (0, 0)  # bytes and lines, in one attribute so that an interrupt cannot update only one

    def error(self, fault: str) -> InputError:
        return InputError(f"history {self.name} {fault}", argument="history")

    def _damaged(self, line: int, fault: object) -> InputError:
        return self.error(
            f"is damaged at line {line} ({fault}). Restore it from a copy, or keep only the lines before that one."
        )

    @contextmanager
    def locked(self) -> Iterator[None]:
        try:
            with self._lock:
                yield
        except OSError as error:
            raise self.error(f"cannot be used: {error.strerror or error}.") from error

    def open(self, header: Event) -> Event:
        """Read the file's header. A new file is first created with the given one."""
        if not self._path.exists() or not self._path.stat().st_size:
            with atomic_write(self._path) as draft:
                draft.write(_line({"format": FORMAT, "version": VERSION, **header}))
        with self._path.open("rb") as stream:
            line = stream.readline()
        found = _parse(line)
        if found is None or found.get("format") != FORMAT:
            raise self.error("is not the history of an mfgp search. Give another path.")
        if isinstance(found.get("version"), int) and found["version"] > VERSION:
            raise self.error(
                f"has format version {found['version']}, which is newer than this mfgp reads (up to {VERSION}). "
                "Upgrade mfgp."
            )
        if not _is_intact(line, found):
            raise self._damaged(1, "its checksum is wrong")
        self._read = (len(line), 1)
        return found

    def replay(self, apply: Callable[[Event], None]) -> None:
        """Call `apply` on each event written since the last call. An incomplete last line is skipped."""
        offset, count = self._read
        if self._path.stat().st_size < offset:
            raise self.error("has been cut short or replaced since this search opened it. Open it again.")
        with self._path.open("rb") as stream:
            stream.seek(offset)
            lines = stream.readlines()
        for place, line in enumerate(lines, 1):
            if not line.strip():  # the end of a line that was read without it
                count -= line.endswith(b"\n")
            elif (event := _parse(line)) is None and place == len(lines):
                return
            elif event is None or not _is_intact(line, event):
                raise self._damaged(count + 1, "its checksum is wrong")
            else:
                try:
                    apply(event)
                except (LookupError, TypeError, ValueError) as error:
                    raise self._damaged(count + 1, repr(error)) from error
            self._read = offset, count = offset + len(line), count + 1

    def append(self, event: Event) -> None:
        """Append an event over any incomplete line, and return once it is on the disk. Call `replay` first."""
        with self._path.open("r+b") as stream:
            stream.seek(self._read[0] - 1)
            opening = b"" if stream.read(1) == b"\n" else b"\n"
            stream.truncate(self._read[0])
            stream.write(opening + _line(event))
            stream.flush()
            os.fsync(stream.fileno())
