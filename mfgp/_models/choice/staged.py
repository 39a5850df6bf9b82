"""Comparing structures and transforms in stages, and dropping losers early."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mfgp._base.arrays import Array
from mfgp._data.scaling import Scaling
from mfgp._data.sites import Sites
from mfgp._inference.optim.jobs import Fitting, together
from mfgp._inference.optim.laplace import posterior_covariance
from mfgp._models.choice.assumptions import QUIET, SAME_UNITS, SPARSE
from mfgp._models.choice.trial import Trial, rungs, tolerance_for
from mfgp._models.choice.weights import STACKED_SITES, Weighted, score, top_count, weighted, with_stacking
from mfgp._models.level_kernels import LevelKernel, named_kernel
from mfgp._models.options import KrigingOptions
from mfgp._models.structures import Structure

_HOPELESS = 12.0  # nats behind
_TOLERANCE = 1e-2
# Evidence can favour a model that is sharp at most sites and far out at a few, which leave-one-out errors show. They
# are unsteady on a small design, so a candidate may then be further behind.
_WORST_ERROR_RATIO, _STEADY_SITES = 1.25, 100
_WORST_TYPICAL_RATIO, _FEWEST_TO_TRIM = 2.0, 20
_SITES_AN_INPUT_FOR_JUMPS = 5  # a sparser design shows no jump, and a rough kernel would only pass for noise
# With fewer sites than that for each input, none can be shown not to matter.
_FEWEST_SPARSE_INPUTS, _SITES_AN_INPUT_FOR_SPARSITY = 4, 4
_MOST_REFITTED, _FARTHEST_RHO = 3, 3.0  # the second is in standard deviations
_MUCH_NOISE, _MOST_AMBIGUOUS_SITES = math.log(0.02), 12
_MOST_VARYING_COLUMNS = 6  # more are regressors rather than formulas, and each costs a process
# What to try, from each first fit, as (kernel, warped).
_VARIANTS = {
    "matern52": (
        ("gaussian", False),
        ("matern32", False),
        ("exponential", False),
        ("gaussian", True),
        ("matern52", True),
    ),
    "additive": (("additive", True),),
}


def _best(trials: Sequence[Trial], most: int, window: float) -> list[Trial]:
    ranked = sorted(trials, key=score, reverse=True)
    return [trial for trial in ranked[:most] if score(trial) >= score(ranked[0]) - window]


def _vetted(trials: Sequence[Trial]) -> Sequence[Trial]:
    if trials[0].sites.refined:  # a site's runs at other values of the coarseness give it away
        return trials
    errors, typical = np.array([trial.loo_sizes() for trial in trials]).T
    slack = max(1.0, _STEADY_SITES / trials[0].size)
    kept = ~(errors > _WORST_ERROR_RATIO * slack * errors.min())
    # All miss a jump alike, but a smooth kernel also rings around it.
    kept &= ~(typical > _WORST_TYPICAL_RATIO * slack * typical[kept].min()) | (trials[0].size < _FEWEST_TO_TRIM)
    return [trial for trial, keep in zip(trials, kept, strict=True) if keep]


def most_candidates(size: int) -> int:
    """Each one costs a fit and a share of every prediction, and large designs seldom leave a tie."""
    return 6 if size <= 150 else 3 if size <= 1000 else 1


def structure_of(
    kernels: tuple[LevelKernel | None, ...], options: KrigingOptions, name: str, warped: bool = False
) -> Structure:
    named, fitted = tuple(kernel or named_kernel(name) for kernel in kernels), options.kernel.fitted
    return Structure(named, warped or options.warped, options.varying, tuple(fitted.assumes) if fitted else ())


def _variant(parent: Trial, structure: Structure) -> Trial:
    """It keeps the parent's working data, so that the two are judged on the same numbers."""
    return replace(Trial.of(structure, parent.scaling, parent.sites, parent.options), working=parent.working)


def _varying_rivals(plain: Trial) -> list[Trial]:
    """Under the first transform alone: under a negative power, a coefficient that swings sends y far out."""
    sites, options, columns = plain.sites, plain.options, int(plain.scaling.trend_kept.sum())
    if options.coefficients != "auto" or sites.gradient_count or not 0 < columns <= _MOST_VARYING_COLUMNS:
        return []
    return [_variant(plain, plain.structure._replace(varying=True))]


def _warm_start(trial: Trial, parent: Trial) -> Array:
    theta = trial.theta_from(parent)
    # The Gaussian kernel describes the same data with about half a Matérn's lengthscale, and is singular at all of it.
    for term, slices in zip(trial.architecture.terms, trial.architecture.term_slices, strict=True):
        if trial.structure.kernels[term.level].name == "gaussian" != parent.structure.kernels[term.level].name:
            theta[slices.scale] -= 0.6
    return theta


def _is_rough(trial: Trial, given: tuple[LevelKernel | None, ...]) -> bool:
    return not all(one.is_differentiable for one, own in zip(trial.structure.kernels, given, strict=True) if not own)


def _step(
    trials: Sequence[Trial], size: int, starts: Sequence[Array | None] = (), settle: bool = True
) -> Fitting[list[Trial]]:
    tolerance, pairs = (
        max(_TOLERANCE, 10 * tolerance_for(size)),
        zip(trials, starts or [None] * len(trials), strict=True),
    )
    return together([(trial.step if settle else trial.advance)(size, start, tolerance, True) for trial, start in pairs])


