"""Read a table of plain numbers quickly with pandas. Anything unusual is left to the general reader."""

import io
import warnings
from collections.abc import Iterator
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from mfgp._tables.cells import evident_mark
from mfgp._tables.dialect import MOST_CELLS
from mfgp._tables.header import FileHeader

_FEWEST_BYTES, _BLOCK_BYTES = 1 << 14, 1 << 17
_LONGEST_WHOLE, _LONGEST_NUMBER = 19, 100  # characters
_NEWLINE = ord("\n")


@cache
def _exact_parser() -> dict[str, Any]:
    """Return the options that make pandas round as `float` does, which older releases do not by default."""
    probes = np.random.default_rng(0).random(200) * 10.0 ** np.arange(-100, 100)
    parsed = pd.read_csv(io.StringIO("\n".join(map(repr, probes.tolist()))), header=None)[0]
    return {} if (parsed == probes).all() else {"float_precision": "round_trip"}


def _start_of_body(content: bytes, header_line: int) -> int | None:
    stream = io.BytesIO(content)
    head = [stream.readline() for _ in range(header_line)]
    # A lone carriage return ends a line too, and a quoted name may hold either kind.
    unusual = any(not line.endswith(b"\n") or b"\r" in line[:-2] or line.count(b'"') % 2 for line in head)
    return None if unusual else stream.tell()


def _blocks(content: bytes, start: int) -> Iterator[bytes]:
    """Yield blocks of whole lines, each line ended by one newline. Small blocks stay in the CPU's cache."""
    while start < len(content):
        end = content.find(b"\n", start + _BLOCK_BYTES) + 1
        if not end or len(content) - end < _FEWEST_BYTES:
            end = len(content)
        block, start = content[start:end], end
        block = block.replace(b"\r\n", b"\n") if b"\r" in block else block
        yield block if end < len(content) else block.rstrip(b"\n") + b"\n"


def _survey(content: bytes, start: int, delimiter: str, width: int) -> tuple[int, np.ndarray, np.ndarray] | None:
    """Count the rows, and find each column's longest cell and its number of empty cells.

    Return None if the body holds anything but numbers and delimiters, or if it is too large.
    """
    rows, longest, empty = 0, np.zeros(width, np.int64), np.zeros(width, np.int64)
    for block in _blocks(content, start):
        if block.translate(None, b"0123456789.eE+-\n" + delimiter.encode()):
            return None
        if (lengths := _lengths(block, delimiter, width)) is None:
            return None
        if not lengths.all():
            if delimiter == " " or not lengths.any(axis=1).all():
                return None
            empty += (lengths == 0).sum(axis=0)
        if lengths.max() > _LONGEST_WHOLE:
            longest = np.maximum(longest, np.ascontiguousarray(lengths.T).max(axis=1))
        rows += len(lengths)
    return (rows, longest, empty) if rows * width <= MOST_CELLS and longest.max() <= _LONGEST_NUMBER else None


def _lengths(body: bytes, delimiter: str, width: int) -> np.ndarray | None:
    """Return the cells' lengths with shape (rows, width), or None if a line has another number of cells."""
    characters = np.frombuffer(body, np.uint8)
    ends = np.flatnonzero((characters == ord(delimiter)) | (characters == _NEWLINE))
    if len(ends) % width:
        return None
    is_last = (characters[ends] == _NEWLINE).reshape(-1, width)
    if not is_last[:, -1].all() or is_last[:, :-1].any():
        return None
    return np.diff(ends, prepend=-1).reshape(-1, width) - 1


def plain_numbers(content: bytes, table: FileHeader) -> pd.DataFrame | None:
    """Read the columns by position, or return None if the general reader might read or report anything else."""
    delimiter, width = table.layout.delimiter, len(table.names)
    if table.unit != "line" or table.kind or table.layout.bare or table.decimal == "," or not delimiter.isascii():
        return None
    if len(content) < _FEWEST_BYTES or (start := _start_of_body(content, table.layout.header_line)) is None:
        return None
    if delimiter in ";\t" and content.find(b".", start) >= 0 and not table.decimal:  # 1.234 might be a thousand
        first = content[start : start + _FEWEST_BYTES].decode(errors="replace")
        if evident_mark(first.replace(delimiter, " ").split()[:-1]) != ".":
            return None
    if (survey := _survey(content, start, delimiter, width)) is None:
        return None
    (rows, longest, empty), body = survey, io.BytesIO(content)
    body.seek(start)
    try:
        options = {"sep": delimiter, "header": None, "keep_default_na": False, "na_values": [""]}
        with warnings.catch_warnings(action="ignore", category=pd.errors.DtypeWarning):  # refused below
            frame = pd.read_csv(body, **options, **_exact_parser())
    except (ValueError, OverflowError):
        return None
    for place, (_, column) in enumerate(frame.items()):
        whole = column.dtype == np.int64
        if not (whole or column.dtype == np.float64) or rows - np.isfinite(column.to_numpy()).sum() != empty[place]:
            return None
        if whole and (longest[place] > _LONGEST_WHOLE or (np.abs(column.to_numpy(np.float64)) >= 2.0**63).any()):
            return None
    return frame if frame.shape == (rows, width) else None
