"""The rivals of the linear model: models of the top level's sites, given the prediction of the level below."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mfgp._base.arrays import Indices
from mfgp._base.errors import InputError
from mfgp._data.boxcox import BoxCox
from mfgp._data.scaling import Scaling
from mfgp._data.sites import Sites, top_level
from mfgp._inference.optim.jobs import Fitting, together
from mfgp._models.candidate import Candidate
from mfgp._models.choice.links import is_positive, links
from mfgp._models.choice.misleading_level import spanning
from mfgp._models.choice.staged import quiet_twins
from mfgp._models.choice.trial import Trial
from mfgp._models.choice.weights import score
from mfgp._models.fusion.base import Base
from mfgp._models.fusion.member import Response
from mfgp._models.kernel_option import KernelOption
from mfgp._models.level_kernels import named_kernel
from mfgp._models.options import KrigingOptions
from mfgp._models.structures import Structure
from mfgp._models.working import first_guess

_TOLERANCE = 0.02
_FEWEST_SPARE = 1  # top-level sites beyond the constant, the factor and the trend columns
_FEWEST_TO_CURVE = 3  # spare sites, for more than a straight line on the plainest scale
_CURVE_ODDS = -2.0  # in nats: among so many ways to bend, one fits a few sites by chance
_MOST_REFITTED = 5


class Rival(NamedTuple):
    trial: Trial
    evidence: float  # of the top level's data, given the lower levels'


def candidate_of(trial: Trial, weight: float) -> Candidate:
    """Only the user's own formulas are doubted beyond their range."""
    candidate = trial.candidate(weight)
    return candidate if trial.scaling.trend_kept[:-1].any() else replace(candidate, trend_doubt=0.0)


def _spare(sites: Sites, trend_levels: Indices) -> int:
    return len(np.unique(top_level(sites).x, axis=0)) - 2 - int((trend_levels == sites.level[-1]).sum())


def may_curve(leader: Trial) -> bool:
    return _spare(leader.sites, leader.scaling.trend_levels) >= _FEWEST_TO_CURVE


def is_wanted(sites: Sites, trend_levels: Indices, options: KrigingOptions) -> bool:
    """Whether to fit them. Where they were asked for and cannot be had, it says why."""
    levels, on_top = int(sites.level[-1]) + 1, sites.level == sites.level[-1]
    if levels == 1 or options.fusion == "linear":
        return False
    kernels = options.kernel.by_level(levels)
    obstacles = {
        "gradient observations": sites.gradient_count > 0,
        "coarseness": sites.refined,
        "noise that is correlated between the top level and another": sites.noise_cov is not None
        and sites.noise_cov[on_top][:, ~on_top].any(),
        "hyperparameters that are fixed, bounded or given a prior": bool(options.bound_names(levels)),
        "a GPyTorch kernel": any(one and one.parts for one in kernels),
        "coefficients='varying'": options.varying,
        "so few sites at the top level": _spare(sites, trend_levels) < _FEWEST_SPARE,
    }
    obstacle = next((name for name, present in obstacles.items() if present), None)
    if options.fusion == "nonlinear" and obstacle:
        raise InputError(f"fusion='nonlinear' does not go with {obstacle}. Use fusion='auto'.", argument="fusion")
    free = not any(kernels) and options.objective == "map" and options.estimation == "joint"
    return options.fusion == "nonlinear" or (free and not obstacle)


def _own_options(leader: Trial) -> KrigingOptions:
    return replace(leader.options, kernel=KernelOption(), noise_settings=(), estimation="joint")


def _scalings(base: Base, leader: Trial) -> Iterator[Scaling]:
    """The plainest first. A link takes the level below with it, if that is positive; a log also takes it as it is."""
    sites, options, own = leader.sites, leader.options, base.sites(0.0)
    guessed = replace(sites, y=first_guess(sites, options.family))
    used = np.append(leader.scaling.trend_levels == base.top, True)  # the other columns are in the level below
    own, entered = replace(own, y=top_level(guessed).y, trend=own.trend * used), np.zeros(len(used), dtype=np.int64)
    positive = is_positive(np.r_[base.mean, guessed.y[sites.level == base.top - 1]])
    plain = Scaling.of(own, entered, BoxCox(), leader.scaling.x_floor > 0)
    for offered in links(top_level(sites) if options.transform is None else sites, True, options, set()):
        link = spanning(offered, guessed)
        whole = Scaling.of(own, entered, link, leader.scaling.x_floor > 0)
        if positive and link.power != 1:
            yield whole
        if not positive or link.power in (0, 1):
            yield replace(plain, transform=link, y_centre=whole.y_centre, y_spread=whole.y_spread)


def _judged(trials: list[Trial], leader: Trial) -> list[Rival]:
    """The best first. The factor gets the linear model's prior, in place of the flat one that a trend column has."""
    rivals = []
    for trial in trials:
        link, of_lower = trial.scaling.transform.describe(), trial.scaling.trend_transforms[-1].describe()
        own_link = link != of_lower or link not in ("none", leader.scaling.transform.describe())
        bends = own_link + (trial.structure.varying or trial.structure.response)
        factor_prior = -0.5 * (math.log(math.tau) + (trial.result.beta[-1] - 0.7) ** 2 / 2)
        rivals.append(Rival(trial, score(trial) + factor_prior + _CURVE_ODDS * bends))
    return sorted(rivals, key=lambda rival: rival.evidence, reverse=True)


def fused_rivals(base: Base, leader: Trial) -> Fitting[list[Rival]]:
    """`leader` is the best linear model of all the levels. The lower level's error is carried at a slope of 1."""
    options, given = _own_options(leader), leader.options.kernel.by_level(leader.scaling.levels)[-1]
    free = may_curve(leader)
    line = Structure((given or named_kernel("matern52"),), fused=True)
    curves = [line._replace(varying=True), line._replace(response=True)]
    curves += [] if given else [Structure((named_kernel("gaussian"),), fused=True, response=True)]
    structures = [line] + curves * (free or options.fusion == "nonlinear")
    scalings = [one for one in _scalings(base, leader) if one.trend_kept[-1]][: None if free else 1]
    trials = [
        Trial.of(structure, scaling, base.first_sites(scaling, options.family), options)
        for scaling in scalings
        for structure in structures
    ]
    return _judged((yield from together([trial.climb(_TOLERANCE) for trial in trials])), leader)


def with_own_slopes(rivals: list[Rival], base: Base, leader: Trial) -> Fitting[list[Rival]]:
    """Fit the best again, with the lower level's error carried by their slope at each site."""
    steps = []
    for rival in rivals[:_MOST_REFITTED]:
        sites = base.sites(*Response(candidate_of(rival.trial, 1.0), base).at_sites())
        steps.append(replace(rival.trial, sites=sites).step(rival.trial.size, tolerance=_TOLERANCE, vet=True))
    trials = yield from together(steps)
    twins = (yield from quiet_twins(trials[:2])) if leader.options.objective == "map" else []
    return _judged(trials + twins, leader)
