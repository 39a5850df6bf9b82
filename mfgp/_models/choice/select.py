"""Which structures and transforms to fit, and how much each counts."""

import numpy as np

from mfgp._base.arrays import Indices, row_error
from mfgp._base.errors import InputError
from mfgp._data.boxcox import BoxCox
from mfgp._data.scaling import Scaling
from mfgp._data.sites import Sites
from mfgp._inference.optim.jobs import Fitting, together
from mfgp._models.choice.levelwise import estimate_levelwise
from mfgp._models.choice.misleading_level import spanning, weigh_against_top_level_alone
from mfgp._models.choice.staged import compare_candidates, structure_of, weighted
from mfgp._models.choice.trial import Trial
from mfgp._models.hyperparameters import fixed_names
from mfgp._models.options import KrigingOptions

_POWERS = (1.0, 0.5, 0.0, -0.5, -1.0)


def _require_positive(sites: Sites, shift: float = 0.0) -> None:
    if (sites.y + shift <= 0).any():
        site = int((sites.y + shift <= 0).argmax())
        fault = f"is {sites.y[site]:g}" if sites.runs[site] == 1 else f"has a mean of {sites.y[site]:g} at the site"
        remedy = f"A log or Box-Cox transform needs y > {0 - shift:g}. Use transform='none'."
        raise row_error("y", sites.row[site], fault, remedy)


def _transforms(sites: Sites, has_trend: bool, given: float | BoxCox | None, bound: set[str]) -> list[BoxCox]:
    y = sites.y
    if isinstance(given, BoxCox):
        if given.power != 1:
            _require_positive(_top_level(sites), given.shift)
        return [spanning(given, sites)]
    if given is not None:
        if given != 1:
            _require_positive(sites)
        return [BoxCox.around(y, given)]
    # A fixed variance or rho is in y's units, and a constant y would only reward whatever shrinks its scale.
    if {name.rpartition("_")[2] for name in bound} & {"variance", "noise", "rho"} or not np.ptp(y):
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


def _top_level(sites: Sites) -> Sites:
    return sites.take(np.flatnonzero(sites.level == sites.level[-1]))


def select(sites: Sites, trend_levels: Indices, options: KrigingOptions) -> Fitting[list[tuple[Trial, float]]]:
    """Estimated candidates with their weights, heaviest first."""
    levels, has_trend = int(sites.level[-1]) + 1, len(trend_levels) > 0
    kernels, bound = options.kernel.by_level(levels), options.bound_names(levels)
    transforms = _transforms(sites, has_trend, options.transform, bound)
    scalings = [options.kernel.suited(Scaling.of(sites, trend_levels, one)) for one in transforms]
    # Evidence under a flat prior on the trend compares only models with the same columns.
    scalings = [one for one in scalings if (one.trend_kept == scalings[0].trend_kept).all()]
    if options.varying:
        _require_varying_possible(sites, trend_levels, options)
    levelwise = options.estimation == "levelwise" and levels > 1
    one_kernel = all(kernels) or levelwise or fixed_names(options.fixed) - {"rho", "noise"}
    if one_kernel and (levelwise or bound or len(scalings) == 1):
        unnamed = "additive" if any(name.startswith("interaction") for name in bound) else "matern52"
        trials = [Trial.of(structure_of(kernels, options, unnamed), one, sites, options) for one in scalings]
        return weighted((yield from together([estimate_levelwise(t) if levelwise else t.climb() for t in trials])))
    chosen = weighted((yield from compare_candidates(kernels, scalings, sites, options)))
    if levels > 1 and not any(kernels) and options.objective == "map" and not bound:
        if options.transform is None:
            transforms = _transforms(_top_level(sites), has_trend, None, bound)
        chosen = yield from weigh_against_top_level_alone(chosen, transforms)
    return chosen
