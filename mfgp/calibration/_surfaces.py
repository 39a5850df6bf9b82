"""Krige several statistics over the parameters, in one batch."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from mfgp._base.arrays import Array
from mfgp._estimators.kriging import Kriging
from mfgp._estimators.many import fit_each_quietly


def fit_surfaces(template: Kriging, datasets: Sequence[dict[str, Any]]) -> list[Kriging]:
    # A statistic that a parameter does not move ends on a bound, which is no concern of the user's.
    fits = fit_each_quietly(template, datasets)
    for fit in fits:
        if isinstance(fit, Exception):
            raise fit
    return [fit for fit in fits if isinstance(fit, Kriging)]


def moments(surfaces: Sequence[Kriging], theta: Array) -> tuple[Array, Array]:
    """Predict the means and standard deviations, with a column for each surface."""
    means, deviations = zip(*(surface.predict(theta, return_std=True) for surface in surfaces), strict=True)
    return np.column_stack(means), np.column_stack(deviations)
