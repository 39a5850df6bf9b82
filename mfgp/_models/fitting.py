"""From checked rows to a fitted kriging model, and from one of those and more rows to the next."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mfgp._base.arrays import Indices
from mfgp._base.errors import InputError, JitterWarning, TrustWarning, WildRunWarning
from mfgp._data.common_numbers import with_common_numbers
from mfgp._data.limits import NO_LIMITS, Limits, keep_to, plain_limits, require_within
from mfgp._data.links import Logit
from mfgp._data.log_inputs import named_axes
from mfgp._data.observations import Observations, take_rows
from mfgp._data.schema import Schema
from mfgp._data.sites import Sites, collapse, merge_near_repeats
from mfgp._data.skew import are_skewed
from mfgp._inference.optim.jobs import Fitting
from mfgp._models import solving
from mfgp._models.choice import family as families
from mfgp._models.choice import nonlinear, screening
from mfgp._models.choice.trial import Trial
from mfgp._models.fitted import FittedKriging
from mfgp._models.fusion.model import every_candidate
from mfgp._models.mixture import Mixture
from mfgp._models.noise import NewRunNoise
from mfgp._models.noise_surface import NoiseSurface, smooth_noise, steadied, with_dispersion
from mfgp._models.notes import (
    convergence_notes,
    given_noise_notes,
    jitter_notes,
    level_order_notes,
    notes_on,
    wild_notes,
)
from mfgp._models.options import KrigingOptions
from mfgp._models.working import Family
from mfgp.likelihoods import GammaLikelihood

_MOST_SITES_INSPECTED = 2_000  # for wild runs and heavy tails, where that costs a factorisation of its own


class _Runs(NamedTuple):
    """The rows that are not wild, and their sites, whose `row` counts all the rows."""

    rows: Observations
    numbers: Indices
    sites: Sites
    site: Indices

    @classmethod
    def of(cls, observations: Observations, wild: Indices, family: Family, replicated: Sequence[int] = ()) -> "_Runs":
        numbers = screening.kept_rows(observations, wild)
        rows = merge_near_repeats(take_rows(observations, numbers) if len(wild) else observations)
        everywhere = family is not None and not family.measures  # its runs then need no variance from any
        sites, site = collapse(rows, np.unique(rows.level).tolist() if everywhere else replicated, numbers)
        return cls(rows, numbers, sites, site)


def _family_obstacle(runs: _Runs, options: KrigingOptions) -> str | None:
    obstacles = {
        "correlated noise (noise_cov or replicate)": runs.rows.stream is not None or runs.sites.noise_cov is not None,
        "gradient observations": runs.sites.gradient_count > 0,
        "noise='sample'": options.noise == "sample" and runs.sites.replicated.any(),
    }
    return next((name for name, present in obstacles.items() if present), None)


def _with_noise(runs: _Runs, options: KrigingOptions) -> Fitting[tuple[Sites, dict[bool, NoiseSurface | None]]]:
    """Refuse what cannot be fitted, before any slow work, and estimate the sites' noise."""
    sites, family, surfaces = runs.sites, options.family, {}
    rough = [one.name for one in options.kernel.by_level(int(sites.level[-1]) + 1) if one and not one.is_differentiable]
    if sites.gradient_count and rough:
        raise InputError(
            f"kernel is {rough[0]}, which offers no derivative, but gradient is given. "
            "Use 'auto', or a named kernel other than 'exponential'.",
            argument="kernel",
        )
    if family and (obstacle := _family_obstacle(runs, options)):
        fault = f"={family.name!r} does not go with {obstacle}. Use 'gaussian', or leave that out."
        raise InputError(f"likelihood{fault}", argument="likelihood")
    families.require_allowed(family, runs.rows, runs.numbers)
    solving.choose_solver(sites, options, runs.rows.stream is not None)
    if options.automatic and not options.bound_names(int(sites.level[-1]) + 1) and not _family_obstacle(runs, options):
        sites = yield from steadied(sites, options)
    if family:
        sites, surfaces[True] = yield from with_dispersion(sites, family, options)
    elif options.noise == "smooth":
        sites, surfaces[True] = yield from smooth_noise(sites, options, are_skewed(runs.rows.y, runs.site, sites))
    return with_common_numbers(sites, runs.site, runs.rows), surfaces


