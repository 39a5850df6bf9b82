"""Estimating the hyperparameters of one declared model."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from mfgp._base.arrays import Array, Indices
from mfgp._base.features import Feature
from mfgp._data.scaling import Scaling
from mfgp._data.sites import Sites, subset_by_level
from mfgp._inference.architecture import Architecture
from mfgp._inference.data import ScaledData
from mfgp._inference.optim.batching import optimise
from mfgp._inference.optim.jobs import Job, Outcome
from mfgp._inference.optim.laplace import posterior_covariance, uncertainty_of
from mfgp._inference.optim.priors import Prior
from mfgp._models.estimation.data import TrainingData
from mfgp._models.estimation.geometry import gate_restraint, guessed_starts
from mfgp._models.estimation.guessing import carried_over
from mfgp._models.estimation.starts import prior_and_start, usual_starts
from mfgp._models.mixture.candidate import Candidate
from mfgp._models.spec.hyperparameters import learned_noise
from mfgp._models.spec.model_spec import ModelSpec
from mfgp._models.spec.options import KrigingOptions
from mfgp._models.spec.scaled_data import log_jacobian, scaled_data
from mfgp._models.spec.working import Working, linearise, next_guess

_SMALLEST_SUBSET, _SUBSET_RATIO = 200, 3.5
_MAP_TOLERANCE = 1e-3  # a prior leaves no flat valley to crawl along
_ROUGH_TOLERANCE = 0.1
_LEAST_LOOSE_TOLERANCE, _MOST_LOOSE_TOLERANCE = 0.01, 0.3
_TREND_DOUBT = 0.5  # no site has tested a formula beyond the values that it took there
# The most rounds of working data, and the move that ends them, in standard deviations of the noise.
_ROUNDS, _SETTLED, _POLISHED = 8, 0.05, 1e-6
_ROUNDS_IF_HELD, _SETTLED_IF_HELD = 40, 1e-9  # a round is then one factorisation
_NODES, _NODE_WEIGHTS = np.polynomial.hermite_e.hermegauss(5)


def subset_sizes(size: int) -> list[int]:
    """List growing sizes that end at `size`. A fit to each subset is the start of the fit to the next."""
    sizes = [size]
    while sizes[0] > 1.6 * _SMALLEST_SUBSET:
        sizes.insert(0, max(_SMALLEST_SUBSET, int(sizes[0] / _SUBSET_RATIO)))
    return sizes


def tolerance_for(size: int) -> float:
    """Give a tolerance in nats that is far below what the data can tell apart, and tighter where steps are cheap."""
    return min(1e-2, 1e-6 * max(1.0, (size / 30) ** 2))


@dataclass(frozen=True)
class Fit:
    """A model with its data, and the latest estimate of its hyperparameters. Each step gives a new one."""

    spec: ModelSpec
    data: TrainingData
    scaling: Scaling
    architecture: Architecture
    prior: Prior
    start: Array | None  # where the user's kernel and likelihood stand
    working: Working | None = None  # at all the sites
    outcome: Outcome | None = None
    size: int = 0  # of the subset that `outcome` is for
    jacobian: float = 0.0

    @classmethod
    def of(cls, spec: ModelSpec, data: TrainingData, scaling: Scaling | None = None) -> "Fit":
        """Prepare a fit, with no estimate yet."""
        sites, scaling, family = data.sites, scaling or data.scaling(spec), spec.likelihood
        architecture = spec.kernel.architecture(scaling, np.unique(sites.level[sites.learned]).tolist())
        prior, start = prior_and_start(spec, architecture, sites, scaling, data.options)
        working = family and linearise(sites, family, spec.link, data.guessed.y)
        fit = cls(spec, data, scaling, architecture, prior, start, working)
        return fit.with_sites(data.lower.with_unit_slope(scaling, family)) if data.lower and scaling.below else fit

    def with_sites(self, sites: Sites) -> "Fit":
        return replace(self, data=replace(self.data, sites=sites))

    @property
    def sites(self) -> Sites:
        return self.data.sites

    @property
    def options(self) -> KrigingOptions:
        return self.data.options

    @property
    def design(self) -> ScaledData:
        return scaled_data(self.sites, self.scaling, self.architecture, self.working)

    @property
    def result(self) -> Outcome:
        assert self.outcome is not None
        return self.outcome

    @property
    def log_evidence(self) -> float:
        """In the user's units, so that it compares models with different links."""
        return self.result.log_evidence + self.jacobian

    @property
    def free(self) -> NDArray[np.bool_]:
        return self.prior.lower < self.prior.upper

    @property
    def learned_noise(self) -> Array:
        """Each level's learned noise variance, on the scale of the link."""
        return learned_noise(self.architecture, self.scaling, self.result.theta)

    @property
    def sizes(self) -> list[int]:
        """The subsets that it is optimised on in turn. One with no search to make goes straight to all the sites."""
        return subset_sizes(len(self.sites))[0 if self.free.any() and not self.options.resumes else -1 :]

    def rows(self, size: int) -> Indices:
        return subset_by_level(self.sites.level, size, self.options.seed)

    def subset(self, size: int) -> tuple[Sites, Working | None]:
        if size >= len(self.sites):
            return self.sites, self.working
        rows = self.rows(size)
        return self.sites.take(rows), self.working and self.working.take(rows)

    @cached_property
    def loo_errors(self) -> tuple[Sites, Array]:
        """The sites of the last subset, and each one's prediction from the others less its y, in y's units.

        The prediction is a mean and not a median, since that is what a steep link can send far beyond the data.
        """
        (sites, working), link, residuals = self.subset(self.size), self.spec.link, self.result.residuals
        response = link.forward(sites.y) if working is None else working.response(link)
        noise_share = residuals.fitted / np.where(residuals.left_out == 0, np.inf, residuals.left_out)
        sd = np.sqrt(residuals.left_out_variance * (1 - noise_share).clip(0, 1))
        gaps = (_NODES[:, None] * sd - residuals.left_out) * self.scaling.y_spread[sites.level]
        predicted = _NODE_WEIGHTS @ link.inverse(response + gaps).clip(*self.data.limits) / _NODE_WEIGHTS.sum()
        return sites, predicted - sites.y

    @cached_property
    def loo_error_sizes(self) -> tuple[float, float]:
        """The leave-one-out RMSE, and the mean error but for the worst tenth, each level's beside its own spread."""
        sites, error = self.loo_errors
        spread = np.array([sites.y[sites.level == level].std() or np.inf for level in range(sites.levels)])
        sizes = np.sort(np.abs(error) / spread[sites.level])
        return float(np.sqrt(np.mean(sizes**2))), float(sizes[: len(sizes) - len(sizes) // 10].mean())

    def loose_tolerance(self, size: int) -> float | None:
        """Give a tolerance that stops early where many kernels are averaged. One that the user named gets none.

        The posterior of the hyperparameters spans several nats, so a small part of one changes no prediction.
        It is tighter for a learned geometry, whose likelihood has plateaus, and for a family of noise, whose rounds of
        working data would seem settled if a search stopped short.
        """
        if None not in self.options.kernel.levels or Feature.HELD in self.data.features:
            return None
        is_delicate = self.architecture.has_geometry or self.spec.likelihood
        by_size = 10 * tolerance_for(size) if is_delicate else 0.1 * (size / 200) ** 2
        return float(np.clip(by_size, _LEAST_LOOSE_TOLERANCE, _MOST_LOOSE_TOLERANCE))

    def starts(self, size: int) -> Array:
        starts = usual_starts(self.architecture, self.prior, self.start, self.options, size)
        if self.architecture.has_geometry and len(starts) > 1:
            return np.vstack([starts, guessed_starts(self.architecture, self.design)])
        return starts

    def optimised(self, size: int, starts: Array | None = None, tolerance: float | None = None) -> "Fit":
        """Optimise on a subset of this size: from `starts`, or else from the last estimate, or else afresh."""
        (sites, working), metric = self.subset(size), None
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
        )
        return replace(self, outcome=optimise(job), size=size, jacobian=log_jacobian(sites, self.scaling, working))

    def estimated(self, size: int, starts: Array | None = None, tolerance: float | None = None) -> "Fit":
        """Optimise, and under a family of noise go on until the working data settle."""
        if not self.spec.likelihood:
            return self.optimised(size, starts, tolerance)
        fit = self
        if 0 < self.size < size:
            sites, working = self.subset(self.size)
            known = replace(self.candidate(), working=working)
            fit = replace(self, working=carried_over(known, sites, self.sites, self.options.device))
        fit = fit.optimised(size, starts, tolerance)
        if self.outcome is None:  # the first guess is rough, so the usual starts get a second look
            fit = fit._relinearised()[0]
            fit = fit.optimised(size, np.vstack([fit.result.theta, fit.starts(size)[:2]]), tolerance)
        return fit.settled(lambda one: one.optimised(size, tolerance=tolerance))

    def on_all_sites(self, tolerance: float | None = None) -> "Fit":
        """Estimate on each larger subset in turn."""
        fit = self
        for size in self.sizes:
            fit = fit.estimated(size, tolerance=tolerance) if size > fit.size else fit
        return fit

    def at(self, theta: Array) -> "Fit":
        """Take these hyperparameters as they are, on all the sites."""
        method = self.options.method._replace(max_iter=0)
        outcome = optimise(Job(self.architecture, self.design, self.prior, theta[None], method, 0.0))
        jacobian = log_jacobian(self.sites, self.scaling, self.working)
        return replace(self, outcome=outcome, size=len(self.sites), jacobian=jacobian)

    def _relinearised(self) -> tuple["Fit", float]:
        """Make the working data about the last estimate. Also say how far they moved, beside their noise."""
        (sites, before), link, family = self.subset(self.size), self.spec.link, self.spec.likelihood
        before, learned = before or linearise(sites, None, link, sites.y), self.learned_noise
        fitted = before.response(link) - self.result.residuals.fitted * self.scaling.y_spread[sites.level]
        exact = ~sites.learned & (before.noise == 0) & (family is None)
        about = np.where(exact, sites.y, next_guess(link, family, before.about, fitted))
        after = linearise(sites, family, link, about, learned)
        old, new = (
            one.noise * link.slope(one.about) ** 2 + one.weight * learned[sites.level] + 1e-300
            for one in (before, after)
        )
        moves = (after.response(link) - before.response(link)) ** 2 / np.maximum(old, new) + np.log(new / old) ** 2 / 16
        whole = Working(*(part.copy() for part in self.working or linearise(self.sites, None, link, self.sites.y)))
        rows = self.rows(self.size)
        for part, values in zip(whole, after, strict=True):
            part[rows] = values
        return replace(self, working=whole), float(np.sqrt(moves.mean()))

    def settled(self, refit: Callable[["Fit"], "Fit"]) -> "Fit":
        """Alternate between new working data and `refit`, until those data stop moving."""
        fit = self
        rounds, settled = (_ROUNDS, _SETTLED) if self.free.any() else (_ROUNDS_IF_HELD, _SETTLED_IF_HELD)
        for _ in range(rounds):
            moved, distance = fit._relinearised()
            if distance < settled and (fit.working is not None or not distance):
                return fit if distance else replace(fit, working=fit.working or moved.working)
            fit = refit(moved)
        return fit

    @property
    def is_linear(self) -> bool:
        """Whether the working data are the data, or, with observed slopes, are taken to be."""
        return (self.spec.link.power == 1 and not self.spec.likelihood) or self.sites.gradient_count > 0

    def with_link_on_mean(self, rough: bool = False) -> "Fit":
        """Turn a transform of y, which is quicker to compare but biased by noise, into a link on the mean of y.

        A `rough` one is good enough to compare, and not to predict from.
        """
        if self.is_linear or Feature.LEVELWISE in self.data.features:  # a levelwise fit settles itself
            return self
        final = max(_MAP_TOLERANCE, tolerance_for(self.size), (self.loose_tolerance(self.size) or 0.0) / 10)
        tolerance = _ROUGH_TOLERANCE if rough else final
        fit = self.settled(lambda one: one.optimised(one.size, tolerance=tolerance))
        # Where rounds are cheap, end on the working data that these hyperparameters would give if they were held.
        converged, cheap = fit.result.converged, not rough and len(subset_sizes(len(fit.sites))) == 1
        for _ in range(_ROUNDS * (cheap and fit.free.any())):
            moved, distance = fit._relinearised()
            if distance < _POLISHED:
                break
            fit = moved.at(fit.result.theta)
        return replace(fit, outcome=fit.result._replace(converged=converged))

    def candidate(self, weight: float = 1.0) -> Candidate:
        outcome, free = self.result, self.free
        spread, widening = None, np.zeros(len(free))
        if self.options.integrates and free.any():
            information = outcome.information
            if self.architecture.gates:
                information = information + gate_restraint(self.architecture, outcome.theta, self.design.x)
            spread, widening = uncertainty_of(self.architecture, self.prior, information)
        return Candidate(
            spec=self.spec,
            scaling=self.scaling,
            architecture=self.architecture,
            theta=outcome.theta,
            free=free,
            spread=spread,
            widening=widening,
            beta=outcome.beta,
            log_likelihood=outcome.log_likelihood + self.jacobian,
            log_evidence=self.log_evidence,
            weight=weight,
            limits=self.data.limits,
            working=self.working,
            trend_doubt=_TREND_DOUBT if spread is not None and self.scaling.trend_kept.any() else 0.0,
        )
