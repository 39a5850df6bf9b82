"""What the text of one cell means."""

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable
from itertools import islice

FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")

_PADDING = re.compile(r"^[\s\0\ufeff\u200b]+|[\s\0\ufeff\u200b]+$")
_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_LOOSE = re.compile(r"[+-]?[.,]?\d[\d.,'\s]*([eE][+-]?\d+)?")
_GROUPED = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}([,'\s]\d{3})+(\.\d*)?"),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}([.'\s]\d{3})+(,\d*)?"),
}
_EITHER_WAY = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_MARK_NAMES = {".": "point", ",": "comma"}
_VOTES = 1000


def tidy(cell: str) -> str:
    """Without padding, and with accents in one form."""
    return unicodedata.normalize("NFC", _PADDING.sub("", cell))


def folded(text: str) -> str:
    """The form in which two spellings of a name or label are equal."""
    return unicodedata.normalize("NFKC", tidy(text)).casefold()


def _signed(cell: str) -> str:
    return tidy(cell).replace("\N{MINUS SIGN}", "-")


def looks_numeric(cell: str) -> bool:
    """Whether it is a number under some convention."""
    return _LOOSE.fullmatch(_signed(cell)) is not None


def to_number(cell: str, mark: str, grouped: bool = False) -> float | None:
    """The finite value under the decimal `mark`, if there is one. `grouped` allows thousands separators."""
    text = _signed(cell)
    if grouped and _GROUPED[mark].fullmatch(text):
        text = re.sub(rf"[^\d+\-{mark}]", "", text)
    if mark == ",":
        text = "" if "." in text else text.replace(",", ".")
    return float(text) if _PLAIN.fullmatch(text) and math.isfinite(float(text)) else None


def reads_either_way(cell: str) -> bool:
    """Such as 1.234, which is about one or about a thousand."""
    return _EITHER_WAY.fullmatch(_signed(cell)) is not None


def evident_mark(cells: Iterable[str]) -> str | None:
    """The decimal mark of most cells that can have only one."""
    telling = (cell for cell in cells if ("." in cell or "," in cell) and not reads_either_way(cell))
    marks = (mark for cell in telling for mark in ".," if mark in cell and to_number(cell, mark, True) is not None)
    votes = Counter(islice(marks, _VOTES))
    return max(".,", key=votes.__getitem__) if votes else None


def number_fault(cell: str, mark: str) -> str:
    """Why `to_number` refused a cell, and what to do."""
    text, other = _signed(cell), "," if mark == "." else "."
    if not text:
        return "the cell is empty. Fill it in, or remove the row."
    if _GROUPED[mark].fullmatch(text):
        return f"{quoted(text)} seems to have a thousands separator. If so, pass --decimal {_MARK_NAMES[mark]}."
    if other in text and to_number(text, other, True) is not None:
        return (
            f"{quoted(text)} has a decimal {_MARK_NAMES[other]}, but the file is read with decimal "
            f"{_MARK_NAMES[mark]}s. Use one mark throughout, and name it with --decimal if need be."
        )
    if _PLAIN.fullmatch(text) or text.lstrip("+-").lower() in ("inf", "infinity"):
        return f"{quoted(text)} is not a finite number."
    return f"{quoted(tidy(cell))} is not a number."


def quoted(text: str) -> str:
    """Short, on one line, and with no control characters."""
    return repr(text if len(text) <= 60 else text[:57] + "...")


def listed(names: Iterable[str], most: int = 12) -> str:
    shown = [quoted(name) for name in names]
    return ", ".join(shown[:most]) + (f" and {len(shown) - most:,} more" if len(shown) > most else "")
