"""Interpolate trend columns to new points, where the model has only their values at its sites."""

import numpy as np
import torch
from numpy.typing import NDArray

from mfgp._base.arrays import Array, group_rows
from mfgp._data.categories import with_indicators
from mfgp._data.observations import first_observations
from mfgp._data.sites import Sites
from mfgp._models.fitting import fit
from mfgp._models.queries import Query
from mfgp._models.spec.kernel_option import KernelOption
from mfgp._models.spec.options import KrigingOptions

_MOST_SITES = 300
_MOST_SITES_TRANSFORMED = 100  # more than these pin a column down without the search for a transform


class TrendStandIn:
    """An interpolator of one level's trend columns, which kriges each as exact data."""

    def __init__(self, sites: Sites, level: int, columns: NDArray[np.bool_], device: torch.device) -> None:
        known = sites.level >= level
        site, first = group_rows(sites.x[known])
        chosen = np.sort(np.random.default_rng(0).permutation(len(first))[:_MOST_SITES])
        if len(chosen) == 1:
            chosen = np.repeat(chosen, 2)  # a fit takes two rows
        x, self._categories = sites.axes[known][first[chosen]], sites.categories
        power = None if len(x) <= _MOST_SITES_TRANSFORMED else 1.0
        options = KrigingOptions(device, 0, kernel=KernelOption.check("matern52"), transform=power, n_starts=1)
        self._views = []
        for column in sites.trend[known][:, columns].T:
            values = (np.bincount(site, column) / np.bincount(site))[chosen]
            schema, rows = first_observations(x, values, None, None, None, noise_var=0.0)
            self._views.append(fit(schema, rows, options))

    def _query(self, x: Array) -> Query:
        return Query.of(with_indicators(x, self._categories), np.zeros(len(x), np.int64), x[:, :0])

    def mean(self, x: Array) -> Array:
        return np.column_stack([one.mean(self._query(x)).numpy() for one in self._views])

    def std(self, x: Array) -> Array:
        return np.column_stack([one.posterior(self._query(x)).std for one in self._views])
