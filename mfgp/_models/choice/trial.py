"""Estimating the hyperparameters of one candidate."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from mfgp._base.arrays import Array, Indices
from mfgp._data.limits import NO_LIMITS
from mfgp._data.scaling import Scaling
from mfgp._data.sites import Sites, subset_by_level
from mfgp._inference.architecture import Architecture
from mfgp._inference.data import ScaledData
from mfgp._inference.optim.jobs import Fitting, Job, Outcome, Residuals
from mfgp._inference.optim.laplace import posterior_covariance, uncertainty_of
from mfgp._inference.optim.priors import Prior, starting_points
from mfgp._models.candidate import Candidate
from mfgp._models.choice.assumptions import prior_assuming
from mfgp._models.choice.formula import about_the_rest
from mfgp._models.guessing import carried_over
from mfgp._models.hyperparameters import fixed_theta, learned_noise
from mfgp._models.mixture import Mixture
from mfgp._models.options import KrigingOptions
from mfgp._models.scaled_data import log_jacobian, scaled_data
from mfgp._models.settings import apply_settings
from mfgp._models.structures import Structure
from mfgp._models.working import Working, first_guess, linearise, next_guess

_FIRST_RUNG = 200
_RUNG_RATIO = 3.5
_MAP_TOLERANCE = 1e-3  # a prior leaves no flat valley to crawl along
_TREND_DOUBT = 0.5  # no site has tested a formula beyond the values that it took there
# The most rounds of working data, and the move that ends them, in standard deviations of the noise.
_ROUNDS, _SETTLED, _POLISHED = 8, 0.05, 1e-6
_ROUNDS_IF_HELD, _SETTLED_IF_HELD = 40, 1e-9  # a round is then one factorisation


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
    prior: Prior
    start: Array | None  # where the user's kernel and likelihood stand
    working: Working | None = None  # at all the sites
    outcome: Outcome | None = None
    size: int = 0  # of the subset that `outcome` is for
    jacobian: float = 0.0

    @classmethod
    def of(cls, structure: Structure, scaling: Scaling, sites: Sites, options: KrigingOptions) -> "Trial":
        architecture = structure.architecture(scaling, np.unique(sites.level[sites.learned]).tolist())
        usual, start = prior_assuming(structure.assumes, architecture, scaling), None
        if len(scaling.trend_levels):
            usual = about_the_rest(usual, architecture, sites, scaling)
        prior = usual
        if options.objective == "map" and architecture.levels > 1:
            prior = prior.pinned(_held_wide(architecture, sites))
        if settings := options.settings(architecture.levels):
            given, start = apply_settings(settings, usual, architecture, scaling)
            held = np.where(prior.lower == prior.upper, prior.lower, np.nan)
            prior = given.pinned(held.clip(given.lower, given.upper))
        if options.fixed is not None:
            prior = prior.pinned(fixed_theta(options.fixed, architecture, scaling))
        working = options.family and linearise(
            sites, options.family, scaling.transform, first_guess(sites, options.family)
        )
        return cls(structure, scaling, sites, options, architecture, prior, start, working)

    @property
    def design(self) -> ScaledData:
        return scaled_data(self.sites, self.scaling, self.architecture, self.working)

    @property
    def residuals(self) -> Residuals:
        assert self.result.residuals is not None
        return self.result.residuals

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

    def rows(self, size: int) -> Indices:
        return subset_by_level(self.sites.level, size, self.options.seed)

    def _subset(self, size: int) -> tuple[Sites, Working | None]:
        if size >= len(self.sites):
            return self.sites, self.working
        return self.sites.take(self.rows(size)), self.working and self.working.take(self.rows(size))

    def theta_from(self, other: "Trial") -> Array:
        """The other's estimates where it has the same hyperparameters, and the prior's centre elsewhere."""
        known = dict(zip(other.architecture.keys, other.result.theta, strict=True))
        return np.array([known.get(*pair) for pair in zip(self.architecture.keys, self.prior.centre, strict=True)])

    def loo_errors(self) -> tuple[Sites, Array]:
        """The sites of the last fit, and each one's prediction from the others less its mean, in y's units."""
        (sites, working), link = self._subset(self.size), self.scaling.transform
        response = link.forward(sites.y) if working is None else working.response(link)
        predicted = link.inverse(response - self.residuals.left_out * self.scaling.y_spread[sites.level])
        return sites, predicted.clip(*self.options.limits or NO_LIMITS) - sites.y

    def loo_sizes(self) -> tuple[float, float]:
        """The leave-one-out RMSE, and the mean error but for the worst tenth, each level's beside its own spread."""
        sites, error = self.loo_errors()
        spread = np.array([sites.y[sites.level == level].std() or np.inf for level in range(self.scaling.levels)])
        sizes = np.sort(np.abs(error) / spread[sites.level])
        return float(np.sqrt(np.mean(sizes**2))), float(sizes[: len(sizes) - len(sizes) // 10].mean())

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
        (sites, working), metric = self._subset(size), None
        if starts is None and self.outcome is not None:
            starts = self.outcome.theta[None]
            metric = posterior_covariance(self.prior, self.outcome.information * size / self.size)
        job = Job(
            self.architecture,
            scaled_data(sites, self.scaling, self.architecture, working),
            self.prior,
            self.starts(size) if starts is None else starts,
            self.options.method,
            tolerance or max(tolerance_for(size), _MAP_TOLERANCE * (self.options.objective == "map")),
            metric,
            smooth=smooth,
        )
        (outcome,) = yield [job]
        return replace(self, outcome=outcome, size=size, jacobian=log_jacobian(sites, self.scaling, working))

    def step(
        self, size: int, starts: Array | None = None, tolerance: float | None = None, vet: bool = False
    ) -> Fitting["Trial"]:
        """As `advance`. Under a family of noise, go on until the working data settle."""
        trial = self
        if self.options.family and 0 < self.size < size:
            sites, working = self._subset(self.size)
            fit = Mixture(sites, [replace(self.candidate(), working=working)], self.options.device)
            trial = replace(self, working=carried_over(fit, self.sites))
        trial = yield from trial.advance(size, starts, tolerance, smooth=vet or not self.is_linear)
        if not self.options.family:
            return trial
        if self.outcome is None:  # the first guess is rough, so the usual starts get a second look
            trial = trial.relinearised()[0]
            trial = yield from trial.advance(
                size, np.vstack([trial.result.theta, trial.starts(size)[:2]]), tolerance, True
            )
        return (yield from trial.settle(lambda one: one.advance(size, None, tolerance, smooth=True)))

    def relinearised(self) -> tuple["Trial", float]:
        """Make the working data about the last fit. Also say how far they moved, beside their noise."""
        (sites, before), link, family = self._subset(self.size), self.scaling.transform, self.options.family
        before = before or linearise(sites, None, link, sites.y)
        learned = learned_noise(self.architecture, self.scaling, self.result.theta)
        fitted = before.response(link) - self.residuals.fitted * self.scaling.y_spread[sites.level]
        exact = ~sites.learned & (before.noise == 0) & (family is None)
        about = np.where(exact, sites.y, next_guess(link, family, before.about, fitted))
        after = linearise(sites, family, link, about, learned)
        old, new = (
            one.noise * link.slope(one.about) ** 2 + one.weight * learned[sites.level] + 1e-300
            for one in (before, after)
        )
        moves = (after.response(link) - before.response(link)) ** 2 / np.maximum(old, new) + np.log(new / old) ** 2 / 16
        whole = Working(*(part.copy() for part in self.working or linearise(self.sites, None, link, self.sites.y)))
        for part, values in zip(whole, after, strict=True):
            part[self.rows(self.size)] = values
        return replace(self, working=whole), float(np.sqrt(moves.mean()))

    def settle(self, refit: Callable[["Trial"], Fitting["Trial"]]) -> Fitting["Trial"]:
        """Alternate between the working data and `refit`, which must give residuals."""
        trial = self
        rounds, settled = (_ROUNDS, _SETTLED) if self.free.any() else (_ROUNDS_IF_HELD, _SETTLED_IF_HELD)
        for _ in range(rounds):
            moved, distance = trial.relinearised()
            if distance < settled and (trial.working is not None or not distance):
                return trial if distance else replace(trial, working=trial.working or moved.working)
            trial = yield from refit(moved)
        return trial

    @property
    def is_linear(self) -> bool:
        """Whether the working data are the data, or, with observed slopes, are taken to be."""
        return (self.scaling.transform.power == 1 and not self.options.family) or self.sites.gradient_count > 0

    def on_the_mean(self) -> Fitting["Trial"]:
        """Make the link one on the mean, whatever it was chosen on."""
        if self.is_linear:
            return self
        trial = self if self.result.residuals else (yield from self.assess(self.result.theta))
        tolerance = max(_MAP_TOLERANCE, tolerance_for(self.size))
        trial = yield from trial.settle(lambda one: one.advance(one.size, None, tolerance, smooth=True))
        # Where rounds are cheap, end on the working data that these hyperparameters would give if they were held.
        converged, cheap = trial.result.converged, len(rungs(trial.size)) == 1
        for _ in range(_ROUNDS * (cheap and trial.free.any())):
            moved, distance = trial.relinearised()
            if distance < _POLISHED:
                break
            trial = yield from moved.assess(trial.result.theta)
        return replace(trial, outcome=trial.result._replace(converged=converged))

    def climb(self, tolerance: float | None = None) -> Fitting["Trial"]:
        """Optimise on ever larger subsets, up to all the sites."""
        trial, sizes = self, rungs(len(self.sites))
        for size in sizes if self.free.any() and not self.options.resumes else sizes[-1:]:
            if size > trial.size:
                trial = yield from trial.step(size, tolerance=tolerance, vet=self.options.screens and size == sizes[-1])
        return trial

    def assess(self, theta: Array) -> Fitting["Trial"]:
        """Take these hyperparameters as they are."""
        method = self.options.method._replace(max_iter=0)
        (outcome,) = yield [Job(self.architecture, self.design, self.prior, theta[None], method, 0.0, smooth=True)]
        return replace(
            self, outcome=outcome, size=len(self.sites), jacobian=log_jacobian(self.sites, self.scaling, self.working)
        )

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
            self.options.family,
            self.options.limits or NO_LIMITS,
            self.working,
            _TREND_DOUBT if spread is not None and self.scaling.trend_kept.any() else 0.0,
        )
