"""Write the report's opening verdict, for a reader who knows no statistics."""

from datetime import date
from typing import Any

import numpy as np

from mfgp._base.words import counted, listed
from mfgp._models.check import check_of
from mfgp._models.fitted import FittedKriging
from mfgp._models.view import fails_its_check
from mfgp._report.findings import Examination
from mfgp.diagnostics._response import Response
from mfgp.diagnostics._sobol import region_of

_MOST_NAMED = 6
_FAR_LARGER, _ROUGH, _POINTS = 2.0, 0.25, 256
_GRADES = {
    "good": "Yes, within the range of the runs.",
    "rough": "As a rough guide only.",
    "unreliable": "No.",
    "unknown": "It is too early to say.",
}
_OWN_REASONS = {
    "good": "Its errors should be small beside the differences between settings.",
    "rough": "Its errors may be large beside the differences between settings.",
    "unreliable": "Its errors may be as large as the differences between settings.",
}


def _some(names: list[str], noun: str) -> str:
    return listed(names) if len(names) <= _MOST_NAMED else counted(len(names), noun)


def subject(facts: dict[str, Any], examinations: list[Examination]) -> str:
    """Say what was modelled, from which file, and when."""
    schema, own, today = examinations[0].response.schema, facts["responses"][0], date.today().isoformat()
    outputs = _some([one.response.label for one in examinations], "output")
    inputs = _some([schema.with_unit(name) for name in schema.input_labels], "input")
    levels = f", at {len(schema.levels)} levels of detail" if len(schema.levels) > 1 else ""
    text = f"This model predicts {outputs} from {inputs}. It was fitted to {counted(own['rows'], 'run')}{levels}"
    if schema.origin is None:
        return f"{text}. It does not record their file. This page was made on {today}."
    later = f" This page was made on {today}." if today != schema.origin.fitted else ""
    return f"{text}, from {_some(list(schema.origin.files), 'file')}, on {schema.origin.fitted}.{later}"


def verdict(examination: Examination) -> dict[str, str]:
    """Grade the model and explain the grade. It is that of the model's check, lowered by any adverse findings."""
    response, held, findings = examination.response, examination.held, examination.findings
    own_check = (
        response.view.check if isinstance(response.view, FittedKriging) and response.view.judges_itself else None
    )
    grade = "unknown" if held is None else check_of(response.view, held=held).verdict
    grade = own_check.verdict if own_check else grade
    narrow = findings["intervals"]["verdict"] == "too_narrow"
    doubted = fails_its_check(response.view.notes)
    grade = "unreliable" if doubted else "rough" if grade == "good" and (narrow or examination.doubt) else grade
    top = response.sites.y[response.sites.on_top]
    span = f" In the runs, {response.name} goes from {response.amount(top.min())} to {response.amount(top.max())}."
    if own_check:
        error = f"By about {response.amount(own_check.expected_error, 2)}, by its own estimate.{span}"
        reason = f"{_OWN_REASONS[grade]} That is its own estimate, since {len(top)} settings are too few to test it on."
    elif held is None:
        error, reason = "That could not be measured.", "No runs could be set aside to test it."
    else:
        size, inside = len(held.y), int(held.inside.sum())
        error = f"By about {response.amount(held.rmse, 2)}, judged on runs that it had not seen."
        between = _own_error(response)
        if between > _FAR_LARGER * held.rmse:  # as on a grid, where a run's neighbours give it away
            error += f" Between the runs it expects more: about {response.amount(between, 2)}."
            grade = "rough" if grade == "good" and between > _ROUGH * top.std() else grade
        error += span
        tested = counted(size, "setting")
        tally = f"Its 95% range for a result, noise included, held the real one at {inside:,} of {tested} tested"
        reason = {
            "good": f"{tally}.",
            "rough": f"{tally}, which is too few."
            if narrow
            else f"Its misses are large beside the differences between settings. {tally}.",
            "unreliable": f"It fails its own tests, so its errors may be larger than it says. {tally}.",
            "unknown": f"Only {counted(size, 'setting')} could be tested, which is too few.",
        }[grade]
    if examination.doubt:
        reason += " Its inputs move together in the runs, so other combinations are guesses."
    trust = f"{_GRADES[grade]} {reason}"
    return {"grade": grade, "error": error, "trust": trust, "next": _next_step(examination, grade)}


def _own_error(response: Response) -> float:
    """Return the root mean square of the model's standard error over the runs' range, or 0 if that fails."""
    try:
        x = region_of(response).sample(_POINTS, np.random.default_rng(0))
        return float(np.sqrt(np.mean(response.band(x, response.top).std ** 2)))
    except Exception:  # a user's trend function may raise anything, which the other findings report
        return 0.0


def _next_step(examination: Examination, grade: str) -> str:
    runs = examination.findings["next_runs"]["runs"] or []
    count = sum(row["runs"] or 1 for row in runs)
    more = f"the {counted(count, 'run')} that the report lists" if runs else "more runs"
    found = examination.findings["next_runs"]
    enough = f" {found['enough']}" if found["enough"] and found["runs_needed"] != 0 else ""
    if grade == "good":
        return "Use it to compare settings, and confirm the one that you choose with fresh runs."
    if grade == "rough":
        return f"Use it to narrow the choice. Before a close decision, make {more}, and fit again.{enough}"
    return f"Do not decide anything with it yet. Check the data, make {more}, and fit again.{enough}"


def questions(found: dict[str, str]) -> list[tuple[str, str]]:
    return [
        ("Can I trust it?", found["trust"]),
        ("How far off is a typical prediction?", found["error"]),
        ("What should I do next?", found["next"]),
    ]