def _assuming(assumption: str, parents: Sequence[Trial], size: int) -> Fitting[list[Trial]]:
    """Fit again under one more assumption. The top level starts afresh, since the old optimum is a poor guide."""
    rivals = [_variant(one, one.structure._replace(assumes=(*one.structure.assumes, assumption))) for one in parents]
    starts = []
    for rival, parent in zip(rivals, parents, strict=True):
        on_top = [key.level == rival.scaling.levels - 1 for key in rival.architecture.keys]
        starts.append(np.where(on_top, rival.prior.centre, parent.result.theta)[None])
    return _step(rivals, size, starts, settle=False)


def _may_share_units(trial: Trial) -> bool:
    """Whether the usual prior leaves every rho plausibly 1, and plausibly not 0."""
    place, spread = trial.architecture.rho, trial.scaling.y_spread
    rho, one = trial.result.theta[place], spread[:-1] / spread[1:]
    sd = np.sqrt(np.diag(posterior_covariance(trial.prior, trial.result.information))[place])
    return bool(((np.abs(rho - one) < _FARTHEST_RHO * sd) & (rho > sd)).all())


def quiet_twins(trials: Sequence[Trial]) -> Fitting[list[Trial]]:
    """Of those that put much of a few top-level sites' variation down to noise."""
    noisy = [
        one
        for one in trials
        if one.scaling.levels - 1 in one.architecture.noisy_levels
        and one.result.theta[-1] > _MUCH_NOISE
        and top_count(one) <= _MOST_AMBIGUOUS_SITES
    ]
    return _assuming(QUIET, noisy, noisy[0].size if noisy else 0)


def _parents(trials: Sequence[Trial]) -> list[Trial]:
    """Two transforms, or near copies of one model would crowd out the rest; and the plainest, for stacking."""
    vetted = _vetted(trials)
    best = _best(vetted, 2, _HOPELESS / 2)
    plain = trials[0] is vetted[0] and all(one is not trials[0] for one in best)
    return best + [trials[0]] * (
        plain and top_count(trials[0]) > STACKED_SITES[0] and len(rungs(len(trials[0].sites))) == 1
    )


def compare_candidates(
    kernels: tuple[LevelKernel | None, ...], scalings: Sequence[Scaling], sites: Sites, options: KrigingOptions
) -> Fitting[Weighted]:
    """The survivors, fitted to all the sites, with their weights. Only the levels whose kernel is None vary."""
    automatic = None in kernels
    names = list(_VARIANTS)[: 2 if automatic and sites.x.shape[1] > 1 else 1]
    sizes = rungs(len(sites))
    inputs, free = len(scalings[0].x_span), automatic and options.objective == "map"
    free = free and not options.bound_names(len(kernels))
    sparse = (
        free and inputs >= _FEWEST_SPARSE_INPUTS and (sites.level == 0).sum() > _SITES_AN_INPUT_FOR_SPARSITY * inputs
    )

    def structure(name: str, warped: bool = False) -> Structure:
        plain = structure_of(kernels, options, name, warped)
        return plain._replace(assumes=(SPARSE,)) if sparse else plain

    first = [Trial.of(structure(name), one, sites, options) for name in names for one in scalings]
    # An additive model has many hyperparameters but few optima, so one start serves.
    starts: list[Array | None] = [
        trial.starts(sizes[0])[: None if index < len(scalings) else 1] for index, trial in enumerate(first)
    ]
    trials = yield from _step(first, sizes[0], starts)
    plainest = trials[0]
    if automatic:
        parents = {name: _parents(trials[index * len(scalings) :][: len(scalings)]) for index, name in enumerate(names)}
        trials = [parent for best in parents.values() for parent in best]
        dense = (sites.level == sites.level[-1]).sum() >= _SITES_AN_INPUT_FOR_JUMPS * sites.x.shape[1]
        may_be_rough = dense and not sites.gradient_count
        variants = [
            (_variant(parent, structure(*variant)), parent)
            for name, best in parents.items()
            for parent in best
            for variant in _VARIANTS[name]
            if named_kernel(variant[0]).is_differentiable or may_be_rough
        ]
        starts = [_warm_start(trial, parent)[None] for trial, parent in variants]
        # It starts afresh: with constant coefficients the residual is rough, which is no guide to its own.
        varying = _varying_rivals(plainest)
        trials += yield from _step(
            [trial for trial, _ in variants] + varying, sizes[0], starts + [None] * len(varying), settle=False
        )
        if free and len(kernels) > 1:
            best = _best(_vetted(trials), _MOST_REFITTED, _HOPELESS)
            trials += yield from _assuming(SAME_UNITS, best if _may_share_units(best[0]) else [], sizes[0])
            trials += yield from quiet_twins(_best(_vetted(trials), _MOST_REFITTED, _HOPELESS))
    for size in sizes[1:]:
        # On a subset the gaps are smaller than they will be, and simple models look better than they are.
        kept = _best(_vetted(trials), most_candidates(size), math.inf)
        trials = yield from (_step(kept, size) if len(kept) > 1 else together([kept[0].step(size, vet=True)]))
    leader, *others = _best(_vetted(trials), len(trials), math.inf)
    # A few sites cannot rule out a rough kernel, which would widen every interval. So it counts only where it leads.
    pool = [leader, *(trial for trial in others if _is_rough(leader, kernels) or not _is_rough(trial, kernels))]
    chosen = weighted(_best(pool, most_candidates(len(sites)), _HOPELESS))
    return with_stacking(chosen, pool, most_candidates(len(sites))) if free and not sites.refined else chosen
