"""Estimating the hyperparameters of one candidate."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from mfgp._base.arrays import Array
from mfgp._data.scaling import Scaling
from mfgp._data.sites import Sites, subset_by_level
from mfgp._inference.architecture import Architecture
from mfgp._inference.data import ScaledData
from mfgp._inference.optim.jobs import Fitting, Job, Outcome
from mfgp._inference.optim.laplace import posterior_covariance, uncertainty_of
from mfgp._inference.optim.priors import Prior, default_prior, starting_points
from mfgp._models.candidate import Candidate
from mfgp._models.hyperparameters import fixed_theta
from mfgp._models.options import KrigingOptions
from mfgp._models.scaled_data import log_jacobian, scaled_data
from mfgp._models.settings import apply_settings
from mfgp._models.structures import Structure

_FIRST_RUNG = 200
_RUNG_RATIO = 3.5
_MAP_TOLERANCE = 1e-3  # a prior leaves no flat valley to crawl along


def rungs(size: int) -> list[int]:
    """Growing subset sizes that end at `size`. Only the first gets several starts; each starts the next."""
    sizes = [size]
    while sizes[0] > 1.6 * _FIRST_RUNG:
        sizes.insert(0, max(_FIRST_RUNG, int(sizes[0] / _RUNG_RATIO)))
    return sizes


def tolerance_for(size: int) -> float:
    """In nats. Far below what the data can tell apart, and tighter where steps are cheap."""
    return min(1e-2, 1e-6 * max(1.0, (size / 30) ** 2))


def _held_wide(architecture: Architecture, sites: Sites) -> Array:
    """Values for the kernel of a level whose sites are all spent on its trend and rho; NaN elsewhere.

    Such a level is fitted perfectly whatever its kernel, so an optimiser would shrink its variance on no evidence.
    """
    spare = np.bincount(sites.level) - np.bincount(architecture.column_levels) - 1
    values = {"variance": 0.0, "lengthscale": np.log(0.5 * np.sqrt(architecture.inputs))}
    return np.array(
        [values.get(key.kind, np.nan) if key.level and spare[key.level] <= 0 else np.nan for key in architecture.keys]
    )


@dataclass
class Trial:
    """A candidate while it is being estimated."""

    structure: Structure
    scaling: Scaling
    sites: Sites
    options: KrigingOptions
    architecture: Architecture
    design: ScaledData
    prior: Prior
    start: Array | None  # where the user's kernel and likelihood stand
    outcome: Outcome | None = None
    size: int = 0  # of the subset that `outcome` is for
    jacobian: float = 0.0

    @classmethod
    def of(cls, structure: Structure, scaling: Scaling, sites: Sites, options: KrigingOptions) -> "Trial":
        architecture = structure.architecture(scaling, np.unique(sites.level[sites.learned]).tolist())
        prior, start = default_prior(architecture), None
        if options.objective == "map" and architecture.levels > 1:
            prior = prior.pinned(_held_wide(architecture, sites))
        if settings := options.settings(architecture.levels):
            given, start = apply_settings(settings, default_prior(architecture), architecture, scaling)
            held = np.where(prior.lower == prior.upper, prior.lower, np.nan)
            prior = given.pinned(held.clip(given.lower, given.upper))
        if options.fixed is not None:
            prior = prior.pinned(fixed_theta(options.fixed, architecture, scaling))
        data = scaled_data(sites, scaling, architecture)
        return cls(structure, scaling, sites, options, architecture, data, prior, start)

    @property
    def result(self) -> Outcome:
        assert self.outcome is not None
        return self.outcome

    @property
    def log_evidence(self) -> float:
        return self.result.log_evidence + self.jacobian

    @property
    def free(self) -> NDArray[np.bool_]:
        return self.prior.lower < self.prior.upper

    def _subset(self, size: int) -> Sites:
        sites = self.sites
        return sites if size >= len(sites) else sites.take(subset_by_level(sites.level, size, self.options.seed))

    def theta_from(self, other: "Trial") -> Array:
        """The other's estimates where it has the same hyperparameters, and the prior's centre elsewhere."""
        known = dict(zip(other.architecture.keys, other.result.theta, strict=True))
        return np.array([known.get(*pair) for pair in zip(self.architecture.keys, self.prior.centre, strict=True)])

    def loo_error(self) -> float:
        """The leave-one-out RMSE in y's units, each level's as a share of its own spread."""
        sites, residual = self._subset(self.size), self.result.loo_residual
        assert residual is not None
        transform = self.scaling.transform
        error = transform.inverse(transform.forward(sites.y) - residual * self.scaling.y_spread[sites.level]) - sites.y
        spread = np.array([sites.y[sites.level == level].std() or np.inf for level in range(self.scaling.levels)])
        return float(np.sqrt(np.mean((error / spread[sites.level]) ** 2)))

    def starts(self, size: int) -> Array:
        if not self.free.any():
            return self.prior.lower[None]
        options = self.options
        # Without a prior, the likelihood of a small design has many optima.
        usual = 3 + (self.architecture.levels > 1) if options.objective == "map" else 24 if size <= 100 else 6
        if self.start is None:
            return starting_points(self.architecture, options.n_starts or usual, options.seed, size)
        # A module's own values may be defaults that suit no data, so they are one start among the usual ones.
        others = options.n_starts - 1 if options.n_starts else 0 if options.resumes else usual
        return np.vstack([starting_points(self.architecture, max(others, 1), options.seed, size)[:others], self.start])

    def advance(
        self, size: int, starts: Array | None = None, tolerance: float | None = None, smooth: bool = False
    ) -> Fitting["Trial"]:
        """Optimise on a subset of this size, from `starts`, or else from the last outcome, or else afresh."""
        design, sites, metric = self.design, self._subset(size), None
        if sites is not self.sites:
            design = scaled_data(sites, self.scaling, self.architecture)
        if starts is None and self.outcome is not None:
            starts = self.outcome.theta[None]
            metric = posterior_covariance(self.prior, self.outcome.information * size / self.size)
        job = Job(
            self.architecture,
            design,
            self.prior,
            self.starts(size) if starts is None else starts,
            self.options.method,
            tolerance or max(tolerance_for(size), _MAP_TOLERANCE * (self.options.objective == "map")),
            metric,
            smooth=smooth,
        )
        (outcome,) = yield [job]
        return replace(self, outcome=outcome, size=size, jacobian=log_jacobian(sites, self.scaling))

    def climb(self, tolerance: float | None = None) -> Fitting["Trial"]:
        """Optimise on ever larger subsets, up to all the sites."""
        trial, sizes = self, rungs(len(self.sites))
        for size in sizes if self.free.any() and not self.options.resumes else sizes[-1:]:
            if size > trial.size:
                trial = yield from trial.advance(size, tolerance=tolerance)
        return trial

    def assess(self, theta: Array) -> Fitting["Trial"]:
        """Take these hyperparameters as they are."""
        method = self.options.method._replace(max_iter=0)
        (outcome,) = yield [Job(self.architecture, self.design, self.prior, theta[None], method, 0.0)]
        return replace(self, outcome=outcome, size=len(self.sites), jacobian=log_jacobian(self.sites, self.scaling))

    def candidate(self, weight: float = 1.0) -> Candidate:
        outcome, free = self.result, self.free
        spread, widening = None, np.zeros(len(free))
        if self.options.integrates and free.any():
            spread, widening = uncertainty_of(self.architecture, self.prior, outcome.information)
        likelihood = outcome.log_likelihood + self.jacobian
        return Candidate(
            self.structure,
            self.scaling,
            self.architecture,
            outcome.theta,
            free,
            spread,
            widening,
            outcome.beta,
            likelihood,
            self.log_evidence,
            weight,
        )
