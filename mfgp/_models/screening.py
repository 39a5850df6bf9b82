"""Deciding which runs are outliers, and so are left out of the fit."""

from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from mfgp._base.arrays import Array, Indices
from mfgp._data.categories import with_indicators
from mfgp._data.log_inputs import spanning_decades
from mfgp._data.observations import Observations, take_rows
from mfgp._data.outliers import FEWEST_ROWS, failure_codes, far_from_neighbours, most_outliers, unit_cube
from mfgp._data.sites import Sites, subset_by_level
from mfgp._models.estimation.data import KeptRuns, TrainingData
from mfgp._models.estimation.fit import Fit
from mfgp._models.mixture.mixture import Mixture
from mfgp._models.queries import Query
from mfgp._models.selection.families import noise_sd
from mfgp._models.spec.kernel_form import KernelForm
from mfgp._models.spec.level_kernels import named_kernel
from mfgp._models.spec.model_spec import ModelSpec
from mfgp._models.spec.options import KrigingOptions

_PLAIN_FIT_SITES, _TOLERANCE = 200, 0.05
_LEAST_NOISE = 0.2  # of the held-out error. With less, the other runs are as good as exact.
_SHOULDER = 4.5  # times the median error: three standard deviations
_SUSPECT, _ROUNDS = 5.0, 3  # the first is a multiple of the median error: 3.4 standard deviations
_HIDING_SITES = 50  # among more, chance makes larger errors, and a fit bends less to hide an outlier
# So many misses on one side, unless all are huge, are rare runs that recur, and so a part of the mean.
_FEWEST_IN_A_TAIL, _TAIL_SCORES = 3, (4.0, 25.0)
_FARTHEST_SCORE, _SCORE_GAP, _LEAST_GAP = 8.0, 2.5, 0.2