def _limits(runs: _Runs, options: KrigingOptions) -> Limits:
    own = NO_LIMITS if options.family is None else options.family.limits
    if options.limits is not None:
        require_within(runs.sites, options.limits)
    low, high = options.limits or plain_limits(runs.sites, runs.rows.y)
    if max(low, own[0]) >= min(high, own[1]):
        raise InputError("limits leave no room for a mean of this likelihood. Widen them.", argument="limits")
    return max(low, own[0]), min(high, own[1])


def _assemble(
    runs: _Runs, mixture: Mixture, surfaces: dict[bool, NoiseSurface | None], options: KrigingOptions
) -> tuple[Mixture, NewRunNoise]:
    leader, sites = mixture.candidates[0], mixture.sites
    if leader.family and leader.working:  # the variance at the fitted mean is the one to plan and plot by
        sites = replace(sites, noise=np.where(sites.learned, sites.noise, leader.working.noise))
    noise = NewRunNoise(sites, options, keep_to(runs.rows.y, leader.limits), surfaces)
    return Mixture(sites, mixture.candidates, options.device, mixture.fusion), noise


def _fit_as(
    schema: Schema, observations: Observations, wild: Indices, family: Family, options: KrigingOptions
) -> Fitting[tuple[FittedKriging, Trial, _Runs]]:
    runs = _Runs.of(observations, wild, family)
    axes = None if options.log_inputs is None else named_axes(options.log_inputs, schema, runs.sites)
    chosen = replace(options, family=family, log_axes=axes)
    sites, surfaces = yield from _with_noise(runs, chosen)
    chosen, solver = replace(chosen, limits=_limits(runs, chosen)), solving.choose_solver(sites, options)
    mixture, trial = yield from solving.estimate(solver, sites, schema.trend_levels, chosen)
    notes = [*wild_notes(observations, wild), *level_order_notes(sites, schema, options)]
    notes += given_noise_notes(runs.sites, sites, options)
    notes += [*solving.switch_notes(solver, sites, options), *notes_on(trial, schema), *convergence_notes(mixture)]
    parts = _assemble(runs, mixture, surfaces, options)
    return FittedKriging(schema, observations, options, *parts, tuple(notes), wild), trial, runs


def _screened(schema: Schema, observations: Observations, options: KrigingOptions) -> Fitting[Indices]:
    if not options.screens:
        return np.zeros(0, dtype=np.int64)
    return (yield from screening.screen(observations, schema.trend_levels, options))


def _choose_family(
    runs: _Runs, wild: Indices, observations: Observations, trend_levels: Indices, options: KrigingOptions
) -> Fitting[tuple[Indices, Family]]:
    """With the wild runs, which grow where a few of those were the only sign of skew."""
    family = yield from families.by_support(runs.rows, runs.site, runs.sites, trend_levels, options)
    if isinstance(family, GammaLikelihood) and runs.sites.learned.any():
        plain = yield from families.pilot(runs.sites, trend_levels, options)
        more = yield from screening.with_misfits(plain, wild, observations, trend_levels, options)
        if len(more) > len(wild):
            rest = _Runs.of(observations, more, None)
            if not (yield from families.by_support(rest.rows, rest.site, rest.sites, trend_levels, options)):
                return more, None
    return wild, family


