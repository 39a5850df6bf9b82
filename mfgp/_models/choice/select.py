"""Which structures and transforms to fit, and how much each counts."""

from dataclasses import replace

from mfgp._base.arrays import Indices
from mfgp._base.errors import InputError
from mfgp._data.scaling import Scaling
from mfgp._data.sites import Sites
from mfgp._inference.optim.jobs import Fitting, together
from mfgp._models.choice.absurd import sensible
from mfgp._models.choice.formula import stands_as_given
from mfgp._models.choice.levelwise import estimate_levelwise
from mfgp._models.choice.links import links, log_scales, plain_link, top_level
from mfgp._models.choice.misleading_level import weigh_against_top_level_alone
from mfgp._models.choice.staged import compare_candidates, structure_of, weighted
from mfgp._models.choice.trial import Trial
from mfgp._models.hyperparameters import fixed_names
from mfgp._models.options import KrigingOptions
from mfgp._models.working import first_guess


def _require_varying_possible(sites: Sites, trend_levels: Indices, options: KrigingOptions) -> None:
    faults = {
        "needs trend columns, whose coefficients are what varies": not len(trend_levels),
        "does not go with gradient observations": sites.gradient_count > 0,
        "does not go with estimation='levelwise'": options.estimation == "levelwise",
    }
    if fault := next((text for text, present in faults.items() if present), None):
        raise InputError(f"coefficients='varying' {fault}. Use coefficients='auto'.", argument="coefficients")


def _scalings(sites: Sites, trend_levels: Indices, options: KrigingOptions, bound: set[str]) -> list[Scaling]:
    own_units = any(one and one.parts for one in options.kernel.levels) or any("lengthscale" in name for name in bound)
    guessed = replace(sites, y=first_guess(sites, options.family))
    offered = links(sites, len(trend_levels) > 0, options, bound)
    if len(trend_levels) and len(offered) > 1:
        plain = plain_link(guessed.y, options)
        offered = [plain] if stands_as_given(sites, Scaling.of(guessed, trend_levels, plain)) else offered
    scalings = [
        options.kernel.suited(Scaling.of(guessed, trend_levels, link, logged))
        for logged in log_scales(sites, options, not own_units)
        for link in offered
    ]
    # Evidence under a flat prior on the trend compares only models with the same columns.
    return [one for one in scalings if (one.trend_kept == scalings[0].trend_kept).all()]


def select(sites: Sites, trend_levels: Indices, options: KrigingOptions) -> Fitting[list[tuple[Trial, float]]]:
    """Estimated candidates with their weights, heaviest first."""
    levels = int(sites.level[-1]) + 1
    kernels, bound = options.kernel.by_level(levels), options.bound_names(levels)
    scalings = _scalings(sites, trend_levels, options, bound)
    if options.varying:
        _require_varying_possible(sites, trend_levels, options)
    levelwise = options.estimation == "levelwise" and levels > 1
    one_kernel = all(kernels) or levelwise or fixed_names(options.fixed) - {"rho", "noise"}
    unnamed = structure_of(
        kernels, options, "additive" if any(name.startswith("interaction") for name in bound) else "matern52"
    )

    def plainly(scaling: Scaling) -> Fitting[Trial]:
        trial = Trial.of(unnamed, scaling, sites, options)
        return (yield from estimate_levelwise(trial) if levelwise else (yield from trial.climb()).on_the_mean())

    if one_kernel and len(scalings) == 1:
        return [((yield from plainly(scalings[0])), 1.0)]
    if one_kernel and (levelwise or bound):
        chosen = weighted((yield from together(list(map(plainly, scalings)))))
    else:
        chosen = weighted((yield from compare_candidates(kernels, scalings, sites, options)))
        if levels > 1 and not any(kernels) and options.objective == "map" and not bound:
            own = links(top_level(sites) if options.transform is None else sites, len(trend_levels) > 0, options, bound)
            chosen = yield from weigh_against_top_level_alone(chosen, own)
        trials = yield from together([trial.on_the_mean() for trial, _ in chosen])
        chosen = [(trial, weight) for trial, (_, weight) in zip(trials, chosen, strict=True)]
    return sensible(chosen) or [((yield from plainly(scalings[0])), 1.0)]
