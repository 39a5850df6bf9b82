"""Make the pictures and tables about one response. A section that returns empty text is left out."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from mfgp._base.markup import Html, join, table, tag
from mfgp._base.words import listed, number
from mfgp._estimators.base import view_of
from mfgp._estimators.kriging import Kriging
from mfgp._report.figures import image
from mfgp._report.findings import Examination
from mfgp._report.words import why_not, with_level
from mfgp.diagnostics._response import Response
from mfgp.plot._checks import draw_held_out
from mfgp.plot._contour import draw_contour
from mfgp.plot._curves import draw_discrepancy, draw_noise, draw_slices
from mfgp.plot._style import MOST_POINTS

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_SLICES, _MOST_SIDE_SLICES, _MOST_DISCREPANCIES = 12, 3, 3
_MOST_HELD_NAMED = 12

Maker = Callable[[Examination], str]


def sections(examination: Examination, makers: Mapping[str, Maker], heading: str) -> list[Html]:
    made = []
    for title, make in makers.items():
        try:
            content = make(examination)
        except Exception as error:  # a user's trend function or kernel may raise anything
            made.append(tag("p", f'"{title}" could not be drawn. {why_not(error)}', class_="note"))
            continue
        if content:
            body = content if isinstance(content, Html) else tag("p", content)
            made.append(tag("section", tag(heading, title), body))
    return made


def _figure(picture: Html, *caption: str) -> Html:
    return tag("figure", tag("figcaption", " ".join(filter(None, caption))), picture)


def _held(response: Response, drawn: Sequence[int] = ()) -> str:
    others = [place for place in response.varying if place not in drawn]
    if len(response.varying) < 2 or not others:
        return ""
    if len(others) > _MOST_HELD_NAMED:
        return "The other inputs are held at their medians, or commonest categories."
    labels = response.schema.input_labels
    values = [f"{labels[k]} = {number(response.value_of(k, response.centre[k]), 4)}" for k in others]
    return f"Inputs that are not on an axis are held at {', '.join(values)}."


def _chosen(examination: Examination, most: int) -> tuple[list[int], str]:
    places, count = examination.ranked[:most], len(examination.ranked)
    which = "first" if examination.indices is None else "most influential"
    return places, f"These are the {most} {which} of {count} inputs." if count > most else ""


def _sampled(count: int) -> str:
    return f"At most {MOST_POINTS} sites of a level are drawn, picked at random." if count > MOST_POINTS else ""


def _slices(examination: Examination) -> str:
    response, (places, which) = examination.response, _chosen(examination, _MOST_SLICES)
    if not places:
        return ""
    draw = partial(draw_slices, response=response, places=places, at=response.centre, level=response.top)
    noisy = isinstance(response.model, Kriging) and response.top in response.noisy_levels
    off_curve = "Marks need not lie on the curve, since their other inputs differ; the further off, the paler."
    return _figure(
        image(draw, len(places), f"Predicted {response.name} along each input"),
        f"The predicted average of {response.name}, with the 95% range of that average.",
        "Single runs scatter more widely." if noisy else "",
        "Each mark is the average of a setting's runs." if response.sites.runs.max() > 1 else "",
        off_curve if len(response.varying) > 1 else "",
        _held(response),
        which,
        _sampled(len(response.sites)),
    )


def _contour(examination: Examination) -> str:
    response, (places, which) = examination.response, _chosen(examination, 2)
    if len(places) < 2:
        return ""

    def draw(axes: list["Axes"]) -> None:
        for ax, show in zip(axes, ("mean", "std"), strict=True):
            draw_contour(ax, response, places, response.centre, response.top, show)

    names = listed([response.schema.input_labels[place] for place in places])
    return _figure(
        image(draw, 2, f"Predicted {response.name} and its standard error over {names}"),
        f"The prediction over {names}, and then how unsure it is.",
        which,
        _held(response, places),
    )


def _held_out(examination: Examination) -> str:
    held, response = examination.held, examination.response
    if held is None:
        return ""

    def draw(axes: list["Axes"]) -> None:
        for ax, show in zip(axes, ("predictions", "residuals"), strict=True):
            draw_held_out(ax, held, response.label, show)

    return _figure(
        image(draw, 2, "Held-out predictions against the data, and their standardized errors"),
        "Each setting is predicted with its own runs left out, and the bars allow for their noise.",
        "Good predictions lie near the diagonal, and about 19 errors in 20 lie between the dashed lines.",
        _sampled(len(held.y)),
    )


def _discrepancy(examination: Examination) -> str:
    response, (places, which) = examination.response, _chosen(examination, _MOST_SIDE_SLICES)
    if not response.top or not places or not response.view.joint:
        return ""
    figures = []
    for level in range(response.top, 0, -1)[:_MOST_DISCREPANCIES]:
        draw = partial(draw_discrepancy, response=response, places=places, at=response.centre, level=level)
        multiple = number(view_of(response.model).multiple_below(level))
        above, below = with_level(response, level), with_level(response, level - 1)
        what = f"{response.name}{above}, less {multiple} times that{below}"
        caption = f"What the cheaper level misses: {what}. A flat line means that the two have the same shape."
        figures.append(_figure(image(draw, len(places), what, 3.0), caption, which))
    return join(figures)


def _noise(examination: Examination) -> str:
    response, (places, which) = examination.response, _chosen(examination, _MOST_SIDE_SLICES)
    if not (levels := response.noisy_levels) or not places:
        return ""
    if flat := _flat_noise(response, levels):
        return flat
    draw = partial(draw_noise, response=response, places=places, at=response.centre, levels=levels)
    learned = response.sites.learned.any()
    return _figure(
        image(draw, len(places), "The standard deviation of one run along each input", 3.0),
        "How much one run scatters about the mean.",
        "Marks are the sites' own figures, from replications or given variances, where they have those.",
        "Where a level has neither, its noise was learned from the scatter about the fit." if learned else "",
        which,
    )


def _flat_noise(response: Response, levels: Sequence[int]) -> str:
    """Describe the noise in words if it is constant, or return empty text if it varies and needs a plot."""
    x, parts = response.sites.x[:: len(response.sites) // 50 + 1], []
    for level in levels:
        std = response.noise_std(x, level)
        if np.ptp(std) > 1e-3 * std.max():
            return ""
        parts.append(f"{response.amount(std.mean())}{with_level(response, level)}")
    return f"The model takes the noise to be the same everywhere. One run has a standard deviation of {listed(parts)}."


def _importance(examination: Examination) -> str:
    indices, response, found = examination.indices, examination.response, examination.findings["sensitivity"]
    if indices is None or found["effects"] is None:
        return ""
    rows = []
    for place in examination.ranked:
        share, relative = indices.total_order[place], found["relative_effects"][place]
        bar = tag("span", class_="bar", style=f"width: {4 * share:.2f}rem")
        effect = response.amount(found["effects"][place], 2) + ("" if np.isnan(relative) else f" ({relative:.0%})")
        rows.append([indices.names[place], join([bar, f"{share:.0%}" if share >= 0.01 else "under 1%"]), effect])
    caption = (
        f"The share is of the variation in predicted {response.name}, with the inputs even over their ranges. An "
        "effect that takes two inputs counts for both. The change is from the input's worst value to its best, "
        "at a typical setting of the others."
    )
    return join(
        [tag("p", caption, class_="caption"), table(["Input", "Share", f"Typical change in {response.name}"], rows)]
    )


PLAIN: dict[str, Maker] = {
    "Which inputs matter": _importance,
    "The effect of each input": _slices,
    "Two inputs together": _contour,
    "Predictions against runs that it had not seen": _held_out,
}
TECHNICAL: dict[str, Maker] = {"Discrepancy": _discrepancy, "Noise": _noise}
