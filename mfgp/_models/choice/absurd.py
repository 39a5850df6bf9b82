"""Dropping candidates that fit the sites but are absurd between them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import torch
from scipy.spatial import KDTree

from mfgp._base.arrays import Array
from mfgp._data.sites import Sites, subset_by_level
from mfgp._data.wild import unit_cube
from mfgp._models.choice.trial import Trial
from mfgp._models.marginals import root
from mfgp._models.mixture import Mixture
from mfgp._models.queries import Query

_MOST_PROBED, _MOST_SITES = 100, 1_000  # on more sites than that, their own held-out errors tell as much
_FARTHEST_MEAN, _WIDEST = 1.0, 10.0  # beyond the data, and of the 95% interval, as multiples of the data's range


def _midpoints(sites: Sites) -> Query:
    """Between some sites and their two nearest of the same level, with the first one's categories."""
    x, pairs = unit_cube(sites.axes), []
    for level in np.unique(sites.level):
        rows = np.flatnonzero(sites.level == level)
        some = rows[subset_by_level(0 * rows, _MOST_PROBED, 0)]
        near = KDTree(x[rows]).query(x[some], list(range(1, min(3, len(rows)) + 1)))[1]
        pairs.append(np.column_stack([np.repeat(some, near.shape[1]), rows[near.ravel()]]))
    one, other = np.vstack(pairs).T
    middle = np.where(np.array(sites.categories or 0) > 0, sites.x[one], (sites.x[one] + sites.x[other]) / 2)
    return Query.of(middle, sites.level[one], (sites.trend[one] + sites.trend[other]) / 2)


@torch.no_grad()
def _excess(mixture: Mixture, probes: Query) -> float:
    """How absurd a mixture of one member is, where 1 is the most allowed."""
    sites, level = mixture.sites, probes.level.numpy()
    (latent,) = mixture.latents(probes.part(slice(None), mixture.device))
    lower, mean, upper = (
        latent.transform.inverse(latent.mean + z * root(latent.variance)).cpu().numpy() for z in (-2, 0, 2)
    )
    by_level = [sites.y[sites.level == one] for one in range(sites.level[-1] + 1)]
    low, high = (np.array(list(map(end, by_level)))[level] for end in (np.min, np.max))
    span: Array = np.maximum(high - low, np.ptp(sites.y) * (np.bincount(sites.level)[level] < 10)) + 1e-300
    return float(
        (np.maximum(np.abs(mean - mean.clip(low, high)) / _FARTHEST_MEAN, (upper - lower) / _WIDEST) / span).max()
    )


def sensible(chosen: Sequence[tuple[Trial, float]]) -> list[tuple[Trial, float]]:
    """Keep those that stay near the data between neighbouring sites, which may be none. The weights sum to 1."""
    sites = chosen[0][0].sites
    if len(sites) > _MOST_SITES or not np.ptp(sites.y):
        return list(chosen)
    probes, device = _midpoints(sites), chosen[0][0].options.device
    alone = (Mixture(sites, [replace(trial.candidate(), spread=None)], device) for trial, _ in chosen)
    kept = [pair for pair, mixture in zip(chosen, alone, strict=True) if _excess(mixture, probes) <= 1]
    return [(trial, weight / sum(weight for _, weight in kept)) for trial, weight in kept]


def is_sensible_on_top(mixture: Mixture) -> bool:
    """The same test of a mixture of one member, at the top level alone."""
    top = mixture.sites.take(np.flatnonzero(mixture.sites.level == mixture.sites.level[-1]))
    return not np.ptp(top.y) or _excess(mixture, _midpoints(top)) <= 1
