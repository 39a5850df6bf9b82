"""Which links and which scales of the inputs are worth a fit."""

import math

import numpy as np

from mfgp._base.arrays import Array, row_error
from mfgp._data.boxcox import BoxCox
from mfgp._data.limits import NO_LIMITS
from mfgp._data.links import Link, Logit
from mfgp._data.log_inputs import Mask, spanning_decades
from mfgp._data.sites import Sites, top_level
from mfgp._models.choice.misleading_level import spanning
from mfgp._models.options import KrigingOptions
from mfgp._models.working import first_guess

_POWERS = (1.0, 0.5, 0.0, -0.5, -1.0)
_NEGLIGIBLE = 1e-4  # of the next value up: such a value is a zero, but for rounding or chance
_MOST_NOISE = 0.5  # as a share of the mean; a negative power bends more, and takes half as much
_MOST_WIDE_INPUTS = 3


def _require_positive(sites: Sites, y: Array, shift: float = 0.0) -> None:
    if (y + shift <= 0).any():
        site = int((y + shift <= 0).argmax())
        fault = f"is {y[site]:g}" if sites.runs[site] == 1 else f"has a mean of {y[site]:g} at the site"
        remedy = f"A log or Box-Cox transform needs y > {0 - shift:g}. Use transform='none'."
        raise row_error("y", sites.row[site], fault, remedy)


def is_positive(y: Array) -> bool:
    """Whether the values are clear of 0. A log would reward a few tiny ones without bound."""
    lowest = np.sort(y)[: max(2, len(y) // 5 + 1)]
    return bool(lowest[0] > 0 and (lowest[:-1] > _NEGLIGIBLE * lowest[1:]).all())


def links(sites: Sites, has_trend: bool, options: KrigingOptions, bound: set[str]) -> list[Link]:
    """The plainest comes first."""
    given, family, y = options.transform, options.family, first_guess(sites, options.family)
    low, high = options.limits or NO_LIMITS
    if isinstance(given, BoxCox | Logit):
        if isinstance(given, BoxCox) and given.power != 1:
            _require_positive(top_level(sites), y[sites.level == sites.level[-1]], given.shift)
        return [given if family else spanning(given, sites)]
    if given is not None:
        if given != 1:
            _require_positive(sites, y)
        return [_power(y, given, options)]
    between = math.isfinite(high - low) and not sites.gradient_count
    if family:
        if between and family.limits[0] >= 0 and low < y.min() and y.max() < high:
            return [Logit.around(y, low, high)]
        # Zeros have no density to compare links by, and lone runs are too noisy to keep an unusual one steady.
        usual = not sites.y.all() or sites.learned.any()
        return [_power(y, power, options) for power in family.powers[: 1 if usual else None] if _is_mild(y, power)]
    # A fixed variance or rho is in y's units, and a constant y would only reward whatever shrinks its scale.
    if {name.rpartition("_")[2] for name in bound} & {"variance", "noise", "rho"} or not np.ptp(y):
        return [BoxCox()]
    if between and is_positive(np.minimum(y - low, high - y)):
        return [BoxCox(), Logit.around(y, low, high), BoxCox.around(y, 0.0, shift=0 - low)]
    # The delta method, by which links are compared, needs noise that is small beside the mean.
    if is_positive(y) and (share := np.sqrt(np.median(sites.noise / y**2))) < _MOST_NOISE:
        powers = [power for power in _POWERS if power >= 0 or share < _MOST_NOISE / 2]
        return [BoxCox.around(y, power) for power in powers if _is_mild(y, power)]
    gap = np.median(y) - y.min()
    skewed = len(y) >= 30 and gap > 0 and np.mean((y - y.mean()) ** 3) > y.std() ** 3
    if has_trend or not skewed:
        return [BoxCox()]
    return [BoxCox(), BoxCox.around(y, 0.0, shift=float(0.3 * gap - y.min()))]


def _power(y: Array, power: float, options: KrigingOptions) -> BoxCox:
    """Under a family, even no transform has a typical mean, in which its variance function is written."""
    if power == 1 and options.family and options.family.limits[0] >= 0:
        return BoxCox(unit=float(y.mean()))
    return BoxCox.around(y, power)


def plain_link(y: Array, options: KrigingOptions) -> BoxCox:
    return _power(y, 1.0, options)


def _is_mild(y: Array, power: float) -> bool:
    return power == 1 or bool(np.ptp(np.log(y)) * abs(power) < 25)


def log_scales(sites: Sites, options: KrigingOptions, free: bool) -> list[Mask]:
    """Each is a choice of the axes to log. `free` is whether the lengthscales' units are ours to choose."""
    none = np.zeros(sites.axes.shape[1], dtype=bool)
    if options.log_axes is not None or not free:
        return [np.isin(np.arange(len(none)), options.log_axes or ())]
    wide, spaced = spanning_decades(sites.axes)
    choices = [none, spaced]
    if 1 < spaced.sum() <= _MOST_WIDE_INPUTS:
        choices += list(np.eye(len(none), dtype=bool)[spaced])
    if not any(options.kernel.levels) and len(none) <= _MOST_WIDE_INPUTS:
        # An even design that merely starts near 0 is common, so it takes a wider span to be worth a fit.
        choices.append(spaced | (wide & (sites.axes.max(axis=0) >= 300 * sites.axes.min(axis=0))))
    return list(np.unique(choices, axis=0))
