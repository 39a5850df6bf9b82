"""Where the top level is integrated, and with what share of the prediction."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from mfgp._data.levels import parents_of
from mfgp._data.sites import Sites, lower_levels
from mfgp._models.check import FEWEST_SITES
from mfgp._models.mixture.mixture import Mixture
from mfgp._models.spec.model_spec import Mean, Relation

_OTHER_HYPERPARAMETERS = 4  # beside a lengthscale for each input: a constant, a factor, a variance and the noise
_MOST_SITES = 40  # the sampler's work grows as their cube
# The prior share, and the largest, of a model of the finest runs. The joint one always says what the order may be.
_REFINEMENT_SHARE, _MOST_REFINEMENT_SHARE = 0.2, 0.9
_TEMPERATURE = 2.0  # on the evidence, since that of an optimised model is only Laplace's approximation
_SMALLEST_SHARE = 0.05
_MOST_EXCESS = 0.5  # of a share over its prior one, that `update` keeps
_LEAST_REFINEMENT = 1.4  # a smaller ratio of coarseness changes too little to test a law


class Plan(NamedTuple):
    mean: Mean
    share: float
    bounds: tuple[float, float] = (0.0, 1.0)  # on the share once the evidence is in
    excess: float = 0.0  # the part of the share that is due only if the top level follows a level below
    optimised_evidence: float | None = None  # the log evidence of the top level under the best optimised model

    def share_given(self, log_evidence: float, unrelated: float) -> float:
        """Update the share by the integrated model's evidence and its chance of no relation. Round it near 0 or 1."""
        if self.optimised_evidence is None or self.share == 1:
            return self.share
        prior = self.share - unrelated * self.excess
        share = float(expit(logit(prior) + (log_evidence - self.optimised_evidence) / _TEMPERATURE))
        return float(np.clip(share if min(share, 1 - share) >= _SMALLEST_SHARE else round(share), *self.bounds))


def plan_of(sites: Sites, ranks: Sequence[int] = ()) -> Plan:
    """Plan the integration of the top level. `ranks` are those of the levels, where some have no order among them.

    Its prior share is 1 while the sites are no more than the hyperparameters. It falls in a line to 0 at twice as many,
    or at four times where there is a relation to learn too. Only an integrated model takes several parents, so it has
    the whole of any level above unordered ones.
    """
    top, count = sites.levels - 1, int(sites.on_top.sum())
    mean = Mean(Relation.INTEGRATED, parents=parents_of(top, ranks))
    if len(set(ranks[: top + 1])) < len(ranks[: top + 1]):
        return Plan(mean, float(bool(mean.parents)))
    few = min(sites.axes.shape[1] + _OTHER_HYPERPARAMETERS, _MOST_SITES // 2)
    if sites.refined and not top:
        return _of_finest_runs(sites, few)
    refined_on_top = sites.coarseness is not None and np.ptp(sites.coarseness[sites.on_top])
    share = 0.0 if refined_on_top or not np.ptp(sites.y) else _fading(count, few, (4 if top else 2) * few)
    # Where held-out sites are too few to expose an optimised model, the integrated one keeps its intervals in check.
    return Plan(mean, share, (_SMALLEST_SHARE * (count < FEWEST_SITES), 1.0), share - _fading(count, few, 2 * few))


def _fading(count: int, few: int, many: int) -> float:
    return float(np.interp(count, [few, min(many, _MOST_SITES)], [1.0, 0.0]))


def _of_finest_runs(sites: Sites, few: int) -> Plan:
    """Treat the finest runs as a level above the others, in case they do not keep to the others' power law."""
    assert sites.coarseness is not None
    values = np.unique(sites.coarseness)
    coarser = values[values > _LEAST_REFINEMENT * values[0]]
    mean = Mean(Relation.INTEGRATED, parents=(0,), finer_than=float(coarser[0] if len(coarser) else values[-1]))
    count = int(mean.is_own(sites).sum())
    share = _REFINEMENT_SHARE * _fading(count, few, 4 * few) * (len(sites) - count > 1)
    return Plan(mean, share, (0.0, _MOST_REFINEMENT_SHARE))


def plan_in(mixture: Mixture) -> Plan | None:
    """Read the mean and the share of a mixture's integrated model, if it has one."""
    if not (integrated := mixture.having(Relation.INTEGRATED)):
        return None
    others = sum(one.weight for one in mixture.candidates if one.integral is None)
    return Plan(integrated[0].spec.mean._replace(below_link=None), 1 - others)


def outgrows(mixture: Mixture, sites: Sites, ranks: Sequence[int]) -> bool:
    """Whether, at any level, these sites call for much less of an integrated model than the mixture has."""
    if plan := plan_in(mixture):
        before, after = (plan_of(one, ranks).share for one in (mixture.sites, sites))
        if plan.mean.finer_than or (after < before and after <= max(plan.share - _MOST_EXCESS, 0.0)):
            return True
    return mixture.below is not None and outgrows(mixture.below, lower_levels(sites), ranks)
