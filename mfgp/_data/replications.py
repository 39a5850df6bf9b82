"""What replications say of the shape of the noise, with no model of the mean. `site` is that of each run in `y`."""

import numpy as np
from numpy.typing import NDArray
from scipy import optimize, special

from mfgp._base.arrays import Array, Indices
from mfgp._data.sites import Sites

_MOST_RUNS_JUDGED = 5_000


def gamma_log_odds(y: Array, site: Indices, sites: Sites, measured: NDArray[np.bool_]) -> float:
    """Compare gamma with Gaussian noise by the density of each `measured` site's runs given their sum."""
    counts, mean = sites.runs[measured], sites.y[measured]
    logs = np.bincount(site, np.log(np.where(y > 0, y, 1.0)))[measured] - counts * np.log(counts * mean)
    gaussian, gamma = 0.0, 0.0
    for level in np.unique(sites.level[measured]):
        here = sites.level[measured] == level
        n, free = counts[here], counts[here] - 1
        variance = max(np.average(sites.run_variance[measured][here], weights=free), 1e-300)
        gaussian += np.sum(np.log(n) - free * (np.log(2 * np.pi * variance) + 1)) / 2

        def loss(log_shape: float, n: Array = n, logs: Array = logs[here]) -> float:
            shape = np.exp(log_shape)
            return -float(np.sum(special.gammaln(n * shape) - n * special.gammaln(shape) + (shape - 1) * logs))

        gamma -= optimize.minimize_scalar(loss, bounds=(-4, 14)).fun + np.sum(free * np.log(n * mean[here]))
    return gamma - gaussian


def replication_scores(y: Array, site: Indices, sites: Sites) -> Array:
    """Score each run against the others of its site, so that Gaussian runs give standard normal scores."""
    kept = np.flatnonzero((sites.replicated & (sites.runs > 4) & (sites.run_variance > 0))[site])
    kept = kept[:: 1 + len(kept) // _MOST_RUNS_JUDGED]
    count, gap = sites.runs[site][kept], (y - sites.y[site])[kept]
    rest = ((count - 1) * sites.run_variance[site][kept] - gap**2 * count / (count - 1)).clip(min=1e-300) / (count - 2)
    t = gap * np.sqrt(count / (count - 1) / rest)
    return np.asarray(-np.sign(t) * special.ndtri(special.stdtr(count - 2, -np.abs(t)).clip(min=1e-15)))
