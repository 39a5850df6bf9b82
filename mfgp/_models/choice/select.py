"""How the top level depends on the one below: linearly, nonlinearly, or only in a part of the space."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import expit, softmax

from mfgp._base.arrays import Indices
from mfgp._data.sites import Sites
from mfgp._inference.optim.jobs import Fitting, together
from mfgp._models.choice import nonlinear
from mfgp._models.choice.absurd import is_sensible_on_top
from mfgp._models.choice.linear import Linear, select_linear
from mfgp._models.choice.trial import Trial
from mfgp._models.choice.weights import TEMPERATURES, Weighted, weighted
from mfgp._models.fusion.agreement import Agreement, find_agreement
from mfgp._models.fusion.base import Base, lower_sites
from mfgp._models.fusion.model import NonlinearFusion, PartialFusion, top_sites
from mfgp._models.kernel_option import KernelOption
from mfgp._models.mixture import Mixture
from mfgp._models.options import KrigingOptions

_MOST_FUSED = 3
# In nats. The linear model is simpler to read and faster to ask, so a rival needs a lead, which a first look must near.
_LEAD, _FIRST_LOOK, _NEGLIGIBLE = 2.0, 2.0, 8.0
_LOOKED_THROUGH = 3  # with this many levels, the two lower ones may be related nonlinearly, which a first look misses
# Where a cheap level is seen to fail, a model that leans on it there can be far out between the top level's sites, and
# one that does not loses little. So the first must lead by this many nats.
_CAUTION = 5.0
_FEWEST_LENT, _TOLERANCE = 3, 0.05


class Selection(NamedTuple):
    chosen: Weighted  # the linear candidates
    fusion: NonlinearFusion | PartialFusion | None = None
    gain: float = 0.0  # in evidence, of the fusion over those

    def mixture(self) -> Mixture:
        leader, candidates = self.chosen[0][0], [trial.candidate(weight) for trial, weight in self.chosen]
        return Mixture(leader.sites, candidates, leader.options.device, self.fusion)


def select(sites: Sites, trend_levels: Indices, options: KrigingOptions) -> Fitting[Selection]:
    fusing = nonlinear.is_wanted(sites, trend_levels, options)
    linear = yield from select_linear(sites, trend_levels, options)
    leader, evidence = linear.chosen[0][0], -np.inf if options.fusion == "nonlinear" else linear.evidence
    if not fusing or (options.fusion == "auto" and (yield from _is_hopeless(linear))):
        return Selection(linear.chosen)
    below = yield from _select_below(leader)
    base = Base(below.mixture(), sites)
    rivals = yield from nonlinear.with_own_slopes((yield from nonlinear.fused_rivals(base, leader)), base, leader)
    evidence -= below.gain
    if agreement := _agreement(base, leader):
        fusion, own = yield from _partial(agreement, base, leader)
        if own + _CAUTION > max(evidence, *(one.evidence for one in rivals), -np.inf):
            return Selection([(leader, 0.0)], fusion, float(np.clip(own - evidence, 0.0, 1e3)))
    return (yield from _shared(linear.chosen, evidence, rivals[:_MOST_FUSED], base))


def _lead(leader: Trial) -> float:
    """A link that the lower levels chose may not suit the top one. Where its sites cannot tell, a rival needs none."""
    untested = leader.scaling.transform.power != 1 and not nonlinear.may_curve(leader)
    return -_LEAD if untested else _LEAD


def _is_hopeless(linear: Linear) -> Fitting[bool]:
    """A first look, from the linear leader's model of the lower levels, spares most fits a model of their own."""
    leader, low = linear.chosen[0][0], linear.low
    if low is None or leader.scaling.levels == _LOOKED_THROUGH:
        return low is None
    base = Base(Mixture(low.sites, [low.candidate()], leader.options.device), leader.sites)
    rivals = yield from nonlinear.fused_rivals(base, leader)
    return all(one.evidence < linear.evidence + _lead(leader) - _FIRST_LOOK for one in rivals) and not _agreement(
        base, leader
    )