class Screen:
    """The search for outliers among some rows. Its methods take and return the numbers of rows."""

    def __init__(self, rows: Observations, trend_levels: Indices, options: KrigingOptions) -> None:
        self._rows, self._trend_levels, self._options = rows, trend_levels, options

    def gross(self) -> Indices:
        """Find the outliers that would ruin any fit, and so must be found without one."""
        rows = self._rows
        if not self._options.screens:
            return np.zeros(0, dtype=np.int64)
        levels = [np.flatnonzero(rows.level == level) for level in np.unique(rows.level)]
        codes = np.concatenate([here[failure_codes(rows.y[here])] for here in levels])
        kept = self._without(codes)
        return self._confirmed(kept[far_from_neighbours(take_rows(rows, kept))], codes)

    def with_misfits(self, fit: Fit, known: Indices) -> Indices:
        """Add the rows that a fit to the others misses by far more than it misses any of those.

        `fit` has seen them, and may have turned rough to follow them, so it only proposes.
        """
        rest, found, most = fit, known[:0], most_outliers(int(fit.sites.learned.sum()))
        for _ in range(_ROUNDS):  # one outlier can hide another
            if not len(more := _worst(rest)[: most - len(found)]):
                break
            found = np.union1d(found, more)
            rest = self.plain_fit(np.union1d(known, found))
        if not len(found):
            return known
        suspects, device = take_rows(self._rows, found), self._options.device
        query = Query.of(suspects.x, suspects.level, suspects.trend, suspects.coarseness).part(slice(None), device)
        (latent,) = Mixture(rest.sites, [replace(rest.candidate(), spread=None)], device).latents(query)
        error = latent.transform.forward(suspects.y) - latent.mean.cpu().numpy()
        missed = np.abs(error) / np.sqrt(latent.variance.cpu().numpy() + rest.learned_noise[suspects.level] + 1e-300)
        far = missed > _FARTHEST_SCORE
        scores = np.r_[missed, _scores(rest)[1]]
        has_middle = ((scores > _TAIL_SCORES[0]) & (scores < _TAIL_SCORES[1])).any()
        if has_middle and abs(np.sign(error[missed > _TAIL_SCORES[0]]).sum()) >= _FEWEST_IN_A_TAIL:
            return known
        apart = missed[far].min(initial=np.inf) > _SCORE_GAP * np.r_[missed[~far], _scores(rest)[1]].max(initial=0.0)
        alone = [self._is_alone(row, self._without(np.union1d(known, found))) for row in found]
        return self._confirmed(found[far & apart & alone], known)

    def plain_fit(self, outliers: Indices) -> Fit:
        """Fit a plain Gaussian model to some of the sites of the other rows."""
        sites = KeptRuns.of(self._rows, outliers).sites
        sites = sites.take(subset_by_level(sites.level, _PLAIN_FIT_SITES, self._options.seed))
        log_axes = tuple(np.flatnonzero(spanning_decades(sites.axes)[1]).tolist())
        spec = ModelSpec(KernelForm((named_kernel("matern52"),) * sites.levels, log_axes))
        data = TrainingData(sites, self._trend_levels, self._options.plain())
        return Fit.of(spec, data).optimised(len(sites), tolerance=_TOLERANCE)

    def _without(self, outliers: Indices) -> Indices:
        return np.delete(np.arange(len(self._rows.y)), outliers)

    def _is_alone(self, row: int, others: Indices) -> bool:
        """Whether no neighbour shares a run's value. A run beside a jump is missed too, but some neighbours do."""
        rows = self._rows
        x, others = unit_cube(with_indicators(rows.x, rows.categories)), others[rows.level[others] == rows.level[row]]
        near = others[np.argsort(np.square(x[others] - x[row]).sum(axis=1))[: 4 + rows.x.shape[1]]]
        gaps = np.abs(rows.y[near] - rows.y[row])
        return bool(gaps.min() > _LEAST_GAP * gaps.max())

    def _confirmed(self, suspects: Indices, known: Indices) -> Indices:
        """Add the suspects to the outliers, unless the other runs are exact: there, a spike may be a narrow peak."""
        rows, both = self._rows, np.union1d(known, suspects)
        if not len(suspects):
            return both
        sites = KeptRuns.of(rows, both).sites
        levels = np.isin(sites.level, rows.level[suspects])
        if sites.noise[levels].any() or not sites.learned[levels].any():
            return both if sites.noise[levels].any() else known
        fit = self.plain_fit(both)
        (sites, errors), noise = fit.loo_errors, np.median(noise_sd(fit))
        if noise < max(_LEAST_NOISE * np.sqrt(np.mean(errors[sites.learned] ** 2)), 1e-3 * sites.y.std()):
            return known
        # A peak has shoulders: its neighbours are lifted the same way, which noise alone would seldom do.
        x = unit_cube(np.vstack([sites.axes, with_indicators(rows.x[suspects], rows.categories)]))
        near = KDTree(x[: len(sites)]).query(x[len(sites) :], [1, 2])[1].clip(max=len(sites) - 1)
        lift = -errors[near] * np.sign(rows.y[suspects, None] - sites.y[near])
        return np.union1d(known, suspects[lift.max(axis=1) <= _SHOULDER * np.median(np.abs(errors))])


def _scores(fit: Fit) -> tuple[Sites, Array]:
    """Give the sites of learned noise, and the sizes of their standardised leave-one-out errors."""
    (sites, _), residuals = fit.subset(fit.size), fit.result.residuals
    rows = np.flatnonzero(sites.learned & (residuals.left_out_variance > 0))
    return sites.take(rows), np.abs(residuals.left_out[rows]) / np.sqrt(residuals.left_out_variance[rows])


def _worst(fit: Fit) -> Indices:
    """List the rows of unusually large errors, the largest first, but for those that a larger one explains."""
    sites, scores = _scores(fit)
    if len(scores) < FEWEST_ROWS or not np.median(scores):
        return sites.row[:0]
    found: list[int] = []
    growth = max(1.0, len(scores) / _HIDING_SITES) ** 0.2
    x, unexplained = unit_cube(sites.axes), scores > _SUSPECT * growth * np.median(scores)
    while unexplained.any() and len(found) < most_outliers(len(scores)):
        found.append(int(np.where(unexplained, scores, 0).argmax()))
        unexplained[found[-1]] = False
        unexplained[np.argsort(np.square(x - x[found[-1]]).sum(axis=1))[:3]] = False
    return sites.row[found]
