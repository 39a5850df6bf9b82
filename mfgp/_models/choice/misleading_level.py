"""The guard against a misleading cheap level: candidates in which the top level ignores the levels below."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.special import expit

from mfgp._data.boxcox import BoxCox
from mfgp._data.links import Link
from mfgp._data.scaling import Scaling
from mfgp._data.sites import Sites
from mfgp._inference.architecture import Key
from mfgp._inference.optim.jobs import Fitting, together
from mfgp._models.choice.assumptions import QUIET
from mfgp._models.choice.staged import compare_candidates, most_candidates
from mfgp._models.choice.trial import Trial
from mfgp._models.choice.weights import Weighted, weighted
from mfgp._models.kernel_option import KernelOption
from mfgp._models.level_kernels import named_kernel
from mfgp._models.working import first_guess

_FEWEST_TOP_SITES = 5  # fewer support no model of their own, and fit one by chance
_TOLERANCE = 0.05


def _part(sites: Sites, scaling: Scaling, levels: range) -> tuple[Sites, Scaling]:
    """These levels alone, numbered from 0, with the trend columns that enter them."""
    part = sites.take(np.flatnonzero((sites.level >= levels.start) & (sites.level < levels.stop)))
    inside = (scaling.trend_levels >= levels.start) & (scaling.trend_levels < levels.stop)
    return replace(part, level=part.level - levels.start), replace(
        scaling,
        y_centre=scaling.y_centre[levels.start : levels.stop],
        y_spread=scaling.y_spread[levels.start : levels.stop],
        trend_levels=scaling.trend_levels - levels.start,
        trend_kept=scaling.trend_kept & inside,
    )


def _unleaning(sites: Sites, scaling: Scaling) -> Scaling:
    """With the top level's spread taken from its own data alone."""
    own = scaling.transform.forward(sites.y[sites.level == scaling.levels - 1]).std()
    return replace(scaling, y_spread=np.append(scaling.y_spread[:-1], own or scaling.y_spread[-1]))


def spanning(transform: Link, sites: Sites) -> Link:
    """If it cannot take a lower level's values, its straight end starts just below the top level's."""
    if transform.suits(sites.y) or not isinstance(transform, BoxCox):
        return transform
    lowest = float(sites.y[sites.level == sites.level[-1]].min())
    return transform._replace(low=(lowest + transform.shift) / transform.unit / 3)


def lower_levels(trial: Trial) -> Fitting[Trial]:
    """The same model without the top level. The gap between their evidences is that of the top level's data."""
    sites, top, structure = trial.sites, trial.scaling.levels - 1, trial.structure
    options = replace(trial.options, kernel=KernelOption(), noise_settings=())  # they speak of all the levels
    low_sites, low_scaling = _part(sites, trial.scaling, range(top))
    assumes = tuple(one for one in structure.assumes if one != QUIET)
    low = Trial.of(structure._replace(kernels=structure.kernels[:-1], assumes=assumes), low_scaling, low_sites, options)
    low = replace(low, working=trial.working and trial.working.take(np.flatnonzero(sites.level < top)))
    return low.advance(len(low_sites), low.theta_from(trial)[None], _TOLERANCE)


def weigh_against_top_level_alone(
    joint: Weighted, with_help: float, top_transforms: Sequence[Link]
) -> Fitting[tuple[Weighted, float]]:
    """Share the weight by how well the top level's data are predicted with the lower levels, and without.

    `with_help` is the evidence of the first. It returns that of the two together too.
    """
    leader = joint[0][0]
    sites, structure, top = leader.sites, leader.structure, leader.scaling.levels - 1
    if (sites.level == top).sum() < _FEWEST_TOP_SITES:
        return joint, with_help
    options = replace(leader.options, kernel=KernelOption(), noise_settings=())
    guessed = replace(sites, y=first_guess(sites, options.family))
    top_sites, top_scaling = _part(sites, _unleaning(guessed, leader.scaling), range(top, top + 1))
    alone = Trial.of(structure._replace(kernels=structure.kernels[-1:]), top_scaling, top_sites, options)
    alone = yield from alone.climb(_TOLERANCE)
    # A rival must come within 3 nats to matter, and a wider search gains more where it has more sites.
    if with_help - alone.log_evidence > 3 + (len(top_sites) - _FEWEST_TOP_SITES):
        return joint, with_help

    trend_levels = leader.scaling.trend_levels
    transforms = [spanning(one, guessed) for one in top_transforms]
    wholes = {
        one: _unleaning(guessed, Scaling.of(guessed, trend_levels, one, leader.scaling.x_floor > 0))
        for one in transforms
    }
    own_scalings = [_part(sites, whole, range(top, top + 1))[1] for whole in wholes.values()]
    found = yield from compare_candidates((None,), own_scalings, top_sites, options)
    rivals = weighted([one for one, _ in found], np.array([weight for _, weight in found]), most_candidates(len(sites)))
    without = max(one.log_evidence for one, _ in rivals)
    share = float(expit(without - with_help))
    weights = [(1 - share) * weight for _, weight in joint] + [share * weight for _, weight in rivals]
    kept = weighted([trial for trial, _ in (*joint, *rivals)], np.array(weights))
    chosen = [trial for trial, _ in kept if trial.sites is top_sites]
    extended = iter((yield from together([_extend(trial, wholes[trial.scaling.transform], sites) for trial in chosen])))
    shared = [(next(extended) if trial.sites is top_sites else trial, weight) for trial, weight in kept]
    return shared, float(np.logaddexp(with_help, without))


def _extend(alone: Trial, scaling: Scaling, sites: Sites) -> Fitting[Trial]:
    """A model of all the levels that has rho = 0 at the top, and is `alone` there."""
    top = scaling.levels - 1
    structure = alone.structure._replace(kernels=(named_kernel("matern52"),) * top + alone.structure.kernels)
    whole = Trial.of(structure, scaling, sites, alone.options)
    known = {
        key if key.kind == "bend" else key._replace(level=top): value
        for key, value in zip(alone.architecture.keys, alone.result.theta, strict=True)
    }
    cut = {Key("rho", top): 0.0}
    held, only_rho = (
        whole.prior.pinned(np.array([values.get(key, np.nan) for key in whole.architecture.keys]))
        for values in (known | cut, cut)
    )
    fitted = yield from replace(whole, prior=held).climb(_TOLERANCE)
    return replace((yield from fitted.on_the_mean()), prior=only_rho)
