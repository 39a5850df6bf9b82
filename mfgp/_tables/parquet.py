"""Read a Parquet file as a grid of cells, a batch at a time."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import chain
from typing import Any

from mfgp._base.errors import InputError
from mfgp._base.extras import require
from mfgp._tables.cells import Stored, quoted
from mfgp._tables.dialect import LONGEST_CELL, Dialect
from mfgp._tables.layout import Grid, Layout, Record
from mfgp._tables.recognise import cells_in_layout
from mfgp._tables.text import InputStream, reporting_damage

_BATCH_CELLS = 1 << 16
_UNNAMED_INDEX = re.compile(r"__index_level_\d+__")
_KIND = "Parquet file"


@contextmanager
def parquet_grid(text: InputStream, dialect: Dialect, notes: list[str], bare: bool) -> Iterator[Grid]:
    """Open the rows of a Parquet file. It takes the arguments of `excel_grid`, and needs no `bare`."""
    parquet = require("pyarrow.parquet", "parquet")
    with text.seekable_stream(None) as stream:
        with reporting_damage(text.name, _KIND):
            schema = parquet.read_schema(stream)
            fields = [field for field in schema if not _UNNAMED_INDEX.fullmatch(field.name)]
            if nested := [field.name for field in fields if field.type.num_fields]:
                notes.append(f"Left out column {', '.join(map(quoted, nested))}: its cells are lists or records.")
            names = [field.name for field in fields if not field.type.num_fields]
            if not names or len(set(names)) < len(names):
                raise InputError(f"{text.name} has {'two columns of one name' if names else 'no columns to read'}.")
            # As dictionaries, or one long text that many rows share would be copied for each.
            file = parquet.ParquetFile(stream, read_dictionary=names, buffer_size=1 << 16, pre_buffer=False)
            ranges = _named_ranges(schema)
        width = len(ranges) + len(names)
        records = _records(file, names, ranges, text)
        head, layout = [next(records)], Layout("", 0, width, titled=False, holds_more=bool(nested))
        known = cells_in_layout(head, records, text.name, dialect, notes)
        yield known or Grid(text.name, layout, chain(head, records), "row", file.metadata.num_rows * width)


def _named_ranges(schema: Any) -> dict[str, range]:
    """Return the named indexes that pandas stored as ranges, and not as columns, for being evenly spaced."""
    indexes = (schema.pandas_metadata or {}).get("index_columns", [])
    named = (one for one in indexes if isinstance(one, dict) and one["name"] is not None)
    return {str(one["name"]): range(one["start"], one["stop"], one["step"]) for one in named}


def _records(file: Any, names: list[str], ranges: dict[str, range], text: InputStream) -> Iterator[Record]:
    """Yield the names, and then each row's number and cells as text."""
    yield 0, [*ranges, *names]
    done = 0
    with reporting_damage(text.name, _KIND):
        for batch in file.iter_batches(max(1, _BATCH_CELLS // len(names)), columns=names, use_threads=False):
            columns: list[list[str]] = [list(map(Stored, one[done : done + len(batch)])) for one in ranges.values()]
            columns += [_column_texts(batch.column(name), name, text.name) for name in names]
            text.bytes_read = (text.size or 0) * (done + len(batch)) // max(1, file.metadata.num_rows)
            yield from enumerate(map(list, zip(*columns, strict=True)), done + 1)
            done += len(batch)


def _column_texts(array: Any, column: str, name: str) -> list[str]:
    """Spell an Arrow array's values as a text file would."""
    arrow = require("pyarrow", "parquet")
    types = arrow.types
    if types.is_dictionary(array.type):
        used = array.indices.unique().drop_null()
        known = dict(zip(used.to_pylist(), _column_texts(array.dictionary.take(used), column, name), strict=True))
        return [known.get(index, "") for index in array.indices.to_pylist()]
    if types.is_floating(array.type) or types.is_integer(array.type) or types.is_decimal(array.type):
        # Arrow's own digits, so that a float32 0.1 is 0.1, as it would be in a CSV file.
        return ["" if cell in (None, "nan") else Stored(cell) for cell in array.cast(arrow.string()).to_pylist()]
    if types.is_duration(array.type) or types.is_timestamp(array.type) or types.is_time(array.type):
        array = array.to_pandas().astype(object).where(array.is_valid().to_pandas(), None)
        return ["" if cell is None else str(cell) for cell in array]
    values = (one.decode(errors="replace") if isinstance(one, bytes) else one for one in array.to_pylist())
    cells = ["" if one is None else str(one) for one in values]
    if max(map(len, cells), default=0) > LONGEST_CELL:
        raise InputError(f"{name}, column {quoted(column)} has a cell of over {LONGEST_CELL:,} characters. Remove it.")
    return cells
