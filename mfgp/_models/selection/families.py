"""The families of noise in the list of models. Noise is Gaussian unless the runs hint at something else."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import optimize, special
from scipy.spatial import KDTree

from mfgp._base.arrays import Array
from mfgp._data.limits import plain_limits
from mfgp._data.outliers import unit_cube
from mfgp._inference.devices import on_host
from mfgp._models.estimation.data import KeptRuns, TrainingData
from mfgp._models.estimation.fit import Fit
from mfgp._models.selection.entries import Entry, Scored
from mfgp._models.selection.links import links
from mfgp._models.spec.working import Family
from mfgp.likelihoods import BernoulliLikelihood, GammaLikelihood, PoissonLikelihood, StudentLikelihood

_LEAST_FREEDOM = 10  # for replications to show the noise's shape
_MATERIAL_NOISE = 0.12  # as a share of the mean. Below it, skew moves the mean by under 1%.
_COUNT_DISPERSION = (0.4, 10.0)  # variance over mean. Below, counts are not random; above, they may as well be reals.
_MANY_ZEROS = 0.05
_STUDENT_ODDS = -3.0  # in nats
_MOST_RUNS_JUDGED = 5_000


def family_shown_by(runs: KeptRuns) -> Family:
    """Give the family that the runs show with no model of their mean: by being 0 or 1, or by their replications."""
    y, sites = _of_unknown_noise(runs), runs.sites
    if len(y) and np.isin(y, (0, 1)).all() and runs.rows.y.max() <= 1:
        return _made(BernoulliLikelihood)
    measured = sites.replicated & (sites.runs > 1) & (sites.y > 0)
    if not (len(y) and measured.any() and _replications_suffice(runs)):
        return None
    variance, mean = sites.run_variance[measured], sites.y[measured]
    material = np.sqrt(np.median(variance / mean**2)) > _MATERIAL_NOISE
    skewed = material and (not y.all() or _gamma_log_odds(runs, measured) > 0)
    return _positive_family(runs, np.average(variance / mean, weights=sites.runs[measured] - 1), bool(skewed))


def other_families(data: TrainingData, gaussian: Sequence[Scored]) -> list[Entry]:
    """List the best Gaussian model again under each family that its residuals hint at."""
    assert data.runs is not None
    assert data.under is not None
    runs, best = data.runs, max(gaussian, key=lambda one: one.score).fit
    odds: dict[Family, float] = {}
    y, (sites, _) = _of_unknown_noise(runs), best.loo_errors
    if len(y) and sites.learned.any() and not _replications_suffice(runs):
        lone = sites.y[sites.learned]
        typical, noise = max(float(lone.mean()), 1e-300), noise_sd(best)
        dispersion = min(np.mean(one.fit.loo_errors[1][sites.learned] ** 2) for one in gaussian) / typical
        if sites.y.min() > 0:
            skewed = best.spec.link.power != 1 and np.median(noise / lone) > _MATERIAL_NOISE
        else:
            skewed = noise.mean() > 4 * _MATERIAL_NOISE * typical
        if family := _positive_family(runs, dispersion, skewed):
            # Gaussian noise gives neither whole numbers nor exact zeros.
            odds[family] = math.inf if isinstance(family, PoissonLikelihood) or not y.all() else 0.0
    if not odds and best.spec.link.power == 1 and (log_odds := _student_log_odds(runs, best)) is not None:
        odds[_made(StudentLikelihood)] = log_odds
    return [
        Entry(best.spec._replace(link=links(data.under(family))[0], likelihood=family), log_prior)
        for family, log_prior in odds.items()
    ]


def noise_sd(fit: Fit) -> Array:
    """Give the learned noise's standard deviation in y's units, at each site of the last subset that has some."""
    sites, _ = fit.subset(fit.size)
    return (np.sqrt(fit.learned_noise[sites.level]) / fit.spec.link.slope(sites.y))[sites.learned]


@on_host()
def _made(kind: type, *shape: float) -> Family:
    family: Family = kind(*shape)
    return family


def _of_unknown_noise(runs: KeptRuns) -> Array:
    """Give the runs that a family of positive values would describe, or none if they cannot be of one."""
    y = runs.rows.y[np.isnan(runs.rows.noise_var)]
    return y if len(y) and runs.rows.y.min() >= 0 and np.ptp(y) else y[:0]


def _replications_suffice(runs: KeptRuns) -> bool:
    sites = runs.sites
    return (sites.runs - 1)[sites.replicated & (sites.y > 0)].sum() >= _LEAST_FREEDOM or not sites.learned.any()


def _positive_family(runs: KeptRuns, dispersion: float, skewed: bool) -> Family:
    """Give the family for counts, or for skewed positive runs, if these are either."""
    y, (least, most) = _of_unknown_noise(runs), _COUNT_DISPERSION
    if math.isfinite(plain_limits(runs.sites, runs.rows.y)[1]):  # noise shrinks again towards an upper limit
        return None
    if not (y % 1).any() and least < dispersion and (dispersion < most or not y.all()):
        return _made(PoissonLikelihood)
    return _made(GammaLikelihood, 1.5 if (y == 0).mean() > _MANY_ZEROS else 2.0) if skewed else None


def _gamma_log_odds(runs: KeptRuns, measured: Any) -> float:
    """Compare gamma with Gaussian noise by the density of each site's runs given their sum."""
    sites, y = runs.sites, runs.rows.y
    counts, mean = sites.runs[measured], sites.y[measured]
    logs = np.bincount(runs.site, np.log(np.where(y > 0, y, 1.0)))[measured] - counts * np.log(counts * mean)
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


