"""Solve a batch of similar optimisation jobs in torch, on their device."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from mfgp._base.arrays import Array, Indices
from mfgp._base.errors import InputError
from mfgp._inference.data import BASE_JITTER, send, stack, to_device, to_host
from mfgp._inference.memory import entries_at_once
from mfgp._inference.optim.jobs import Job, Outcome
from mfgp._inference.optim.objectives import BatchObjective
from mfgp._inference.optim.outcomes import Optimum, best_start, outcome_of
from mfgp._inference.optim.race import race
from mfgp._inference.solvers.exact import NOT_DEFINITE, ExactSolver
from mfgp._inference.solvers.threads import for_small_work

_BATCH_ENTRIES_ON_CPU = 2**20
_JITTERS = (BASE_JITTER, 1e-8, 1e-5)


def solve(jobs: Sequence[Job], tick: Callable[[], object]) -> list[Outcome | Exception]:
    """Solve the jobs, and return each one's outcome or error. `tick` is called after every step of the optimiser."""
    first = jobs[0]
    most = entries_at_once(first.method.device, _BATCH_ENTRIES_ON_CPU, copies=6)
    members = max(1, most // len(first.design.y) ** 2)
    size = max(1, members // len(first.starts))
    entries = sum(job.entries for job in jobs)
    with torch.inference_mode(False), torch.no_grad(), for_small_work(entries, first.method.device):
        return [
            outcome
            for start in range(0, len(jobs), size)
            for outcome in _solve_or_separate(jobs[start : start + size], members, tick)
        ]


def _solve_or_separate(jobs: Sequence[Job], members: int, tick: Callable[[], object]) -> list[Outcome | Exception]:
    results: list[Outcome | Exception] = []
    for job, outcome in zip(jobs, _solve(jobs, members, BASE_JITTER, tick), strict=True):
        retries = (_solve([job], members, jitter, tick)[0] for jitter in _JITTERS[len(jobs) == 1 :])
        solved = outcome or next(filter(None, retries), None)
        results.append(solved or InputError(NOT_DEFINITE))
    return results


def objective_of(jobs: Sequence[Job], jitter: float) -> BatchObjective:
    first = jobs[0]
    device = first.method.device
    problem = replace(stack([job.design for job in jobs], first.architecture.levels, device), jitter=jitter)
    below = None
    if first.below is not None:
        width = problem.y.shape[1]
        below = to_device(
            [np.pad(np.array(job.below), ((0, 0), (0, width - len(job.design.y)))) for job in jobs], device
        )
    centre = to_device([job.prior.centre for job in jobs], device)
    precision = to_device([job.prior.precision for job in jobs], device)
    return BatchObjective(
        first.architecture, problem, first.method.objective, centre, precision, first.prior.densities, below
    )


def _solve(jobs: Sequence[Job], members: int, jitter: float, tick: Callable[[], object]) -> list[Outcome | None]:
    objective = objective_of(jobs, jitter)
    owners = np.repeat(np.arange(len(jobs)), [len(job.starts) for job in jobs])
    starts = np.concatenate([np.clip(job.starts, job.prior.lower, job.prior.upper) for job in jobs])
    value, converged = np.zeros(len(starts)), np.ones(len(starts), dtype=bool)
    if any(job.moves for job in jobs):
        for first in range(0, len(starts), members):
            part = slice(first, first + members)
            starts[part], value[part], converged[part] = _minimise(jobs, objective, owners[part], starts[part], tick)
    firsts = np.searchsorted(owners, np.arange(len(jobs)))
    best = firsts + np.array([best_start(own) for own in np.split(value, firsts[1:])], dtype=np.int64)
    outcomes = _analyse(jobs, objective, starts[best], converged[best])
    return [outcome if math.isfinite(value[index]) else None for outcome, index in zip(outcomes, best, strict=True)]


def _minimise(
    jobs: Sequence[Job], objective: BatchObjective, owners: Indices, starts: Array, tick: Callable[[], object]
) -> tuple[Array, Array, Array]:
    method = jobs[0].method
    owner = send(torch.from_numpy(owners), method.device)

    def by_member(values: list[Array]) -> Tensor:
        return to_device(values, method.device)[owner]

    lower, upper = by_member([job.prior.lower for job in jobs]), by_member([job.prior.upper for job in jobs])
    tolerance = by_member([np.array(job.tolerance) for job in jobs])
    metrics = [job.metric for job in jobs if job.metric is not None]
    box, metric = (to_device(starts, method.device), lower, upper), by_member(metrics) if metrics else None
    # Inference mode spares the bookkeeping that is much of a small problem's cost.
    with torch.inference_mode(objective.has_closed_form and not objective.densities), torch.no_grad():
        rivals = owner if len(np.unique(owners)) < len(owners) else None
        theta, value, done = to_host(*race(objective.members(owner), method, rivals, box, tolerance, metric, tick))
    return theta.numpy(), value.numpy(), done.numpy()


def _analyse(jobs: Sequence[Job], objective: BatchObjective, thetas: Array, converged: Array) -> list[Outcome | None]:
    theta = to_device(thetas, jobs[0].method.device)
    posterior = ExactSolver(objective.architecture, *objective.problem_at(theta))
    optimum = posterior.log_likelihood(restricted=objective.name != "ml")
    if objective.name == "map":
        optimum = optimum - objective.penalty(theta)[0]
    optimum = optimum.masked_fill(posterior.failed, math.nan)
    parts = posterior.log_likelihood(), optimum, posterior.beta, posterior.information(), posterior.needed_jitter()
    fetched = to_host(objective.problem.points.mix.sum(-1), posterior.by_site(), *parts)
    is_site, by_row, *figures = (one.numpy() for one in fetched)
    optima = map(Optimum, *figures, [part[:, rows > 0] for part, rows in zip(by_row, is_site, strict=True)])
    return list(map(outcome_of, jobs, thetas, converged.tolist(), optima))
