"""Importance sampling of the posterior."""

from collections.abc import Callable

import numpy as np
from scipy.special import logsumexp, ndtr, ndtri
from scipy.stats import multivariate_normal, multivariate_t, qmc

from mfgp._base.arrays import Array
from mfgp.calibration._priors import CubePrior, DrawnPrior, Prior, normalised

LogLikelihood = Callable[[Array], Array]
_BATCH = 2048
_MOST_ROUNDS = 16
_MOST_DRAWS = 2**17
_TAIL_FREEDOM = 5


def effective_size(weights: Array) -> float:
    return float(1 / np.sum(weights**2))


def weighted_draws(
    likelihood: LogLikelihood, prior: Prior, count: int, generator: np.random.Generator
) -> tuple[Array, Array]:
    """Points and weights that sum to 1. It aims for an effective size of a quarter of `count`."""
    if isinstance(prior, CubePrior):
        return _adapted(likelihood, prior, count, generator)
    return _from_prior(likelihood, prior, count, generator)


def resample(theta: Array, weights: Array, count: int, generator: np.random.Generator) -> Array:
    """Equally weighted draws in random order. Systematic resampling adds less noise than independent draws."""
    order = np.argsort(theta[:, 0])
    cumulative = np.cumsum(weights[order])
    picks = np.searchsorted(cumulative, (np.arange(count) + generator.random()) / count * cumulative[-1], "right")
    return theta[order[generator.permutation(picks.clip(max=len(order) - 1))]]


def _from_prior(
    likelihood: LogLikelihood, prior: DrawnPrior, count: int, generator: np.random.Generator
) -> tuple[Array, Array]:
    size = count
    while True:
        theta, log_density = prior.draw(size, generator)
        weights = normalised(log_density + likelihood(theta))
        if effective_size(weights) >= count / 4 or len(theta) < size or size >= _MOST_DRAWS:
            return theta, weights
        size *= 4


def _adapted(
    likelihood: LogLikelihood, prior: CubePrior, count: int, generator: np.random.Generator
) -> tuple[Array, Array]:
    """Works on the prior's normal scores. All rounds are weighted as one draw from the mixture of their proposals."""
    size, batch = len(prior.marginals), max(_BATCH, 1 << (count // 2).bit_length())
    start = multivariate_normal(np.zeros(size))
    proposals = [start]
    scores = ndtri(qmc.Sobol(size, seed=generator).random(batch).clip(1e-12, 1 - 1e-12))
    theta, log_target = np.empty((0, size)), np.empty(0)
    while True:
        fresh = scores[len(theta) :]
        points, log_density = prior.from_cube(ndtr(fresh))
        theta = np.concatenate([theta, points])
        log_target = np.concatenate([log_target, start.logpdf(fresh) + log_density + likelihood(points)])
        log_weights = log_target - logsumexp([proposal.logpdf(scores) for proposal in proposals], axis=0)
        weights = normalised(log_weights)
        if effective_size(weights) >= count / 4 or len(proposals) == _MOST_ROUNDS:
            return theta, weights
        proposals.append(_proposal(scores, weights))
        scores = np.concatenate([scores, proposals[-1].rvs(batch, random_state=generator).reshape(batch, size)])


def _proposal(scores: Array, weights: Array) -> multivariate_t:
    """Matches the weighted points. The largest weights are capped, or a few points would collapse it."""
    size = scores.shape[1]
    positive = np.sort(weights[weights > 0])
    capped = np.minimum(weights, positive[-min(20 * size, len(positive))])
    covariance = np.atleast_2d(np.cov(scores.T, aweights=capped / capped.max(), ddof=0))
    shape = covariance + (1e-6 * np.trace(covariance) + 1e-12) * np.eye(size)
    return multivariate_t(np.average(scores, axis=0, weights=capped / capped.max()), shape, df=_TAIL_FREEDOM)