def fit(schema: Schema, observations: Observations, options: KrigingOptions) -> Fitting[FittedKriging]:
    wild, family = (yield from _screened(schema, observations, options)), options.family
    runs = _Runs.of(observations, wild, family)
    # Held hyperparameters are those of one particular model.
    free = not options.bound_names(len(schema.levels))
    choosing = options.automatic and free and not _family_obstacle(runs, options)
    if choosing:
        wild, family = yield from _choose_family(runs, wild, observations, schema.trend_levels, options)
    fitted, trial, runs = yield from _fit_as(schema, observations, wild, family, options)
    # The errors of a linear model that has lost to a nonlinear one say nothing of the noise.
    outweighed = sum(one.weight for one in fitted.mixture.candidates) < 0.5
    if family or not (free and options.screens) or runs.sites.gradient_count or outweighed:
        return fitted
    if trial.result.residuals is None:
        if trial.size > _MOST_SITES_INSPECTED:
            return fitted
        trial = yield from trial.assess(trial.result.theta)
    more = yield from screening.with_misfits(trial, wild, observations, schema.trend_levels, options)
    if len(more) == len(wild) and choosing:
        family = families.by_tails(trial, runs.rows, runs.site, runs.sites)
    if len(more) == len(wild) and not family:
        return fitted
    return (yield from _fit_as(schema, observations, more, family, options))[0]


def extend(fitted: FittedKriging, more: Observations) -> Fitting[FittedKriging]:
    """Condition on more rows, keeping the scaling, the hyperparameters and the weights."""
    observations, options, leader = fitted.observations.followed_by(more), fitted.options, fitted.leader
    found = yield from _screened(fitted.schema, observations, options)
    wild = np.union1d(fitted.wild, found[found >= len(fitted.observations.y)])
    replicated = np.unique(fitted.sites.level[fitted.sites.replicated]).tolist()
    runs = _Runs.of(observations, wild, leader.family, replicated)
    if _rules_out_a_choice(fitted, runs):
        return (yield from fit(fitted.schema, observations, options))
    sites, surfaces = yield from _with_noise(runs, replace(options, family=leader.family))
    unlearned = sites.learned & ~np.isin(sites.level, leader.architecture.noisy_levels)
    if unlearned.any():
        raise InputError(
            f"noise_var is needed for level {fitted.schema.levels[sites.level[unlearned][0]]!r}, which has no learned "
            "noise variance. Give it, or pass refit=True.",
            argument="noise_var",
        )
    require_within(sites, leader.limits)
    solving.choose_solver(sites, replace(options, solver=leader.solver.name))
    if fitted.mixture.fusion and not nonlinear.is_wanted(sites, fitted.schema.trend_levels, options):
        return (yield from fit(fitted.schema, observations, options))
    mixture, jitter = yield from solving.renewed(fitted.mixture, sites, options)
    stale = [kind.__name__ for kind in (JitterWarning, TrustWarning, WildRunWarning)]
    notes = [*wild_notes(observations, wild), *(note for note in fitted.notes if note.category not in stale)]
    parts = _assemble(runs, mixture, surfaces, options)
    return FittedKriging(fitted.schema, observations, options, *parts, (*notes, *jitter_notes(jitter)), wild)


def _rules_out_a_choice(fitted: FittedKriging, runs: _Runs) -> bool:
    """Whether the rows now contradict the kernel, the link, the family or the limits."""
    candidates, sites, y = every_candidate(fitted.mixture), runs.sites, runs.rows.y
    family = fitted.leader.family
    if family:
        unknown = np.isnan(runs.rows.noise_var)
        if not family.allows(y[unknown]).all() or _family_obstacle(runs, fitted.options):
            return True
    elif any(
        one.scaling.transform.suits(fitted.sites.y) and not one.scaling.transform.suits(sites.y) for one in candidates
    ):
        return True
    too_rough = sites.gradient_count > 0 and not all(
        one.structure.takes_gradients and not isinstance(one.scaling.transform, Logit) for one in candidates
    )
    return too_rough or (fitted.options.limits is None and not keep_to(y, fitted.leader.limits))
