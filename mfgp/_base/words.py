"""Format numbers, lists and tables for messages and summaries."""

import math
import re
from collections.abc import Sequence

_CONTROLS = re.compile("[\0-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")  # all but tabs and newlines


def escaped(text: str) -> str:
    """Spell out the control characters in a user's text, which a terminal would obey."""
    return _CONTROLS.sub(lambda found: repr(found[0])[1:-1], text)


def number(value: float | str | None, digits: int = 3) -> str:
    if value is None or isinstance(value, str):
        return "-" if value is None else value
    rounded = value if value % 1 == 0 else float(f"{value:.{digits}g}")  # a count keeps all its digits
    return f"{rounded + 0.0:,.0f}" if rounded % 1 == 0 and abs(rounded) < 1e12 else f"{value:.{digits}g}"


def listed(words: Sequence[str]) -> str:
    return " and ".join([", ".join(words[:-1]), words[-1]]) if len(words) > 1 else "".join(words)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def figure(value: float, style: str = ".4g") -> str:
    return "-" if math.isnan(value) else format(value, style)


def table(rows: Sequence[Sequence[str]]) -> str:
    """Lay out rows as text, with the first column aligned left and the others right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in rows)
