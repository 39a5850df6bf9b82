"""Mixture density regression: Gaussians and an atom, whose weights, means and spreads are linear in a few features.

Values are standardised. There are N runs, K Gaussians and F features, of which the first is the constant.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import optimize, special

from mfgp._base.arrays import Array

_MOST_GAUSSIANS, _MOST_STEPS = 6, 150
_LEAST_SD = 0.01
# The prior's sd for the mean, the log sd and the logit of a Gaussian: of their constants, and of their slopes.
_CONSTANT_SDS, _SLOPE_SDS = (6.0, 1.5, 2.5), (0.3, 0.3, 0.7)
_LOG_SD_CENTRE = -0.7


class Runs(NamedTuple):
    features: Array  # (3, N, F): those of the means, of the log sds and of the logits
    values: Array
    on_atom: NDArray[np.bool_]


class Parts(NamedTuple):
    """The (m, K) weights, means and sds of the Gaussians at m points. The atom has what the weights leave."""

    weight: Array
    mean: Array
    sd: Array


class GaussianMixture(NamedTuple):
    coefficients: Array  # (3, F, K)
    root: Array  # of their posterior covariance
    has_atom: bool
    log_evidence: float

    def at(self, features: Array) -> Parts:
        mean, log_sd, logit = features @ self.coefficients
        return Parts(np.exp(_log_weights(logit, self.has_atom)[0]), mean, _LEAST_SD + np.exp(log_sd))

    def drawn(self, generator: np.random.Generator) -> "GaussianMixture":
        """Draw other coefficients from their posterior."""
        move = self.root @ generator.standard_normal(len(self.root))
        return self._replace(coefficients=self.coefficients + move.reshape(self.coefficients.shape))


def fit_mixture(runs: Runs) -> GaussianMixture:
    """Add Gaussians for as long as the evidence grows."""
    best = _fitted(runs, 1)
    for count in range(2, _MOST_GAUSSIANS + 1):
        larger = _fitted(runs, count)
        if larger.log_evidence <= best.log_evidence:
            break
        best = larger
    return best


def _log_weights(logit: Array, has_atom: bool) -> tuple[Array, Array]:
    """Give the log weights of the Gaussians, and that of the atom if there is one. The atom's logit is 0."""
    highest = logit.max(axis=1, keepdims=True, initial=0.0 if has_atom else -np.inf)
    total = highest + np.log(np.exp(logit - highest).sum(axis=1, keepdims=True) + (np.exp(-highest) if has_atom else 0))
    return logit - total, -total[:, 0]


def _log_likelihood(runs: Runs, coefficients: Array) -> tuple[float, Array]:
    """Also give each run's (3, N, K) derivatives by the means, the log sds and the logits."""
    mean, log_sd, logit = runs.features @ coefficients
    sd, (log_weight, of_atom) = _LEAST_SD + np.exp(log_sd), _log_weights(logit, bool(runs.on_atom.any()))
    score = (runs.values[:, None] - mean) / sd
    joint = log_weight - score**2 / 2 - np.log(sd)
    density = special.logsumexp(joint, axis=1)
    share = np.exp(joint - density[:, None]) * ~runs.on_atom[:, None]
    slopes = share * score / sd, share * (score**2 - 1) * (1 - _LEAST_SD / sd), share - np.exp(log_weight)
    return float(np.where(runs.on_atom, of_atom, density).sum()), np.array(slopes)


def _start(runs: Runs, count: int) -> Array:
    """Give each Gaussian a cluster of the values, by Lloyd's algorithm."""
    values, start = runs.values[~runs.on_atom], np.zeros((3, runs.features.shape[-1], count))
    means = np.quantile(values, special.ndtr(np.linspace(-2.5, 2.5, count + 2)[1:-1]))
    for _ in range(20):
        nearest = np.abs(values[:, None] - means).argmin(axis=1)
        sizes = np.bincount(nearest, minlength=count) + 0.5
        means = (np.bincount(nearest, values, count) + 0.5 * means) / sizes
    variances = (np.bincount(nearest, (values - means[nearest]) ** 2, count) + 0.5) / sizes
    start[:, 0] = means, np.log(variances) / 2, np.log(sizes / (runs.on_atom.sum() or sizes.mean()))
    return start


def _fitted(runs: Runs, count: int) -> GaussianMixture:
    start = _start(runs, count)
    centre, sds = np.zeros_like(start), np.zeros_like(start) + np.array(_SLOPE_SDS)[:, None, None]
    centre[1, 0], sds[:, 0] = _LOG_SD_CENTRE, np.array(_CONSTANT_SDS)[:, None]

    def loss(flat: Array) -> tuple[float, Array]:
        coefficients = flat.reshape(start.shape)
        (value, slopes), offset = _log_likelihood(runs, coefficients), (coefficients - centre) / sds
        gradient = offset / sds - runs.features.transpose(0, 2, 1) @ slopes
        return np.square(offset).sum() / 2 - value, gradient.ravel()

    bounds = optimize.Bounds((centre - 8 * sds).ravel(), (centre + 8 * sds).ravel())
    found = optimize.minimize(loss, start.ravel(), jac=True, bounds=bounds, options={"maxiter": _MOST_STEPS})
    coefficients = found.x.reshape(start.shape)
    by_run = np.einsum("pnf,pnk->npfk", runs.features, _log_likelihood(runs, coefficients)[1]) * sds
    by_run = by_run.reshape(len(runs.values), -1)
    values, vectors = np.linalg.eigh(by_run.T @ by_run + np.eye(start.size))  # the information, in the prior's units
    root = sds.reshape(-1, 1) * vectors / np.sqrt(values)
    return GaussianMixture(coefficients, root, bool(runs.on_atom.any()), -found.fun - np.log(values).sum() / 2)
