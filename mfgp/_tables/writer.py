"""The one writer of tables: UTF-8 text whose numbers read back exactly."""

from collections.abc import Iterable, Sequence
from typing import Any, BinaryIO

import numpy as np

from mfgp._tables.cells import FORMULA_STARTS


class TableWriter:
    """Writes the header at once, and then blocks of rows."""

    def __init__(self, stream: BinaryIO, names: Sequence[str], delimiter: str = ",") -> None:
        self._stream, self._delimiter = stream, delimiter
        self._emit([map(safe_text, names)])

    def write(self, columns: Iterable[Any]) -> None:
        """Add rows, given as an array of numbers or of text for each column."""
        arrays = map(np.asarray, columns)
        cells = [map(repr if array.dtype.kind in "fiu" else safe_text, array.tolist()) for array in arrays]
        self._emit(zip(*cells, strict=True))

    def _emit(self, rows: Iterable[Iterable[str]]) -> None:
        # A lone empty cell is quoted, or it would be a blank line.
        self._stream.write("".join([(self._delimiter.join(row) or '""') + "\n" for row in rows]).encode())


def safe_text(cell: object) -> str:
    text = str(cell)
    if isinstance(cell, int | float | np.number):  # among text, in an array of objects
        return text
    if text.startswith(FORMULA_STARTS) or text.lstrip().startswith(FORMULA_STARTS):
        text = "'" + text  # or a spreadsheet would run it
    # Every likely delimiter is quoted, since a spreadsheet may split on another than ours.
    return '"' + text.replace('"', '""') + '"' if any(special in text for special in ',;\t|"\r\n') else text
