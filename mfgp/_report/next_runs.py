"""Recommend the next runs, without knowing what a run costs."""

from typing import Any

import numpy as np

from mfgp._base.arrays import Array
from mfgp._base.errors import InputError
from mfgp._base.words import counted, listed, number
from mfgp._report.words import with_level
from mfgp.design import suggest
from mfgp.diagnostics._response import Response
from mfgp.diagnostics._sobol import region_of

_MOST_PLANNED_SITES = 1500
# The batch's size as a share of the top level's runs so far, and the limits on that size.
_SHARE, _FEWEST_RUNS, _MOST_RUNS = 0.25, 4, 20
_TRIED, _LISTED = 512, 5
_MOST_INPUTS_IN_WORDS = 3


def next_runs(response: Response) -> dict[str, Any]:
    sites = response.sites
    if not response.varying or np.ptp(sites.y) == 0:
        return {"text": "Nothing varies in these data, so they give no guide. Try a wider range of the inputs."}
    if response.view.joint and len(sites) + sites.gradient_count <= _MOST_PLANNED_SITES:
        try:
            return _planned(response)
        except InputError as error:
            if str(error).startswith("The feasible set is empty"):
                return {"text": "Every whole-number point in the range of the data is known exactly."}
            raise
    return _least_certain(response)


def _planned(response: Response) -> dict[str, Any]:
    made = response.sites.runs[response.sites.level == response.top].sum()
    budget = int(np.clip(_SHARE * made, _FEWEST_RUNS, _MOST_RUNS))
    sites, cost = response.sites, {response.schema.levels[-1]: 1}
    finest = None if sites.coarseness is None else [sites.coarseness[sites.on_top].min()]
    plan = suggest(response.model, budget, cost=cost, coarseness=finest, trend=response.trend_argument())
    order = np.argsort(-plan.runs, kind="stable")
    x, runs = response.schema.read_inputs(plan.X)[order], plan.runs[order]
    before, after = plan.imse_before**0.5, plan.imse_after**0.5
    level = with_level(response, response.top) + (f" at coarseness {number(finest[0])}" if finest else "")
    text = (
        f"Make {counted(int(runs.sum()), 'more run')}{level}, {_where(response, x)}. By the model's own estimate, that "
        f"cuts its typical error by about {1 - after / before if before else 0:.0%}."
    )
    if response.top or response.schema.refined:
        text += " Cheaper runs may buy more: mfgp suggest weighs them, given their costs."
    found = {"text": text + _off_region(response, x), "method": "imse", "rmse_before": before, "rmse_after": after}
    return found | {"runs": _rows(response, x, runs.tolist())}


def _least_certain(response: Response) -> dict[str, Any]:
    """Pick points greedily by standard deviation times distance from earlier picks, with no joint posterior."""
    region = region_of(response)
    x = region.sample(_TRIED, np.random.default_rng(0), faces=True)
    cube, std = region.in_cube(x), response.band(x, response.top).std
    picked, distance = [int(std.argmax())], np.full(len(x), np.inf)
    while len(picked) < min(_LISTED, len(x)):
        distance = np.minimum(distance, np.linalg.norm(cube - cube[picked[-1]], axis=1))
        picked.append(int(np.where(distance > 0, std * distance, -1).argmax()))
    level = with_level(response, response.top)
    text = f"Make runs{level} {_where(response, x[picked])}. Those are far apart, and the model is unsure of them."
    text += _off_region(response, x[picked])
    return {"text": text, "method": "least_certain", "runs": _rows(response, x[picked], [None] * len(picked))}


def _off_region(response: Response, x: Array) -> str:
    if not (count := int(response.extent.off_subspace(x).sum())):
        return ""
    return (
        f" But {response.extent.relation(response.schema.input_labels)}, and that relation fails at {count} of these "
        "points. If it must hold, give it to mfgp suggest as a constraint."
    )


def _where(response: Response, x: Array) -> str:
    places, labels = response.varying, response.schema.input_labels
    if len(places) == 1 and len(x) <= _LISTED:
        values = [number(response.value_of(places[0], value), 4) for value in np.sort(x[:, places[0]])]
        return f"at {labels[places[0]]} = {listed(values)}"
    if len(x) == 1 and len(places) <= _MOST_INPUTS_IN_WORDS:
        return "at " + listed([f"{labels[k]} = {number(response.value_of(k, x[0, k]), 4)}" for k in places])
    return f"at the {counted(len(x), 'point')} listed in the report"


def _rows(response: Response, x: Array, runs: list[Any]) -> list[dict[str, Any]]:
    level = response.schema.levels[-1]
    return [
        {"x": [response.value_of(place, value) for place, value in enumerate(point)], "level": level, "runs": count}
        for point, count in zip(x, runs, strict=True)
    ]
