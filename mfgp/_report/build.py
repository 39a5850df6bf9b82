"""From a model to its findings and its page."""

import os
import warnings
from typing import Any

from mfgp._base.atomic import atomic_write
from mfgp._base.errors import FitWarning, InputError
from mfgp._estimators.base import response_names, state_of
from mfgp._estimators.field import FieldKriging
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

    The page opens with the findings. Slices along the 12 most influential inputs follow, then a contour over 2, the
    held-out predictions, the discrepancy and the noise along 3, the Sobol indices and the next runs. A finding or a
    section that cannot be made says why. The Sobol indices take a sample of 4,096, or as few as 256 for a large model.
    The page leaves text to the browser's fonts.

    Args:
        model: A fitted `Kriging` or `ExtendedKernelRegression`. It is not changed.
        path: The page to write. None writes none, and draws nothing.
        response: One column of y, by name or position. By default, the first six.
        trend: A function of `X`, or a dict of them by level, if the model does not hold that. Without one, the trend
            columns are interpolated from their values at the sites.

    Returns:
        The model's facts and the findings, as `mfgp report --json` prints them.

    Raises:
        InputError: If the model is not fitted, an argument is not valid, or the page cannot be written.

    Warns:
        FitWarning: If the inputs depend on each other at the sites, so that the report leaves the data's region.

    Examples:
        >>> import mfgp
        >>> X = mfgp.design.latin_hypercube(16, {"load": (0, 1), "rate": (0, 1)})
        >>> model = mfgp.Kriging(kernel="matern52", transform="none").fit(X, 3 * X["load"] + X["rate"], noise_var=1e-4)
        >>> findings = mfgp.report(model)["responses"][0]["findings"]
        >>> findings["accuracy"]["method"], findings["accuracy"]["sites"]
        ('leave_one_out', 16)
    """
    if path is None:
        facts, examinations = examine(model, response, trend)
    elif isinstance(path, str | os.PathLike):
        with atomic_write(path) as stream:  # first, so that a bad path is refused before the work
            facts, examinations = examine(model, response, trend)
            stream.write(page(facts, examinations))
    else:
        raise InputError(f"path must be a file name, such as 'report.html', not {path!r}.", argument="path")
    if doubt := next(iter(examinations.values())).doubt:  # the columns of y share their inputs
        warnings.warn(doubt, FitWarning, stacklevel=2)
    return facts


def examine(model: Model, response: str | int | None, trend: Any) -> tuple[dict[str, Any], dict[int, Examination]]:
    """The facts with the findings among them, and the examinations by column of y."""
    if isinstance(model, FieldKriging):
        raise InputError(
            "There is no report of a field. Its summary has a verdict, and mfgp.plot.field draws it. For a report of "
            "some outputs, fit those with Kriging.",
            argument="model",
        )
    facts, names = model_facts(*state_of(model)), response_names(model)
    columns = range(len(names))[:MOST_RESPONSES] if response is None else [place_of(response, names, "response")]
    examinations = {column: Examination(Response(model, column, trend)) for column in columns}
    for column, own in enumerate(facts["responses"]):
        own["findings"] = json_safe(examinations[column].findings) if column in examinations else None
    return facts, examinations
