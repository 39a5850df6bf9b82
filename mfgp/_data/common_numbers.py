"""The noise covariance that common random numbers give the sites' means (Hemmati 2017, section 3.1).

Two means that share m of their n_i and n_j streams have the correlation of two runs times m / sqrt(n_i n_j), their
overlap. The estimate is (1 - s) * sample + s * overlap * target. The sample correlation and the overlap are Gram
matrices and the target is positive definite, so the estimate is too, however few the replications.
"""

from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np
import scipy.sparse
from scipy.spatial.distance import cdist

from mfgp._base.arrays import Array, Indices, group_rows
from mfgp._base.errors import InputError
from mfgp._data.observations import Observations
from mfgp._data.sites import Sites, subset_by_level
from mfgp._data.streams import OWN_STREAM

_LARGEST_CORRELATION = 0.999
_MOST_SITES = 300  # the shrinkage target's few parameters are fitted to at most this many sites
_STANDARD_ERRORS = 2.5  # a correlation of the target that is nearer to 0 than this is taken as 0


class _Decay(NamedTuple):
    """The correlation function floor + (1 - floor) exp(-(distance / length) ** power).

    It is positive semi-definite for a power up to 2.
    """

    floor: float
    length: float
    power: int

    def at(self, distance: Array) -> Array:
        return self.floor + (1 - self.floor) * np.exp(-((distance / self.length) ** self.power))


_DECAYS = (_Decay(1.0, 1.0, 1), *map(_Decay._make, product((0.0, 0.5), (0.1, 0.2, 0.4, 0.8, 1.6, 3.2, 6.4), (1, 2))))


def with_common_numbers(sites: Sites, site: Indices, observations: Observations) -> Sites:
    """Add the noise covariance from shared streams to sites whose variances are final. `site` is each row's site."""
    stream = observations.stream
    if stream is None:
        return sites
    _require_distinct(observations, stream)
    rows = np.flatnonzero((stream != OWN_STREAM) & sites.replicated[site])
    if not len(rows):
        raise InputError(
            "replicate needs replications, rows that share x and level, to estimate the noise's covariance from, "
            "and there are too few. Add runs, or leave it out.",
            argument="replicate",
        )
    residual = observations.y - sites.y[site]
    length = np.sqrt(np.bincount(site, residual**2))
    column = np.unique(stream[rows], return_inverse=True)[1]

    def gram(values: Array) -> Array:
        table = scipy.sparse.csr_array((values, (site[rows], column)), shape=(len(sites), column.max() + 1))
        products: Array = (table @ table.T).toarray()
        np.fill_diagonal(products, 0.0)
        return products

    shared = gram(np.ones(len(rows)))
    if not shared.any():
        return sites
    sample = gram((residual / np.where(length > 0, length, 1.0)[site])[rows])
    correlation = _shrunk(sites, sample, shared, (length > 0).astype(np.float64))
    sd = np.sqrt(sites.noise)
    cov = correlation * np.outer(sd, sd)
    return replace(sites, noise_cov=cov if sites.noise_cov is None else cov + sites.noise_cov)


def _require_distinct(observations: Observations, stream: Indices) -> None:
    rows = np.flatnonzero(stream != OWN_STREAM)
    number = np.unique(stream[rows], return_inverse=True)[1]
    group, first = group_rows(np.column_stack([observations.places[rows], number]))
    repeats = np.flatnonzero(first[group] != np.arange(len(rows)))
    if len(repeats):
        one, other = int(rows[first[group[repeats[0]]]]), int(rows[repeats[0]])
        raise InputError(
            f"replicate is the same at rows {one} and {other}, which share x and level. "
            "A stream gives one run at a site: remove one row, or correct its label.",
            argument="replicate",
            rows=(one, other),
        )


def _shrunk(sites: Sites, sample: Array, shared: Array, varies: Array) -> Array:
    """Estimate the correlation of the sites' means by shrinkage, with zeros on the diagonal."""
    runs = sites.runs.astype(np.float64)
    span = np.ptp(sites.axes, axis=0)
    x = sites.axes / np.where(span > 0, span, 1.0) / np.sqrt(len(span))
    some = np.flatnonzero(varies * shared.any(axis=1))
    if len(some) < 2:
        return np.zeros_like(sample)
    some = some[subset_by_level(sites.level[some], _MOST_SITES, 0)]
    block, n, level = np.ix_(some, some), runs[some], sites.level[some]
    # The expected sum of products of residuals is the runs' covariance times this; n - 1 where all streams are shared.
    freedom = shared[block] * (1 - 1 / n - 1 / n[:, None] + shared[block] / np.outer(n, n))
    per_run = sample[block] * np.sqrt(np.outer(n - 1, n - 1)) / np.where(freedom > 0, freedom, 1.0)
    membership, distance = np.eye(sites.level[-1] + 1)[level], cdist(x[some], x[some])

    fits = [(_between_levels(per_run, freedom, decay.at(distance), membership), decay) for decay in _DECAYS]
    targets = (table[np.ix_(level, level)] * decay.at(distance) for table, decay in fits)
    # Each misfit, and what chance alone would make it if that target were right.
    scores = [((freedom * (per_run - one) ** 2).sum(), ((1 - one**2) ** 2)[freedom > 0].sum()) for one in targets]
    best = int(np.argmin([misfit for misfit, _ in scores]))
    (table, decay), (misfit, chance) = fits[best], scores[best]

    # Ledoit and Wolf's share suits the entries. Kriging uses the inverse, which also needs more runs than sites.
    partners = 1 + (shared[some] > 0).sum(axis=1).mean()
    share = max(chance / misfit if misfit > chance else 1.0, partners / (partners + (n - 1).mean()))
    target = table[np.ix_(sites.level, sites.level)] * decay.at(cdist(x, x))
    correlation: Array = (1 - share) * sample + share * target * shared / np.sqrt(np.outer(runs, runs))
    return correlation


def _between_levels(per_run: Array, freedom: Array, shape: Array, membership: Array) -> Array:
    """Fit the positive semi-definite (L, L) table whose entries, times `shape`, best match the runs' correlations."""
    weight = membership.T @ (freedom * shape**2) @ membership
    table = (membership.T @ (freedom * shape * per_run) @ membership / weight.clip(min=1e-12)).clip(-1.0, 1.0)
    counted = 1 + np.eye(len(table))  # a pair within a level is in the sums twice
    variance = counted * (1 - table**2).clip(min=0.01) ** 2 / weight.clip(min=1e-12)
    table = np.where(table**2 > _STANDARD_ERRORS**2 * variance, table, 0.0)
    # A level whose sites share no stream with one another must not limit its correlation with other levels.
    np.fill_diagonal(table, np.where(np.diag(weight) > 0, np.diag(table), 1.0))
    values, vectors = np.linalg.eigh(table)
    root = vectors * np.sqrt(values.clip(min=0.0))
    root /= np.sqrt(((root**2).sum(axis=1, keepdims=True) / _LARGEST_CORRELATION).clip(min=1.0))
    result: Array = root @ root.T
    return result
