"""Optimise a batch of restarts together, and drop those that can no longer win."""

from collections.abc import Callable

import torch
from torch import Tensor

from mfgp._inference.optim.jobs import Method
from mfgp._inference.optim.objectives import BatchObjective
from mfgp._inference.optim.optimizers import Adam, Lbfgs, Minimiser
from mfgp._inference.solvers.exact import ExactSolver
from mfgp._inference.solvers.linalg import try_cholesky

_STEPS_BETWEEN_CHECKS = 2  # each check waits for the device
_SAME_BASIN = 0.5  # the largest difference in any hyperparameter
_FIRST_JUDGEMENT = 6
_STEPS_TO_CATCH_UP = 20


def _curvature_guess(objective: BatchObjective, theta: Tensor, free: Tensor) -> Tensor:
    """Approximate the inverse Hessian from the average information and the prior, for L-BFGS to start with."""
    information = ExactSolver(objective.architecture, theta, objective.problem).information().nan_to_num()
    pairs = free[:, :, None] & free[:, None, :]
    root, is_singular = try_cholesky((information + objective.precision) * pairs + torch.diag_embed(~free))
    unit = torch.eye(theta.shape[1], dtype=theta.dtype, device=theta.device)
    return torch.cholesky_inverse(torch.where(is_singular[:, None, None], unit, root))


def race(
    objective: BatchObjective,
    method: Method,
    owner: Tensor | None,
    box: tuple[Tensor, Tensor, Tensor],
    tolerance: Tensor,
    metric: Tensor | None,
    tick: Callable[[], object],
) -> tuple[Tensor, Tensor, Tensor]:
    """Optimise all the members, and return each one's best point, its value, and whether it finished.

    `box` is the starts with their lower and upper bounds. Members with the same `owner` are restarts of one job.
    It is None if no job has two.
    """
    starts, lower, upper = box
    minimiser: Minimiser
    if method.optimizer == "adam":
        minimiser = Adam(objective, *box, tolerance)
    else:
        if metric is None and objective.name == "map" and objective.below is None and objective.has_closed_form:
            metric = _curvature_guess(objective, starts, lower < upper)
        minimiser = Lbfgs(objective, *box, tolerance, metric)
    theta, value, done = minimiser.theta.clone(), minimiser.value.clone(), minimiser.done.clone()
    earlier = value.clone()  # two checks ago
    running = torch.arange(len(starts), device=starts.device)
    # Without a prior, optima lie in long flat valleys where a slow start may yet win.
    judged = objective.name == "map" and method.optimizer == "lbfgs"
    interval = 1 if starts.device.type == "cpu" or objective.problem.y.shape[1] >= 1000 else _STEPS_BETWEEN_CHECKS
    for step in range(1, method.max_iter + 1):
        minimiser.step(objective)
        tick()
        if step % interval and step < method.max_iter:
            continue
        pace, earlier[running] = (earlier[running] - minimiser.value) / (2 * interval), value[running]
        theta[running], value[running] = minimiser.theta, minimiser.value
        if judged and owner is not None:
            leader = _leaders(owner, value)[running]
            gap = minimiser.value - value[leader]
            following = (minimiser.theta - theta[leader]).abs().amax(-1) < _SAME_BASIN
            hopeless = (gap > 1 + _STEPS_TO_CATCH_UP * pace) & (pace > 0) & (step >= _FIRST_JUDGEMENT)
            minimiser.done = minimiser.done | ((leader != running) & (following | hopeless))
        done[running] = minimiser.done
        unfinished = (~minimiser.done).nonzero()[:, 0]
        if not len(unfinished):
            break
        if len(unfinished) < len(running):
            running, objective = running[unfinished], objective.members(unfinished)
            minimiser.keep(unfinished)
    return theta, value, done


def _leaders(owner: Tensor, value: Tensor) -> Tensor:
    """Find, for each member, the best restart of its job. `owner` must be sorted."""
    by_value = value.argsort(stable=True)
    return by_value[owner[by_value].argsort(stable=True)][torch.searchsorted(owner, owner)]
