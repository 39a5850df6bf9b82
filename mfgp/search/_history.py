"""Convert a ledger's finished runs to the `History` that the user sees."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from mfgp._base.arrays import Array
from mfgp._runner.loop import Failure
from mfgp.search._ledger import Ledger, Runs
from mfgp.search._problem import Problem
from mfgp.search._results import History


def history_of(ledger: Ledger, problem: Problem, ids: Sequence[int], least_runs: int) -> History:
    runs, goal = ledger.runs(ids), problem.goal
    level = np.array(problem.labels, dtype=None if len(set(map(type, problem.labels))) == 1 else object)[runs.level]
    eligible = runs._replace(y=np.where(problem.space.contains(runs.x), runs.y, np.nan)) if len(ids) else runs
    best_mean, best_x = running_best(eligible, len(problem.costs) - 1, least_runs)
    if problem.region.categories:
        known, best_x = ~np.isnan(best_mean), best_x.astype(object)
        best_x[known] = problem.as_array(best_x[known].astype(float))
    names = dict.fromkeys([*goal.outputs, *(name for run in ids for name in ledger.values[run])]) if goal.named else {}
    return History(
        runs.ids,
        problem.as_array(runs.x),
        level,
        runs.outputs[:, 0],
        problem.costs[runs.level].cumsum(),
        goal.signs[0] * best_mean,
        best_x,
        problem.names,
        np.array([-1 if ledger.seeds[run] is None else ledger.seeds[run] for run in ids], dtype=np.int64),
        np.array([ledger.errors.get(run, "") for run in ids], dtype=object),
        {name: np.array([ledger.values[run].get(name, np.nan) for run in ids]) for name in names},
    )


def results_in(history: History) -> list[Any]:
    """Give each run's result as the simulator gave it."""
    rows = range(len(history))
    outputs = [{name: column[row] for name, column in history.outputs.items()} for row in rows]
    errors = [""] * len(history) if history.error is None else history.error
    return [Failure(errors[row]) if errors[row] else outputs[row] or history.y[row] for row in rows]


def running_best(runs: Runs, top: int, least_runs: int) -> tuple[Array, Array]:
    """Find the lowest top-level sample mean after each run, and its point. A point needs `least_runs` runs to count."""
    points, site = np.unique(runs.x, axis=0, return_inverse=True)
    total, count, mean = np.zeros(len(points)), np.zeros(len(points)), np.full(len(points), np.inf)
    best_mean, best_x = np.full(len(runs.y), np.nan), np.full(runs.x.shape, np.nan)
    for row, place in enumerate(site.ravel()):
        if runs.level[row] == top and not np.isnan(runs.y[row]):
            total[place] += runs.y[row]
            count[place] += 1
            if count[place] >= least_runs:
                mean[place] = total[place] / count[place]
        best = mean.argmin()
        if mean[best] < np.inf:
            best_mean[row], best_x[row] = mean[best], points[best]
    return best_mean, best_x
