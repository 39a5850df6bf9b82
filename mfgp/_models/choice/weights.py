"""How much each fitted candidate counts: by its evidence and, where sites are many, by its leave-one-out errors."""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import nnls
from scipy.special import softmax

from mfgp._base.arrays import Array
from mfgp._models.choice.assumptions import SAME_UNITS
from mfgp._models.choice.trial import Trial

Weighted = list[tuple[Trial, float]]

# Every candidate is a little wrong, so evidence overstates the gaps between them, and more so on more sites.
TEMPERATURES, _SITES_A_DEGREE = (3.0, 12.0), 12
_SMALLEST_WEIGHT = 0.02
_SAME_UNITS_ODDS = 1.0  # in nats, before any data: most cheap levels are meant to give the same quantity
# Evidence settles on one candidate even where a blend predicts better. Stacking finds that blend, given enough sites.
STACKED_SITES, _MOST_STACKED = (40, 100), 0.7


def score(trial: Trial) -> float:
    """ML and REML have no prior to charge for complexity, so they pay a nat for each hyperparameter, as in AIC."""
    odds = TEMPERATURES[0] * _SAME_UNITS_ODDS * (SAME_UNITS in trial.structure.assumes)
    return trial.log_evidence + odds - (trial.options.objective != "map") * int(trial.free.sum())


def top_count(trial: Trial) -> int:
    return int((trial.sites.level == trial.sites.level[-1]).sum())


def weighted(trials: Sequence[Trial], weights: Array | None = None, most: int | None = None) -> Weighted:
    """The trials that matter, heaviest first, by tempered evidence unless `weights` are given."""
    if weights is None:
        temperature = np.clip(top_count(trials[0]) / _SITES_A_DEGREE, *TEMPERATURES)
        weights = softmax(np.array(list(map(score, trials))) / temperature)
    order = [int(i) for i in np.argsort(-weights, kind="stable") if weights[i] >= _SMALLEST_WEIGHT * weights.sum()]
    order = order[:most] or [int(weights.argmax())]
    return [(trials[index], float(weights[index] / weights[order].sum())) for index in order]


def with_stacking(chosen: Weighted, pool: Sequence[Trial], most: int) -> Weighted:
    """Blend in the weights, over a wider pool, that give the least leave-one-out error at the top level."""
    share = float(np.interp(top_count(pool[0]), STACKED_SITES, (0.0, _MOST_STACKED)))
    if not share or len(pool) == 1:
        return chosen
    sites = pool[0].sites
    top = sites.level == sites.level[-1]
    errors = np.column_stack([trial.loo_errors()[1][top] for trial in pool])
    typical = np.mean(errors**2, axis=0).min()
    if not 0 < typical < np.inf or not np.isfinite(errors).all():
        return chosen
    errors /= np.sqrt(len(errors) * (typical + sites.noise[top]))[:, None]
    # The weights of least error that sum to 1 are in proportion to these.
    stacked = nnls(np.vstack([errors, np.ones(len(pool))]), np.append(np.zeros(len(errors)), 1.0))[0]
    before = np.array([sum(weight for one, weight in chosen if one is trial) for trial in pool])
    return weighted(pool, (1 - share) * before + share * stacked / stacked.sum(), most)
