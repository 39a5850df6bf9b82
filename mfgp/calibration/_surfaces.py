"""Kriging several statistics over the parameters, in one batch."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from mfgp._base.arrays import Array
from mfgp._base.errors import FitWarning
from mfgp._estimators.kriging import Kriging
from mfgp._estimators.many import fit_many


def fit_surfaces(template: Kriging, datasets: Sequence[dict[str, Any]]) -> list[Kriging]:
    with warnings.catch_warnings():
        # A statistic that a parameter does not move ends on a bound, which is no concern of the user's.
        warnings.simplefilter("ignore", FitWarning)
        fits = fit_many(template, datasets)
    for fit in fits:
        if isinstance(fit, Exception):
            raise fit
    return [fit for fit in fits if isinstance(fit, Kriging)]


def moments(surfaces: Sequence[Kriging], theta: Array) -> tuple[Array, Array]:
    """The means and standard deviations, with a column for each surface."""
    means, deviations = zip(*(surface.predict(theta, return_std=True) for surface in surfaces), strict=True)
    return np.column_stack(means), np.column_stack(deviations)
