"""From a model to its findings and its page."""

import os
from typing import Any

from mfgp._base.atomic import atomic_write
from mfgp._base.errors import InputError
from mfgp._estimators.base import response_names, state_of
from mfgp._interop.facts import json_safe, model_facts
from mfgp._report.findings import Examination
from mfgp._report.page import page
from mfgp.diagnostics._response import Model, Response, place_of

MOST_RESPONSES = 6


def report(
    model: Model,
    path: str | os.PathLike[str] | None = None,
    *,
    response: str | int | None = None,
    trend: Any = None,
) -> dict[str, Any]:
    """Check a fitted model, and write one HTML page about it that works offline.

    Args:
        model: A `Kriging` or `ExtendedKernelRegression`. It is not changed.
        path: The page to write. None writes none, and draws nothing.
        response: One column of y, by name or position. By default, the first six.
        trend: Its function, if the model does not hold that. Without one, the trend columns are interpolated.

    Returns:
        The model's facts and the findings, as `mfgp report --json` prints them.
    """
    if path is None:
        return examine(model, response, trend)[0]
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must be a file name, such as 'report.html', not {path!r}.", argument="path")
    with atomic_write(path) as stream:  # first, so that a bad path is refused before the work
        facts, examinations = examine(model, response, trend)
        stream.write(page(facts, examinations))
    return facts


def examine(model: Model, response: str | int | None, trend: Any) -> tuple[dict[str, Any], dict[int, Examination]]:
    """The facts with the findings among them, and the examinations by column of y."""
    facts, names = model_facts(*state_of(model)), response_names(model)
    columns = range(len(names))[:MOST_RESPONSES] if response is None else [place_of(response, names, "response")]
    examinations = {column: Examination(Response(model, column, trend)) for column in columns}
    for column, own in enumerate(facts["responses"]):
        own["findings"] = json_safe(examinations[column].findings) if column in examinations else None
    return facts, examinations
