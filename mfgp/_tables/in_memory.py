"""Read a frame or a dict of columns as a table, so that it gets the same treatment as a file."""

import os
from collections.abc import Mapping
from numbers import Real
from typing import Any

import pandas as pd

from mfgp._base.errors import InputError
from mfgp._tables.cells import Stored
from mfgp._tables.dialect import Dialect
from mfgp._tables.header import FileHeader
from mfgp._tables.layout import Column, Grid, Layout, Role
from mfgp._tables.rows import Rows


def is_file(source: Any) -> bool:
    return isinstance(source, str | os.PathLike) or hasattr(source, "read")


def as_frame(table: Any, argument: str) -> pd.DataFrame:
    """Convert a pandas or Polars frame, a dict of columns or a list of dicts to a pandas frame."""
    if hasattr(table, "to_dicts"):
        table = table.to_dict(as_series=False)
    is_records = isinstance(table, list | tuple) and all(isinstance(row, Mapping) for row in table)
    if not (isinstance(table, pd.DataFrame | Mapping) or is_records):
        fault = f"must be a file, a frame or a dict of columns, not {type(table).__name__}. Its columns need names."
        raise InputError(f"{argument} {fault}", argument=argument)
    try:
        frame = table if isinstance(table, pd.DataFrame) else pd.DataFrame(table)
    except ValueError as error:
        raise InputError(f"{argument} is not a table: {error}.", argument=argument) from None
    if frame.empty or len(set(map(str, frame.columns))) < frame.shape[1]:
        raise InputError(f"{argument} must have some rows, and a different name for each column.", argument=argument)
    return frame


def _cell(value: Any, is_missing: bool) -> str:
    if is_missing:
        return ""
    return Stored(value) if isinstance(value, Real) and not isinstance(value, bool) else str(value)


def rows_of(frame: pd.DataFrame, name: str = "the frame") -> Rows:
    """Spell a frame's cells. Its `attrs` may give units, and the roles that `mfgp.run` knows its columns to have."""
    names, units, roles = list(map(str, frame.columns)), frame.attrs.get("units", {}), frame.attrs.get("roles", {})
    columns = [Column(one, Role(roles[one]) if one in roles else None, units.get(one, "")) for one in names]
    layout = Layout("", 0, len(names), titled=False)
    header = FileHeader(Grid(name, layout, iter([(0, names)]), "row", columns=columns), Dialect())
    cells = [map(_cell, column.tolist(), column.isna().tolist()) for _, column in frame.items()]
    return Rows(header, range(len(frame)), list(zip(*cells, strict=True)))
