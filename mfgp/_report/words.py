"""Provide the phrases that the findings and the sections share."""

from mfgp.diagnostics._response import Response


def with_level(response: Response, level: int) -> str:
    """Return a phrase such as " with level = high", or empty text if the model has only one level."""
    name = response.schema.column_names.get("level", "level")
    return f" with {name} = {response.schema.levels[level]}" if response.top else ""


def why_not(error: Exception) -> str:
    """Describe an error in one line, adding its type unless it is one of mfgp's own."""
    text = " ".join(str(error).split())
    return text if type(error).__module__.startswith("mfgp") else f"{type(error).__name__}: {text}"
