"""A quick measure of which inputs matter, for `summary()`. `diagnostics.sobol_indices` is the careful one."""

import numpy as np
import torch

from mfgp._base.arrays import Array
from mfgp._models.mixture.mixture import Mixture
from mfgp._models.queries import Query

_MOST_PREDICTIONS, _POINTS = 5_000, (16, 1_000)


@torch.no_grad()
def total_effects(mixture: Mixture) -> Array:
    """Estimate the share of the prediction's variance that each input, and then each trend column, takes part in.

    It is Jansen's estimate over the design: the mean squared change when a site takes that one value from another
    site, over that when it takes them all.
    """
    sites, rng = mixture.sites, np.random.default_rng(0)
    inputs, columns = sites.x.shape[1], sites.x.shape[1] + sites.trend.shape[1]
    count = int(np.clip(_MOST_PREDICTIONS // (columns + 1), *_POINTS))
    known = np.flatnonzero(sites.level >= mixture.best_joint.scaling.trend_levels.max(initial=0))
    table = np.column_stack([sites.x, sites.trend])[known]
    base, other = table[rng.integers(len(table), size=(2, count))]
    swapped = [np.where(np.arange(columns) == place, other, base) for place in range(columns)]
    points = np.vstack([base, other, *swapped])
    query = Query.of(points[:, :inputs], np.full(len(points), sites.levels - 1), points[:, inputs:])
    means = mixture.mean(query).cpu().numpy().reshape(columns + 2, count)
    whole, *parts = np.square(means[1:] - means[0]).mean(axis=1)
    is_constant = whole <= 1e-24 * np.square(means[0]).mean()  # but for rounding
    return np.zeros(columns) if is_constant else (np.array(parts) / whole).clip(max=1.0)
