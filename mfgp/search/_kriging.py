"""The default method: a kriging model of each output, and a model of where runs fail."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from sklearn.base import clone

from mfgp._base.arrays import Array, Indices
from mfgp._base.checks import count_of
from mfgp._base.errors import InputError
from mfgp._estimators.base import response_names, state_of, views_of, with_state
from mfgp._estimators.fit_tasks import options_by_output
from mfgp._estimators.kriging import Kriging
from mfgp._estimators.many import fit_quietly, updated_quietly
from mfgp._models.view import fails_its_check
from mfgp.diagnostics._average import averaged_posterior
from mfgp.diagnostics._response import Response
from mfgp.search._choosing import Choice, Chooser
from mfgp.search._failures import Success
from mfgp.search._ledger import Progress, Runs
from mfgp.search._penalties import without_marks_of_failure
from mfgp.search._problem import Problem
from mfgp.search._spaces import among, distinct
from mfgp.search._start import Start
from mfgp.search._step import Step, modelled

_REFIT_GROWTH = 1.3
_CANDIDATES_IN_A_STEP = 3


@dataclass(frozen=True)
class KnowledgeGradientOptions:
    model: Kriging | None = None
    start: int | None = None
    replications: int | None = None

    def __post_init__(self) -> None:
        if self.model is not None and not isinstance(self.model, Kriging):
            raise InputError(f"options['model'] must be an mfgp.Kriging, not {self.model!r}.", argument="options")
        for name in ("start", "replications"):
            if getattr(self, name) is not None:
                count_of(f"options[{name!r}]", getattr(self, name))


class KrigingMethod:
    least_runs = 1

    def __init__(self, problem: Problem, options: KnowledgeGradientOptions) -> None:
        self._problem, self._options = problem, options
        template = Kriging() if options.model is None else clone(options.model)
        self._template = template.set_params(levels=list(problem.labels))
        if problem.region.geometric.any() and template.log_inputs == "auto":
            template.set_params(log_inputs=np.flatnonzero(problem.region.geometric).tolist())
        options_by_output(vars(self._template), problem.goal.outputs)  # now, and not after the first runs are spent
        self._fitted: tuple[list[int], Kriging] | None = None
        if problem.space.size < 2:
            raise InputError("There is only one feasible point, so there is nothing to search. Give more.")
        self._start = Start(problem, options.start, options.replications)
        self.least_budget = self._start.least_cost + float(problem.costs[-1])

    def plan(self, progress: Progress, rng: np.random.Generator) -> tuple[Array, Indices] | None:
        progress = without_marks_of_failure(progress, self._problem.goal).progress
        size = self._start.runs_to_fit(progress.finished)
        if size is None:
            return None if len(progress.pending.y) else self._start.plan(progress, rng)
        if len(unseen := self._start.of_an_unseen_category(progress, rng)):
            return unseen, np.zeros(1, np.int64)
        views = views_of(self._model(progress.finished, size))
        return Step(self._problem, views, progress, rng, self._options.replications).plan()

    def _model(self, finished: Runs, size: int) -> Kriging:
        """Refitted when a level has grown enough or a category is new, and updated in between."""
        counts = np.eye(len(self._problem.costs))[finished.level].cumsum(0)
        while len(grown := np.flatnonzero((counts >= _REFIT_GROWTH * counts[size - 1]).any(1))):
            size = int(grown[0]) + 1
        while not (known := modelled(finished.x, finished.x[:size], self._problem)).all():
            size = int(known.argmin()) + 1
        if self._fitted is None or self._fitted[0] != finished.ids[:size].tolist():
            self._fitted = finished.ids[:size].tolist(), _thinned(self._fit(finished.part(slice(size))))
        if size == len(finished.y):
            return self._fitted[1]
        model = updated_quietly(self._fitted[1], **self._problem.rows(finished.part(slice(size, None))))
        return self._fit(finished) if _leaves_runs_out(model) else model

    def _fit(self, finished: Runs) -> Kriging:
        # A search crowds its runs, which draws warnings that need no action. They stay in the model's summary.
        trend = self._problem.trend_for_model if self._problem.trend.columns else None
        model = fit_quietly(clone(self._template), **self._problem.rows(finished), trend=trend)
        if _leaves_runs_out(model):  # here such a run may be the minimum, or a warning to keep away
            model = fit_quietly(model.set_params(likelihood="gaussian"), **self._problem.rows(finished), trend=trend)
        return model

    def choose(self, given: Progress, probability: float, rng: np.random.Generator) -> Choice | None:
        problem = self._problem
        progress, remarks, is_doubtful = without_marks_of_failure(given, problem.goal)
        finished, lost = progress.finished, progress.lost
        # Failures may leave fewer sites than a start has, and there may be no others to try.
        sites = [len(distinct(finished.x[finished.level == level])) for level in range(len(problem.costs))]
        if self._start.runs_to_fit(finished) is None and (not len(lost.y) or min(sites) < 2 + problem.trend.columns):
            return None
        model, success = self._fit(finished), Success(problem.region, finished.x, lost.x)

        responses = [Response(model, place) for place in range(len(problem.goal.outputs))]

        def posteriors(x: Array) -> list[Any]:
            points = responses[0].schema.read_inputs(problem.table(problem.conditions.at_nodes(x)))
            return [averaged_posterior(one, points, problem.conditions) for one in responses]

        def chance(x: Array) -> Array:
            on_average: Array = problem.conditions.average(success.chance(problem.conditions.at_nodes(x)))
            return on_average * (modelled(x, finished.x, problem) & (~among(x, lost.x) | among(x, finished.x)))

        feasible = finished.x[problem.space.contains(finished.x)]
        choice = Chooser(problem.goal, problem.space, posteriors, chance, problem.conditions).choose(
            feasible, probability, rng
        )
        for name, view in zip(response_names(model), views_of(model), strict=True):
            if fails_its_check(view.checked().notes):
                remarks += f" The model of {name} fails its own check, so confirm the choice with fresh runs."
        return choice._replace(model=model, remarks=remarks, is_doubtful=is_doubtful)


def _thinned(model: Kriging) -> Kriging:
    """With only its heaviest candidates, since each costs every step as much as the first."""
    columns, views = state_of(model)
    return with_state(
        model, columns, [replace(one, mixture=one.mixture.thinned(_CANDIDATES_IN_A_STEP)) for one in views]
    )


def _leaves_runs_out(model: Kriging) -> bool:
    return any(view.outliers.size for view in views_of(model))