def _student_log_odds(runs: KeptRuns, fit: Fit) -> float | None:
    """Give the odds of Student's t, or None if the runs do not hint at it.

    Large residuals that are one-sided or clustered are a part of the mean. Replications are evidence that the fit to
    their means will not see, so they count here.
    """
    x, scores = _lone_residuals(fit)
    replicated = len(scores) < 20
    if replicated:
        scores = _replication_residuals(runs)
        if len(scores) < 40 or not (runs.rows.y % 1).any():
            return None
    scores = scores / max(float(np.median(np.abs(scores - np.median(scores))) / special.ndtri(0.75)), 1e-300)
    far = np.flatnonzero(np.abs(scores) > 3)
    one_sided = abs(np.sign(scores[far]).sum()) > max(1, 1.5 * len(far) ** 0.5)
    if one_sided or (not replicated and len(far) and _neighbours_size(unit_cube(x), scores, far) > 2.5):
        return None
    scales, variance = np.geomspace(0.5, 2, 9)[:, None], scores.var() + 1e-300
    student = np.log(0.375 / scales) - 2.5 * np.log1p((scores / scales) ** 2 / 4)  # with 4 degrees of freedom
    gain = student.sum(axis=1).max() + np.sum(scores**2 / variance + np.log(2 * np.pi * variance)) / 2
    return _STUDENT_ODDS + gain * replicated if gain > 0 else None


def _neighbours_size(x: Array, scores: Array, far: Any) -> float:
    return float(np.median(np.abs(scores[KDTree(x).query(x[far], [2, 3])[1]]).max(axis=1)))


def _lone_residuals(fit: Fit) -> tuple[Array, Array]:
    """Give the sites whose error is mostly learned noise, and their standardised leave-one-out residuals."""
    (sites, _), residuals = fit.subset(fit.size), fit.result.residuals
    variance, learned = residuals.left_out_variance, fit.learned_noise / fit.scaling.y_spread**2
    # Where the model's own error is the larger part, a large residual is a feature that it missed.
    rows = sites.learned & (2 * learned[sites.level] > variance) & (variance > 0)
    return sites.axes[rows], residuals.left_out[rows] / np.sqrt(variance[rows])


def _replication_residuals(runs: KeptRuns) -> Array:
    """Score each run against the others of its site, so that Gaussian runs give standard normal scores."""
    sites, site = runs.sites, runs.site
    kept = np.flatnonzero((sites.replicated & (sites.runs > 4) & (sites.run_variance > 0))[site])
    kept = kept[:: 1 + len(kept) // _MOST_RUNS_JUDGED]
    count, gap = sites.runs[site][kept], (runs.rows.y - sites.y[site])[kept]
    rest = ((count - 1) * sites.run_variance[site][kept] - gap**2 * count / (count - 1)).clip(min=1e-300) / (count - 2)
    t = gap * np.sqrt(count / (count - 1) / rest)
    return np.asarray(-np.sign(t) * special.ndtri(special.stdtr(count - 2, -np.abs(t)).clip(min=1e-15)))
