"""Fits for macro-replications, where a few of thousands always end on a bound."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import mfgp


def fit_all(model: mfgp.Kriging, datasets: Sequence[Mapping[str, Any]]) -> list[mfgp.Kriging]:
    """`fit_many` without its warnings. A failed fit is raised, since leaving it out would flatter the method."""
    with warnings.catch_warnings(action="ignore", category=mfgp.FitWarning):
        results = mfgp.fit_many(model, datasets)
    models = []
    for result in results:
        if isinstance(result, BaseException):
            raise result
        models.append(result)
    return models
