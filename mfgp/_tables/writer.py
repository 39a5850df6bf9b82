"""Write tables as delimited UTF-8 text whose numbers read back exactly."""

from collections.abc import Iterable, Sequence
from typing import Any, BinaryIO

import numpy as np

from mfgp._tables.cells import FORMULA_STARTS, Typed, spelt


class TableWriter:
    """A writer of delimited text, which writes the header at once and then takes blocks of rows.

    With `decimal`, numbers are written as a person would type them: with that mark, and 3 for 3.0.
    """

    def __init__(
        self, stream: BinaryIO, names: Sequence[str], delimiter: str = ",", *, header: bool = True, decimal: str = ""
    ) -> None:
        self._stream, self._delimiter, self._decimal = stream, delimiter, decimal
        if header:
            self.write(np.array([names], dtype=object).T)

    def write(self, columns: Iterable[Any]) -> None:
        """Add rows, given as an array of numbers or of text for each column."""
        cells = []
        for array in map(np.asarray, columns):
            spell = self._typed_cell if self._decimal else repr if array.dtype.kind in "fiu" else _safe_text
            cells.append(map(spell, array.tolist()))
        # A lone empty cell is quoted, or it would be a blank line.
        lines = [(self._delimiter.join(row) or '""') + "\n" for row in zip(*cells, strict=True)]
        self._stream.write("".join(lines).encode())

    def _typed_cell(self, cell: object) -> str:
        """Spell a cell with the decimal mark, in quotation marks if it holds the delimiter."""
        is_text = isinstance(cell, str) and not isinstance(cell, Typed)
        text = _safe_text(cell) if is_text else spelt(cell).replace(".", self._decimal)
        return f'"{text}"' if self._delimiter in text and not text.startswith('"') else text


def _safe_text(cell: object) -> str:
    """Spell a cell so that a spreadsheet neither runs it as a formula nor splits it."""
    text = str(cell)
    if isinstance(cell, int | float | np.number):  # among text, in an array of objects
        return text
    if text.startswith(FORMULA_STARTS) or text.lstrip().startswith(FORMULA_STARTS):
        text = "'" + text  # or a spreadsheet would run it
    # Every likely delimiter is quoted, since a spreadsheet may split on another than ours.
    return '"' + text.replace('"', '""') + '"' if any(special in text for special in ',;\t|"\r\n') else text
