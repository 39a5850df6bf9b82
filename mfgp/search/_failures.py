"""Model where runs fail, with a Gaussian process classifier that is fitted by expectation propagation.

A region of failure usually has a sharp edge, with the best point beside it. A model of a smoothly varying probability,
such as `BernoulliLikelihood`, would keep the search well away from that edge.
"""

from itertools import product
from typing import NamedTuple

import numpy as np
import torch
from scipy.spatial.distance import cdist
from scipy.special import log_ndtr, ndtr

from mfgp._base.arrays import Array, group_rows
from mfgp._data.region import Region
from mfgp.kernels._matern52 import Matern52Kernel
from mfgp.search._spaces import among

_LENGTHSCALES = (0.15, 0.4, 1.0, 2.5)  # for three inputs, and scaled by the root of their number
# Pairs of the latent noise variance, which blurs the edge, and the probability of a crash that can happen anywhere.
_NOISE_SETTINGS = ((1e-4, 0.0), (0.1, 0.0), (1e-4, 0.1), (0.1, 0.3))
_OFFSET_VARIANCE = 0.5  # of the latent function's constant mean
_PRIOR_VARIANCE = 1 + _OFFSET_VARIANCE
_MOST_COMPARED, _MOST_SITES, _SWEEPS = 60, 300, 25


class _Fit(NamedTuple):
    """The approximate posterior at n sites, for each of G settings of the hyperparameters."""

    weights: Array  # (G, n): the latent mean at new points is their covariance with the sites times these
    precision: Array  # (G, n, n): the inverse of the prior covariance plus the site variances
    score: Array  # (G,): the leave-one-out log predictive probability


def _covariance(distance: Array, lengthscale: Array | float) -> Array:
    """Compute the latent prior covariance, which is a constant plus a Matérn 5/2 kernel."""
    squares = torch.from_numpy((Matern52Kernel.stretch * distance / lengthscale) ** 2)
    return _OFFSET_VARIANCE + Matern52Kernel.profile(squares)[0].numpy()


def _expectation_propagation(distance: Array, sign: Array, settings: Array) -> _Fit:
    """Fit a probit classifier by expectation propagation, with parallel updates that are damped by a half.

    `sign` is 1 for a success and -1 for a failure. A row of `settings` is a lengthscale, a latent noise variance and
    a crash probability. Each site's Gaussian factor is held as its precision and its precision times its mean.
    """
    lengthscale, noise, crash = settings.T[..., None]
    prior, identity = _covariance(distance, lengthscale[..., None]), np.eye(len(sign))
    site_precision, site_natural_mean = np.zeros((2, len(settings), len(sign)))
    for _ in range(_SWEEPS):
        root = site_precision[..., None] ** 0.5
        precision = root * np.linalg.inv(identity + root * prior * root.swapaxes(1, 2)) * root.swapaxes(1, 2)
        weights = site_natural_mean - (precision @ prior @ site_natural_mean[..., None])[..., 0]
        mean = (prior @ weights[..., None])[..., 0]
        variance = (_PRIOR_VARIANCE - (prior @ precision * prior).sum(2)).clip(min=1e-12)

        # The cavity distribution is the posterior at a site without that site's own factor.
        cavity_variance = 1 / (1 / variance - site_precision).clip(min=1e-6)
        cavity_mean = cavity_variance * (mean / variance - site_natural_mean)

        # The tilted distribution is the cavity times the true likelihood. The new factor matches its two moments.
        z = sign * cavity_mean / np.sqrt(cavity_variance + noise)
        log_normaliser = np.logaddexp(np.log1p(-crash) + log_ndtr(z), np.log(crash * (sign < 0) + 1e-300))
        slope = (1 - crash) * np.exp(-(z**2) / 2 - log_normaliser) / (2 * np.pi) ** 0.5  # of log_normaliser in z
        tilted_mean = cavity_mean + sign * cavity_variance * slope / np.sqrt(cavity_variance + noise)
        variance_reduction = (cavity_variance * slope * (z + slope) / (cavity_variance + noise)).clip(0.0, 0.999)
        new_precision = variance_reduction / (cavity_variance * (1 - variance_reduction))
        new_natural_mean = tilted_mean * (new_precision + 1 / cavity_variance) - cavity_mean / cavity_variance
        site_precision = (site_precision + new_precision) / 2
        site_natural_mean = (site_natural_mean + new_natural_mean) / 2
    return _Fit(weights, precision, log_normaliser.sum(1))


class Success:
    """Predicts the probability that a run succeeds, apart from crashes that are equally likely everywhere."""

    def __init__(self, region: Region, passed: Array, failed: Array) -> None:
        self._region, self._passed, self._failed = region, passed, failed
        if not len(failed):
            return
        outcomes = np.column_stack([np.vstack([passed, failed]), np.repeat([1, -1], [len(passed), len(failed)])])
        outcomes = outcomes[group_rows(outcomes)[1]]
        cube, sign = region.in_cube(outcomes[:, :-1]), outcomes[:, -1]
        distance = cdist(cube, cube)
        to_other_class = np.where(sign[:, None] == sign, np.inf, distance).min(1)
        kept = np.argsort(to_other_class, kind="stable")[:_MOST_SITES]  # the sites nearest the edge
        some = np.random.default_rng(0).permutation(kept)[:_MOST_COMPARED]
        scale = (region.inputs / 3) ** 0.5
        settings = np.array([(one * scale, *noise) for one, noise in product(_LENGTHSCALES, _NOISE_SETTINGS)])
        scores = _expectation_propagation(distance[np.ix_(some, some)], sign[some], settings).score
        scores = np.nan_to_num(scores, nan=-np.inf) - 3 * settings[:, 2]  # a prior against random crashes
        self._cube, self._settings = cube[kept], settings[scores.argmax()]
        self._fit = _expectation_propagation(distance[np.ix_(kept, kept)], sign[kept], self._settings[None])

    @property
    def is_certain(self) -> bool:
        return not len(self._failed)

    def chance(self, x: Array) -> Array:
        if self.is_certain:
            return np.ones(len(x))
        (lengthscale, noise, crash), (weights, precision, _) = self._settings, self._fit
        cross = _covariance(cdist(self._region.in_cube(x), self._cube), lengthscale)
        variance = (_PRIOR_VARIANCE - (cross @ precision[0] * cross).sum(1)).clip(min=0.0)
        chance = ndtr(cross @ weights[0] / np.sqrt(variance + noise))
        passed, failed = among(x, self._passed), among(x, self._failed)
        return np.where(passed & ~failed, 1.0, np.where(failed & ~passed & (not crash), 0.0, chance))
