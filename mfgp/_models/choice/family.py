"""Which family of noise the runs have. It is Gaussian unless they show otherwise."""

import math
from typing import Any

import numpy as np
from scipy import optimize, special
from scipy.spatial import KDTree

from mfgp._base.arrays import Array, Indices, row_error
from mfgp._data.boxcox import BoxCox
from mfgp._data.limits import plain_limits
from mfgp._data.log_inputs import spanning_decades
from mfgp._data.observations import Observations
from mfgp._data.scaling import Scaling
from mfgp._data.sites import Sites, subset_by_level
from mfgp._data.wild import unit_cube
from mfgp._inference.devices import on_host
from mfgp._inference.optim.jobs import Fitting, together
from mfgp._models.choice.trial import Trial
from mfgp._models.hyperparameters import learned_noise
from mfgp._models.level_kernels import named_kernel
from mfgp._models.options import KrigingOptions
from mfgp._models.structures import Structure
from mfgp._models.working import Family
from mfgp.likelihoods import BernoulliLikelihood, GammaLikelihood, PoissonLikelihood, StudentLikelihood

_PILOT_SITES, _PILOT_TOLERANCE, _MOST_RUNS_JUDGED = 200, 0.05, 5_000
_QUICK_SITES = 80
_LEAST_FREEDOM = 10  # for replications to show the noise's shape
_MATERIAL_NOISE = 0.12  # as a share of the mean. Below it, skew moves the mean by under 1%.
_COUNT_DISPERSION = (0.4, 10.0)  # variance over mean. Below, counts are not random; above, they may as well be reals.
_MANY_ZEROS = 0.05
_HEAVY_TAILS = 3.0  # nats by which Student's t must beat the Gaussian


def require_allowed(family: Family, rows: Observations, row_numbers: Indices) -> None:
    """Runs of unknown noise must be of the family, and the others must be possible means."""
    if family is None:
        return
    inside = (rows.y >= family.limits[0]) & (rows.y <= family.limits[1])
    if (wrong := ~np.where(np.isnan(rows.noise_var), family.allows(rows.y), inside)).any():
        row = int(wrong.argmax())
        remedy = f"Under likelihood={family.name!r}, every run must be {family.runs_are}."
        raise row_error("y", row_numbers[row], f"is {rows.y[row]:g}", remedy)


def _pilot_trial(sites: Sites, trend_levels: Indices, options: KrigingOptions, power: float) -> Trial:
    scaling = Scaling.of(sites, trend_levels, BoxCox.around(sites.y, power), spanning_decades(sites.axes)[1])
    structure = Structure((named_kernel("matern52"),) * scaling.levels)
    return Trial.of(structure, scaling, sites, options.plain())


def pilot(sites: Sites, trend_levels: Indices, options: KrigingOptions, power: float = 1.0) -> Fitting[Trial]:
    """Fit a plain Gaussian model to some of the sites."""
    sites = sites.take(subset_by_level(sites.level, _PILOT_SITES, options.seed))
    return _pilot_trial(sites, trend_levels, options, power).advance(
        len(sites), tolerance=_PILOT_TOLERANCE, smooth=True
    )


def noise_sd(trial: Trial) -> Array:
    """The learned noise at each site that has some, in y's units."""
    sites, learned = trial.sites, learned_noise(trial.architecture, trial.scaling, trial.result.theta)
    return (np.sqrt(learned[sites.level]) / trial.scaling.transform.slope(sites.y))[sites.learned]


@on_host()
def _made(kind: type, *shape: float) -> Family:
    family: Family = kind(*shape)
    return family


def by_support(
    rows: Observations, site: Indices, sites: Sites, trend_levels: Indices, options: KrigingOptions
) -> Fitting[Family]:
    """Tell yes-or-no runs, counts and skewed positive runs, which all need a link on the mean."""
    unknown = np.isnan(rows.noise_var)
    y = rows.y[unknown]
    if not unknown.any() or rows.y.min() < 0 or not np.ptp(y):
        return None
    if np.isin(y, (0, 1)).all() and rows.y.max() <= 1:
        return _made(BernoulliLikelihood)
    zeros, counts = float((y == 0).mean()), not (y % 1).any()
    measured = sites.replicated & (sites.runs > 1) & (sites.y > 0)
    freedom = sites.runs[measured] - 1
    if freedom.sum() >= _LEAST_FREEDOM or not sites.learned.any():
        if not measured.any():
            return None
        variance, mean = sites.run_variance[measured], sites.y[measured]
        dispersion, share = np.average(variance / mean, weights=freedom), np.sqrt(np.median(variance / mean**2))
        skewed = share > _MATERIAL_NOISE and (zeros > 0 or _gamma_beats_gaussian(rows.y, site, sites, measured))
    elif not counts and (yield from _is_plainly_quiet(sites, trend_levels, options)):
        return None
    else:
        powers = (1.0, 0.5, 0.0) if sites.y.min() > 0 else (1.0,)
        plain, *others = yield from together([pilot(sites, trend_levels, options, power) for power in powers])
        lone = plain.sites.learned
        typical = max(float(plain.sites.y[lone].mean()), 1e-300)
        dispersion = min(np.mean(one.loo_errors()[1][lone] ** 2) for one in (plain, *others)) / typical
        best = max((plain, *others), key=lambda one: one.log_evidence)
        if others:
            share = np.median(noise_sd(best) / plain.sites.y[lone])
            skewed = best is not plain and share > _MATERIAL_NOISE
        else:
            skewed = noise_sd(plain).mean() > 4 * _MATERIAL_NOISE * typical
    if math.isfinite(plain_limits(sites, rows.y)[1]):  # noise shrinks again towards an upper limit
        return None
    least, most = _COUNT_DISPERSION
    if counts and least < dispersion and (dispersion < most or zeros > 0):
        return _made(PoissonLikelihood)
    return _made(GammaLikelihood, 1.5 if zeros > _MANY_ZEROS else 2.0) if skewed else None


