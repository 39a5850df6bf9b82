"""Check output paths before the work begins, and write each output completely or not at all."""

import os
import shutil
import sys
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO

from mfgp._base.atomic import atomic_write
from mfgp._base.errors import InputError
from mfgp._tables.patterns import matching_files

if TYPE_CHECKING:
    from mfgp._tables.outputs import Write

RESULTS = ("mean", "std", "lower", "upper")


def check_output(path: str, *inputs: str | None, flag: str = "-o") -> None:
    """Refuse an output that cannot be written or is one of the `inputs`, before any long computation."""
    if path == "-":
        return
    target = Path(os.path.realpath(path))
    try:
        if target.is_dir() or not os.path.split(path)[1]:
            raise InputError(f"Cannot write {path or repr(path)}: it is a folder. Give {flag} a file name.")
        if Path(path).exists() and not os.access(path, os.W_OK):
            raise InputError(f"Cannot write {path}: it is read-only.")
        if _is_stream(path):
            return
        if any(_same_file(target, one) for source in inputs if source for one in matching_files(source) or [source]):
            raise InputError(f"{flag} {path} is also an input, and would be overwritten. Choose another name.")
        tempfile.TemporaryFile(dir=target.parent).close()
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror or error}.") from error


@contextmanager
def whole_output(path: str) -> Iterator[BinaryIO]:
    """Yield a stream that reaches `path`, or standard output for `-`, only if the block succeeds."""
    if path != "-" and not _is_stream(path):
        with atomic_write(path) as stream:
            yield stream
        return
    if path == "-" and sys.stdout is None:
        raise InputError("Standard output is closed. Name a file with -o.")
    # Bytes sent down a pipe cannot be taken back, so they are collected in a temporary file first.
    with tempfile.TemporaryFile() as spool:
        yield spool
        spool.seek(0)
        if path == "-":
            sys.stdout.flush()
            shutil.copyfileobj(spool, sys.stdout.buffer)
        else:
            with atomic_write(path) as stream:
                shutil.copyfileobj(spool, stream)


def check_table_output(path: str, *inputs: str | None, flag: str = "-o") -> None:
    """Do the checks of `check_output`, and refuse a suffix whose format cannot be written."""
    from mfgp._tables.outputs import check_suffix

    check_output(path, *inputs, flag=flag)
    check_suffix(path)


@contextmanager
def table_output(path: str, names: Sequence[str], **style: Any) -> Iterator["Write"]:
    """Yield a function that writes rows in the format that the suffix names. `style` goes to `writer_for`."""
    from mfgp._tables.outputs import writer_for

    with whole_output(path) as stream, writer_for(path, stream, names, **style) as write:
        yield write


def write_table(path: str, columns: Any, **style: Any) -> None:
    """Write a whole table, given as a frame or as a dict of columns."""
    with table_output(path, list(columns), **style) as write:
        write(column for _, column in columns.items())


def _is_stream(path: str) -> bool:
    """Tell whether a path exists and is no plain file, as a device or a pipe is."""
    return Path(path).exists() and not Path(path).is_file()


def _same_file(target: Path, source: str) -> bool:
    with suppress(OSError, AttributeError):
        return os.path.samestat(target.stat(), os.fstat(sys.stdin.fileno()) if source == "-" else Path(source).stat())
    return False
