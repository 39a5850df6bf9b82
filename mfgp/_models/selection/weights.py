"""The one rule by which fitted models are weighed."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from scipy.special import softmax

from mfgp._base.arrays import Array
from mfgp._models.selection.entries import Scored

Weighted = list[tuple[Scored, float]]

_TEMPERATURES, _SITES_A_DEGREE = (3.0, 12.0), 12
_SMALLEST_WEIGHT, _MOST_HEDGED = 0.02, 0.4
_SMALLEST_RELATION = 0.2  # a second one needs a second fit of the lower levels, and slows every prediction
# How far a model's leave-one-out errors may exceed the least: their root mean square, and their trimmed mean.
_WORST_ERROR_RATIOS, _STEADY_SITES, _FEWEST_TO_TRIM = (1.25, 2.0), 100, 20
_WORST_RATIO_IF_USELESS = 2.0


def weigh(models: Sequence[Scored], most: int) -> Weighted:
    """Weigh models by their prior times their evidence, and keep those that matter, the heaviest first.

    Each hypothesis, which is a relation between the levels and an order of convergence, gets the share that its best
    model earns. Up to `most` of its models divide that share at a temperature: they differ only in their kernels and
    links, which are all a little wrong, and evidence overstates the gaps among such models.
    """
    groups = [ranked(group)[:most] for group in _by_hypothesis(models)]
    shares = softmax([group[0].score for group in groups])
    relations = np.array([group[0].spec.relation for group in groups])
    kept: Weighted = []
    for group, share, relation in zip(groups, shares, relations, strict=True):
        if share >= _SMALLEST_WEIGHT and shares[relations == relation].sum() >= _SMALLEST_RELATION:
            temperature = np.clip(group[0].fit.sites.on_top.sum() / _SITES_A_DEGREE, *_TEMPERATURES)
            weights = softmax([one.score / temperature for one in group])
            weights = weights[: max(1, int((share * weights >= _SMALLEST_WEIGHT).sum()))]
            kept += _hedged(list(zip(group, share * weights / weights.sum(), strict=False)), models)
    total = sum(weight for _, weight in kept)
    return sorted(((one, float(weight / total)) for one, weight in kept), key=lambda pair: -pair[1])


def most_kept(size: int) -> int:
    """Limit the models kept on so many sites. Each slows every prediction, and large designs seldom leave a tie."""
    return 6 if size <= 150 else 3 if size <= 1000 else 1


def _hedged(weighted: Weighted, models: Sequence[Scored]) -> Weighted:
    """Move weight from a learned geometry to the best stationary model, as far as their held-out errors are alike.

    The evidence of a geometry is that of the best of many optima, so it overstates the gain.
    """
    (best, _), share = weighted[0], sum(weight for one, weight in weighted if one.fit.architecture.has_geometry)
    others = [
        one for one in models if one.spec.relation is best.spec.relation and not one.fit.architecture.has_geometry
    ]
    if not (best.fit.architecture.has_geometry and others):
        return weighted
    other = ranked(others)[0]
    own_error, other_error = (one.fit.loo_error_sizes[0] for one in (best, other))
    moved = min(_MOST_HEDGED, (own_error / max(other_error, 1e-300)) ** 2, 1 - other_error**2)  # the last is its skill
    if moved < _SMALLEST_WEIGHT:
        return weighted
    kept = [(one, weight * (1 - moved * one.fit.architecture.has_geometry)) for one, weight in weighted]
    own = sum(weight for one, weight in kept if one is other)
    return [*(pair for pair in kept if pair[0] is not other), (other, own + moved * share)]


def _by_hypothesis(models: Sequence[Scored]) -> list[list[Scored]]:
    groups = defaultdict(list)
    for one in models:
        groups[one.spec.relation, one.spec.prior.order].append(one)
    return list(groups.values())


def ranked(models: Sequence[Scored]) -> list[Scored]:
    """Sort models of the same sites, the best first, leaving out those that fail cross-validation.

    Evidence can favour a model that is sharp at most sites and far out at a few, or one that rings around a jump.
    """
    kept = np.ones(len(models), dtype=bool)
    # With a coarseness, a site's runs at the other values give it away.
    if len(models) > 1 and not models[0].fit.sites.refined:
        size, errors = models[0].fit.size, np.array([one.fit.loo_error_sizes for one in models]).T
        slack = max(1.0, _STEADY_SITES / size)  # the errors are unsteady on a small design
        # A learned geometry has seen the sites that are left out, so it sets the standard only for its like.
        learns = np.array([one.fit.architecture.has_geometry for one in models])

        def least(error: Array) -> Array:
            return np.where(learns, error[kept].min(), error[kept & ~learns].min(initial=np.inf))

        for error, ratio in zip(errors[: 1 + (size >= _FEWEST_TO_TRIM)], _WORST_ERROR_RATIOS, strict=False):
            kept &= ~(error > ratio * slack * least(error))
        # The errors are over the spread of y, so a constant has 1. Beyond that, twice the least is not chance.
        kept &= ~(errors[0] > np.maximum(1.0, _WORST_RATIO_IF_USELESS * least(errors[0])))
    return sorted((one for one, keep in zip(models, kept, strict=True) if keep), key=lambda one: -one.score)
