"""Narrow a kernel that smooths away differences between sites which their replications show to be real.

Leaving a site out cannot see them: among few sites, the others say little of it at any width.
"""

import numpy as np
import torch
from scipy.special import fdtrc

from mfgp._base.arrays import Array, Indices
from mfgp._base.errors import FitWarning
from mfgp._models.regression.options import RegressionOptions
from mfgp._models.regression.selection import LeaveOneOutScore
from mfgp._models.regression.smoother import Smoother, model_weights
from mfgp._models.view import Note

_CHANCE = 1e-3  # the significance level of the lack-of-fit test
_MATERIAL = 0.01  # the least misfit that matters, as a share of the squared misfit of a flat kernel
_LEAST_NOISE = 1e-8  # the floor on a mean's variance, as a share of y's squared range, for runs that agree exactly
_FLAT, _NARROWEST, _WIDTHS = 1e3, 1e-9, 80


@torch.no_grad()
def follow_site_means(
    smoother: Smoother, options: RegressionOptions, theta1: Array, theta2: float, score: float
) -> tuple[Array, float, list[Note]]:
    """Narrow theta1 if the fit misses the sites' means. Returns theta1, its leave-one-out score, and any warning."""
    free = np.array([held is None for held in options.theta1])
    if smoother.design.runs.max() == 1 or not free.any():
        return theta1, score, []
    loo, new = LeaveOneOutScore(smoother), smoother.x.new_tensor
    noise, sites, freedom = _pure_error(smoother, loo.sites.cpu().numpy())

    def misfit(widths: Array) -> float:
        total = 0.0
        for rows in smoother.chunks(len(loo.sites)):
            at = loo.sites[rows]
            fits = smoother.fit_at(smoother.x[at], smoother.models[at], new(widths))
            predicted = (model_weights(fits.errors, theta2) * fits.estimates).sum(-1)
            total += (predicted - smoother.y[at]).square().sum().item()
        return total / len(loo.sites)

    missed = misfit(theta1)
    significant = fdtrc(sites, freedom, missed / noise) < _CHANCE
    if not significant or missed - noise < _MATERIAL * misfit(np.where(free, _FLAT, theta1)):
        return theta1, score, []
    outcome = "No theta1 mends that, so do not rely on the predictions."
    for cap in np.geomspace(theta1[free].max(), _NARROWEST, _WIDTHS):
        narrow = np.where(free, np.minimum(theta1, cap), theta1)
        if misfit(narrow) <= noise / 4:
            theta1, score = narrow, loo.score(new(narrow)[None], new([theta2])).item() * smoother.unit * smoother.unit
            outcome = (
                "theta1 was narrowed to follow them. Between the sites the error bars are too narrow: a site that is "
                f"left out is missed by about {score**0.5:.3g}."
            )
            break
    message = (
        f"The kernel that leave-one-out selects misses the sites' means by {missed**0.5 * smoother.unit:.3g}, though "
        f"their runs fix them to {noise**0.5 * smoother.unit:.2g}. {outcome} Add sites, or use kriging."
    )
    return theta1, score, [Note(FitWarning.__name__, message)]


def _pure_error(smoother: Smoother, sites: Indices) -> tuple[float, float, float]:
    """Compute the average variance of these sites' means, and the degrees of freedom of the lack-of-fit F test.

    Those are Satterthwaite's, for the misfit and for that variance.
    """
    runs, squares = smoother.design.runs, smoother.design.squares / smoother.unit / smoother.unit
    lone, spare = runs == 1, (runs - 1).clip(min=1)
    variance = np.where(lone, squares.sum() / (runs - 1).sum(), squares / spare / runs).clip(min=_LEAST_NOISE)
    variance, lone, spare = variance[sites], lone[sites], spare[sites]
    # Sites with one run share the pooled variance, and so its error.
    doubt = np.sum(variance[~lone] ** 2 / spare[~lone]) + variance[lone].sum() ** 2 / (runs - 1).sum()
    return variance.mean(), variance.sum() ** 2 / np.sum(variance**2), variance.sum() ** 2 / doubt
