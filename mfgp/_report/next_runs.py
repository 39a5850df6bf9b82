"""Recommend the next runs, without knowing what a run costs."""

from functools import cached_property
from typing import Any

import numpy as np

from mfgp._base.arrays import Array
from mfgp._base.errors import InputError
from mfgp._base.words import counted, listed, number
from mfgp._estimators.base import response_names, views_of
from mfgp._estimators.kernel_regression import ExtendedKernelRegression
from mfgp._models.fitted import FittedKriging
from mfgp._models.outlook import MOST_MORE_SITES
from mfgp._report.words import with_level
from mfgp.design import Plan, suggest
from mfgp.diagnostics._response import Model, Response
from mfgp.diagnostics._sobol import region_of

_MOST_PLANNED_SITES = 1500
# The batch's size as a share of the top level's runs so far, and the limits on that size.
_SHARE, _FEWEST_RUNS, _MOST_RUNS = 0.25, 4, 20
_GOOD_ERROR = 0.1  # over the spread of an output
_TRIED, _LISTED = 512, 5
_MOST_INPUTS_IN_WORDS = 3


class NextRuns:
    """One plan for all the outputs that a report covers."""

    def __init__(self, model: Model, response: Response) -> None:
        """`response` is any output of `model`."""
        self._model, self._first = model, response

    @cached_property
    def _plan(self) -> Plan | None:
        """None if the model is too large, or has no joint posterior."""
        response, sites = self._first, self._first.sites
        if isinstance(self._model, ExtendedKernelRegression) or len(sites) + sites.gradient_count > _MOST_PLANNED_SITES:
            return None
        budget = int(np.clip(_SHARE * sites.runs[sites.on_top].sum(), _FEWEST_RUNS, _MOST_RUNS))
        cost, finest = {response.schema.levels[-1]: 1}, _finest(response)
        coarseness = None if finest is None else [finest]
        return suggest(self._model, budget, cost=cost, coarseness=coarseness, trend=response.trend_argument())

    @cached_property
    def _unplanned(self) -> dict[str, Any]:
        return _least_certain(self._first)

    def finding(self, response: Response) -> dict[str, Any]:
        if not response.varying or all(np.ptp(view.sites.y) == 0 for view in views_of(self._model)):
            return {"text": "Nothing varies in these data, so they give no guide. Try a wider range of the inputs."}
        try:
            plan = self._plan
        except InputError as error:
            if str(error).startswith("The feasible set is empty"):
                return {"text": "Every whole-number point in the range of the data is known exactly."}
            raise
        if plan is None:
            return self._unplanned
        column = response_names(self._model).index(response.name) if np.ndim(plan.imse_before) else 0
        before, after = (float(np.ravel(imse)[column]) ** 0.5 for imse in (plan.imse_before, plan.imse_after))
        return _planned(response, plan, before, after) | _enough(response, before)


def _finest(response: Response) -> float | None:
    sites = response.sites
    return None if sites.coarseness is None else float(sites.coarseness[sites.on_top].min())


def _planned(response: Response, plan: Plan, before: float, after: float) -> dict[str, Any]:
    order, finest = np.argsort(-plan.runs, kind="stable"), _finest(response)
    x, runs = response.schema.read_inputs(plan.X)[order], plan.runs[order]
    level = with_level(response, response.top) + ("" if finest is None else f" at coarseness {number(finest)}")
    text = (
        f"Make {counted(int(runs.sum()), 'more run')}{level}, {_where(response, x)}. By the model's own estimate, that "
        f"cuts its typical error by about {1 - after / before if before else 0:.0%}."
    )
    if response.top or response.schema.refined:
        text += " Cheaper runs may buy more: mfgp suggest weighs them, given their costs."
    found = {"text": text + _off_region(response, x), "method": "imse", "rmse_before": before, "rmse_after": after}
    return found | {"runs": _rows(response, x, runs.tolist())}


def _enough(response: Response, error: float) -> dict[str, Any]:
    """Say how many runs would bring the typical error to a tenth of the output's spread."""
    sites, goal = response.sites, _GOOD_ERROR * float(response.sites.y[response.sites.on_top].std())
    if not goal or not isinstance(response.view, FittedKriging):
        return {}
    aim = f"a typical error in {response.name} of {response.amount(goal, 2)}, which is a tenth of its spread"
    if error <= goal:
        return {"enough": f"By its own estimate, the model already has {aim}, or less.", "runs_needed": 0}
    more, each = response.view.check_for(goal).more_sites, round(np.median(sites.runs[sites.on_top]))
    count = f"over {MOST_MORE_SITES * each:,}" if more is None else f"about {max(more, 1) * each:,}"
    return {
        "enough": f"It would take {count} more runs in all to reach {aim}.",
        "runs_needed": None if more is None else max(more, 1) * each,
    }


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
        | {"coarseness": _finest(response)}
        for point, count in zip(x, runs, strict=True)
    ]
