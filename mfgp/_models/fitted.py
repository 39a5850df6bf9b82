"""A fitted model's whole state, and the steps that lead to it."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
from tqdm import tqdm

from mfgp._base.arrays import Array
from mfgp._base.errors import InputError, JitterWarning
from mfgp._data.common_numbers import with_common_numbers
from mfgp._data.observations import Observations
from mfgp._data.schema import Schema
from mfgp._data.sites import Sites, collapse
from mfgp._inference.devices import require_memory
from mfgp._inference.optim.jobs import Fitting, Result, run, together
from mfgp._inference.optim.priors import default_prior
from mfgp._inference.optim.solve import solve
from mfgp._models import large_designs
from mfgp._models.candidate import Candidate
from mfgp._models.choice.select import require_positive, select
from mfgp._models.choice.trial import Trial
from mfgp._models.mixture import Mixture
from mfgp._models.noise_surface import NoiseSurface, fit_surface, smooth_noise
from mfgp._models.notes import Note, jitter_notes, notes_on
from mfgp._models.options import KrigingOptions
from mfgp._models.structures import design_of, is_differentiable


@dataclass(frozen=True)
class FittedKriging:
    schema: Schema
    observations: Observations
    options: KrigingOptions
    mixture: Mixture
    notes: tuple[Note, ...]
    # Keyed by whether the variances come from replications. One that the fit did not need is made on first use.
    surfaces: dict[bool, NoiseSurface | None] = field(default_factory=dict)

    @property
    def sites(self) -> Sites:
        return self.mixture.sites

    @property
    def leader(self) -> Candidate:
        return self.mixture.candidates[0]

    @property
    def x_span(self) -> Array:
        """The range of each input when the model was fitted; 1 for one with categories."""
        widths = np.maximum(self.sites.categories or [1] * self.schema.inputs, 1)
        span: Array = self.leader.scaling.x_span[np.cumsum(widths) - 1]
        return span

    def noise_surfaces(self) -> list[NoiseSurface]:
        for from_runs in (True, False):
            if from_runs not in self.surfaces:
                self.surfaces[from_runs] = complete(fit_surface(self.sites, from_runs, self.options))
        return [surface for surface in self.surfaces.values() if surface is not None]


def run_fits(fits: Sequence[Fitting[Result]], progress: bool = False) -> list[Result | Exception]:
    with tqdm(desc="fit", unit=" steps", delay=2, leave=False, disable=not progress) as bar:
        return run(fits, partial(solve, tick=bar.update))


def complete(fitting: Fitting[Result], progress: bool = False) -> Result:
    (result,) = run_fits([fitting], progress)
    if isinstance(result, Exception):
        raise result
    return result


def _prepare(
    observations: Observations, options: KrigingOptions, stay_replicated: Sequence[int] = ()
) -> Fitting[tuple[Sites, dict[bool, NoiseSurface | None]]]:
    sites, site = collapse(observations, stay_replicated)
    if sites.gradient_count and not all(map(is_differentiable, options.kernels(int(sites.level[-1]) + 1))):
        raise InputError(
            "kernel must be 'auto', 'gaussian', 'matern52', 'matern32' or 'additive' when gradient is given: "
            "the exponential kernel has no derivative, and those of GPyTorch kernels are not supported.",
            argument="kernel",
        )
    correlated = observations.stream is not None
    if options.solver == "exact" or (correlated and options.solver == "auto"):
        _require_exact_fits(sites, options)  # before any slow work
    elif correlated:
        raise InputError("The Vecchia solver does not support replicate. Use solver='exact'.", argument="solver")
    if options.noise == "sample":
        return with_common_numbers(sites, site, observations), {}
    sites, surface = yield from smooth_noise(sites, options)
    return with_common_numbers(sites, site, observations), {True: surface}


def _require_exact_fits(sites: Sites, options: KrigingOptions) -> None:
    subject = f"The exact solver on {len(sites):,} sites"
    subject += f" and {sites.gradient_count:,} slopes" if sites.gradient_count else ""
    size, remedy = len(sites) + sites.gradient_count, "Use fewer sites, or solver='vecchia'."
    require_memory(size, large_designs.EXACT_MATRICES, options.device, subject, remedy)


def fit(schema: Schema, observations: Observations, options: KrigingOptions) -> Fitting[FittedKriging]:
    sites, surfaces = yield from _prepare(observations, options)
    if large_designs.takes_vecchia(sites, options):
        large_designs.require_supported(sites, options)
        candidate, pilot = yield from large_designs.fit_large(sites, schema.trend_levels, options)
        notes = (*large_designs.switch_notes(sites, options), *notes_on(pilot, schema))
        return FittedKriging(
            schema, observations, options, Mixture(sites, [candidate], options.device), notes, surfaces
        )
    _require_exact_fits(sites, options)
    chosen = yield from select(sites, schema.trend_levels, options)
    mixture = Mixture(sites, [trial.candidate(weight) for trial, weight in chosen], options.device)
    return FittedKriging(schema, observations, options, mixture, tuple(notes_on(chosen[0][0], schema)), surfaces)


def extend(fitted: FittedKriging, more: Observations) -> Fitting[FittedKriging]:
    """Condition on more rows, keeping the scaling, the hyperparameters and the weights."""
    observations, options = fitted.observations.followed_by(more), fitted.options
    replicated = np.unique(fitted.sites.level[fitted.sites.replicated]).tolist()
    sites, surfaces = yield from _prepare(observations, options, replicated)
    unlearned = sites.learned & ~np.isin(sites.level, fitted.leader.architecture.noisy_levels)
    if unlearned.any():
        raise InputError(
            f"noise_var is needed for level {fitted.schema.levels[sites.level[unlearned][0]]!r}, which has no learned "
            "noise variance. Give it, or pass refit=True.",
            argument="noise_var",
        )
    candidates = fitted.mixture.candidates
    transforms = [one.scaling.transform for one in candidates]
    if any(one.suits(fitted.sites.y) and not one.suits(sites.y) for one in transforms):
        if options.power is not None:
            require_positive(sites)
        return (yield from fit(fitted.schema, observations, options))  # the new rows rule the transform out
    if sites.gradient_count and not all(one.structure.takes_gradients for one in candidates):
        return (yield from fit(fitted.schema, observations, options))  # the new rows rule a chosen kernel out
    if fitted.leader.condensed is not None:
        large_designs.require_supported(sites, options)
        mixture = Mixture(sites, [large_designs.condition(fitted.leader, sites, options)], options.device)
        return FittedKriging(fitted.schema, observations, options, mixture, fitted.notes, surfaces)
    _require_exact_fits(sites, options)
    trials = yield from together([_reassess(candidate, sites, options) for candidate in candidates])
    renewed = [
        replace(old, beta=trial.result.beta, log_likelihood=trial.result.log_likelihood + trial.jacobian)
        for old, trial in zip(candidates, trials, strict=True)
    ]
    notes = [note for note in fitted.notes if note.category != JitterWarning.__name__]
    notes += jitter_notes(trials[0].result.jitter)
    return FittedKriging(
        fitted.schema, observations, options, Mixture(sites, renewed, options.device), tuple(notes), surfaces
    )


def _reassess(candidate: Candidate, sites: Sites, options: KrigingOptions) -> Fitting[Trial]:
    architecture, scaling = candidate.architecture, candidate.scaling
    prior = default_prior(architecture).pinned(candidate.theta)
    design = design_of(sites, scaling, architecture)
    return Trial(candidate.structure, scaling, sites, options, architecture, design, prior).assess(candidate.theta)
