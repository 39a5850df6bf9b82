"""Run the checks on one response. The findings' keys are a public format: add to them, but never change one."""

import math
from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np

from mfgp._base.words import listed
from mfgp._models.view import HeldOut
from mfgp._report import accuracy, benefits
from mfgp._report.effects import effects_of
from mfgp._report.next_runs import NextRuns
from mfgp._report.words import why_not
from mfgp.diagnostics._response import Response
from mfgp.diagnostics._sobol import SobolIndices, doubt_of, indices_of, region_of

# Each finding has its "text" and all of these, which are None where it has no figure.
_KEYS = {
    "accuracy": ("method", "sites", "rmse", "spread"),
    "intervals": ("verdict", "probability", "sites", "inside"),
    "levels": ("helped", "rmse", "rmse_without"),
    "trends": ("helped", "aic", "aic_without", "p", "rmse", "rmse_without"),
    "sensitivity": ("first_order", "total_order", "outside", "effects", "relative_effects"),
    "next_runs": ("method", "runs", "rmse_before", "rmse_after", "enough", "runs_needed"),
}
_QUESTIONS = {
    "accuracy": "How accurate is it?",
    "intervals": "Do its intervals hold?",
    "levels": "Did the cheap levels help?",
    "trends": "Did the trends help?",
    "sensitivity": "Which inputs matter?",
    "next_runs": "What should be run next?",
}
_SOBOL_WORK, _SOBOL_POINTS = 3e9, (256, 4096)  # the work is in kernel terms
_NEGLIGIBLE, _OVERLAPPING = 0.01, 1.02
_FELT = 0.1  # of the prediction, or of its standard deviation: a change that is worth naming
_BOX_POINTS = 1024


class Examination:
    """The results of every check on one response. A check that fails says why, and the others still run."""

    def __init__(self, response: Response, next_runs: NextRuns) -> None:
        self.response = response
        self.held: HeldOut | None = None
        self.indices: SobolIndices | None = None
        self.findings: dict[str, Any] = {"trend_interpolated": response.trend_interpolated}
        self._find("accuracy", self._accuracy)
        self._find("intervals", self._intervals)
        self._find("levels", partial(benefits.levels, response))
        self._find("trends", partial(benefits.trends, response))
        self._find("sensitivity", self._sensitivity)
        self._find("next_runs", partial(next_runs.finding, response))

    def _find(self, name: str, check: Callable[[], dict[str, Any]]) -> None:
        try:
            found = check()
        except Exception as error:  # a user's trend function or kernel may raise anything
            found = {"text": f"Not checked. {why_not(error)}"}
        self.findings[name] = {"text": found["text"]} | {key: found.get(key) for key in _KEYS[name]}

    def _accuracy(self) -> dict[str, Any]:
        self.held = self.response.view.held_out(self.response.top, accuracy.PROBABILITY)
        return accuracy.accuracy(self.response, self.held)

    def _intervals(self) -> dict[str, Any]:
        if self.held is None:
            return {"text": "Cannot tell, since no site could be held out."}
        return accuracy.intervals(self.held)

    def _sensitivity(self) -> dict[str, Any]:
        response = self.response
        if len(response.varying) < 2:
            return {"text": "Fewer than two inputs vary, so there is nothing to rank."}
        indices = indices_of(response, response.top, region_of(response), _sobol_points(response))
        if not indices.variance:
            return {"text": "None: the prediction is the same everywhere."}
        self.indices, total, names = indices, indices.total_order, indices.names
        order = [place for place in self.ranked if total[place] >= _NEGLIGIBLE]
        leading = listed([f"{names[place]} ({total[place]:.0%})" for place in order[:3]])
        text = f"The largest shares of the variation in predicted {response.name}, with interactions, go to {leading}."
        if total.sum() > _OVERLAPPING:
            text += f" All the shares add up to {total.sum():.0%}, "
            text += "since an effect that takes two inputs counts for both."
        effects, relative = effects_of(response, region_of(response))
        small = [place for place in response.varying if place not in order]
        felt = [place for place in small if relative[place] >= _FELT or effects[place] >= _FELT * indices.variance**0.5]
        if changes := [f"{names[place]} by {response.amount(effects[place], 2)}" for place in felt[:3]]:
            text += f" With a share under 1%, these still typically change it: {listed(changes)}."
        if idle := [names[place] for place in small if place not in felt]:
            text += f" The model finds almost no effect of {listed(idle) if len(idle) <= 4 else f'{len(idle)} inputs'}."
        text = f"{doubt_of(response, indices.outside)} {text}".lstrip()
        return {"text": text, **vars(indices), "effects": effects, "relative_effects": relative}

    @cached_property
    def doubt(self) -> str:
        """Return a warning for the whole report if the inputs depend on each other, or else empty text."""
        response = self.response
        cube = np.random.default_rng(0).random((_BOX_POINTS, response.schema.inputs))
        box = response.low + cube * (response.high - response.low)
        share = response.share_off_region(box) if self.indices is None else self.indices.outside
        remedy = "The pictures and the next runs use such points, so do not trust them."
        return response.doubt(share, "the box of their ranges", remedy)

    @property
    def ranked(self) -> list[int]:
        """List the inputs that vary, the most influential first."""
        total = np.zeros(self.response.schema.inputs) if self.indices is None else self.indices.total_order
        return sorted(self.response.varying, key=lambda place: -total[place])

    def answers(self) -> list[tuple[str, str]]:
        """List the questions that apply to this model, each with its answer."""
        response = self.response
        applies = {"levels": response.top, "trends": response.schema.trends, "sensitivity": response.varying[1:]}
        return [(text, self.findings[name]["text"]) for name, text in _QUESTIONS.items() if applies.get(name, True)]


def _sobol_points(response: Response) -> int:
    affordable = _SOBOL_WORK / (response.view.work * (len(response.varying) + 2))
    return int(np.clip(2 ** math.floor(math.log2(affordable)), *_SOBOL_POINTS))
