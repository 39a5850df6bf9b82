"""Interpret the text of a single cell: as a number, a date, an error or a label."""

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from decimal import Decimal
from itertools import islice

FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
UNCALCULATED = "#UNCALCULATED!"  # stands for a formula whose result the workbook does not hold

_PADDING = re.compile(r"^[\s\0\ufeff\u200b]+|[\s\0\ufeff\u200b]+$")
_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
# Fortran writes D for E, and no letter at all before an exponent of three digits.
FORTRAN_NUMBER = r"[+-]?(?:\d+\.\d*|\.\d+)(?:[dD][+-]?\d+|[+-][1-3]\d\d(?!\d))"
_FORTRAN = re.compile(FORTRAN_NUMBER)
_LOOSE = re.compile(rf"[+-]?[.,]?\d[\d.,'\s]*([eE][+-]?\d+)?|{FORTRAN_NUMBER}")
_GROUPED = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}([,'\s]\d{3})+(\.\d*)?"),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}([.'\s]\d{3})+(,\d*)?"),
}
_EITHER_WAY = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_MARK_NAMES = {".": "point", ",": "comma"}
_VOTES = 1000
# A minus sign, a curly apostrophe, and the full-width forms of East Asian keyboards.
_AS_ASCII = {0x2212: "-", 0x2019: "'"} | {ord(plain) + 0xFEE0: plain for plain in "+-.,0123456789"}
_ERROR = re.compile(r"#(N/A|NV|[A-Z/0_¡¿]+[!?]|#+)|Err:\d{3}")
_DATE = re.compile(r"(\d{1,4}([-/.])\d\d?\2\d{2,4}|-?\d+ days?,?)([ T].*)?|\d+:\d\d(:\d\d([.,]\d+)?)?( ?[AaPp][Mm])?")


class Stored(str):
    """The text of a cell that the file stores as a number, so that its decimal mark is certain to be a point."""

    __slots__ = ()


class Typed(str):
    """A number as it was typed, but for its decimal mark, which is a point. It is written back digit for digit."""

    __slots__ = ()

    @classmethod
    def of(cls, text: str, mark: str) -> "Typed | None":
        """Return None unless the text is a number. A label with a leading zero, such as 007, is none."""
        if re.match(r"[+-]?0\d", text) or to_number(text, mark) is None:
            return None
        return cls(_in_ascii(text).replace(mark, "."))

    @property
    def number(self) -> float:
        return int(self) if re.fullmatch(r"[+-]?\d+", self) else to_number(self, ".") or 0.0


def spelt(value: object) -> str:
    """Spell a value as a person would type it: 3 for 3.0, and -0.00005 for -5e-05, which a program takes for a flag."""
    if not isinstance(value, float):
        return str(value)
    text = repr(float(value)).removesuffix(".0")
    return format(Decimal(text), "f") if "e" in text and -1e30 < value < -1e-30 else text


class Guess(str):
    """A note about an assumption that may be wrong. `read_table` also issues it as a warning."""

    __slots__ = ()


def tidy(cell: str) -> str:
    """Strip a cell's padding, and put its accents in one form."""
    return unicodedata.normalize("NFC", _PADDING.sub("", cell))


def folded(text: str) -> str:
    """Normalise a name or label for comparison, ignoring letter case, spacing and Unicode form."""
    return " ".join(unicodedata.normalize("NFKC", tidy(text)).casefold().split())


def as_typed(cell: str) -> str:
    """Tidy a cell, and drop the apostrophe that the writer puts before what a spreadsheet would run."""
    text = tidy(cell)
    return text[1:] if text.startswith("'") and text[1:].startswith(FORMULA_STARTS) else text


def one_spelling(texts: Sequence[str]) -> list[str]:
    """Replace each label with the first spelling of it that occurs, so that FIFO and fifo become one."""
    spellings: dict[str, str] = {}
    first = {text: spellings.setdefault(folded(text), text) for text in dict.fromkeys(texts)}
    return [first[text] for text in texts]


def is_error(text: str) -> bool:
    """Tell whether text is what a spreadsheet shows for a formula that failed, such as #DIV/0!."""
    return _ERROR.fullmatch(text) is not None


def is_date(text: str) -> bool:
    """Tell whether text is a date, a time or a duration."""
    return _DATE.fullmatch(text) is not None


def _in_ascii(cell: str) -> str:
    """Tidy a cell, and turn other forms of digits and signs into ASCII."""
    return tidy(cell).translate(_AS_ASCII)


def looks_numeric(cell: str) -> bool:
    """Tell whether a cell is a number under some convention."""
    return _LOOSE.fullmatch(_in_ascii(cell)) is not None


def to_number(cell: str, mark: str, grouped: bool = False) -> float | None:
    """Read a finite number under the decimal `mark`, or return None. `grouped` allows thousands separators."""
    text = _in_ascii(cell)
    if grouped and _GROUPED[mark].fullmatch(text):
        text = re.sub(rf"[^\d+\-{mark}]", "", text)
    if mark == ",":
        text = "" if "." in text else text.replace(",", ".")
    if _FORTRAN.fullmatch(text):
        text = re.sub(r"[dD]|(?<=[\d.])(?=[+-])", "e", text)
    return float(text) if _PLAIN.fullmatch(text) and math.isfinite(float(text)) else None


def is_grouped(cell: str, mark: str) -> bool:
    """Tell whether a cell has thousands separators, if `mark` is the decimal mark."""
    return _GROUPED[mark].fullmatch(_in_ascii(cell)) is not None


def reads_either_way(cell: str) -> bool:
    """Tell whether a number is ambiguous, as 1.234 is: it may be about one or about a thousand."""
    return _EITHER_WAY.fullmatch(_in_ascii(cell)) is not None


def evident_mark(cells: Iterable[str]) -> str | None:
    """Return the commonest decimal mark among the unambiguous numbers, or None if there are none."""
    telling = (cell for cell in cells if ("." in cell or "," in cell) and not reads_either_way(cell))
    marks = (mark for cell in telling for mark in ".," if to_number(cell, mark, True) is not None)
    votes = Counter(islice(marks, _VOTES))
    return max(".,", key=votes.__getitem__) if votes else None


def number_fault(cell: str, mark: str) -> str:
    """Say why `to_number` refused a cell, and what to do."""
    text, other = _in_ascii(cell), "," if mark == "." else "."
    if not text:
        return "the cell is empty. Fill it in, or remove the row."
    if text == UNCALCULATED:
        return "its formula has no stored result. Open the workbook in a spreadsheet program, and save it."
    if is_error(text):
        return f"{quoted(text)} is a spreadsheet's error, not a value. Mend the formula."
    if is_date(text):
        return f"{quoted(text)} is a date or time, not a number. Give it as a number, in a cell formatted as one."
    if is_grouped(cell, mark):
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
    """Quote text for a message: short, on one line, and with no control characters."""
    return repr(text if len(text) <= 60 else text[:57] + "...")


def listed(names: Iterable[str], most: int = 12) -> str:
    """Quote the first `most` names for a message, and count the rest."""
    shown = [quoted(name) for name in names]
    return ", ".join(shown[:most]) + (f" and {len(shown) - most:,} more" if len(shown) > most else "")
