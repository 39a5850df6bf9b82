"""Which structures and transforms to fit, and how much each counts."""

import numpy as np

from mfgp._base.arrays import Indices, row_error
from mfgp._base.errors import InputError
from mfgp._data.boxcox import BoxCox
from mfgp._data.scaling import Scaling
from mfgp._data.sites import Sites
from mfgp._inference.optim.jobs import Fitting, together
from mfgp._models.choice.levelwise import estimate_levelwise
from mfgp._models.choice.misleading_level import guard
from mfgp._models.choice.staged import search, weighted
from mfgp._models.choice.trial import Trial
from mfgp._models.hyperparameters import fixed_names
from mfgp._models.options import KrigingOptions
from mfgp._models.structures import Structure

_POWERS = (1.0, 0.5, 0.0, -0.5, -1.0)


def require_positive(sites: Sites) -> None:
    if (sites.y <= 0).any():
        site = int((sites.y <= 0).argmax())
        fault = f"is {sites.y[site]:g}" if sites.runs[site] == 1 else f"has a mean of {sites.y[site]:g} at the site"
        raise row_error("y", sites.row[site], fault, "A log or Box-Cox transform needs y > 0. Use transform='none'.")


def _transforms(sites: Sites, has_trend: bool, options: KrigingOptions) -> list[BoxCox]:
    y = sites.y
    if options.power is not None:
        if options.power != 1:
            require_positive(sites)
        return [BoxCox.around(y, options.power)]
    # A fixed variance or rho is in y's units, and a constant y would only reward whatever shrinks its scale.
    if {name.rpartition("_")[2] for name in fixed_names(options.fixed)} & {"variance", "noise", "rho"} or not np.ptp(y):
        return [BoxCox()]
    # The delta method needs noise that is small beside the mean.
    if y.min() > 0 and np.median(sites.noise / y**2) < 0.25:
        return [BoxCox.around(y, power) for power in _POWERS if np.ptp(np.log(y)) * abs(power) < 25]
    gap = np.median(y) - y.min()
    skewed = len(y) >= 30 and gap > 0 and np.mean((y - y.mean()) ** 3) > y.std() ** 3
    if has_trend or not skewed:
        return [BoxCox()]
    return [BoxCox(), BoxCox.around(y, 0.0, shift=float(0.3 * gap - y.min()))]


def _require_varying_possible(sites: Sites, trend_levels: Indices, options: KrigingOptions) -> None:
    faults = {
        "needs trend columns, whose coefficients are what varies": not len(trend_levels),
        "does not go with gradient observations": sites.gradient_count > 0,
        "does not go with estimation='levelwise'": options.estimation == "levelwise",
    }
    if fault := next((text for text, present in faults.items() if present), None):
        raise InputError(f"coefficients='varying' {fault}. Use coefficients='auto'.", argument="coefficients")


def select(sites: Sites, trend_levels: Indices, options: KrigingOptions) -> Fitting[list[tuple[Trial, float]]]:
    """Estimated candidates with their weights, heaviest first."""
    if options.coefficients == "varying":
        _require_varying_possible(sites, trend_levels, options)
    transforms = _transforms(sites, len(trend_levels) > 0, options)
    scalings = [Scaling.of(sites, trend_levels, one) for one in transforms]
    # Evidence under a flat prior on the trend compares only models with the same columns.
    scalings = [one for one in scalings if (one.trend_kept == scalings[0].trend_kept).all()]
    kernels, fixed = options.kernels(scalings[0].levels), fixed_names(options.fixed)
    levelwise = options.estimation == "levelwise" and len(kernels) > 1
    if levelwise or fixed - {"rho", "noise"}:
        unnamed = "additive" if any(name.startswith("interaction") for name in fixed) else "matern52"
        kernels = tuple(unnamed if kernel == "auto" else kernel for kernel in kernels)
    if "auto" not in kernels and (levelwise or fixed or len(scalings) == 1):
        varying = options.coefficients == "varying" or any(name.startswith("trend") for name in fixed)
        trials = [Trial.of(Structure(kernels, "bend" in fixed, varying), one, sites, options) for one in scalings]
        return weighted((yield from together([estimate_levelwise(t) if levelwise else t.climb() for t in trials])))
    chosen = weighted((yield from search(kernels, scalings, sites, options)))
    if len(kernels) > 1 and set(kernels) == {"auto"} and options.objective == "map" and not fixed:
        top = sites.take(np.flatnonzero(sites.level == len(kernels) - 1))
        if options.power is None:
            transforms = _transforms(top, len(trend_levels) > 0, options)
        chosen = yield from guard(chosen, transforms)
    return chosen
