"""Hyperparameter searches, run together in batches.

A fit is a generator that yields the jobs it needs and is sent their outcomes. `run` drives any number of fits at
once and hands their jobs over together, whether they are restarts, candidates or different data sets.
"""

from collections.abc import Callable, Generator, Hashable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import numpy as np
import torch

from mfgp._base.arrays import Array
from mfgp._inference.architecture import Architecture
from mfgp._inference.data import ScaledData
from mfgp._inference.optim.priors import Prior

Result = TypeVar("Result")


class Method(NamedTuple):
    objective: str  # "ml", "reml" or "map"
    optimizer: str  # "lbfgs" or "adam"
    max_iter: int
    device: torch.device
    roams: bool = False  # whether a few small jobs may go to the CPU instead


class Below(NamedTuple):
    """The level below, at the same sites. A job that has it fits y - rho * below.y, with rho last in `theta`."""

    y: Array
    noise: Array
    shared_noise: Array  # the covariance of the two levels' noise


@dataclass(frozen=True)
class Job:
    architecture: Architecture
    design: ScaledData
    prior: Prior
    starts: Array  # (restarts, P)
    method: Method
    tolerance: float  # in nats
    metric: Array | None = None  # a guess at the inverse Hessian
    below: Below | None = None
    smooth: bool = False  # whether to fill in `Outcome.residuals`

    @property
    def moves(self) -> bool:
        """Whether there is anything to optimise."""
        return bool(self.method.max_iter and (self.prior.lower < self.prior.upper).any())

    @property
    def entries(self) -> int:
        """Of the covariances of all its starts."""
        return len(self.starts) * len(self.design.y) ** 2

    def batch_key(self) -> Hashable:
        size_class = int(2 * np.log2(max(len(self.design.y), 16)))  # bounds the cost of padding
        optional = (self.metric, self.below, self.design.direction, self.design.noise_cov)
        absent = tuple(part is None for part in optional)
        return self.architecture, self.prior.densities, self.method, self.smooth, size_class, absent


class Residuals(NamedTuple):
    """An (n,) array each, for the observed values."""

    less_known_noise: Array  # the posterior mean of minus the known noise
    known_noise_variance: Array  # its posterior variance
    left_out: Array  # the observation less its prediction from the others
    left_out_variance: Array
    fitted: Array  # the observation less the posterior mean there


class Outcome(NamedTuple):
    theta: Array
    converged: bool
    log_likelihood: float
    log_evidence: float  # the objective's optimum, by Laplace's method under MAP
    beta: Array
    information: Array
    jitter: float  # 0 unless it made a difference
    residuals: Residuals | None = None


Fitting = Generator[list[Job], list[Outcome], Result]
Solve = Callable[[Sequence[Job]], Sequence[Outcome | Exception]]


def run(fits: Sequence[Fitting[Result]], solve: Solve) -> list[Result | Exception]:
    """Drive the fits to their ends. One that raises gives its exception, and the rest go on."""
    results: dict[int, Result | Exception] = {}
    answers: dict[int, list[Outcome | Exception] | None] = dict.fromkeys(range(len(fits)))
    while answers:
        asked: dict[int, list[Job]] = {}
        for index, answer in answers.items():
            failure = next((outcome for outcome in answer or () if isinstance(outcome, Exception)), None)
            try:
                asked[index] = fits[index].throw(failure) if failure else fits[index].send(answer)  # type: ignore[arg-type]
            except StopIteration as finished:
                results[index] = finished.value
            except Exception as error:
                results[index] = error
        outcomes = iter(solve([job for jobs in asked.values() for job in jobs]))
        answers = {index: [next(outcomes) for _ in jobs] for index, jobs in asked.items()}
    return [results[index] for index in range(len(fits))]


def together(fits: Sequence[Fitting[Result]]) -> Fitting[list[Result]]:
    """Several fits as one, so that their jobs share batches."""
    results: dict[int, Result] = {}
    answers: dict[int, list[Outcome] | None] = dict.fromkeys(range(len(fits)))
    while answers:
        asked = {}
        for index, answer in answers.items():
            try:
                asked[index] = fits[index].send(answer)  # type: ignore[arg-type]
            except StopIteration as finished:
                results[index] = finished.value
        outcomes = iter((yield [job for jobs in asked.values() for job in jobs]) if asked else ())
        answers = {index: [next(outcomes) for _ in jobs] for index, jobs in asked.items()}
    return [results[index] for index in range(len(fits))]
