"""The job of optimising one model's hyperparameters, and its outcome."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch

from mfgp._base.arrays import Array
from mfgp._inference.architecture import Architecture
from mfgp._inference.data import ScaledData
from mfgp._inference.optim.priors import Prior


class Method(NamedTuple):
    objective: str  # "ml", "reml" or "map"
    optimizer: str  # "lbfgs" or "adam"
    max_iter: int
    device: torch.device
    roams: bool = False  # whether a few small jobs may go to the CPU instead


class Below(NamedTuple):
    """The data of the level below at the same sites.

    A job that has them fits y - rho * below.y, with rho last in `theta`.
    """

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

    @property
    def moves(self) -> bool:
        """Whether there is anything to optimise."""
        return bool(self.method.max_iter and (self.prior.lower < self.prior.upper).any())

    @property
    def entries(self) -> int:
        """The total number of entries in the covariance matrices of all the starts, as a measure of the work."""
        return len(self.starts) * len(self.design.y) ** 2

    def batch_key(self) -> Hashable:
        size_class = int(2 * np.log2(max(len(self.design.y), 16)))  # bounds the cost of padding
        optional = (self.metric, self.below, self.design.direction, self.design.noise_cov)
        absent = tuple(part is None for part in optional)
        return self.architecture, self.prior.densities, self.method, size_class, absent


class Residuals(NamedTuple):
    """The residuals of the observed values at the optimum, each of shape (n,)."""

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
    residuals: Residuals
