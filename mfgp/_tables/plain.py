"""The fast path for a body of plain numbers. At the least doubt it gives way to the careful reader."""

import io
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from mfgp._tables.cells import evident_mark
from mfgp._tables.dialect import MOST_CELLS
from mfgp._tables.header import FileHeader

_FEWEST_BYTES = 1 << 14
_LONGEST_WHOLE, _LONGEST_NUMBER = 19, 100  # characters
_NEWLINE = ord("\n")


@cache
def _exact_parser() -> dict[str, Any]:
    """The options under which pandas rounds as `float` does. Its default has done so only in later releases."""
    probes = np.random.default_rng(0).random(200) * 10.0 ** np.arange(-100, 100)
    parsed = pd.read_csv(io.StringIO("\n".join(map(repr, probes.tolist()))), header=None)[0]
    return {} if (parsed == probes).all() else {"float_precision": "round_trip"}


def _body(content: bytes, table: FileHeader) -> bytes | None:
    """The lines below the header, each ended by one newline, if they hold nothing but digits, signs and delimiters."""
    *head, body = content.split(b"\n", table.layout.header_line)
    # A lone carriage return ends a line too, and a quoted name may hold either kind.
    if len(head) < table.layout.header_line or any(b"\r" in line[:-1] or line.count(b'"') % 2 for line in head):
        return None
    body = (body.replace(b"\r\n", b"\n") if b"\r" in body else body).rstrip(b"\n") + b"\n"
    return None if body.translate(None, b"0123456789.eE+-\n" + table.layout.delimiter.encode()) else body


def _lengths(body: bytes, delimiter: str, width: int) -> np.ndarray | None:
    """The (rows, width) lengths of the cells, if every line has that many."""
    characters = np.frombuffer(body, np.uint8)
    ends = np.flatnonzero((characters == ord(delimiter)) | (characters == _NEWLINE))
    if len(ends) % width or len(ends) > MOST_CELLS:
        return None
    is_last = (characters[ends] == _NEWLINE).reshape(-1, width)
    return (
        np.diff(ends, prepend=-1).reshape(-1, width) - 1 if is_last[:, -1].all() and not is_last[:, :-1].any() else None
    )


def plain_numbers(content: bytes, table: FileHeader) -> pd.DataFrame | None:
    """The columns by place, as the careful reader would give them with no note; or None."""
    delimiter, width = table.layout.delimiter, len(table.names)
    usual = (
        table.unit == "line"
        and not table.kind
        and table.decimal != ","
        and delimiter.isascii()
        and not table.layout.bare
    )
    if not usual or len(content) < _FEWEST_BYTES or (body := _body(content, table)) is None:
        return None
    if delimiter in ";\t" and b"." in body and not table.decimal:  # where 1.234 might be a thousand
        cells = body[:_FEWEST_BYTES].decode().replace("\n", delimiter).split(delimiter)[:-1]
        if evident_mark(cells) != ".":
            return None
    lengths = _lengths(body, delimiter, width)
    if lengths is None or lengths.max() > _LONGEST_NUMBER:
        return None
    if not lengths.all() and (delimiter == " " or not lengths.any(axis=1).all()):
        return None
    try:
        options = {"sep": delimiter, "header": None, "keep_default_na": False, "na_values": [""], "low_memory": False}
        frame = pd.read_csv(io.BytesIO(body), **options, **_exact_parser())
    except (ValueError, OverflowError):
        return None
    for place, (_, column) in enumerate(frame.items()):
        whole = column.dtype == np.int64
        if not (whole or column.dtype == np.float64) or (np.abs(column.to_numpy(np.float64)) >= 2.0**63).any() * whole:
            return None
        if np.isinf(column).any() or (whole and lengths[:, place].max() > _LONGEST_WHOLE):
            return None
        if column.isna().sum() != (lengths[:, place] == 0).sum():
            return None
    return frame if frame.shape == lengths.shape else None
