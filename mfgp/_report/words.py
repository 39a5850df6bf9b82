"""Numbers and lists as a reader expects them."""

from collections.abc import Sequence

from mfgp.diagnostics._response import Response


def number(value: float | str | None, digits: int = 3) -> str:
    if value is None or isinstance(value, str):
        return "-" if value is None else value
    rounded = value if value % 1 == 0 else float(f"{value:.{digits}g}")  # a count keeps all its digits
    return f"{rounded + 0.0:,.0f}" if rounded % 1 == 0 and abs(rounded) < 1e12 else f"{value:.{digits}g}"


def listed(words: Sequence[str]) -> str:
    return " and ".join([", ".join(words[:-1]), words[-1]]) if len(words) > 1 else "".join(words)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def with_level(response: Response, level: int) -> str:
    """A phrase to append, which is empty if there is only one level."""
    name = response.schema.column_names.get("level", "level")
    return f" with {name} = {response.schema.levels[level]}" if response.top else ""


def why_not(error: Exception) -> str:
    """A failure in one line. mfgp's own messages stand alone, and others need their kind."""
    text = " ".join(str(error).split())
    return text if type(error).__module__.startswith("mfgp") else f"{type(error).__name__}: {text}"
