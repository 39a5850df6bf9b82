"""Collapse the rows that share x and level into sites, each with a mean and a noise variance."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from mfgp._base.arrays import Array, Indices, group_rows
from mfgp._base.caller import option
from mfgp._base.errors import InputError
from mfgp._data.categories import with_indicators
from mfgp._data.gradients import mean_gradients
from mfgp._data.observations import Observations, take_rows

_ENOUGH_DEGREES_OF_FREEDOM = 20
_NEAR_REPEAT, _MOST_MERGED = 1e-6, 20_000  # a share of each input's range, and of a hundred times y's
_FEWEST_SPARSE_INPUTS, _SITES_AN_INPUT_FOR_SPARSITY = 4, 4


@dataclass(frozen=True)
class Sites:
    """The sites in the user's units, sorted by level and then by x, so that the order of the rows never matters."""

    x: Array
    y: Array
    level: Indices
    trend: Array
    noise: Array  # the known or estimated variance of `y`
    weight: Array  # the multiple of the level's learned noise variance that is added
    runs: Indices
    run_variance: Array  # the sample variance, or its stand-in at a lone run; NaN unless the level is replicated
    row: Indices  # the first of its rows
    noise_cov: Array | None = None  # zero on the diagonal
    gradient: Array | None = None  # (n, d), NaN where not observed
    gradient_noise: Array | None = None  # (n, d), the variance of `gradient`
    trend_slope: Array | None = None  # (n, d, p)
    categories: Sequence[int] = ()  # how many each input has, where its column of `x` holds codes
    dispersion: Array | None = None  # under a family of noise, a run's variance over its unit variance; NaN if given
    coarseness: Array | None = None
    below: Array | None = None  # the prediction of the level below, where these sites are modelled given that

    def __len__(self) -> int:
        return len(self.y)

    @property
    def axes(self) -> Array:
        """The inputs as the kernels see them, with an indicator column for each category."""
        axes: Array = with_indicators(self.x, self.categories)
        return axes

    @property
    def levels(self) -> int:
        return int(self.level[-1]) + 1

    @property
    def refined(self) -> bool:
        """Whether the sites differ in coarseness."""
        return self.coarseness is not None and bool(np.ptp(self.coarseness))

    @property
    def on_top(self) -> NDArray[np.bool_]:
        return np.asarray(self.level == self.level[-1])

    @property
    def replicated(self) -> NDArray[np.bool_]:
        return ~np.isnan(self.run_variance)

    @property
    def learned(self) -> NDArray[np.bool_]:
        return self.weight > 0

    @property
    def noisy(self) -> NDArray[np.bool_]:
        return self.learned | (self.noise > 0)

    @property
    def whole_noise(self) -> Array:
        """The noise variance of `y` where the runs alone determine it, and NaN where a model must learn it."""
        return np.where(self.learned, np.nan, self.noise)

    @property
    def measured_run_variance(self) -> Array:
        """The variance of one run as it was given or seen, with no smoothing; 0 where it was neither."""
        return np.where(self.replicated, self.run_variance * (self.runs > 1), self.noise * self.runs)

    @property
    def fewest_runs(self) -> Indices:
        """The number of runs that a new site needs at each level, if its noise is to be estimated from them."""
        return 1 + (np.bincount(self.level, self.replicated) > 0)

    def noise_sources(self, level: int) -> list[str]:
        """List where a level's noise variances come from: "exact", "given", "replications" or "learned"."""
        given = (self.noise > 0) & ~self.replicated
        kinds = {"exact": ~self.noisy & ~self.replicated, "given": given, "replications": self.replicated}
        return [name for name, where in {**kinds, "learned": self.learned}.items() if where[self.level == level].any()]

    @property
    def gradient_count(self) -> int:
        """The number of partial derivatives observed. Each is one more row for the solvers."""
        return 0 if self.gradient is None else int((~np.isnan(self.gradient)).sum())

    def take(self, index: Indices) -> "Sites":
        return take_rows(self, index)


