"""Assemble the report as one self-contained HTML page, ordered from the plainest part to the most technical."""

import base64
import hashlib
from collections.abc import Mapping, Sequence
from typing import Any

from mfgp._base.markup import Html, join, tag
from mfgp._base.version import __version__
from mfgp._base.words import listed
from mfgp._interop.notebook import headline, tables_of, warnings_of
from mfgp._models.fitted import FittedKriging
from mfgp._report import plan, what_if, whole_field
from mfgp._report.decision import Decision
from mfgp._report.findings import Examination
from mfgp._report.sections import PLAIN, TECHNICAL, sections
from mfgp._report.style import STYLE
from mfgp._report.verdict import questions
from mfgp._report.words import why_not

_SCRIPT_HASH = base64.b64encode(hashlib.sha256(what_if.SCRIPT.encode()).digest()).decode()
_HEAD = Html(f"""
<meta charset="utf-8">
<meta http-equiv="Content-Security-Policy"
      content="default-src 'none'; img-src data:; style-src 'unsafe-inline'; script-src 'sha256-{_SCRIPT_HASH}'">
<meta name="viewport" content="width=device-width, initial-scale=1">
<link rel="icon" href="data:,">
<style>{STYLE}</style>
""")
_MOST_NAMED = 3
_INTERPOLATED = (
    "The model knows its trend ({}) only at its sites, not as a formula. For the pictures and the next runs, it was "
    "interpolated between them. The bands include the estimated error of that, so predictions made with the true "
    "values may be tighter. The held-out checks use the true values."
)


def page(
    facts: dict[str, Any], examinations: Mapping[int, Examination], decision: Decision | None, outputs: Sequence[str]
) -> bytes:
    owns = [(facts["responses"][index], one) for index, one in examinations.items()]
    names, several = [one.response.name for _, one in owns], len(owns) > 1
    title = f"Model of {listed(names) if len(names) <= _MOST_NAMED else f'{len(names)} responses'}"
    parts = [tag("h1", title), tag("p", facts["subject"])]
    if len(owns) < (count := len(outputs)):
        text = f"This page covers {len(owns)} of the model's {count} outputs. Name another with --y."
        parts.append(tag("p", text, class_="note"))
    if facts["kind"] == "field":
        parts.append(whole_field.section(owns[0][1].response))
    for own, one in owns:
        found, heading = own["findings"]["verdict"], tag("h3", one.response.label) if several else ""
        parts.append(tag("div", heading, _answers(questions(found)), class_=f"verdict {found['grade']}"))
    if several:
        links = [tag("a", one.response.name, href=f"#response-{index}") for index, one in examinations.items()]
        parts.append(tag("nav", *links, tag("a", "Technical details", href="#technical")))
    if decision is not None:
        doubted = [own["name"] for own, _ in owns if own["findings"]["verdict"]["grade"] in ("unreliable", "unknown")]
        parts.append(decision.section(doubted))
    parts.append(_what_if(list(examinations.values()), decision))
    for index, one in examinations.items():
        if shown := sections(one, PLAIN, "h3"):
            doubt = tag("p", one.doubt, class_="warning") if one.doubt else ""
            parts.append(tag("article", tag("h2", one.response.name), doubt, *shown, id=f"response-{index}"))
    parts.append(plan.section(list(examinations.values()), outputs))
    technical = (_technical(facts, own, one, several) for own, one in owns)
    parts.append(tag("section", tag("h2", "Technical details"), *technical, id="technical"))
    footer = tag("footer", f"A site is one setting of the inputs at one level. Made by mfgp {__version__}.")
    document = tag("html", tag("head", _HEAD, tag("title", title)), tag("body", tag("main", *parts), footer), lang="en")
    return f"<!DOCTYPE html>\n{document}\n".encode(errors="replace")


def _answers(pairs: Sequence[tuple[str, str]]) -> Html:
    return tag("dl", *(join([tag("dt", question), tag("dd", answer)]) for question, answer in pairs))


def _what_if(examinations: Sequence[Examination], decision: Decision | None) -> Html:
    try:
        panel = what_if.panel(examinations, decision)
    except Exception as error:  # a user's trend function or kernel may raise anything
        return tag("p", f"There is no what-if panel. {why_not(error)}", class_="note")
    return join([] if panel is None else [panel, tag("script", what_if.SCRIPT)])


def _technical(facts: dict[str, Any], own: dict[str, Any], examination: Examination, several: bool) -> Html:
    response, level = examination.response, "h4" if several else "h3"
    note = tag("p", _INTERPOLATED.format(listed(response.schema.trend_names)), class_="note")
    view = response.view
    estimates = view.summary(True, with_importance=False) if isinstance(view, FittedKriging) else view.summary(True)
    summary = tag("details", tag("summary", "All the estimates"), tag("pre", estimates))
    return join(
        [
            tag("h3", response.name) if several else "",
            tag("p", headline(facts, own)),
            _answers(examination.answers()),
            warnings_of(own),
            note if response.trend_interpolated else "",
            *sections(examination, TECHNICAL, level),
            tag("section", tag(level, "The model"), tables_of(facts, own), summary),
        ]
    )
