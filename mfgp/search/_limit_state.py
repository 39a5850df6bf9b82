"""The method of a study of reliability: batches of runs near the limit, until its chance is known well enough."""

import numpy as np
from scipy.special import ndtr
from sklearn.base import clone

from mfgp._base.arrays import Array, Indices
from mfgp._data.distributions import Distributions
from mfgp._data.region import Mask
from mfgp._estimators.base import views_of
from mfgp._estimators.kriging import Kriging
from mfgp._estimators.many import fit_quietly
from mfgp.design import nested
from mfgp.design._choices import Domain
from mfgp.design._costs import read_menu
from mfgp.design._near_limit import Doubt
from mfgp.design._suggest import near_limit, plan_within
from mfgp.diagnostics._event import Event
from mfgp.search._failures import Success
from mfgp.search._ledger import Progress, Runs
from mfgp.search._problem import Problem
from mfgp.search._spaces import Box, among
from mfgp.search._start import Start

_BATCH_SHARE, _LEAST_BATCH = 0.2, 3  # of what has been spent, and in runs at the top level
_START_REACH = 12.0  # the mean squared radius of the start, in normal scores, less that of the inputs' own draws
_LEAST_SUCCESS = 0.3


class Tails(Box):
    """A box whose starting design and pool are even in the inputs' normal scores, and reach well into their tails."""

    def __init__(self, box: Box, inputs: Distributions) -> None:
        super().__init__(box.region, box.survey(np.random.default_rng(0)))
        self._inputs, self._half_width = inputs, np.sqrt(3 * (1 + _START_REACH / len(inputs.random_places)))

    def _from_cube(self, cube: Array) -> Array:
        # An input with a few values gets them evenly. Its tails are no further out than its middle.
        ranks = np.where(self.region.discrete, cube, ndtr(self._half_width * (2 * cube - 1)))
        x = self._inputs.fill(np.zeros_like(cube), ranks, jointly=False)
        return self.region.snapped(np.where(self.region.discrete, self.region.from_cube(cube), x))

    def start(self, sizes: list[int], rng: np.random.Generator) -> list[Array]:
        return [self._from_cube(cube) for cube in nested(sizes, [(0, 1)] * self.inputs, random_state=rng)]

    def pool(self, rng: np.random.Generator, centres: Array | None = None) -> Array:
        return self._from_cube(rng.random((len(self._survey), self.inputs)))


class LimitStateMethod:
    least_runs = 1

    def __init__(
        self,
        problem: Problem,
        distributions: object,
        event: Event,
        noisy: bool,
        tolerance: float,
        batch: int,
        model: Kriging | None,
    ) -> None:
        self._problem, self._distributions, self._event, self._noisy = problem, distributions, event, noisy
        self._tolerance, self._batch = tolerance, max(batch, _LEAST_BATCH) * float(problem.costs[-1])
        self._template = (Kriging() if model is None else clone(model)).set_params(levels=list(problem.labels))
        self._start = Start(problem, None, None)
        self._fitted: tuple[list[int], Kriging] | None = None
        self.least_budget = self._start.least_cost + float(problem.costs[-1])

    def can_fit(self, finished: Runs) -> bool:
        return self._start.runs_to_fit(finished) is not None

    def model(self, finished: Runs) -> Kriging:
        """Fit to the runs in the order that they were planned, so that the order of their results changes nothing."""
        finished, problem = finished.part(np.argsort(finished.ids)), self._problem
        if self._fitted is None or self._fitted[0] != finished.ids.tolist():
            trend = problem.trend_for_model if problem.trend.columns else None
            model = fit_quietly(self._able_to_fail(finished), **problem.rows(finished), trend=trend)
            self._fitted = finished.ids.tolist(), model
        return self._fitted[1]

    def _able_to_fail(self, finished: Runs) -> Kriging:
        """Copy the template, so that runs which close in on a limit from one side do not make it a bound."""
        model, options = clone(self._template), self._template.get_params()
        ends = [
            (end, values)
            for own, values in zip(self._event.ends.values(), finished.outputs.T, strict=True)
            for end in own
        ]
        is_past_zero = any(
            np.isfinite(end) and (end * values <= 0).all() for end, values in ends
        )  # which a log is never
        changes = {"limits": None, "transform": "none"} if is_past_zero else {"limits": None}
        model.set_params(**{name: value for name, value in changes.items() if options[name] == "auto"})
        return model

    def plan(self, progress: Progress, rng: np.random.Generator) -> tuple[Array, Indices] | None:
        (finished, pending, lost, _, unspent), problem = progress, self._problem
        if len(pending.y):
            return None
        if not self.can_fit(finished):
            return self._start.plan(progress, rng)
        model = self.model(finished)
        doubt = Doubt.read(model, self._distributions, self._event, None, self._noisy, rng)
        if doubt.relative < self._tolerance and self._has_run_near_the_limit(progress):
            return finished.x[:0], finished.level[:0]
        view, success = views_of(model)[0], Success(problem.region, finished.x, lost.x)

        def may_be_run(X: object) -> Mask:
            x = problem.read_runs(X)
            return problem.space.contains(x) & (success.chance(x) >= _LEAST_SUCCESS) & ~among(x, lost.x)

        domain = Domain.of(view, None, None, problem.region.integer, may_be_run, None, doubt.box)
        space, views = near_limit(doubt, domain)
        budget = min(max(self._batch, _BATCH_SHARE * problem.costs[finished.level].sum()), unspent)
        menu = read_menu(
            dict(zip(problem.labels, problem.costs.tolist(), strict=True)), None, view.sites, model.levels_
        )
        rows = plan_within(views, space, budget, menu, rng, min_runs=1).rows()
        return problem.read_runs(rows["X"]), np.array([problem.labels.index(label) for label in rows["level"]])

    def _has_run_near_the_limit(self, progress: Progress) -> bool:
        """Whether a batch has followed the start, and the top level has had runs on both sides of the limit.

        Until then the model can look surer than it is, or take the limit for a bound that the output never passes.
        """
        finished, costs = progress.finished, self._problem.costs
        spent, outputs = costs[finished.level].sum(), finished.outputs[finished.level == len(costs) - 1]
        return bool(spent > self._start.cost_for(spent + progress.unspent) and np.ptp(self._event.happens(outputs)))
