"""A quick measure of which inputs matter, for `summary()`. `diagnostics.sobol_indices` is the careful one."""

import numpy as np
import torch

from mfgp._base.arrays import Array
from mfgp._models.mixture.mixture import Mixture
from mfgp._models.queries import Query

_MOST_PREDICTIONS, _POINTS = 5_000, (16, 256)


@torch.no_grad()
def total_effects(mixture: Mixture) -> tuple[Array, Array]:
    """Estimate the share of the prediction's variance that each input, and each trend column, takes part in.

    It is Jansen's estimate over the design: half the mean squared change when a site takes that value from another.
    """
    sites, rng = mixture.sites, np.random.default_rng(0)
    inputs, columns = sites.x.shape[1], sites.x.shape[1] + sites.trend.shape[1]
    count = int(np.clip(_MOST_PREDICTIONS // (columns + 1), *_POINTS))
    known = np.flatnonzero(sites.level >= mixture.best_joint.scaling.trend_levels.max(initial=0))
    table = np.column_stack([sites.x, sites.trend])[known]
    base, other = table[rng.integers(len(table), size=(2, count))]
    points = np.vstack([base, *(np.where(np.arange(columns) == place, other, base) for place in range(columns))])
    query = Query.of(points[:, :inputs], np.full(len(points), sites.levels - 1), points[:, inputs:])
    means = mixture.mean(query).cpu().numpy().reshape(columns + 1, count)
    spread = means[0].var()
    shares = (
        np.square(means[1:] - means[0]).mean(axis=1) / (2 * spread)
        if spread > 1e-24 * np.square(means[0]).mean()
        else np.zeros(columns)
    )
    return shares[:inputs].clip(max=1.0), shares[inputs:].clip(max=1.0)
