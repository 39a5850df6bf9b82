"""Weak priors, bounds and starting points for the hyperparameters, in scaled units."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from mfgp._inference.architecture import Architecture, Key, Term
from mfgp._inference.problem import Array


class Prior(NamedTuple):
    """A Gaussian on `theta`, and a box. A hyperparameter whose bounds meet is fixed."""

    centre: Array
    precision: Array
    lower: Array
    upper: Array

    def pinned(self, values: Array) -> "Prior":
        """Fix each entry for which `values` is not NaN."""
        free = np.isnan(values)
        return self._replace(lower=np.where(free, self.lower, values), upper=np.where(free, self.upper, values))


class _Belief(NamedTuple):
    centre: float
    own_sd: float
    shared_sd: float  # of a shift common to all entries of the same name, such as a term's lengthscales
    lower: float
    upper: float


TUNE = dict(
    ls=0.5,
    ls_own=0.8,
    ls_shared=0.7,
    v0=0.0,
    v1=-2.0,
    v_sd=2.0,
    a_own=1.5,
    inter=-3.0,
    bend=1.5,
    rho=0.7,
    rho_sd=1.0,
    noise=-5.0,
    noise_sd=3.0,
    als=0.6,
    als_own=0.6,
    bend_shared=1.0,
    v1_sd=2.0,
    inter_sd=2.0,
)


def _belief(key: Key, term: Term | None, inputs: int) -> _Belief:
    if key.kind == "rho":
        return _Belief(TUNE["rho"], TUNE["rho_sd"], 0.0, -1e3, 1e3)
    if key.kind == "noise":
        return _Belief(TUNE["noise"], TUNE["noise_sd"], 0.0, math.log(1e-10), math.log(1e2))
    if key.kind == "bend":
        return _Belief(0.0, TUNE["bend"], TUNE["bend_shared"], -12.0, 12.0)
    assert term is not None
    if not isinstance(term.kernel, str) and key.kind == "raw":
        start = float(term.kernel.initial[key.entry])
        return _Belief(start, 3.0, 0.0, start - 100.0, start + 100.0)
    if key.kind == "lengthscale":
        centre = TUNE["als"] if term.additive else TUNE["ls"] * math.sqrt(inputs)
        return _Belief(
            math.log(centre),
            TUNE["als_own"] if term.additive else TUNE["ls_own"],
            TUNE["ls_shared"],
            math.log(1e-3),
            math.log(1e3),
        )
    centre = (TUNE["v1"] if key.level else TUNE["v0"]) + (TUNE["inter"] if key.role == "interaction" else 0.0)
    sd = TUNE["inter_sd"] if key.role == "interaction" else TUNE["v1_sd"] if key.level else TUNE["v_sd"]
    bounds = math.log(1e-10), math.log(1e6)
    if term.additive:
        return _Belief(centre - math.log(inputs), TUNE["a_own"], sd, *bounds)
    return _Belief(centre, sd, 0.0, *bounds)


@lru_cache(maxsize=256)
def default_prior(architecture: Architecture) -> Prior:
    keys = architecture.keys
    terms = {(term.level, term.role): term for term in architecture.terms}
    centre, own, shared, lower, upper = np.array(
        [_belief(key, terms.get((key.level, key.role)), architecture.inputs) for key in keys]
    ).T
    related = np.array([[first[:3] == second[:3] for second in keys] for first in keys])
    return Prior(centre, np.linalg.inv(np.diag(own**2) + related * np.outer(shared, shared)), lower, upper)


@lru_cache(maxsize=256)
def starting_points(architecture: Architecture, count: int, seed: int, size: int) -> Array:
    """The prior's centre; then short lengthscales, and much noise, which lead to the usual rival optima; then draws."""
    prior = default_prior(architecture)
    kinds = np.array([key.kind for key in architecture.keys])
    lengthscale, noise = kinds == "lengthscale", kinds == "noise"
    draws = np.random.default_rng(seed).standard_normal((count, len(kinds)))
    shifts = np.linalg.solve(np.linalg.cholesky(prior.precision).T, draws.T).T
    shifts *= np.where(lengthscale, 1.0, 0.5)
    short = np.minimum(-1.4, math.log(3 * size ** (-1 / architecture.inputs)) - prior.centre)
    planned = [0.0 * noise, short * lengthscale - 2.0 * noise, 0.3 * lengthscale + 3.5 * noise]
    planned = planned[: min(count, 3 if noise.any() else 2)]
    shifts[: len(planned)] = planned
    points: Array = prior.centre + shifts
    return points