def _select_below(leader: Trial) -> Fitting[Selection]:
    """The lower levels with a choice of their own, of kernels, links and fusion."""
    sites, options = lower_sites(leader.sites), leader.options
    trend_levels, top = leader.scaling.trend_levels, leader.scaling.levels - 1
    # A column of the top level is carried along as zeros, so that every model takes the same queries.
    sites = replace(sites, trend=sites.trend * (trend_levels < top))
    options = replace(options, kernel=options.kernel.without_top(top + 1), noise_settings=())
    return select(sites, trend_levels * (trend_levels < top), options)


def _shared(chosen: Weighted, linear: float, rivals: list[nonlinear.Rival], base: Base) -> Fitting[Selection]:
    """Share the weight between the linear candidates, whose evidence is `linear`, and their rivals."""
    if not rivals or rivals[0].evidence < linear + _lead(chosen[0][0]):
        return Selection(chosen)
    leader, rivals = chosen[0][0], [one for one in rivals if one.evidence > rivals[0].evidence - _NEGLIGIBLE]
    settled = yield from together([one.trial.on_the_mean() for one in rivals])

    def is_sensible(trial: Trial) -> bool:
        alone = NonlinearFusion(base.below, (nonlinear.candidate_of(trial, 1.0),))
        return is_sensible_on_top(Selection([(leader, 0.0)], alone).mixture())

    rivals = [one._replace(trial=trial) for one, trial in zip(rivals, settled, strict=True) if is_sensible(trial)]
    if not rivals:
        return Selection(chosen)
    scores = np.array([one.evidence for one in rivals])
    gain = scores[0] - linear
    share = expit(gain - _lead(leader) / 2)
    weights = np.r_[[(1 - share) * weight for _, weight in chosen], share * softmax(scores / TEMPERATURES[0])]
    kept = weighted([trial for trial, _ in (*chosen, *rivals)], weights)
    tops = tuple(nonlinear.candidate_of(trial, weight) for trial, weight in kept if trial.structure.fused)
    others = [(trial, weight) for trial, weight in kept if not trial.structure.fused] or [(leader, 0.0)]
    return Selection(others, NonlinearFusion(base.below, tops) if tops else None, float(np.clip(gain, 0.0, 1e3)))


def _agreement(base: Base, leader: Trial) -> Agreement | None:
    own, options, trend_levels = top_sites(leader.sites), leader.options, leader.scaling.trend_levels
    if options.family or options.fusion != "auto" or base.top in trend_levels:
        return None
    found = find_agreement(own.axes, own.y, base.mean)
    return found if found and len(found.pooled(leader.sites)) - len(own) >= _FEWEST_LENT + len(trend_levels) else None


def _partial(agreement: Agreement, base: Base, leader: Trial) -> Fitting[tuple[PartialFusion, float]]:
    """With the evidence of the top level's data, given the sites that it is lent."""
    options, entered = (
        replace(leader.options, kernel=KernelOption(), noise_settings=()),
        0 * leader.scaling.trend_levels,
    )
    pooled, own = agreement.pooled(leader.sites), top_sites(leader.sites)
    inside, outside = yield from together([select(sites, entered, options) for sites in (pooled, own)])
    whole, count = inside.chosen[0][0], len(pooled) - len(own)
    lent = replace(
        whole, sites=pooled.take(np.arange(count)), working=whole.working and whole.working.take(np.arange(count))
    )
    rest = yield from lent.advance(count, whole.result.theta[None], _TOLERANCE)
    choices = math.log(2 * (own.axes.shape[1] + 1))  # of an axis and a side, which the data made
    fusion = PartialFusion(base.below, agreement, inside.mixture(), outside.mixture())
    return fusion, whole.log_evidence - rest.log_evidence - choices