def merge_near_repeats(rows: Observations) -> Observations:
    """Make exact rows identical where their x and y are nearly so. Otherwise rounding error would decide the fit."""
    exact = np.flatnonzero(rows.noise_var == 0)
    if not 1 < len(exact) <= _MOST_MERGED or rows.gradient is not None:
        return rows
    values = np.column_stack([rows.y, rows.trend])
    table = np.column_stack([rows.places, values / 100])[exact]
    spans = np.ptp(np.column_stack([rows.places, values]), axis=0)
    order = np.lexsort(table.T[::-1])
    pairs = KDTree((table / np.where(spans > 0, spans, 1.0))[order]).query_pairs(
        _NEAR_REPEAT, np.inf, output_type="ndarray"
    )
    if not len(pairs):
        return rows
    leader = np.arange(len(exact))
    np.minimum.at(leader, pairs[:, 1], pairs[:, 0])
    source = np.arange(len(rows.y))
    source[exact[order]] = exact[order][leader[leader]]
    source = np.where((rows.x == rows.x[source]).all(axis=1), np.arange(len(source)), source)  # those must agree
    merged = take_rows(rows, source)
    return replace(rows, x=merged.x, y=merged.y, trend=merged.trend, coarseness=merged.coarseness)


def collapse(
    observations: Observations, stay_replicated: Collection[int] = (), numbers: Indices | None = None
) -> tuple[Sites, Indices]:
    """Collapse rows into sites, and return those with each row's site. Replications get the plain sample variance.

    `numbers` are the rows' own, where some of the user's were left out.
    """
    level, y, given = observations.level, observations.y, observations.noise_var
    unknown = np.isnan(given)
    coarseness = observations.coarseness
    keys = np.column_stack(
        [level, observations.x, unknown, observations.trend] + ([] if coarseness is None else [coarseness])
    )
    site, first = group_rows(keys)
    count, (own_freedom, own_squares) = observations.runs, spread_within_rows(observations)
    freedom = np.bincount(site, own_freedom + 1).astype(np.float64) - 1
    lone = unknown & ~_replicated_levels(level[first], unknown[first], freedom, stay_replicated)[level]
    learned_weight = np.where(unknown, lone / count, 0.0 if observations.weight is None else observations.weight)
    apart = learned_weight > 0
    if observations.noise_cov is not None:
        apart |= observations.noise_cov.any(axis=1)
    if len(first) < len(y) and apart.any():
        rank = np.argsort(np.argsort(y, kind="stable")) + 1
        site, first = group_rows(np.column_stack([keys, apart * rank]))
    _require_exact_rows_agree(observations, np.flatnonzero((given == 0) & (learned_weight == 0)))

    def total(values: Array) -> Array:
        return np.bincount(site, values, len(first)).astype(np.float64, copy=False)

    runs, exact = total(count).astype(np.int64), given == 0
    # Known variances combine by precision, and an exact value overrules the rest.
    smallest = np.full(len(first), np.inf)
    np.fmin.at(smallest, site, given)
    weight = np.where(unknown | exact, count, smallest[site] / np.where(exact, 1.0, given))
    mean = y[first] + total(weight * (y - y[first][site])) / total(weight)
    replicated = (unknown & ~apart)[first]
    squares = np.where(replicated, total(count * (y - mean[site]) ** 2 + own_squares), 0.0)
    freedom = np.where(replicated, total(own_freedom + 1) - 1, 0)
    pooled = np.bincount(level[first], squares) / np.bincount(level[first], freedom).clip(min=1)
    run_variance = np.where(freedom > 0, squares / freedom.clip(min=1), pooled[level[first]])
    noise = np.where(replicated, run_variance / runs, np.where(unknown[first], 0.0, smallest / total(weight)))
    cov = None if observations.noise_cov is None else observations.noise_cov[np.ix_(first, first)]
    run_variance[~replicated] = np.nan
    x, trend = observations.x[first], observations.trend[first]
    sites = Sites(x, mean, level[first], trend, noise, learned_weight[first], runs, run_variance, first, cov)
    sites = replace(
        sites, categories=observations.categories, coarseness=None if coarseness is None else coarseness[first]
    )
    sites = _with_gradients(sites, site, observations)
    return sites if numbers is None else replace(sites, row=numbers[first]), site


