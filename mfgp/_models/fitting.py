"""From checked rows to a fitted kriging model, and from one of those and more rows to the next."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mfgp._base.errors import InputError, JitterWarning
from mfgp._data.common_numbers import with_common_numbers
from mfgp._data.observations import Observations
from mfgp._data.schema import Schema
from mfgp._data.sites import collapse
from mfgp._inference.optim.jobs import Fitting
from mfgp._models import solving
from mfgp._models.fitted import FittedKriging
from mfgp._models.mixture import Mixture
from mfgp._models.noise import NewRunNoise
from mfgp._models.noise_surface import smooth_noise
from mfgp._models.notes import jitter_notes, notes_on
from mfgp._models.options import KrigingOptions


def _prepare(rows: Observations, options: KrigingOptions, stay_replicated: Sequence[int] = ()) -> Fitting[NewRunNoise]:
    """Collapse the rows to sites, and estimate their noise."""
    sites, site = collapse(rows, stay_replicated)
    rough = [one.name for one in options.kernel.by_level(int(sites.level[-1]) + 1) if one and not one.is_differentiable]
    if sites.gradient_count and rough:
        raise InputError(
            f"kernel is {rough[0]}, which offers no derivative, but gradient is given. "
            "Use 'auto', or a named kernel other than 'exponential'.",
            argument="kernel",
        )
    solving.choose_solver(sites, options, rows.stream is not None)  # to refuse before any slow work
    surfaces = {}
    if options.noise == "smooth":
        sites, surfaces[True] = yield from smooth_noise(sites, options)
    return NewRunNoise(with_common_numbers(sites, site, rows), options, surfaces)


def fit(schema: Schema, observations: Observations, options: KrigingOptions) -> Fitting[FittedKriging]:
    noise = yield from _prepare(observations, options)
    solver = solving.choose_solver(noise.sites, options)
    candidates, trial = yield from solving.estimate(solver, noise.sites, schema.trend_levels, options)
    notes = (*solving.switch_notes(solver, noise.sites, options), *notes_on(trial, schema))
    return FittedKriging(schema, observations, options, Mixture(noise.sites, candidates, options.device), noise, notes)


def extend(fitted: FittedKriging, more: Observations) -> Fitting[FittedKriging]:
    """Condition on more rows, keeping the scaling, the hyperparameters and the weights."""
    observations, options, candidates = fitted.observations.followed_by(more), fitted.options, fitted.mixture.candidates
    noise = yield from _prepare(observations, options, np.unique(fitted.sites.level[fitted.sites.replicated]).tolist())
    sites = noise.sites
    unlearned = sites.learned & ~np.isin(sites.level, fitted.leader.architecture.noisy_levels)
    if unlearned.any():
        raise InputError(
            f"noise_var is needed for level {fitted.schema.levels[sites.level[unlearned][0]]!r}, which has no learned "
            "noise variance. Give it, or pass refit=True.",
            argument="noise_var",
        )
    transforms = [one.scaling.transform for one in candidates]
    too_rough = sites.gradient_count and not all(one.structure.takes_gradients for one in candidates)
    if too_rough or any(one.suits(fitted.sites.y) and not one.suits(sites.y) for one in transforms):
        return (yield from fit(fitted.schema, observations, options))  # the new rows rule a choice out
    solving.choose_solver(sites, replace(options, solver=fitted.leader.solver.name))
    renewed, jitters = zip(*(solving.condition(one, sites, options) for one in candidates), strict=True)
    notes = (*(note for note in fitted.notes if note.category != JitterWarning.__name__), *jitter_notes(jitters[0]))
    return FittedKriging(fitted.schema, observations, options, Mixture(sites, renewed, options.device), noise, notes)
