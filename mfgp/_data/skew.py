"""Detect skewed runs, for which a site's sample variance is correlated with the error of its mean."""

import numpy as np
from scipy import special, stats
from scipy.spatial import KDTree

from mfgp._base.arrays import Array, Indices
from mfgp._data.outliers import unit_cube
from mfgp._data.sites import Sites

_LEAST_SKEW = 0.15
_FEWEST_SITES, _MOST_SITES, _NEIGHBOURS = 12, 2_000, 4
_MOSTLY_NOISE = 1.6  # the gap between a site and its neighbours, in standard errors; noise alone gives 1.1
_TRUE_VARIANCE_RATIO = 3.0  # what neighbours' true variances may differ by
_CHANCE, _LEAST_BIAS = 0.003, 0.2  # the bias is in standard errors


def are_skewed(y: Array, site: Indices, sites: Sites) -> bool:
    """Say whether the replications are skewed or have rare large runs, or their variances follow the means' errors."""
    usable = sites.replicated & (sites.runs > 2) & (sites.run_variance > 0)
    scores = (y - sites.y[site]) / np.sqrt(np.where(usable, sites.run_variance, np.inf))[site]
    skews = (np.bincount(site, scores**3) / sites.runs)[usable]
    if len(skews) > 3 and abs(skews.mean()) > max(_LEAST_SKEW, 2.5 * skews.std(ddof=1) / len(skews) ** 0.5):
        return True
    measured = np.flatnonzero(sites.replicated & (sites.runs > 1) & (sites.noise > 0))
    return bool((without_rare_large_runs(sites) < sites.run_variance).any()) or noise_follows_chance(sites, measured)


def without_rare_large_runs(sites: Sites) -> Array:
    """Give the sample variances. Where one is beyond its neighbours' by more than Gaussian runs allow, cap them all.

    Which sites got a rare large run is chance, and says nothing of where the next one will fall.
    """
    variances, measured = sites.run_variance.copy(), (sites.runs > 1) & (sites.run_variance > 0)
    for level in np.unique(sites.level[measured]):
        rows = np.flatnonzero(measured & (sites.level == level))
        if _FEWEST_SITES <= len(rows) <= _MOST_SITES:  # among more, a surface takes little notice of any one
            x, freedom, own = unit_cube(sites.axes[rows]), sites.runs[rows] - 1, variances[rows]
            near = KDTree(x).query(x, 2 * _NEIGHBOURS + 1)[1][:, 1:]
            cap = _TRUE_VARIANCE_RATIO * np.median(own[near], axis=1) * freedom / special.chdtri(freedom, 0.5)
            # A variance that truly rises steeply has risen at the nearest sites too.
            excess = own / np.maximum(cap, _TRUE_VARIANCE_RATIO**2 * own[near[:, :2]].max(axis=1))
            if len(rows) * special.fdtrc(freedom, freedom[near].sum(axis=1) / 2, excess).min() < _CHANCE:
                variances[rows] = np.minimum(own, cap)
    return variances


def noise_follows_chance(sites: Sites, among: Indices) -> bool:
    """Say whether, at some level the sites' variances correlate with their errors, relative to their neighbours."""
    for level in np.unique(sites.level[among]):
        rows = among[sites.level[among] == level]
        rows = rows[:: 1 + len(rows) // _MOST_SITES]
        if len(rows) < _FEWEST_SITES or not np.ptp(sites.noise[rows]):
            continue
        x, y, noise = unit_cube(sites.axes[rows]), sites.y[rows], sites.noise[rows]
        near = KDTree(x).query(x, _NEIGHBOURS + 1)[1]
        error = (y - y[near[:, 1:]].mean(axis=1)) / np.sqrt(noise[near].mean(axis=1))
        excess = np.log(noise) - np.log(noise)[near[:, 1:]].mean(axis=1)
        material = np.mean(error**2) < _MOSTLY_NOISE**2 and abs(np.mean(error * excess)) > _LEAST_BIAS
        if material and stats.spearmanr(error, excess).pvalue < _CHANCE:
            return True
    return False