def spread_within_rows(rows: Observations) -> tuple[Array, Array]:
    """Give the degrees of freedom, and the sum of squares, of the runs that each row is the mean of."""
    if rows.run_variance is None:
        return np.zeros(len(rows.y)), np.zeros(len(rows.y))
    freedom = np.where(np.isnan(rows.run_variance), 0.0, rows.runs - 1)
    return freedom, freedom * np.nan_to_num(rows.run_variance)


def _with_gradients(sites: Sites, site: Indices, rows: Observations) -> Sites:
    if rows.gradient is None or rows.gradient_var is None or rows.trend_slope is None:
        return sites
    gradient, noise = mean_gradients(rows.places, rows.level, rows.gradient, rows.gradient_var, site)
    # A row holds the trend's slope only along the inputs that it observed, and it is the same for all at one place.
    place, first = group_rows(rows.places)
    slope = np.zeros((len(first), *rows.trend_slope.shape[1:]))
    row, axis = np.nonzero(~np.isnan(rows.gradient))
    slope[place[row], axis] = rows.trend_slope[row, axis]
    return replace(sites, gradient=gradient, gradient_noise=noise, trend_slope=slope[place[sites.row]])


def _replicated_levels(
    level: Indices, unknown: NDArray[np.bool_], freedom: Array, stay_replicated: Collection[int]
) -> NDArray[np.bool_]:
    """Say which levels have enough replications to estimate their noise.

    A few chance repeats do not: they stay separate rows, and inform a noise variance learned from all the data.
    """
    repeated, all_sites = np.bincount(level, unknown & (freedom > 0)), np.bincount(level, unknown)
    enough = np.bincount(level, unknown * freedom) >= _ENOUGH_DEGREES_OF_FREEDOM
    enough |= (repeated > 0) & (2 * repeated >= all_sites)
    enough[list(stay_replicated)] = True
    return enough


def _require_exact_rows_agree(observations: Observations, rows: Indices) -> None:
    if len(rows) < 2:
        return
    site, first = group_rows(observations.places[rows])
    y = observations.y[rows]
    clashes = np.flatnonzero(np.abs(y - y[first][site]) > 1e-13 * np.abs(y).max())
    if len(clashes):
        one, other = int(rows[first[site[clashes[0]]]]), int(rows[clashes[0]])
        raise InputError(
            f"y differs at rows {one} and {other} ({observations.y[one]:.15g} and {observations.y[other]:.15g}), "
            "which share x and level and are both declared exact. Remove one, or give them a "
            f"{option('noise_var')} above 0.",
            argument="y",
            rows=(one, other),
        )


def subset_by_level(level: Indices, size: int, seed: int) -> Indices:
    """Pick about `size` sites, shared as equally among the levels as their counts allow.

    Smaller subsets nest in larger.
    """
    if len(level) <= size:
        return np.arange(len(level))
    order = np.lexsort((np.random.default_rng(seed).random(len(level)), level))
    rank = np.empty(len(level), dtype=np.int64)
    rank[order] = np.arange(len(level)) - np.searchsorted(level[order], level[order])
    return np.sort(np.argsort(rank, kind="stable")[:size])


def can_show_sparsity(sites: int, inputs: int) -> bool:
    """Say whether a design has enough inputs, and enough sites for each, to show that only a few inputs matter."""
    return _FEWEST_SPARSE_INPUTS <= inputs < sites / _SITES_AN_INPUT_FOR_SPARSITY


def top_level(sites: Sites) -> Sites:
    """Take the top level's sites, as a design of one level."""
    top = sites.take(np.flatnonzero(sites.on_top))
    return replace(top, level=0 * top.level)


def lower_levels(sites: Sites) -> Sites:
    """Take the sites of every level but the top one."""
    return sites.take(np.flatnonzero(~sites.on_top))
