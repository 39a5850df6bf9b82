"""Where the top level is integrated, and with what share of the prediction."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mfgp._data.levels import parents_of
from mfgp._data.sites import Sites, lower_levels
from mfgp._models.mixture.mixture import Mixture
from mfgp._models.spec.model_spec import Mean, Relation

_OTHER_HYPERPARAMETERS = 4  # beside a lengthscale for each input: a constant, a factor, a variance and the noise
_MOST_SITES = 40  # the sampler's work grows as their cube
_REFINEMENT_SHARE = 0.5  # the rest stays with the joint model, whose order of convergence all the runs inform


class Plan(NamedTuple):
    mean: Mean
    share: float


def plan_of(sites: Sites, ranks: Sequence[int] = ()) -> Plan:
    """Plan the integration of the top level. `ranks` are those of the levels, where some have no order among them.

    Its share is 1 while the sites are few for the hyperparameters, and falls in a line to 0 at twice as many. Only an
    integrated model takes several parents, so it has the whole of any level above unordered ones.
    """
    top, count = sites.levels - 1, int(sites.on_top.sum())
    mean = Mean(Relation.INTEGRATED, parents=parents_of(top, ranks))
    if len(set(ranks[: top + 1])) < len(ranks[: top + 1]):
        return Plan(mean, float(bool(mean.parents)))
    few = (sites.axes.shape[1] + _OTHER_HYPERPARAMETERS) * (2 if top else 1)
    if sites.refined and not top:
        return _of_finest_runs(sites, 2 * few)
    refined_on_top = sites.coarseness is not None and np.ptp(sites.coarseness[sites.on_top])
    return Plan(mean, 0.0 if refined_on_top or not np.ptp(sites.y) else _fading(count, few))


def plan_in(mixture: Mixture) -> Plan | None:
    """Read the plan that a mixture was made by, if it has an integrated model."""
    if not (integrated := mixture.having(Relation.INTEGRATED)):
        return None
    others = sum(one.weight for one in mixture.candidates if one.integral is None)
    return Plan(integrated[0].spec.mean._replace(below_link=None), 1 - others)


def outgrows(mixture: Mixture, sites: Sites, ranks: Sequence[int]) -> bool:
    """Whether these sites call for another share of integration than the mixture has, at any level."""
    plan = plan_in(mixture)
    if plan and (plan.mean.finer_than or not math.isclose(plan.share, plan_of(sites, ranks).share)):
        return True
    return mixture.below is not None and outgrows(mixture.below, lower_levels(sites), ranks)


def _fading(count: int, few: int) -> float:
    return float(np.clip(2 - count / min(few, _MOST_SITES / 2), 0.0, 1.0))


def _of_finest_runs(sites: Sites, few: int) -> Plan:
    """Treat the runs at the finest coarseness as a level above the others."""
    assert sites.coarseness is not None
    mean = Mean(Relation.INTEGRATED, parents=(0,), finer_than=float(np.unique(sites.coarseness)[1]))
    count = int(mean.is_own(sites).sum())
    return Plan(mean, _REFINEMENT_SHARE * _fading(count, few) * (len(sites) - count > 1))
