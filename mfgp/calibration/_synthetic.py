"""A synthetic likelihood: the sampling distribution of a window's AR statistics, kriged over the parameters.

The statistics only describe a path. Nothing assumes that it is an autoregression, or that they are unbiased.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import digamma, gammaln, polygamma
from scipy.stats import chi2, norm
from scipy.stats import t as student

from mfgp._base.arrays import Array
from mfgp._estimators.kriging import Kriging
from mfgp.calibration._simulated import SimulatedPaths
from mfgp.calibration._summaries import NormalScale, group_means, statistics
from mfgp.calibration._surfaces import fit_surfaces, moments
from mfgp.calibration._windows import covering, drifts, successive, tiled, variance_factor

_POWERS = (0.5, 0.0, -0.5, -1.0)
_STRONGEST = 0.9  # the largest correlation allowed between successive windows
_LEAST_FREEDOM, _MOST_FREEDOM = 3, 1000


@dataclass(frozen=True)
class WindowFeatures:
    """The map from windows of one length to their features, which are AR statistics, scaled and decorrelated."""

    length: int
    order: int
    scale: NormalScale
    whitening: Array
    correlation: Array  # of each feature between successive windows
    drifts: bool

    def observe(self, real: Sequence[Array]) -> tuple[Array, Array]:
        """Compute the features' average over the real paths, and its variance relative to that of one window."""
        averages = [self.scale.forward(statistics(covering(path, self.length), self.order)).mean(0) for path in real]
        weights = np.array([1 / variance_factor(len(path) / self.length, self.correlation) for path in real])
        return np.average(averages @ self.whitening, axis=0, weights=weights), 1 / weights.sum(axis=0)


@dataclass(frozen=True)
class SamplingDistribution:
    """The kriged mean and log variance of each feature, as functions of the parameters."""

    features: WindowFeatures
    means: list[Kriging]
    log_variances: list[Kriging]
    scaled: Callable[[Array], Array]  # from parameters to the surfaces' inputs


class SyntheticLikelihood:
    """The synthetic likelihood of some real paths. Each feature is Student's t, because its variance is estimated."""

    def __init__(self, sampling: SamplingDistribution, real: Sequence[Array]) -> None:
        self._sampling = sampling
        self._observed, self._factor = sampling.features.observe(real)

    def _scores(self, theta: Array) -> tuple[Array, Array, Array]:
        x = self._sampling.scaled(theta)
        mean, error = moments(self._sampling.means, x)
        log_variance, log_sd = moments(self._sampling.log_variances, x)
        # The inverse gamma whose log has this mean and, since trigamma(x) is near 1 / (x - 1/2), this variance.
        freedom = 1 + 2 / (log_sd**2).clip(2 / _MOST_FREEDOM, 2 / (_LEAST_FREEDOM - 1))
        variance = np.exp(log_variance + digamma(freedom / 2)) / (freedom / 2)
        # The metamodel's error is common to all real windows, so it does not average out.
        spread = np.sqrt(self._factor * variance + error**2)
        return (self._observed - mean) / spread, spread, freedom

    def __call__(self, theta: Array) -> Array:
        """Compute the log likelihood, up to a constant."""
        score, spread, freedom = self._scores(theta)
        constant = gammaln((freedom + 1) / 2) - gammaln(freedom / 2) - np.log(freedom) / 2 - np.log(spread)
        return np.sum(constant - (freedom + 1) / 2 * np.log1p(score**2 / freedom), axis=1)

    def p_value(self, theta: Array) -> float:
        """Average, over `theta`, the probability that the simulator strays further from its mean than the data."""
        score, _, freedom = self._scores(theta)
        normal = norm.isf(student.sf(np.abs(score), freedom))
        return float(chi2.sf(np.sum(normal**2, axis=1), score.shape[1]).mean())