def _is_plainly_quiet(sites: Sites, trend_levels: Indices, options: KrigingOptions) -> Fitting[bool]:
    """Whether one rough fit to a few sites already misses by too little for the noise to be material."""
    if sites.y.min() <= 0:
        return False
    trial = _pilot_trial(
        sites.take(subset_by_level(sites.level, _QUICK_SITES, options.seed)), trend_levels, options, 1.0
    )
    size = len(trial.sites)
    few, errors = (yield from trial.advance(size, trial.starts(size)[:1], _PILOT_TOLERANCE, smooth=True)).loo_errors()
    shares = np.abs(errors / few.y)[few.learned]
    return len(shares) >= _QUICK_SITES // 3 and bool(np.median(shares) < _MATERIAL_NOISE / 3)


def _gamma_beats_gaussian(y: Array, site: Indices, sites: Sites, measured: Any) -> bool:
    """By the density of each site's runs given their sum, which needs no model of the mean."""
    runs, mean = sites.runs[measured], sites.y[measured]
    logs = np.bincount(site, np.log(np.where(y > 0, y, 1.0)))[measured] - runs * np.log(runs * mean)
    gaussian, gamma = 0.0, 0.0
    for level in np.unique(sites.level[measured]):
        here = sites.level[measured] == level
        n, free = runs[here], runs[here] - 1
        variance = max(np.average(sites.run_variance[measured][here], weights=free), 1e-300)
        gaussian += np.sum(np.log(n) - free * (np.log(2 * np.pi * variance) + 1)) / 2

        def loss(log_shape: float, n: Array = n, logs: Array = logs[here]) -> float:
            shape = np.exp(log_shape)
            return -float(np.sum(special.gammaln(n * shape) - n * special.gammaln(shape) + (shape - 1) * logs))

        gamma -= optimize.minimize_scalar(loss, bounds=(-4, 14)).fun + np.sum(free * np.log(n * mean[here]))
    return bool(gamma > gaussian)


def _in_robust_sds(scores: Array) -> Array:
    return scores / max(float(np.median(np.abs(scores - np.median(scores))) / special.ndtri(0.75)), 1e-300)


def _lone_residuals(trial: Trial) -> tuple[Sites, Array]:
    """The sites whose noise is mostly learned, and their leave-one-out residuals in robust standard deviations."""
    sites, residuals = trial.sites.take(trial.rows(trial.size)), trial.residuals
    learned = learned_noise(trial.architecture, trial.scaling, trial.result.theta) / trial.scaling.y_spread**2
    # Where the model's own error is the larger part, a large residual is a feature that it missed.
    rows = np.flatnonzero(
        sites.learned & (2 * learned[sites.level] > residuals.left_out_variance) & (residuals.left_out_variance > 0)
    )
    scores = residuals.left_out[rows] / np.sqrt(residuals.left_out_variance[rows])
    return sites.take(rows), _in_robust_sds(scores) if len(rows) else scores


def by_tails(trial: Trial, rows: Observations, site: Indices, sites: Sites) -> Family:
    """Tell heavy tails from a Gaussian fit's residuals. One-sided or clustered ones are part of the mean instead."""
    lone, scores = _lone_residuals(trial)
    if len(scores) >= 20 and trial.scaling.transform.power == 1:
        far = np.flatnonzero(np.abs(scores) > 3)
        x = unit_cube(lone.axes)
        if len(far) and np.median(np.abs(scores[KDTree(x).query(x[far], [2, 3])[1]]).max(axis=1)) > 2.5:
            return None
    else:
        # Each run against the others of its site, which is Student's t with their freedom for Gaussian runs.
        kept = np.flatnonzero((sites.replicated & (sites.runs > 4) & (sites.run_variance > 0))[site])
        kept = kept[:: 1 + len(kept) // _MOST_RUNS_JUDGED]
        runs, gap = sites.runs[site][kept], (rows.y - sites.y[site])[kept]
        rest = ((runs - 1) * sites.run_variance[site][kept] - gap**2 * runs / (runs - 1)).clip(min=1e-300) / (runs - 2)
        t = gap * np.sqrt(runs / (runs - 1) / rest)
        scores = -np.sign(t) * special.ndtri(special.stdtr(runs - 2, -np.abs(t)).clip(min=1e-15))
        if len(scores) < 40 or trial.scaling.transform.power != 1 or not (rows.y % 1).any():
            return None
        scores = _in_robust_sds(scores)
    signs = np.sign(scores[np.abs(scores) > 3])
    one_sided = abs(signs.sum()) > max(1, 1.5 * len(signs) ** 0.5)
    scales = np.geomspace(0.5, 2, 9)[:, None]
    student = np.log(0.375 / scales) - 2.5 * np.log1p((scores / scales) ** 2 / 4)  # with 4 degrees of freedom
    variance = scores.var() + 1e-300
    gain = student.sum(axis=1).max() + np.sum(scores**2 / variance + np.log(2 * np.pi * variance)) / 2
    return _made(StudentLikelihood) if gain > _HEAVY_TAILS and not one_sided else None
