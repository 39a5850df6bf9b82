"""Solve small jobs on a CPU in a few calls to compiled code, where torch would spend its time on dispatch."""

import math
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from mfgp._base.arrays import Array, Indices
from mfgp._base.columns import BELOW
from mfgp._inference import compiled
from mfgp._inference.architecture import Architecture
from mfgp._inference.compiled.threads import on_threads
from mfgp._inference.data import BASE_JITTER
from mfgp._inference.optim.jobs import Job, Outcome
from mfgp._inference.optim.outcomes import Optimum, best_start, outcome_of

_MOST_SITES = (300, 1_500, 1_500)  # by engine. Beyond, LAPACK's threads and blocking win.
_MOST_HYPERPARAMETERS = 700
_FEWEST_SHARED_ENTRIES = 2**11  # in a job. With less, threads would mostly wait for the interpreter.


@lru_cache(maxsize=256)
def _form(architecture: Architecture) -> tuple[Indices, Indices, Indices] | None:
    """Describe a model as problem.h does: its `Form`, its `Process` rows, and the trend's levels.

    Returns None if the compiled code does not support the model.
    """
    terms, inputs, size = architecture.terms, architecture.inputs, len(architecture.keys)
    if (
        architecture.refined
        or architecture.has_geometry
        or size > _MOST_HYPERPARAMETERS
        or any(term.kernel not in compiled.PROFILES for term in terms)
    ):
        return None
    processes = []
    for term, slices in zip(terms, architecture.term_slices, strict=True):
        for first in range(inputs if term.additive else 1):
            count = 1 if term.additive else inputs + bool(term.over)
            column = -1 if term.times is None else architecture.place(term.times)
            places = slices.variance.start + first, slices.scale.start + first
            processes.append((compiled.PROFILES.index(term.kernel), term.level, first, count, column, *places))
    sizes = size, inputs + any(term.over for term in terms), architecture.levels, len(architecture.column_levels)
    bends, noises = (architecture.bend.start, inputs * architecture.warped), len(architecture.noisy_levels)
    form = *sizes, len(processes), *bends, architecture.rho.start, architecture.noise.start, noises
    return np.array(form, np.int64), np.array(processes, np.int64), np.array(architecture.column_levels, np.int64)


def takes(job: Job) -> bool:
    return (
        compiled.native is not None
        and job.method.device.type == "cpu"
        and job.method.optimizer == "lbfgs"
        and len(job.design.y) <= _MOST_SITES[compiled.fastest_engine()]
        and job.below is None
        and job.design.direction is None
        and not job.prior.densities
        and _form(job.architecture) is not None
    )


def _plain(values: Array | None) -> Array | None:
    return None if values is None else np.ascontiguousarray(values, np.float64)


def _problem(job: Job) -> tuple[Any, ...]:
    design, form, objective = job.design, _form(job.architecture), job.method.objective
    assert form is not None
    x = design.x
    if form[0][1] > job.architecture.inputs:
        x = np.column_stack([x, design.basis[:, job.architecture.place(BELOW)]])
    data = _plain(x), np.ascontiguousarray(design.level, np.int64), *map(_plain, design[2:7])
    prior = tuple(map(_plain, job.prior[:4]))
    return (
        compiled.fastest_engine(),
        form,
        len(design.y),
        data,
        prior,
        BASE_JITTER,
        objective != "ml",
        objective == "map",
    )


def solve_one(job: Job) -> Outcome | None:
    """Solve one job in compiled code. Returns None if the covariance cannot be factorised without more jitter."""
    problem, prior, size = _problem(job), job.prior, job.starts.shape[1]
    thetas = np.ascontiguousarray(np.minimum(np.maximum(job.starts, prior.lower), prior.upper), np.float64)
    values, finished = ends = np.ones((2, len(thetas)))
    if job.moves:
        compiled.native.minimise(
            problem, len(thetas), job.method.max_iter, job.tolerance, _plain(job.metric), thetas, ends
        )
    best = best_start(values)
    information, beta, figures = np.empty((size, size)), np.empty(job.design.basis.shape[1]), np.empty(2)
    by_site = np.empty((3, len(job.design.y)))
    value = compiled.native.evaluate(problem, thetas[best], None, information, beta, by_site, figures)
    if math.isinf(value):
        return None
    optimum = Optimum(figures[0], -value, beta, information, BASE_JITTER * figures[1], by_site)
    return outcome_of(job, thetas[best], bool(finished[best]), optimum)


def solve(jobs: Sequence[Job], tick: Callable[[], object]) -> list[Outcome | None]:
    def solve_and_tick(job: Job) -> Outcome | None:
        outcome = solve_one(job)
        tick()
        return outcome

    is_worth_threads = sum(job.entries for job in jobs) > _FEWEST_SHARED_ENTRIES * len(jobs)
    return on_threads(solve_and_tick, jobs, None if is_worth_threads else 1)
