"""The families of noise in the list of models. Noise is Gaussian unless the runs hint at something else."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import special
from scipy.spatial import KDTree

from mfgp._base.arrays import Array
from mfgp._data.limits import plain_limits
from mfgp._data.outliers import unit_cube
from mfgp._data.replications import gamma_log_odds, replication_scores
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
    skewed = bool(material) and (not y.all() or gamma_log_odds(runs.rows.y, runs.site, sites, measured) > 0)
    return _positive_family(runs, np.average(variance / mean, weights=sites.runs[measured] - 1), bool(skewed))


def counts_or_skewed(data: TrainingData, gaussian: Sequence[Scored]) -> list[Entry]:
    """List the best Gaussian model again under a Poisson or gamma family, if lone runs hint at one."""
    assert data.runs is not None
    runs, best = data.runs, max(gaussian, key=lambda one: one.score).fit
    y, (sites, _) = _of_unknown_noise(runs), best.subset(best.size)
    if not len(y) or not sites.learned.any() or _replications_suffice(runs):
        return []
    lone, noise = sites.y[sites.learned], noise_sd(best)
    typical = max(float(lone.mean()), 1e-300)
    dispersion = min(np.mean(one.fit.loo_errors[1][sites.learned] ** 2) for one in gaussian) / typical
    if sites.y.min() > 0:
        skewed = best.spec.link.power != 1 and np.median(noise / lone) > _MATERIAL_NOISE
    else:
        skewed = noise.mean() > 4 * _MATERIAL_NOISE * typical
    family = _positive_family(runs, dispersion, bool(skewed))
    certain = isinstance(family, PoissonLikelihood) or not y.all()  # Gaussian noise gives no whole numbers or zeros
    entries = [_entry(data, best, family, math.inf if certain else 0.0)] if family else []
    # With no link, the mean can reach the zeros, whose gamma variance is then 0, and they outweigh every other run.
    return [one for one in entries if y.all() or one.spec.link.power != 1 or not isinstance(family, GammaLikelihood)]


def heavy_tailed(data: TrainingData, gaussian: Sequence[Scored]) -> list[Entry]:
    """List the best Gaussian model again under Student's t, if it has no link and its residuals hint at that."""
    assert data.runs is not None
    best = max(gaussian, key=lambda one: one.score).fit
    log_odds = _student_log_odds(data.runs, best) if best.spec.link.power == 1 else None
    return [] if log_odds is None else [_entry(data, best, _made(StudentLikelihood), log_odds)]


def _entry(data: TrainingData, gaussian: Fit, family: Family, log_odds: float) -> Entry:
    assert data.under is not None
    return Entry(gaussian.spec._replace(link=links(data.under(family))[0], likelihood=family), log_odds)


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
    if math.isfinite(plain_limits(runs.sites.y, runs.rows.y)[1]):  # noise shrinks again towards an upper limit
        return None
    if not (y % 1).any() and least < dispersion and (dispersion < most or not y.all()):
        return _made(PoissonLikelihood)
    return _made(GammaLikelihood, 1.5 if (y == 0).mean() > _MANY_ZEROS else 2.0) if skewed else None


def _student_log_odds(runs: KeptRuns, fit: Fit) -> float | None:
    """Give the odds of Student's t, or None if the runs do not hint at it.

    Large residuals that are one-sided or clustered are a part of the mean. Replications are evidence that the fit to
    their means will not see, so they count here.
    """
    x, scores = _lone_residuals(fit)
    replicated = len(scores) < 20
    if replicated:
        scores = replication_scores(runs.rows.y, runs.site, runs.sites)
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
