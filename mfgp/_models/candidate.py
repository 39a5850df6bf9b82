"""One structure and one transform with fitted hyperparameters. A fitted model is a weighted set of these."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mfgp._base.arrays import Array
from mfgp._data.limits import NO_LIMITS, Limits
from mfgp._data.scaling import Scaling
from mfgp._data.sites import Sites
from mfgp._inference.architecture import Architecture
from mfgp._inference.solvers.base import Solver
from mfgp._inference.solvers.exact import ExactSolver
from mfgp._models.hyperparameters import beta_map, by_level, in_user_units
from mfgp._models.structures import Structure
from mfgp._models.working import Family, Working


@dataclass(frozen=True)
class Candidate:
    structure: Structure
    scaling: Scaling
    architecture: Architecture
    theta: Array
    free: NDArray[np.bool_]
    spread: Array | None  # a root of the covariance of `theta`; None for plug-in intervals
    widening: Array  # added to `theta` for prediction: from the mode of each variance towards its mean
    beta: Array
    log_likelihood: float  # in the user's units, as is the evidence
    log_evidence: float
    weight: float = 1.0
    family: Family = None
    limits: Limits = NO_LIMITS
    working: Working | None = None  # None takes the link at each observed value
    trend_doubt: float = 0.0  # as in `Conditioning`
    solver: type[Solver] = ExactSolver
    solver_state: Mapping[str, Array] = field(default_factory=dict)

    def describe(self) -> str:
        return self.structure.describe() + ", log inputs" * bool(self.scaling.x_floor.any())

    @property
    def values(self) -> Array:
        """`theta` in the user's units."""
        return in_user_units(self.architecture, self.scaling, self.theta)

    @property
    def hyperparameters(self) -> list[dict[str, Any]]:
        return by_level(self.architecture, self.scaling, self.theta)

    @property
    def rho(self) -> Array:
        return self.values[self.architecture.rho]

    @property
    def coefficients(self) -> Array:
        """`beta` in the user's units."""
        matrix, shift = beta_map(self.architecture, self.scaling, self.theta)
        return matrix @ self.beta + shift

    def information_criteria(self, sites: Sites) -> tuple[float, float]:
        """AIC and BIC."""
        deviance, count = -2 * self.log_likelihood, len(self.beta) + int(self.free.sum())
        return deviance + 2 * count, deviance + count * float(np.log(len(sites) + sites.gradient_count))
