"""Deciding which runs are wild, and so are left out of the fit."""

from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from mfgp._base.arrays import Array, Indices
from mfgp._data.categories import with_indicators
from mfgp._data.observations import Observations, take_rows
from mfgp._data.sites import Sites, collapse
from mfgp._data.wild import FEWEST_ROWS, failure_codes, far_from_neighbours, most_wild, unit_cube
from mfgp._inference.optim.jobs import Fitting
from mfgp._models.choice.family import noise_sd, pilot
from mfgp._models.choice.trial import Trial
from mfgp._models.hyperparameters import learned_noise
from mfgp._models.mixture import Mixture
from mfgp._models.options import KrigingOptions
from mfgp._models.queries import Query

_LEAST_NOISE = 0.2  # of the held-out error. With less, the other runs are as good as exact.
_SHOULDER = 4.5  # times the median error: three standard deviations
_SUSPECT, _ROUNDS = 5.0, 3  # the first is a multiple of the median error: 3.4 standard deviations
_HIDING_SITES = 50  # among more, chance makes larger errors, and a fit bends less to hide a wild run
_FARTHEST_SCORE, _SCORE_GAP, _LEAST_GAP = 8.0, 2.5, 0.2


def kept_rows(rows: Observations, wild: Indices) -> Indices:
    return np.delete(np.arange(len(rows.y)), wild)


def screen(rows: Observations, trend_levels: Indices, options: KrigingOptions) -> Fitting[Indices]:
    """Find the wild runs that would ruin any fit, and so must be found without one."""
    levels = [np.flatnonzero(rows.level == level) for level in np.unique(rows.level)]
    wild = np.concatenate([here[failure_codes(rows.y[here])] for here in levels])
    kept = kept_rows(rows, wild)
    suspects = kept[far_from_neighbours(take_rows(rows, kept))]
    return (yield from confirmed(suspects, wild, rows, trend_levels, options))


def with_misfits(
    trial: Trial, wild: Indices, rows: Observations, trend_levels: Indices, options: KrigingOptions
) -> Fitting[Indices]:
    """Add the rows that a fit to the others misses by far more than it misses any of those.

    `trial` has seen them, and may have turned rough to follow them, so it only proposes.
    """
    rest, found, most = trial, wild[:0], most_wild(int(trial.sites.learned.sum()))
    for _ in range(_ROUNDS):  # one wild run can hide another
        if not len(more := _worst(rest)[: most - len(found)]):
            break
        found = np.union1d(found, more)
        kept = kept_rows(rows, np.union1d(wild, found))
        rest = yield from pilot(collapse(take_rows(rows, kept), numbers=kept)[0], trend_levels, options)
    if not len(found):
        return wild
    suspects = take_rows(rows, found)
    fit = Mixture(rest.sites, [replace(rest.candidate(), spread=None)], options.device)
    (latent,) = fit.latents(Query.of(suspects.x, suspects.level, suspects.trend).part(slice(None), options.device))
    noise = learned_noise(rest.architecture, rest.scaling, rest.result.theta)[suspects.level]
    error = latent.transform.forward(suspects.y) - latent.mean.cpu().numpy()
    missed = np.abs(error) / np.sqrt(latent.variance.cpu().numpy() + noise + 1e-300)
    far = missed > _FARTHEST_SCORE
    apart = missed[far].min(initial=np.inf) > _SCORE_GAP * np.r_[missed[~far], _scores(rest)[1]].max(initial=0.0)
    alone = [_is_alone(rows, row, kept_rows(rows, np.union1d(wild, found))) for row in found]
    return (yield from confirmed(found[far & apart & alone], wild, rows, trend_levels, options))


def _is_alone(rows: Observations, row: int, others: Indices) -> bool:
    """A run beside a jump is missed too, but some of its neighbours share its value."""
    x, others = unit_cube(with_indicators(rows.x, rows.categories)), others[rows.level[others] == rows.level[row]]
    near = others[np.argsort(np.square(x[others] - x[row]).sum(axis=1))[: 4 + rows.x.shape[1]]]
    gaps = np.abs(rows.y[near] - rows.y[row])
    return bool(gaps.min() > _LEAST_GAP * gaps.max())


def _scores(trial: Trial) -> tuple[Sites, Array]:
    """The sites of learned noise, and the sizes of their standardised leave-one-out errors."""
    sites, residuals = trial.sites.take(trial.rows(trial.size)), trial.residuals
    rows = np.flatnonzero(sites.learned & (residuals.left_out_variance > 0))
    return sites.take(rows), np.abs(residuals.left_out[rows]) / np.sqrt(residuals.left_out_variance[rows])


def _worst(trial: Trial) -> Indices:
    """The rows of unusually large errors, the largest first, but for those whose prediction a larger one spoils."""
    sites, scores = _scores(trial)
    if len(scores) < FEWEST_ROWS or not np.median(scores):
        return sites.row[:0]
    found: list[int] = []
    growth = max(1.0, len(scores) / _HIDING_SITES) ** 0.2
    x, unexplained = unit_cube(sites.axes), scores > _SUSPECT * growth * np.median(scores)
    while unexplained.any() and len(found) < most_wild(len(scores)):
        found.append(int(np.where(unexplained, scores, 0).argmax()))
        unexplained[found[-1]] = False
        unexplained[np.argsort(np.square(x - x[found[-1]]).sum(axis=1))[:3]] = False
    return sites.row[found]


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
