"""The default method: a kriging model, and the run with the greatest knowledge gradient for its cost."""

from dataclasses import dataclass

import numpy as np
import torch
from sklearn.base import clone

from mfgp._base.arrays import Array, Indices
from mfgp._base.checks import count_of
from mfgp._base.errors import InputError
from mfgp._estimators.base import view_of
from mfgp._estimators.kriging import Kriging
from mfgp._estimators.many import fit_quietly, updated_quietly
from mfgp._models.options import KrigingOptions
from mfgp.search._knowledge import belief_at, log_improvement, log_knowledge_gradient, observed
from mfgp.search._ledger import Progress, Runs
from mfgp.search._problem import Problem
from mfgp.search._results import Choice
from mfgp.search._spaces import among, distinct

_START_SHARE, _CHEAP_START_SHARE = 0.35, 0.2
_START_SITES_AN_INPUT, _CHEAP_START_SITES_AN_INPUT = 3, 8
_REFIT_GROWTH = 1.3
_CENTRES, _LEADERS, _SHORTLIST = 5, 25, 50
# One noisy run can be worth almost nothing where several are worth much, so a point is judged by its best batch.
_LOOK_AHEAD = (1, 4, 16)
_RUNS_FOR_EACH_REPEAT = 50
_MOST_CHEAP_SITES = 300
_CAUTION = 0.5  # standard deviations, so that a guess far from the runs does not win a near tie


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
        self._template = template.set_params(solver="exact", levels=list(problem.labels))
        KrigingOptions.check(vars(self._template))  # now, and not after the first runs are spent
        self._fitted: tuple[int, Kriging] | None = None
        space, self._top = problem.space, len(problem.costs) - 1
        if space.size < 2:
            raise InputError("There is only one feasible point, so there is nothing to search. Give more.")
        # A level needs more sites than it has coefficients; one above another has a constant and a factor.
        fewest = [space.inputs + problem.trend.columns + 2] + [3] * self._top
        self._fewest = np.minimum(np.maximum.accumulate(fewest[::-1])[::-1], space.size).astype(np.int64)
        self.least_budget = self._cost(*self._start(0.0)) + float(problem.costs[-1])

    def _cost(self, sites: Indices, runs: Indices) -> float:
        return float((sites * runs) @ self._problem.costs)

    def _start(self, budget: float) -> tuple[Indices, Indices]:
        """The sites at each level, and the runs at each site. Two runs let the noise vary from the first fit on."""
        problem, fewest = self._problem, self._fewest
        share = np.array([_CHEAP_START_SHARE / max(self._top, 1)] * self._top + [_START_SHARE])
        each = np.array([_CHEAP_START_SITES_AN_INPUT] * self._top + [_START_SITES_AN_INPUT])
        affordable = share * budget / problem.costs / (self._options.replications or 1)
        sites = np.maximum(np.minimum(each * (problem.space.inputs + 1), affordable), fewest).astype(np.int64)
        if self._options.start is not None:
            sites[-1] = max(self._options.start, fewest[-1])
        sites = np.minimum(np.maximum.accumulate(sites[::-1])[::-1], problem.space.size).astype(np.int64)
        runs = np.where(2 * sites <= affordable, 2, 1)
        if self._options.replications is not None:
            runs[:] = self._options.replications
        return self._start(0.0) if 0 < budget < self._cost(sites, runs) else (sites, runs)

    def _runs_to_fit(self, finished: Runs) -> int | None:
        """How many of the runs it takes to have the fewest sites at every level, if they do."""
        first = np.sort(np.unique(np.column_stack([finished.level, finished.x]), axis=0, return_index=True)[1])
        rows = [first[finished.level[first] == level] for level in range(self._top + 1)]
        if any(len(mine) < fewest for mine, fewest in zip(rows, self._fewest, strict=True)):
            return None
        return 1 + max(int(mine[fewest - 1]) for mine, fewest in zip(rows, self._fewest, strict=True))

    def plan(self, progress: Progress, rng: np.random.Generator) -> tuple[Array, Indices] | None:
        size, told = self._runs_to_fit(progress.finished), len(progress.finished.y)
        if size is None:
            return None if len(progress.pending.y) else self._plan_start(progress, rng)
        counts = np.eye(self._top + 1)[progress.finished.level].cumsum(0)
        while len(grown := np.flatnonzero((counts >= _REFIT_GROWTH * counts[size - 1]).any(1))):
            size = int(grown[0]) + 1  # the last refit was when some level had grown enough since the one before
        if self._fitted is None or self._fitted[0] != size:
            self._fitted = size, self._fit(progress.finished.part(slice(size)))
        model = self._fitted[1]
        if size < told:
            model = updated_quietly(model, **self._problem.rows(progress.finished.part(slice(size, None))))
            model = self._fit(progress.finished) if view_of(model).wild.size else model
        return self._plan_next(model, progress, rng)

    def _fit(self, finished: Runs) -> Kriging:
        # A search crowds its runs, which draws warnings that need no action. They stay in the model's summary.
        trend = self._problem.trend if self._problem.trend.columns else None
        model = fit_quietly(clone(self._template), **self._problem.rows(finished), trend=trend)
        if view_of(model).wild.size:  # here such a run may be the minimum, or a penalty that must keep the search away
            model = fit_quietly(model.set_params(likelihood="gaussian"), **self._problem.rows(finished), trend=trend)
        return model

    def _plan_start(self, progress: Progress, rng: np.random.Generator) -> tuple[Array, Indices]:
        finished, space = progress.finished, self._problem.space
        sites, runs = self._start(progress.unspent)
        if progress.cancelled.ids.size:  # only replace what was lost
            have = [len(distinct(finished.x[finished.level == level])) for level in range(self._top + 1)]
            taken, pool = np.vstack([finished.x, progress.cancelled.x]), rng.permutation(space.pool(rng))
            designs = [pool[~among(pool, taken)][: max(0, lack)] for lack in self._fewest - have]
        else:
            designs = space.start(sites.tolist(), rng)
        x = [np.tile(design, (count, 1)) for design, count in zip(designs, runs, strict=True)]
        return np.vstack(x), np.repeat(np.arange(len(x)), [len(one) for one in x])

    def _pool(self, model: Kriging, finished: Runs, rng: np.random.Generator) -> tuple[Array, Array]:
        """The best sites so far, and points near them and all over."""
        sites = distinct(finished.x)
        leaders = sites[np.argsort(model.predict(sites), kind="stable")[:_LEADERS]]
        return leaders, self._problem.space.pool(rng, leaders[:_CENTRES])

    def _shortlist(self, model: Kriging, progress: Progress, rng: np.random.Generator) -> Array:
        """The leaders; the points of most expected improvement; and, for variety, the best under random optimism."""
        leaders, pool = self._pool(model, progress.finished, rng)
        pool = pool[~among(pool, progress.cancelled.x)]
        belief = belief_at(model, np.vstack([leaders[:1], pool]), None)
        mean, sd = belief.mean[1:].cpu(), belief.variance[1:].clamp_min(1e-300).sqrt().cpu()
        scores = -log_improvement(belief.mean[0].cpu() - mean, sd), mean + sd * torch.tensor(rng.normal(size=len(sd)))
        return distinct(np.vstack([leaders, *(pool[np.argsort(score.numpy())[:_SHORTLIST]] for score in scores)]))

    def _plan_next(self, model: Kriging, progress: Progress, rng: np.random.Generator) -> tuple[Array, Indices]:
        finished, pending, costs = progress.finished, progress.pending, self._problem.costs
        points = self._shortlist(model, progress, rng)
        sites = np.bincount(view_of(model).sites.level)
        levels = [self._top, *(level for level in range(self._top) if sites[level] < _MOST_CHEAP_SITES)]
        x, level = np.tile(points, (len(levels), 1)), np.repeat(levels, len(points))
        # Runs under way will shrink the covariance. So is a cancelled one taken to, or its neighbours would be next.
        others, repeats = np.unique(
            np.vstack([np.column_stack([runs.x, runs.level]) for runs in (pending, progress.cancelled)]),
            axis=0,
            return_counts=True,
        )
        every_level = np.concatenate([level, others[:, -1].astype(np.int64)])
        mean, _, covariance, noise = belief_at(model, np.vstack([x, others[:, :-1]]), every_level, joint=True)
        assert covariance is not None
        assert noise is not None
        if len(others):
            covariance = observed(covariance, slice(len(x), None), noise[len(x) :] / noise.new_tensor(repeats))
        variance, noise = covariance.diagonal()[: len(x)].clamp_min(0.0), noise[: len(x)]
        worth = np.full(len(x), -np.finfo(float).max)
        for count in _LOOK_AHEAD:
            sd = (variance * (1 + 1e-9) + noise / count + 1e-12 * variance.max()).clamp_min(1e-300).sqrt()
            gain = log_knowledge_gradient(mean[: len(points)], covariance[: len(x), : len(points)] / sd[:, None])
            cost = count * costs[level]
            worth = np.where(cost <= progress.unspent, np.fmax(worth, gain.cpu().numpy() - np.log(cost)), worth)
        allowed = np.flatnonzero(~among(x, progress.cancelled.x) | among(x, finished.x[finished.level == self._top]))
        if not len(allowed):
            return x[:0], level[:0]
        best = allowed[worth[allowed].argmax()]
        # Repeats grow with the search, so that the sites, and the cost of a step, grow only as its logarithm.
        count = 1 + int((finished.level == level[best]).sum()) // _RUNS_FOR_EACH_REPEAT
        count = self._options.replications or (count if noise[best] > 0.1 * variance[best] else 1)
        return np.tile(x[best], (count, 1)), np.full(count, level[best])

    def choose(self, finished: Runs, cancelled: Array, probability: float, rng: np.random.Generator) -> Choice | None:
        if self._runs_to_fit(finished) is None:
            return None
        model, space = self._fit(finished), self._problem.space
        best = np.vstack([*self._pool(model, finished, rng), space.survey(rng)])
        for _ in range(3):
            pool = np.vstack([best, space.pool(rng, best[:1])])
            pool = pool[~among(pool, cancelled) | among(pool, finished.x)]
            mean, sd = model.predict(pool, return_std=True)
            best = pool[[np.argmin(mean + _CAUTION * sd)]]
        view = view_of(model)
        posterior = view.posterior(view.query(best))
        lower, upper = posterior.interval(probability)
        return Choice(best[0], float(posterior.mean[0]), (float(lower[0]), float(upper[0])), model)
