"""Take one step of the default method, which chooses the run with the greatest knowledge gradient per unit cost."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from torch import Tensor

from mfgp._base.arrays import Array, Indices
from mfgp._models.fitted import FittedKriging
from mfgp._models.queries import Query
from mfgp.search._failures import Success
from mfgp.search._knowledge import Belief, averaged, belief_at, log_knowledge_gradient, observed
from mfgp.search._ledger import Progress
from mfgp.search._lookahead import Marginal, expected_gain, fantasies
from mfgp.search._problem import Problem
from mfgp.search._repeats import repeats_differ, seems_noisy
from mfgp.search._shortlist import Survey, unexplained_share
from mfgp.search._spaces import among, categorical_inputs, distinct
from mfgp.search._utility import Utility, directions

_CENTRES, _DIRECTIONS, _SPARE_POINTS = 5, 8, 50
_MOST_AVERAGED, _MOST_NODES = 300, 600  # settings in a pool, and their nodes in a shortlist
_CONFIRMATION = 1e-3  # a utility
_CYCLE = 6  # while the search explores, one step in this many uses the knowledge gradient alone
_LEAST_LEFT_TO_EXPLORE = 0.9  # the unspent budget over the spent one, below which exploration stops
# One noisy run can be worth almost nothing where several are worth much, so a point is judged by its best batch.
_LOOK_AHEAD = (1, 4, 16)
_RUNS_FOR_EACH_REPEAT = 50
_MOST_CHEAP_SITES = 300
# A new point's least probability of success, over that of the safest, by how many of the last four runs failed.
_LEAST_CHANCE = (0.05, 0.1, 0.4, 0.8, 0.98)
_WORTH_A_FIRST_REPEAT = np.log(1e-3)  # the least log gain, relative to the objective's range


def modelled(x: Array, finished: Array, problem: Problem) -> np.ndarray:
    """Say for each point whether all its categories occur in the finished runs."""
    coded = categorical_inputs(problem.region)
    return np.all([np.ones(len(x), dtype=bool), *(np.isin(x[:, j], finished[:, j]) for j in coded)], axis=0)


@dataclass
class Step:
    problem: Problem
    views: Sequence[FittedKriging]  # of the goal's outputs
    progress: Progress
    rng: np.random.Generator
    replications: int | None

    @cached_property
    def _success(self) -> Success:
        return Success(self.problem.region, self.progress.finished.x, self.progress.lost.x)

    @property
    def _is_plain(self) -> bool:
        """Whether the knowledge gradient has its closed form."""
        return self.problem.goal.is_plain and self._success.is_certain

    def _query(self, x: Array, level: Indices | None = None) -> Query:
        labels = None if level is None else [self.problem.labels[index] for index in level]
        return self.views[0].query(self.problem.table(x), labels)

    def _beliefs_at(self, x: Array, level: Indices, settings: int, *, joint: bool = False) -> list[Belief]:
        """Predict each output. The first points are `settings`, which are averaged over any conditions that vary."""
        conditions = self.problem.conditions
        if not conditions.vary:
            query = self._query(x, level)
            return [belief_at(view, query, joint=joint) for view in self.views]
        nodes = conditions.at_nodes(x[:settings])
        query = self._query(np.vstack([nodes, x[settings:]]), np.r_[np.full(len(nodes), level[0]), level[settings:]])
        return [averaged(belief_at(view, query, joint=joint), conditions, settings) for view in self.views]

    @cached_property
    def _weights(self) -> Array:
        return directions(len(self.problem.goal.signs), _DIRECTIONS, self.rng)

    def _survey(self, x: Array) -> Survey:
        outputs = list(map(Marginal.of, self._beliefs_at(x, np.full(len(x), len(self.problem.costs) - 1), len(x))))
        return Survey(self.problem.goal, outputs, self._success.chance(x), self._weights)

    def _pool(self, centres: Array | None) -> Array:
        """Draw candidate points, leaving out those that have failed or are likely to."""
        (finished, _, lost, planned, _), pool = self.progress, self.problem.space.pool(self.rng, centres)
        if self.problem.conditions.vary:
            pool = distinct(self.problem.conditions.pinned(self.rng.permutation(pool)))[:_MOST_AVERAGED]
        pool = pool[~among(pool, lost.x) & modelled(pool, finished.x, self.problem)]
        if self._success.is_certain:
            return pool
        chance, least = self._success.chance(pool), _LEAST_CHANCE[(lost.ids > planned - len(_LEAST_CHANCE)).sum()]
        return pool[chance >= least * chance[~among(pool, finished.x)].max(initial=0.0)]

    def _shortlist(self) -> tuple[Array, Utility | None, bool]:
        """Choose the points to compare.

        Returns them, the utility (None if the knowledge gradient has its closed form), and whether this is an
        exploratory step, which must run the first point.
        """
        (finished, pending, lost, planned, unspent), costs = self.progress, self.problem.costs
        sites = distinct(self.problem.conditions.pinned(finished.x))
        feasible = sites[self.problem.space.contains(sites)]  # runs that were added may lie outside
        feasible = feasible if len(feasible) else self._pool(None)
        x = distinct(np.vstack([feasible, self._pool(feasible[self._survey(feasible).incumbents(_CENTRES)])]))
        survey, explored = self._survey(x), None
        rows = survey.plain_shortlist(len(feasible), self.rng) if self._is_plain else survey.shortlist(self.rng)
        # The knowledge gradient looks one step ahead, and so undervalues a find that later runs could build on.
        if planned % _CYCLE and unspent > _LEAST_LEFT_TO_EXPLORE * costs[finished.level].sum():
            region = self.problem.region
            unexplained = unexplained_share(region.in_cube(x), region.in_cube(np.vstack([sites, pending.x, lost.x])))
            # A category may look poor only because its optimum is not yet found, so each is compared with its own best.
            coded = categorical_inputs(region)
            group = x[:, self.rng.choice(coded)] if coded else np.zeros(len(x))
            explored = survey.exploratory_point(unexplained, group.astype(np.int64), self.rng)
        if self.problem.conditions.vary:
            most = max(_MOST_NODES // len(self.problem.conditions.weights), 2 * _CENTRES)
            rows = np.unique(np.r_[survey.incumbents(_CENTRES), self.rng.permutation(rows)[: most - _CENTRES]])
        rows = rows if explored is None else np.r_[explored, rows[rows != explored]]
        return x[rows], None if self._is_plain else survey.utility, explored is not None

    def _beliefs(self, x: Array, level: Indices, settings: int) -> list[Belief]:
        """Compute each output's joint posterior at some runs, with its covariance conditioned on the pending runs.

        Failed and cancelled runs are conditioned on too. Otherwise the variance near them would stay high, and their
        neighbours would be chosen next.
        """
        rows = np.vstack(
            [np.column_stack([runs.x, runs.level]) for runs in (self.progress.pending, self.progress.lost)]
        )
        rows = rows[modelled(rows, self.progress.finished.x, self.problem)]
        others, repeats = np.unique(rows, axis=0, return_counts=True)
        every, beliefs = (np.vstack([x, others[:, :-1]]), np.r_[level, others[:, -1].astype(np.int64)]), []
        for mean, _, joint, noise, link in self._beliefs_at(*every, settings, joint=True):
            assert joint is not None
            assert noise is not None
            before, covariance = joint.diagonal()[: len(x)].clamp_min(0.0), joint
            if len(others):
                covariance = observed(joint, slice(len(x), None), noise[len(x) :] / noise.new_tensor(repeats))
            beliefs.append(Belief(mean[: len(x)], before, covariance[: len(x), : len(x)], noise[: len(x)], link))
        return beliefs

    def _log_gains(self, points: Array, beliefs: Sequence[Belief], utility: Utility | None) -> list[Array]:
        """Compute the log knowledge gradient of each run, for each batch size in `_LOOK_AHEAD`.

        The first runs of `beliefs` are the `points` at the top level.
        """
        size, goal = len(points), self.problem.goal
        slopes = [[_slopes(belief, count)[:, :size] for belief in beliefs] for count in _LOOK_AHEAD]
        if utility is None:
            return [
                log_knowledge_gradient(goal.signs[0] * beliefs[0].mean[:size], one).cpu().numpy() for (one,) in slopes
            ]
        outputs = [Marginal.of(one._replace(mean=one.mean[:size], variance=one.variance[:size])) for one in beliefs]
        own, scores = np.arange(len(beliefs[0].mean)) % size, fantasies(len(beliefs), self.rng)
        success = self._success.chance(points)
        gains = [
            expected_gain(
                goal, outputs, [part.cpu().numpy() for part in one], success, own, utility, self._weights, scores
            )
            for one in slopes
        ]
        # Where no outcome would change the choice, the least known point is the likeliest to surprise.
        uncertainty = sum((one.abs().amax(1) / (one.abs().max() + 1e-300)).cpu().numpy() for one in slopes[0])
        # Runs that agree by chance make a setting look exact, so a choice that rests on some is worth a few more.
        best = np.unique(Survey(goal, outputs, success, self._weights).incumbents(1))
        made = np.array([among(self.progress.finished.x, points[[row]]).sum() for row in best])
        to_confirm = np.bincount(best, _CONFIRMATION * (made > 1) / (1 + made) ** 2, len(own))
        gains = [gain + to_confirm for gain in gains]
        return [np.log(gain + 1e-12 * uncertainty * success[own] + 1e-300) for gain in gains]

    def plan(self) -> tuple[Array, Indices]:
        """Choose the next point and level. Returns a row for each replication, or no rows if nothing is left to run."""
        (finished, pending, lost, _, unspent), costs = self.progress, self.problem.costs
        (points, utility, explores), conditions = self._shortlist(), self.problem.conditions
        top, sites = len(costs) - 1, np.bincount(self.views[0].sites.level)
        levels = [top, *(level for level in range(top) if sites[level] < _MOST_CHEAP_SITES)]
        noisy = {level: bool(self.replications) or repeats_differ(finished, level) for level in levels}
        taken = finished.and_then(pending)
        if not (noisy[top] or conditions.vary) and among(points, taken.x[taken.level == top]).all():
            pool = self._pool(None)
            points = np.vstack([points, pool[~among(pool, taken.x[taken.level == top])][:_SPARE_POINTS]])
        x, level = np.tile(points, (len(levels), 1)), np.repeat(levels, len(points))
        is_run = np.ones(len(x), dtype=bool)
        if conditions.vary:  # the settings come first, and then runs of them, each under some conditions
            drawn = self.problem.region.snapped(conditions.drawn(x, self.rng))
            x = np.vstack([points, np.where(self.problem.space.contains(drawn)[:, None], drawn, x)])
            level, is_run = np.r_[level[: len(points)], level], np.r_[~is_run[: len(points)], is_run]
        beliefs, worth = self._beliefs(x, level, len(points)), np.full(len(x), -np.finfo(float).max)
        for count, gain in zip(_LOOK_AHEAD, self._log_gains(points, beliefs, utility), strict=True):
            cost = count * costs[level]
            worth = np.where(cost <= unspent, np.fmax(worth, gain - np.log(cost)), worth)
        is_new = ~among(np.column_stack([x, level]), np.column_stack([taken.x, taken.level]))
        allowed = is_run & (~among(x, lost.x) | among(x, finished.x[finished.level == top]))
        may_repeat = np.isin(level, [one for one in levels if noisy[one]])
        # A replication is wasted on a deterministic simulator. So until a level is known to be noisy, a replication
        # must be worth clearly more than any new point, or be the only run left.
        spread = np.ptp(beliefs[0].link.forward(finished.outputs[:, 0])) if utility is None else 1.0
        best_new = worth[allowed & is_new].max(initial=-np.inf)
        promising = worth > max(best_new + np.log(1.5), _WORTH_A_FIRST_REPEAT + np.log(spread / costs[-1] + 1e-300))
        is_last = not (allowed & is_new).any() and not len(pending.y)
        for one in (one for one in levels if noisy[one] is None):
            may_repeat |= (level == one) & (is_last | (promising & seems_noisy(self.views, one)))
        rows = np.flatnonzero(allowed & (is_new | may_repeat))
        rows = rows[rows % len(points) == 0] if explores else rows
        if not len(rows):
            return x[:0], level[:0]
        best = rows[worth[rows].argmax()]
        # Replications grow with the number of runs, so that the number of sites grows only as its logarithm.
        count = 1 + int((finished.level == level[best]).sum()) // _RUNS_FOR_EACH_REPEAT
        noise_matters = any(one.noise is not None and one.noise[best] > 0.1 * one.variance[best] for one in beliefs)
        count = self.replications or (count if noise_matters and not explores and noisy[level[best]] else 1)
        return np.tile(x[best], (count, 1)), np.full(count, level[best])


def _slopes(belief: Belief, count: int) -> Tensor:
    """Compute how far each posterior mean moves if the mean of `count` runs is one sd above its prediction.

    The result has shape (runs, points).
    """
    assert belief.covariance is not None
    assert belief.noise is not None
    variance = belief.covariance.diagonal().clamp_min(0.0)
    sd = (variance * (1 + 1e-9) + belief.noise / count + 1e-12 * variance.max()).clamp_min(1e-300).sqrt()
    return belief.covariance / sd[:, None]
