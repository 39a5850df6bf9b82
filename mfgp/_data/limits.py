"""Limits on the mean response, which the user gives or the data plainly show."""

import math
from numbers import Real
from typing import Any

import numpy as np

from mfgp._base.arrays import Array, row_error
from mfgp._base.errors import InputError
from mfgp._data.sites import Sites

Limits = tuple[float, float]
NO_LIMITS: Limits = (-math.inf, math.inf)
_NEAR, _PILED_SHARE, _FEWEST_PILED = 0.04, 0.2, 3  # nearness is a share of the sites' range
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


def plain_limits(sites: Sites, runs: Array) -> Limits:
    """Infer limits of 0, and of 1 or 100, where no run passes them and the sites cluster near them or runs equal them.

    Values that merely happen to lie on one side of it show nothing: a falling line may go on to cross zero.
    """

    def piled(limit: float) -> bool:
        near = np.abs(sites.y - limit) <= _NEAR * np.ptp(sites.y)
        on_it = (runs == limit).sum() >= _FEWEST_PILED
        return bool(on_it or near.sum() >= max(_FEWEST_PILED, _PILED_SHARE * len(sites)))

    if runs.min() < 0 or not np.ptp(sites.y):
        return NO_LIMITS
    whole = next((top for top in (1.0, 100.0) if runs.max() <= top), None)
    return (0.0, whole) if whole and piled(whole) else (0.0, math.inf) if piled(0.0) else NO_LIMITS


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
