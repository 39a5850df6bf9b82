"""The order of convergence. Most methods have a whole one, which a few values of the coarseness show only roughly."""

from dataclasses import replace

import numpy as np
from scipy.special import softmax

from mfgp._inference.optim.jobs import Fitting, together
from mfgp._models.choice.staged import most_candidates
from mfgp._models.choice.trial import Trial
from mfgp._models.choice.weights import Weighted, weighted

_USUAL = {0.5: 0.04, 1.0: 0.45, 2.0: 0.3, 3.0: 0.03, 4.0: 0.08}  # with their chances before any data
_ANY_OTHER = 1 - sum(_USUAL.values())
_FARTHEST = 2.0  # the factor from an estimate, within which a usual order is tried
_TOLERANCE = 0.02


def with_usual_orders(chosen: Weighted) -> Fitting[Weighted]:
    """Share each candidate's weight between its own estimate of the order and the usual ones near it."""
    if not chosen[0][0].free[chosen[0][0].architecture.order].any():
        return chosen
    groups = yield from together([_alternatives(trial) for trial, _ in chosen])
    trials = [trial for group in groups for trial, _ in group]
    weights = [weight * share for (_, weight), group in zip(chosen, groups, strict=True) for _, share in group]
    return weighted(trials, np.array(weights), 2 * most_candidates(len(trials[0].sites)))


def _alternatives(trial: Trial) -> Fitting[Weighted]:
    place, theta = trial.architecture.order.start, trial.result.theta
    orders = [order for order in _USUAL if abs(np.log(order) - theta[place]) < np.log(_FARTHEST)]
    steps = []
    for order in orders:
        held = np.where(np.arange(len(theta)) == place, np.log(order), np.nan)
        # With its centre there too, the prior's density adds nothing to the chance that is given above.
        prior = trial.prior.pinned(held)._replace(centre=np.where(np.isnan(held), trial.prior.centre, held))
        steps.append(replace(trial, prior=prior).advance(trial.size, theta[None], _TOLERANCE, smooth=True))
    trials = [trial, *(yield from together(steps))]
    logs = np.log([_ANY_OTHER, *(_USUAL[order] for order in orders)]) + [one.log_evidence for one in trials]
    return list(zip(trials, softmax(logs).tolist(), strict=True))
