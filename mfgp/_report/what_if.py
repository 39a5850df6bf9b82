"""Build the what-if panel: controls, predictions, pinned settings, and a form for the best setting.

A user's text is only ever in the markup. The script is fixed, and its data are numbers.
"""

import json
import zlib
from collections.abc import Sequence
from importlib.resources import files
from typing import Any

import numpy as np

from mfgp._base.arrays import Array
from mfgp._base.markup import Html, join, tag
from mfgp._base.words import listed, number
from mfgp._report.decision import Decision
from mfgp._report.findings import Examination
from mfgp._report.goal_form import goal_form
from mfgp._report.grid import SCORES, SHOWN, Surface, point_of
from mfgp._report.stops import stops_within, weights_on
from mfgp.diagnostics._response import Response

_MOST_VALUES = 40_000  # of points times outputs, each 60 bytes in the page
_FEWEST_POINTS, _POINTS_AN_INPUT, _WORK = 2_000, 3_000, 3e8  # the work is in kernel terms

SCRIPT = Html(
    "".join((files(__package__) / "script" / f"{name}.js").read_text("utf-8") for name in ("grid", "panel", "goal"))
)


def panel(examinations: Sequence[Examination], decision: Decision | None) -> Html | None:
    """Make the panel, opened at the best setting or near the centre. Return None if no input varies."""
    responses, first = [one.response for one in examinations], examinations[0].response
    if not first.varying:
        return None
    stops, start = _stops_and_start(examinations, decision)
    surfaces = [Surface(one, stops, len(responses)) for one in responses]
    point = point_of(start, stops)
    grid = {
        "inputs": [_input_data(first, place, own, start[place], decision) for place, own in enumerate(stops)],
        "outputs": [one.data() for one in surfaces],
        "scores": SCORES,
        "interpolates": all(one.interpolates for one in surfaces),
    }
    places, data = [place for place, own in enumerate(stops) if len(own) > 1], json.dumps(grid, separators=(",", ":"))
    controls = [_control(first, place, stops[place], start[place]) for place in places]
    pin = tag("button", "Pin this setting", type="button", id="pin", disabled="")
    results = tag("div", *(_result(one, point) for one in surfaces), aria_live="polite")
    return tag(
        "section",
        tag("h2", "What if?"),
        tag("p", "Move or type a value. Pin two settings or more to compare them.", class_="caption"),
        tag(
            "noscript", tag("p", "The controls need scripts. This is the prediction at one setting.", class_="caption")
        ),
        tag("div", tag("div", *controls, pin), results, class_="panel"),
        tag("p", id="notice", role="status", class_="caption"),
        tag("div", tag("table", id="pins"), class_="scrolls"),
        *(tag("p", text, class_="note") for text in _caveats(examinations[0], stops)),
        goal_form(responses, places, decision),
        id="what-if",
        data_grid=data,
        data_page=str(zlib.crc32(data.encode())),
    )


def _stops_and_start(examinations: Sequence[Examination], decision: Decision | None) -> tuple[list[Array], list[int]]:
    """Choose each input's stops, which include the best setting, and the stop that it starts at."""
    responses, first = [one.response for one in examinations], examinations[0].response
    shares = [one.indices.total_order for one in examinations if one.indices is not None]
    ranked = sorted(first.varying, key=lambda place: -max((own[place] for own in shares), default=0))
    affordable = max(_WORK / sum(one.view.work for one in responses), _FEWEST_POINTS)
    most_points = min(_MOST_VALUES / len(responses), _POINTS_AN_INPUT * len(ranked) ** 2, affordable)
    stops = stops_within(first, ranked, int(most_points), None if decision is None else decision.point)
    wanted = first.centre if decision is None else decision.point
    return stops, [int(np.abs(own - value).argmin()) for own, value in zip(stops, wanted, strict=True)]


def _input_data(response: Response, place: int, stops: Array, start: int, decision: Decision | None) -> dict[str, Any]:
    conditions = None if decision is None else decision.conditions
    weights = np.gradient(stops) if len(stops) > 1 and not response.categories[place] else np.ones(len(stops))
    if conditions and place in conditions.averaged:
        weights = weights_on(stops, conditions.nodes[:, conditions.places.index(place)], conditions.weights)
    return {
        "stops": stops.tolist(),
        "start": float(stops[start]),
        "whole": response.is_whole(place),
        "has_inside": not response.categories[place] and bool(np.ptp(stops) > response.is_whole(place)),
        "weights": (weights / weights.sum()).tolist(),
    }


def _caveats(examination: Examination, stops: Sequence[Array]) -> list[str]:
    response, caveats = examination.response, []
    labels = response.schema.input_labels
    fixed = [place for place in response.varying if len(stops[place]) == 1]
    if held := [f"{labels[k]} = {number(response.value_of(k, stops[k][0]), 6)}" for k in fixed]:
        caveats.append(f"This page has no room for every input, so the least influential are held at {listed(held)}.")
    if response.trend_interpolated:
        caveats.append(
            f"The model needs {listed(response.schema.trend_names)}, which this page can only estimate. So these "
            "figures may differ from those of mfgp predict with the true values."
        )
    if examination.doubt:
        caveats.append("The inputs move together in the runs, so many settings here are guesses.")
    return caveats


def _control(response: Response, place: int, stops: Array, start: int) -> Html:
    name = response.schema.with_unit(response.schema.input_labels[place])
    label, shared = tag("label", name, for_=f"input{place}", class_="name"), {"disabled": "", "autocomplete": "off"}
    typed = {"id": f"input{place}", "class_": "value", **shared}
    if response.categories[place]:
        options = (
            tag(
                "option",
                response.value_of(place, code),
                value=f"{code:.0f}",
                **({"selected": ""} if stop == start else {}),
            )
            for stop, code in enumerate(stops)
        )
        return tag("div", label, tag("select", *options, **typed), class_="control", data_input=str(place))
    box = tag(
        "input", type="number", step="1" if response.is_whole(place) else "any", value=f"{stops[start]:.12g}", **typed
    )
    slider = tag("input", type="range", min="0", max=str(len(stops) - 1), value=str(start), aria_label=name, **shared)
    return tag("div", label, box, slider, class_="control", data_input=str(place))


def _result(surface: Surface, point: int) -> Html:
    response, values = surface.response, surface.table[point, SHOWN]
    names = ("mean", "lower", "upper", "least", "most")
    mean, lower, upper, least, most = (
        tag(
            "output", f"{value:.4g}" if decimals > 12 else f"{round(value, decimals):.{max(decimals, 0)}f}", class_=name
        )
        for name, value, decimals in zip(names, values, surface.decimals_of(values).tolist(), strict=True)
    )
    at, left, right = 100 * ((values[:3] - surface.low) / surface.span).clip(0, 1)
    bar = tag("span", class_="range", style=f"left: {left:.1f}%; right: {100 - right:.1f}%")
    of_run = tag("p", join(["95% range of one run: ", least, " to ", most]), class_="caption")
    return tag(
        "div",
        tag("p", tag("span", tag("span", response.label, class_="name"), ", on average"), mean),
        tag("div", bar, tag("span", class_="mark", style=f"left: {at:.1f}%"), class_="track"),
        tag("p", join(["95% range of that average: ", lower, " to ", upper]), class_="caption"),
        of_run if response.top in response.noisy_levels else "",
        class_="result",
    )
