"""The whole page: one file, with no script and nothing to fetch."""

from collections.abc import Mapping
from typing import Any

from mfgp._base.markup import Html, join, tag
from mfgp._base.version import __version__
from mfgp._base.words import listed
from mfgp._interop.notebook import headline, tables_of, warnings_of
from mfgp._report.findings import Examination
from mfgp._report.sections import sections

_HEAD = Html("""
<meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<meta name="viewport" content="width=device-width, initial-scale=1">
<link rel="icon" href="data:,">
<style>
body { font: 16px/1.5 system-ui, sans-serif; color: #1c2329; background: #fff; max-width: 58rem; margin: 0 auto;
       padding: 1.5rem 1rem 3rem; overflow-wrap: anywhere }
h1 { font-size: 1.8rem; margin: 0 }
h2 { font-size: 1.4rem; margin: 1.6rem 0 0 }
h3 { font-size: 1.1rem; margin: 1.6rem 0 .3rem; padding-top: .9rem; border-top: 1px solid #d9dee3; break-after: avoid }
p, figure { margin: .3rem 0 }
figure { break-inside: avoid }
img { display: block; width: 100%; margin-top: .5rem }
dl { display: grid; grid-template-columns: 15rem 1fr; gap: .7rem 1rem; background: #f1f6fa; padding: 1rem;
     border-radius: 6px }
dt { font-weight: 600 }
dd { margin: 0 }
figcaption, .caption, .none, footer { color: #4d5861; font-size: .92rem }
.warning, .note { border-left: 4px solid #d55e00; background: #fdf4ec; padding: .4rem .8rem; margin: .5rem 0 }
table { border-collapse: collapse; margin: .6rem 0; font-size: .92rem; font-variant-numeric: tabular-nums;
        overflow-wrap: normal }
th, td { text-align: left; padding: .2rem 1.2rem .2rem 0; border-bottom: 1px solid #e6eaee }
pre { overflow-x: auto; font-size: .82rem }
summary { cursor: pointer }
nav a { margin-right: 1rem }
footer { margin-top: 2rem }
@media (max-width: 42rem) { dl { display: block } dd { margin-bottom: .7rem } }
</style>
""")
_MOST_NAMED = 3
_INTERPOLATED = (
    "The model knows its trend ({}) only at its sites, not as a formula. For the slices, the contour, the Sobol "
    "indices and the next runs, it was interpolated between them. The bands include the estimated error of that, so "
    "predictions made with the true values may be tighter. The held-out checks use the true values."
)


def page(facts: dict[str, Any], examinations: Mapping[int, Examination]) -> bytes:
    names = [one.response.name for one in examinations.values()]
    title = f"Model of {listed(names) if len(names) <= _MOST_NAMED else f'{len(names)} responses'}"
    parts, several = [tag("h1", title)], len(examinations) > 1
    if several:
        links = (tag("a", one.response.name, href=f"#response-{index}") for index, one in examinations.items())
        parts.append(tag("nav", *links))
    if len(examinations) < (count := len(facts["responses"])):
        text = f"This page covers {len(examinations)} of the model's {count} columns of y. Name another with --y."
        parts.append(tag("p", text, class_="note"))
    for index, examination in examinations.items():
        heading = [tag("h2", examination.response.name)] * several
        content = _response(facts, facts["responses"][index], examination)
        parts.append(tag("article", *heading, content, id=f"response-{index}"))
    footer = tag("footer", f"A site is one setting of the inputs at one level. Made by mfgp {__version__}.")
    document = tag("html", tag("head", _HEAD, tag("title", title)), tag("body", tag("main", *parts), footer), lang="en")
    return f"<!DOCTYPE html>\n{document}\n".encode(errors="replace")


def _response(facts: dict[str, Any], own: dict[str, Any], examination: Examination) -> Html:
    answers = (join([tag("dt", question), tag("dd", answer)]) for question, answer in examination.answers())
    response = examination.response
    note = tag("p", _INTERPOLATED.format(listed(response.schema.trend_names)), class_="note")
    opening = [tag("p", headline(facts, own)), tag("dl", *answers), warnings_of(own)]
    if doubt := examination.doubt:
        opening.insert(1, tag("p", doubt, class_="warning"))
    summary = tag("details", tag("summary", "All the estimates"), tag("pre", response.view.summary()))
    closing = tag("section", tag("h3", "The model"), tables_of(facts, own), summary)
    return join([*opening, note if response.trend_interpolated else "", *sections(examination), closing])
