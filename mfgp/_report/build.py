"""From a model to its findings and its page."""

import os
import warnings
from typing import Any

from mfgp._base.atomic import atomic_write
from mfgp._base.errors import FitWarning, InputError
from mfgp._estimators.base import response_names, state_of
from mfgp._estimators.field import FieldKriging
from mfgp._interop.facts import json_safe, model_facts
from mfgp._report.decision import Decision
from mfgp._report.findings import Examination
from mfgp._report.page import page
from mfgp._report.verdict import subject, verdict
from mfgp.diagnostics._response import Model, Response, place_of
from mfgp.search._best import goal_for

MOST_RESPONSES = 6


def report(
    model: Model,
    path: str | os.PathLike[str] | None = None,
    *,
    response: str | int | None = None,
    trend: Any = None,
    objective: Any = None,
    maximize: Any = None,
    subject_to: Any = None,
) -> dict[str, Any]:
    """Check a fitted model, and write one HTML page about it that works offline.

    The page opens with a verdict in plain words, then any best setting, and a what-if panel. Pictures of each output
    follow: the inputs' shares, slices along the 12 most influential, a contour over 2, and the held-out predictions.
    The statistics come last. A finding that cannot be made says why.

    Args:
        model: A fitted `Kriging` or `ExtendedKernelRegression`. It is not changed.
        path: The page to write. None writes none, and draws nothing.
        response: One column of y, by name or position. By default, the first six.
        trend: A function of `X`, or a dict of them by level, if the model does not hold that. Without one, the trend
            columns are interpolated from their values at the sites.
        objective: The output to minimise, or a list of them, for a section on the best setting.
        maximize: The objectives to maximise instead, or True for all.
        subject_to: (low, high) limits on the means of outputs, by name, with None for an open side.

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
    wanted = {"objective": objective, "maximize": maximize, "subject_to": subject_to}
    if path is None:
        facts, examinations, _ = examine(model, response, trend, wanted)
    elif isinstance(path, str | os.PathLike):
        with atomic_write(path) as stream:  # first, so that a bad path is refused before the work
            facts, examinations, decision = examine(model, response, trend, wanted)
            stream.write(page(facts, examinations, decision))
    else:
        raise InputError(f"path must be a file name, such as 'report.html', not {path!r}.", argument="path")
    if doubt := next(iter(examinations.values())).doubt:  # the columns of y share their inputs
        warnings.warn(doubt, FitWarning, stacklevel=2)
    return facts


def examine(
    model: Model, response: str | int | None, trend: Any, wanted: dict[str, Any]
) -> tuple[dict[str, Any], dict[int, Examination], Decision | None]:
    """The facts with the findings among them, the examinations by column of y, and the answer to any goal."""
    if isinstance(model, FieldKriging):
        raise InputError(
            "There is no report of a field. Its summary has a verdict, and mfgp.plot.field draws it. For a report of "
            "some outputs, fit those with Kriging.",
            argument="model",
        )
    facts, names = model_facts(*state_of(model)), response_names(model)
    goal = goal_for(model, **wanted) if any(wanted.values()) else None
    columns = list(dict.fromkeys([*map(names.index, goal.outputs if goal else ()), *range(len(names))]))[
        :MOST_RESPONSES
    ]
    columns = sorted(columns) if response is None else [place_of(response, names, "response")]
    examinations = {column: Examination(Response(model, column, trend)) for column in columns}
    for column, own in enumerate(facts["responses"]):
        found = examinations.get(column)
        own["findings"] = found and json_safe(found.findings | {"verdict": verdict(found)})
    decision = goal and Decision(model, goal, examinations[columns[0]].response)
    facts |= {"subject": subject(facts, list(examinations.values())), "best": decision and json_safe(decision.facts())}
    return facts, examinations, decision
