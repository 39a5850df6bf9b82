"""Plan the initial design of a search, before there are enough runs for a model."""

import numpy as np

from mfgp._base.arrays import Array, Indices
from mfgp.search._failures import Success
from mfgp.search._ledger import BUDGET_ROUNDING, Progress, Runs
from mfgp.search._problem import Problem
from mfgp.search._spaces import among, categorical_inputs, distinct

_START_SHARE, _CHEAP_START_SHARE = 0.35, 0.2
_START_SITES_PER_INPUT, _CHEAP_START_SITES_PER_INPUT = 3, 8
_TRIES_OF_A_CATEGORY = 4


class Start:
    def __init__(self, problem: Problem, top_sites: int | None, replications: int | None) -> None:
        self._problem, self._top_sites, self._runs = problem, top_sites, replications or 1
        space, self._top = problem.space, len(problem.costs) - 1
        self._inputs = sum(max(len(known) - 1, 1) for known in problem.region.categories) or space.inputs
        # A level needs more sites than it has coefficients; one above another has a constant and a factor.
        fewest = [self._inputs + problem.trend.columns + 2] + [3] * self._top
        self._fewest = np.minimum(np.maximum.accumulate(fewest[::-1])[::-1], space.size).astype(np.int64)
        self.least_cost = self._cost(self._sites(0.0))

    def _cost(self, sites: Indices) -> float:
        return float(self._runs * sites @ self._problem.costs)

    def _sites(self, budget: float) -> Indices:
        """Choose each level's number of initial sites for a budget. A budget of 0 gives the fewest possible."""
        problem, fewest = self._problem, self._fewest
        share = np.array([_CHEAP_START_SHARE / max(self._top, 1)] * self._top + [_START_SHARE])
        each = np.array([_CHEAP_START_SITES_PER_INPUT] * self._top + [_START_SITES_PER_INPUT])
        affordable = share * budget / problem.costs / self._runs
        sites = np.maximum(np.minimum(each * (self._inputs + 1), affordable), fewest).astype(np.int64)
        if self._top_sites is not None:
            sites[-1] = max(self._top_sites, fewest[-1])
        sites = np.minimum(np.maximum.accumulate(sites[::-1])[::-1], problem.space.size).astype(np.int64)
        return self._sites(0.0) if 0 < budget < self._cost(sites) else sites

    def cost_for(self, budget: float) -> float:
        return self._cost(self._sites(budget)) * BUDGET_ROUNDING

    def runs_to_fit(self, finished: Runs) -> int | None:
        """Count the first runs that give every level enough sites for a model. Returns None if they all do not."""
        first = np.sort(np.unique(np.column_stack([finished.level, finished.x]), axis=0, return_index=True)[1])
        rows = [first[finished.level[first] == level] for level in range(self._top + 1)]
        if any(len(mine) < fewest for mine, fewest in zip(rows, self._fewest, strict=True)):
            return None
        return 1 + max(int(mine[fewest - 1]) for mine, fewest in zip(rows, self._fewest, strict=True))

    def plan(self, progress: Progress, rng: np.random.Generator) -> tuple[Array, Indices]:
        finished, space = progress.finished, self._problem.space
        if progress.lost.ids.size:  # only replace the failed and cancelled runs
            have = [len(distinct(finished.x[finished.level == level])) for level in range(self._top + 1)]
            pool = self._promising(progress, rng)
            designs = [pool[: max(0, lack)] for lack in self._fewest - have]
        else:
            designs = space.start(self._sites(progress.unspent).tolist(), rng)
        x = [np.tile(design, (self._runs, 1)) for design in designs]
        return np.vstack(x), np.repeat(np.arange(len(x)), [len(one) for one in x])

    def _promising(self, progress: Progress, rng: np.random.Generator) -> Array:
        """Draw new points in a random order that favours those likely to give a result."""
        pool = self._problem.space.pool(rng)
        pool = pool[~among(pool, np.vstack([progress.finished.x, progress.lost.x]))]
        chance = Success(self._problem.region, progress.finished.x, progress.lost.x).chance(pool)
        return pool[np.argsort(-4 * np.log(chance + 1e-300) - rng.gumbel(size=len(pool)))]

    def of_an_unseen_category(self, progress: Progress, rng: np.random.Generator) -> Array:
        """Pick one point of a category that has no result yet, or no point if there is no such category.

        A model knows nothing of such a category, so it is tried a few times before it is given up.
        """
        pool = self._problem.space.survey(rng)
        known = np.vstack([progress.finished.x, progress.pending.x])
        for place in categorical_inputs(self._problem.region):
            for code in np.setdiff1d(pool[:, place], known[:, place]):
                rest = pool[(pool[:, place] == code) & ~among(pool, progress.lost.x)]
                if len(rest) and (progress.lost.x[:, place] == code).sum() < _TRIES_OF_A_CATEGORY:
                    return rest[rng.integers(len(rest), size=1)]
        return pool[:0]
