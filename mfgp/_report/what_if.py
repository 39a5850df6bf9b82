"""Build the what-if panel. The page holds the model's prediction at every setting of the controls.

A user's text is only ever in the markup. The script is fixed, and its data are numbers.
"""

import base64
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from mfgp._base.arrays import Array
from mfgp._base.markup import Html, join, tag
from mfgp._base.words import listed, number
from mfgp._report.findings import Examination
from mfgp._report.stops import stops_within
from mfgp.diagnostics._response import Response

_MOST_VALUES = 150_000  # of points times outputs, each 16 bytes in the page
_FEWEST_POINTS, _POINTS_AN_INPUT, _WORK = 2_000, 6_000, 5e8  # the work is in kernel terms
_BLOCK = 8192

SCRIPT = Html("""
const panel = document.getElementById("what-if");
const controls = [...panel.querySelectorAll("[data-stops]")];
const results = [...panel.querySelectorAll("[data-values]")].map((row) => {
  const bytes = Uint8Array.from(atob(row.dataset.values), (sign) => sign.charCodeAt(0));
  return { row, values: new DataView(bytes.buffer), ...JSON.parse(row.dataset.scale) };
});
function update() {
  let point = 0;
  for (const control of controls) {
    const stops = JSON.parse(control.dataset.stops);
    const place = control.selectedIndex ?? Math.round((control.value - control.min) / control.step);
    point = point * stops.length + place;
    if (control.type === "range") {
      control.parentElement.querySelector("output").textContent = stops[place];
      control.setAttribute("aria-valuetext", stops[place]);
    }
  }
  for (const { row, values, low, span, decimals } of results) {
    const shares = [0, 1, 2].map((part) => values.getFloat32(12 * point + 4 * part, true));
    const [mean, lower, upper] = shares.map((share) => 100 * Math.min(Math.max(share, 0), 1));
    row.querySelectorAll("output").forEach((output, part) => {
      const value = low + span * shares[part];
      output.textContent = decimals > 8 ? value.toPrecision(6) : value.toFixed(decimals);
    });
    row.querySelector(".likely").style.cssText = `left: ${lower}%; right: ${100 - upper}%`;
    row.querySelector(".mark").style.left = `${mean}%`;
  }
}
for (const control of controls) {
  control.disabled = false;
  control.addEventListener("input", update);
  control.addEventListener("change", update);
}
update();
""")


def panel(examinations: Sequence[Examination], start: Mapping[str, Any] | None) -> Html | None:
    """Make the panel, opened at the stops nearest to `start` or to the centre. Return None if no input varies."""
    responses, first = [one.response for one in examinations], examinations[0].response
    if not first.varying:
        return None
    shares = [one.indices.total_order for one in examinations if one.indices is not None]
    ranked = sorted(first.varying, key=lambda place: -max((own[place] for own in shares), default=0))
    affordable = max(_WORK / sum(one.view.work for one in responses), _FEWEST_POINTS)
    most_points = min(_MOST_VALUES / len(responses), _POINTS_AN_INPUT * len(ranked) ** 2, affordable)
    stops, wanted = stops_within(first, ranked, int(most_points)), first.centre
    if start is not None:
        wanted = first.schema.read_inputs(np.array([list(start.values())], dtype=object))[0]
    opening = [int(np.abs(own - value).argmin()) for own, value in zip(stops, wanted, strict=True)]
    x, point = stops[0][:, None], opening[0]
    for own, place in zip(stops[1:], opening[1:], strict=True):
        x, point = np.column_stack([x.repeat(len(own), axis=0), np.tile(own, len(x))]), point * len(own) + place
    controls = [_control(first, place, own, opening[place]) for place, own in enumerate(stops) if len(own) > 1]
    results = tag("div", *(_result(one, x, point) for one in responses), aria_live="polite")
    no_script = tag("p", "The controls need scripts. This is the prediction at one setting.", class_="caption")
    return tag(
        "section",
        tag("h2", "What if?"),
        tag("p", "The average that the model predicts at each setting, and its likely (95%) range.", class_="caption"),
        tag("noscript", no_script),
        tag("div", tag("div", *controls), results, class_="panel"),
        *(tag("p", text, class_="note") for text in _caveats(examinations[0], stops)),
        id="what-if",
    )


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


def _control(response: Response, place: int, stops: Array, chosen: int) -> Html:
    label = tag("span", response.schema.with_unit(response.schema.input_labels[place]))
    texts = [f"{value:.12g}" for value in stops]
    shared = {"data_stops": f"[{','.join(texts)}]", "name": response.schema.input_labels[place], "disabled": ""}
    if response.categories[place]:
        marks = [{"selected": ""} if index == chosen else {} for index in range(len(stops))]
        options = [tag("option", response.value_of(place, code), **marks[index]) for index, code in enumerate(stops)]
        return tag("label", label, tag("select", *options, **shared))
    step = (stops[-1] - stops[0]) / (len(stops) - 1)
    scale = [texts[0], texts[-1], f"{step:.10g}", texts[chosen]]
    if not np.allclose(np.diff(stops), step, rtol=1e-6, atol=0) or not 1e-6 < step < 1e9 or abs(stops[0]) > 1e6 * step:
        scale = ["0", str(len(stops) - 1), "1", str(chosen)]  # the slider counts its stops
    slider = tag("input", type="range", **dict(zip(("min", "max", "step", "value"), scale, strict=True)), **shared)
    return tag("label", label, tag("output", texts[chosen]), slider)


def _result(response: Response, x: Array, point: int) -> Html:
    bands = (response.band(x[first : first + _BLOCK], response.top) for first in range(0, len(x), _BLOCK))
    values = np.vstack([np.column_stack([band.mean, band.lower, band.upper]) for band in bands])
    if not np.isfinite(values).all():
        return tag("p", f"The model gives no finite range for {response.name} at some settings.", class_="note")
    seen = response.sites.y[response.sites.level == response.top]
    low, high = float(min(seen.min(), values[:, 0].min())), float(max(seen.max(), values[:, 0].max()))
    span = (high - low) or abs(low) or 1.0
    decimals = max(math.ceil(-math.log10((seen.std() or span) / 300)), 0)
    shares = (values - low) / span
    mean, lower, upper = (
        tag("output", f"{value:.6g}" if decimals > 8 else f"{value:.{decimals}f}", class_=name)
        for name, value in zip(("mean", "lower", "upper"), values[point], strict=True)
    )
    at, left, right = 100 * shares[point].clip(0, 1)
    likely = tag("span", class_="likely", style=f"left: {left:.1f}%; right: {100 - right:.1f}%")
    mark = tag("span", class_="mark", style=f"left: {at:.1f}%")
    return tag(
        "div",
        tag("p", tag("span", response.label), mean),
        tag("div", likely, mark, class_="track"),
        tag("p", join(["likely ", lower, " to ", upper]), class_="caption"),
        class_="result",
        data_scale=f'{{"low": {low!r}, "span": {span!r}, "decimals": {decimals}}}',
        data_values=base64.b64encode(shares.clip(-1e30, 1e30).astype("<f4").tobytes()).decode(),
    )
