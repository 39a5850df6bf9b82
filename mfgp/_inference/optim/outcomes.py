"""Build a job's outcome from the quantities at its optimum, whether torch or the compiled code found them."""

import math
from typing import NamedTuple

import numpy as np

from mfgp._base.arrays import Array
from mfgp._inference.data import ScaledData
from mfgp._inference.optim.jobs import Job, Outcome, Residuals


class Optimum(NamedTuple):
    log_likelihood: float
    log_objective: float
    beta: Array
    information: Array
    jitter: float
    by_site: Array  # (3, n), as `ExactSolver.by_site`


def best_start(values: Array) -> int:
    """Pick the start with the lowest value. Near ties go to the earlier start, so that rounding does not decide."""
    return int(np.argmin(values + 1e-4 * np.arange(len(values)))) if len(values) > 1 else 0


def outcome_of(job: Job, theta: Array, converged: bool, optimum: Optimum) -> Outcome | None:
    """Build a job's outcome, with its log evidence and residuals. Returns None if a quantity is not finite."""
    likelihood, evidence, beta, information, jitter, by_site = optimum
    if not math.isfinite(evidence + information.sum()):
        return None
    if job.method.objective == "map" and job.below is None:
        both, free = (
            np.array([job.prior.precision + information, job.prior.precision]),
            job.prior.lower < job.prior.upper,
        )
        posterior, prior = np.linalg.slogdet(both if free.all() else both[:, free][:, :, free])[1]
        evidence -= 0.5 * (posterior - prior)
    residuals = _residuals(job.design, *by_site)
    return Outcome(theta, converged, float(likelihood), float(evidence), beta, information, float(jitter), residuals)


def _residuals(design: ScaledData, alpha: Array, precision: Array, noise: Array) -> Residuals:
    alone = precision < 1e-12  # a site that alone fixes a coefficient
    variance, known, fitted = 1 / np.where(alone, np.inf, precision), design.noise, noise * alpha
    # One with a diagonal of its own is the error of a lower level's prediction, and so a part of the mean.
    if design.noise_cov is not None and not design.noise_cov.diagonal().any():
        fitted = fitted + design.noise_cov @ alpha
    parts = -known * alpha, known - known**2 * precision * ~alone, alpha * variance, variance, fitted
    return Residuals(*(parts if design.direction is None else (part[~design.direction.any(axis=1)] for part in parts)))
