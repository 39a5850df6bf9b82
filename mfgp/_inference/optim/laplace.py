"""The uncertainty of estimated hyperparameters, from the curvature at their optimum."""

import numpy as np

from mfgp._base.arrays import Array
from mfgp._inference.architecture import Architecture
from mfgp._inference.optim.priors import Prior

_MOST_WIDENING = 3.0


def posterior_covariance(prior: Prior, information: Array) -> Array:
    """Compute the Laplace approximation to the posterior covariance of `theta`. It is zero for fixed entries."""
    free = np.ix_(*[prior.lower < prior.upper] * 2)
    covariance = np.zeros_like(information)
    covariance[free] = np.linalg.inv(information[free] + prior.precision[free])
    return covariance


def uncertainty_of(architecture: Architecture, prior: Prior, information: Array) -> tuple[Array, Array]:
    """Compute a square root of the covariance of `theta`, and a shift of each level's log variances, for predictions.

    The covariance counts twice: once for the error in the mean, and once because the plug-in variance falls short by
    as much (Harville and Jeske). The shift takes a log-normal variance from its median to its mean. Where rho is
    estimated too, it has spent a degree of freedom that REML does not count, and that doubles the shift.
    """
    free = prior.lower < prior.upper
    values, vectors = np.linalg.eigh(posterior_covariance(prior, information)[np.ix_(free, free)])
    spread = np.zeros((len(free), free.sum()))
    spread[free] = vectors * np.sqrt(2 * values.clip(min=0.0))
    widening = np.zeros(len(free))
    for level in range(architecture.levels):
        scale = free * np.array([key.kind == "variance" and key.level == level for key in architecture.keys], float)
        if scale.any():
            share = 1.0 if level and free[architecture.rho][level - 1] else 0.5
            widening += scale * min(share / (scale @ (information + prior.precision) @ scale), _MOST_WIDENING)
    return spread, widening
