"""One model with its fitted hyperparameters. A fitted `Kriging` is a weighted set of these."""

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
from mfgp._models.mixture.draws import Integral
from mfgp._models.spec.hyperparameters import beta_map, by_level, in_user_units
from mfgp._models.spec.model_spec import ModelSpec, Relation
from mfgp._models.spec.working import Family, Working


@dataclass(frozen=True)
class Candidate:
    spec: ModelSpec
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
    limits: Limits = NO_LIMITS
    working: Working | None = None  # None takes the link at each observed value
    trend_doubt: float = 0.0  # as in `Conditioning`
    solver: type[Solver] = ExactSolver
    solver_state: Mapping[str, Array] = field(default_factory=dict)
    integral: Integral | None = None  # if set, it makes the predictions, and the estimates above only describe it

    @property
    def family(self) -> Family:
        return self.spec.likelihood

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
    def ignores_level_below(self) -> bool:
        return self.spec.relation is Relation.ALONE or (self.spec.relation is Relation.JOINT and 0 in self.rho[-1:])

    @property
    def coefficients(self) -> Array:
        """`beta` in the user's units."""
        matrix, shift = beta_map(self.architecture, self.scaling, self.theta)
        return matrix @ self.beta + shift

    @property
    def draw_count(self) -> int:
        return 0 if self.integral is None else len(self.integral.draws.constant)

    @property
    def parameter_count(self) -> int:
        return len(self.beta) + int(self.free.sum())


def information_criteria(log_likelihood: float, parameter_count: int, sites: Sites) -> tuple[float, float]:
    """Compute AIC and BIC."""
    deviance, rows = -2 * log_likelihood, len(sites) + sites.gradient_count
    return deviance + 2 * parameter_count, deviance + parameter_count * float(np.log(rows))
