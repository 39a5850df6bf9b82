"""Phrases that the findings and the sections share."""

from mfgp.diagnostics._response import Response


def with_level(response: Response, level: int) -> str:
    """A phrase to append, which is empty if there is only one level."""
    name = response.schema.column_names.get("level", "level")
    return f" with {name} = {response.schema.levels[level]}" if response.top else ""


def why_not(error: Exception) -> str:
    """A failure in one line. mfgp's own messages stand alone, and others need their kind."""
    text = " ".join(str(error).split())
    return text if type(error).__module__.startswith("mfgp") else f"{type(error).__name__}: {text}"
