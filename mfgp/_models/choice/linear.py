"""Which structures and transforms of the linear model to fit, and how much each counts."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mfgp._base.arrays import Indices
from mfgp._base.errors import InputError
from mfgp._data.scaling import Scaling
from mfgp._data.sites import Sites, top_level
from mfgp._inference.optim.jobs import Fitting, together
from mfgp._models.choice.absurd import sensible
from mfgp._models.choice.formula import stands_as_given
from mfgp._models.choice.levelwise import estimate_levelwise
from mfgp._models.choice.links import links, log_scales, plain_link
from mfgp._models.choice.misleading_level import lower_levels, weigh_against_top_level_alone
from mfgp._models.choice.orders import with_usual_orders
from mfgp._models.choice.staged import compare_candidates, structure_of
from mfgp._models.choice.trial import Trial
from mfgp._models.choice.weights import Weighted, weighted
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


class Linear(NamedTuple):
    chosen: Weighted
    # Where the levels were weighed: the leader's model of the lower ones, and the evidence of the top one given those.
    low: Trial | None = None
    evidence: float = np.inf


def select_linear(sites: Sites, trend_levels: Indices, options: KrigingOptions) -> Fitting[Linear]:
    low, evidence = None, np.inf
    levels = int(sites.level[-1]) + 1
    kernels, bound = options.kernel.by_level(levels), options.bound_names(levels)
    scalings = _scalings(sites, trend_levels, options, bound)
    if options.varying:
        _require_varying_possible(sites, trend_levels, options)
    levelwise = options.estimation == "levelwise" and levels > 1
    if levelwise and sites.refined:
        raise InputError("estimation='levelwise' does not go with coarseness. Use 'joint'.", argument="estimation")
    one_kernel = all(kernels) or levelwise or fixed_names(options.fixed) - {"rho", "noise", "order"}
    unnamed = structure_of(
        kernels, options, "additive" if any(name.startswith("interaction") for name in bound) else "matern52"
    )

    def plainly(scaling: Scaling) -> Fitting[Trial]:
        trial = Trial.of(unnamed, scaling, sites, options)
        return (yield from estimate_levelwise(trial) if levelwise else (yield from trial.climb()).on_the_mean())

    if one_kernel and len(scalings) == 1 and not (sites.refined and all(kernels) and not bound):
        return Linear([((yield from plainly(scalings[0])), 1.0)])
    if one_kernel and (levelwise or bound):
        chosen = weighted((yield from together(list(map(plainly, scalings)))))
    else:
        chosen = yield from compare_candidates(kernels, scalings, sites, options)
        if levels > 1 and not any(kernels) and options.objective == "map" and not bound and not sites.refined:
            own = links(top_level(sites) if options.transform is None else sites, len(trend_levels) > 0, options, bound)
            low = yield from lower_levels(chosen[0][0])
            with_help = chosen[0][0].log_evidence - low.log_evidence
            chosen, evidence = yield from weigh_against_top_level_alone(chosen, with_help, own)
        if sites.refined and options.objective == "map":
            chosen = yield from with_usual_orders(chosen)
        trials = yield from together([trial.on_the_mean() for trial, _ in chosen])
        chosen = [(trial, weight) for trial, (_, weight) in zip(trials, chosen, strict=True)]
    return Linear(sensible(chosen) or [((yield from plainly(scalings[0])), 1.0)], low, evidence)