@dataclass(frozen=True)
class _SiteStatistics:
    """The statistics of the simulated windows at each site, with a column for each feature."""

    features: WindowFeatures
    x: Array
    mean: Array
    factor: Array  # the variance of `mean` relative to that of one window
    variance: Array
    freedom: Array

    def log_variance_data(self, column: int) -> dict[str, Any]:
        variance, half = self.variance[:, column], self.freedom[:, column] / 2
        # Equal values have no log variance. Features have a pooled variance of 1, so this is far below the rest.
        logs = np.log(np.maximum(variance, 1e-6))
        return {"X": self.x, "y": logs - digamma(half) + np.log(half), "noise_var": polygamma(1, half)}

    def mean_data(self, column: int, log_variance: Kriging) -> dict[str, Any]:
        centre, log_sd = log_variance.predict(self.x, return_std=True)
        noise = np.exp(centre + log_sd**2 / 2) * self.factor[:, column]
        return {"X": self.x, "y": self.mean[:, column], "noise_var": noise}


def fit_sampling(simulated: SimulatedPaths, lengths: Sequence[int], template: Kriging) -> list[SamplingDistribution]:
    """Fit the features' sampling distribution for each length of window."""
    tables, size = [_tabulate(simulated, length) for length in lengths], simulated.order + 2
    places = [(table, column) for table in tables for column in range(size)]
    variances = fit_surfaces(template, [table.log_variance_data(column) for table, column in places])
    data = [table.mean_data(column, surface) for (table, column), surface in zip(places, variances, strict=True)]
    means = fit_surfaces(template, data)
    return [
        SamplingDistribution(
            table.features, means[start : start + size], variances[start : start + size], simulated.scaled
        )
        for table, start in zip(tables, range(0, len(places), size), strict=True)
    ]


def _tabulate(simulated: SimulatedPaths, length: int) -> _SiteStatistics:
    windows = [tiled(path, length) for path in simulated.paths]
    counts = np.array([len(some) for some in windows])
    raw = statistics(np.concatenate(windows), simulated.order)
    scale = NormalScale.choose(raw, simulated.contrasts(np.repeat(simulated.site, counts)), _POWERS)
    pairs = successive(simulated, length, scale)
    drifting = pairs is not None and drifts(pairs[0])
    if drifting:  # then only a path's first window is like the real one
        raw, counts = raw[(np.cumsum(counts) - counts)[counts > 0]], counts.clip(max=1)

    site = np.repeat(simulated.site, counts)
    values = scale.forward(raw)
    residuals = simulated.contrasts(site)(values)
    whitening = _whitening(residuals, values)
    correlation = np.zeros(values.shape[1])
    if pairs is not None:
        series = simulated.contrasts(pairs[1])(pairs[0]) @ whitening
        power = np.mean(series**2, axis=(0, 1)) + np.finfo(float).tiny
        correlation = (np.mean(series[:, 1:] * series[:, :-1], axis=(0, 1)) / power).clip(0, _STRONGEST)

    used, group, total = np.unique(site, return_inverse=True, return_counts=True)
    by_count = {count: count * variance_factor(count, correlation) for count in set(counts[counts > 0].tolist())}
    factor = group_means(group, np.array([by_count[count] for count in counts.repeat(counts)])) / total[:, None]
    variance, several = group_means(group, (residuals @ whitening) ** 2), total > 1
    # Correlated windows lie closer to their own mean than independent ones would.
    variance[several] *= (1 - 1 / total[several, None]) / (1 - factor[several])
    features = WindowFeatures(length, simulated.order, scale, whitening, correlation, drifting)
    mean, freedom = group_means(group, values @ whitening), np.maximum(1 / factor - 1, 1)
    return _SiteStatistics(features, simulated.scaled(simulated.sites[used]), mean, factor, variance, freedom)


def _whitening(residuals: Array, values: Array) -> Array:
    """Compute the matrix that removes from each statistic its regression on earlier ones, leaving unit pooled variance.

    The mean comes last, since its spread varies most over a design and should not leak into the others.
    """
    spread = np.maximum(np.sqrt(np.mean(residuals**2, axis=0)), 1e-6 * values.std(axis=0))
    spread[spread == 0] = 1
    scaled = residuals / spread
    # Shrunk by one observation, so that a tiny design still gives a positive definite matrix.
    correlation = (scaled.T @ scaled + np.eye(len(spread))) / (len(scaled) + 1)
    return np.linalg.inv(np.linalg.cholesky(correlation)).T / spread[:, None]
