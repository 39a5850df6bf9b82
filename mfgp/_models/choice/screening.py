"""Deciding which runs are wild, and so are left out of the fit."""

import numpy as np
from scipy.spatial import KDTree

from mfgp._base.arrays import Indices
from mfgp._data.categories import with_indicators
from mfgp._data.observations import Observations, take_rows
from mfgp._data.sites import collapse
from mfgp._data.wild import failure_codes, far_from_neighbours, standing_apart, unit_cube
from mfgp._inference.optim.jobs import Fitting
from mfgp._models.choice.family import lone_residuals, noise_sd, pilot
from mfgp._models.choice.trial import Trial
from mfgp._models.options import KrigingOptions

_LEAST_NOISE = 0.2  # of the held-out error. With less, the other runs are as good as exact.
_SHOULDER = 4.5  # times the median error: three standard deviations
_FARTHEST_SCORE, _SCORE_GAP = 8.0, 2.5


def kept_rows(rows: Observations, wild: Indices) -> Indices:
    return np.delete(np.arange(len(rows.y)), wild)


def screen(rows: Observations, trend_levels: Indices, options: KrigingOptions) -> Fitting[Indices]:
    """Find the wild runs that would ruin any fit, and so must be found without one."""
    levels = [np.flatnonzero(rows.level == level) for level in np.unique(rows.level)]
    wild = np.concatenate([here[failure_codes(rows.y[here])] for here in levels])
    kept = kept_rows(rows, wild)
    suspects = kept[far_from_neighbours(take_rows(rows, kept))]
    return (yield from confirmed(suspects, wild, rows, trend_levels, options))


def misfits(trial: Trial) -> Indices:
    """The rows that a Gaussian fit misses by far more than all the others."""
    sites, scores = lone_residuals(trial)
    found = standing_apart(scores, unit_cube(sites.axes), _SCORE_GAP) if len(scores) else sites.row
    return sites.row[found[np.abs(scores[found]) > _FARTHEST_SCORE]]


def confirmed(
    suspects: Indices, wild: Indices, rows: Observations, trend_levels: Indices, options: KrigingOptions
) -> Fitting[Indices]:
    """Add the suspects to the wild runs, unless the other runs are exact: there, a spike may be a narrow peak."""
    both = np.union1d(wild, suspects)
    if not len(suspects):
        return both
    sites = collapse(take_rows(rows, kept_rows(rows, both)))[0]
    levels = np.isin(sites.level, rows.level[suspects])
    if sites.noise[levels].any() or not sites.learned[levels].any():
        return both if sites.noise[levels].any() else wild
    trial = yield from pilot(sites, trend_levels, options)
    (sites, errors), noise = trial.loo_errors(), np.median(noise_sd(trial))
    if noise < max(_LEAST_NOISE * np.sqrt(np.mean(errors[sites.learned] ** 2)), 1e-3 * sites.y.std()):
        return wild
    # A peak has shoulders: its neighbours are lifted the same way, which noise alone would seldom do.
    x = unit_cube(np.vstack([sites.axes, with_indicators(rows.x[suspects], rows.categories)]))
    near = KDTree(x[: len(sites)]).query(x[len(sites) :], [1, 2])[1].clip(max=len(sites) - 1)
    lift = -errors[near] * np.sign(rows.y[suspects, None] - sites.y[near])
    return np.union1d(wild, suspects[lift.max(axis=1) <= _SHOULDER * np.median(np.abs(errors))])
