"""Limits on the mean response, which the user gives or the data plainly show."""

import math
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np

from mfgp._base.arrays import Array, row_error
from mfgp._base.errors import InputError
from mfgp._data.sites import Sites

Limits = tuple[float, float]
NO_LIMITS: Limits = (-math.inf, math.inf)
_NEAR, _PILED_SHARE, _FEWEST_PILED = 0.04, 0.2, 3  # nearness is a share of the sites' range
_NEARLY_WHOLE = 0.9  # runs that pile up at 0 and stop between this and 1 are seldom anything but a share
_FARTHEST = 6.0  # standard errors by which a site's mean may pass a limit


def read_limits(limits: Any) -> Limits | None:
    """Check the `limits` option, and return (low, high), or None for "auto"."""
    if isinstance(limits, str) and limits == "auto":
        return None
    ends = list((None, None) if limits is None else limits if isinstance(limits, list | tuple | np.ndarray) else ())
    if len(ends) == 2 and all(end is None or isinstance(end, Real) for end in ends):
        low, high = (far if end is None else float(end) for end, far in zip(ends, NO_LIMITS, strict=True))
        if low < high:
            return low, high
    raise InputError(
        f"limits must be 'auto', None, or (low, high) with low < high and None for an open side, not {limits!r}.",
        argument="limits",
    )


def plain_limits(means: Array, runs: Array) -> Limits:
    """Infer limits of 0, and of 1 or 100, where no run passes them and the sites cluster near them or runs equal them.

    Values that merely happen to lie on one side of it show nothing: a falling line may go on to cross zero.
    """

    def piled(limit: float) -> bool:
        near = np.abs(means - limit) <= _NEAR * np.ptp(means)
        on_it = (runs == limit).sum() >= _FEWEST_PILED
        return bool(on_it or near.sum() >= max(_FEWEST_PILED, _PILED_SHARE * len(means)))

    if runs.min() < 0 or not np.ptp(means):
        return NO_LIMITS
    whole = next((top for top in (1.0, 100.0) if runs.max() <= top), None)
    is_share = whole == 1 and piled(0.0) and runs.max() > _NEARLY_WHOLE
    return (0.0, whole) if whole and (piled(whole) or is_share) else (0.0, math.inf) if piled(0.0) else NO_LIMITS


def require_within(sites: Sites, limits: Limits) -> None:
    """Refuse limits that a precisely known site, or most of the sites, lie beyond.

    Noise may take single runs past them.
    """
    beyond = np.abs(sites.y - sites.y.clip(*limits)) - 1e-12 * np.abs(sites.y).max()
    wrong = beyond > _FARTHEST * np.sqrt(sites.whole_noise) * (1 + 4 * (sites.replicated & (sites.runs < 5)))
    if not wrong.any() and (beyond > 0).mean() > 0.75:
        wrong = beyond > 0
    if wrong.any():
        site = int(np.where(wrong, beyond, 0).argmax())
        remedy = f"That is outside the limits, {limits[0]:g} to {limits[1]:g}, by more than its noise. Widen them."
        raise row_error("y", sites.row[site], f"is {sites.y[site]:g}", remedy)


def keep_to(y: Array, limits: Limits) -> bool:
    return bool(limits[0] <= y.min() and y.max() <= limits[1])


def describe_limits(limits: Limits) -> str:
    low, high = limits
    if limits == NO_LIMITS:
        return "none"
    return (
        f"at least {low:g}" if high == math.inf else f"at most {high:g}" if low == -math.inf else f"{low:g} to {high:g}"
    )


def limits_by_output(limits: Any, names: Sequence[str]) -> list[Any]:
    """Give each output its own `limits` option. In a dict, one that is not named or numbered gets "auto"."""
    if not isinstance(limits, Mapping):
        return [limits] * len(names)
    for key in (key for key in limits if key not in names and key not in range(len(names))):
        raise InputError(f"limits names {key!r}, which is not among the outputs {list(names)}.", argument="limits")
    return [limits.get(name, limits.get(place, "auto")) for place, name in enumerate(names)]
