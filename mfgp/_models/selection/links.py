"""Which links and which scales of the inputs are worth a fit."""

import math

import numpy as np
from numpy.typing import NDArray

from mfgp._base.arrays import Array, row_error
from mfgp._base.caller import option
from mfgp._data.boxcox import BoxCox
from mfgp._data.links import Link, Logit, is_positive
from mfgp._data.log_inputs import spanning_decades
from mfgp._data.scaling import Scaling
from mfgp._data.sites import Sites, top_level
from mfgp._models.estimation.data import TrainingData
from mfgp._models.spec.formula import stands_as_given
from mfgp._models.spec.working import Family

_POWERS = (0.5, 0.0, -0.5, -1.0)
_MOST_NOISE = 0.5  # as a share of the mean; a negative power bends more, and takes half as much
_MOST_WIDE_INPUTS, _NEGLIGIBLE_GAP = 3, 0.01
_STEEP, _LEAST_GAIN = 5.0, 3.0  # a ratio of the largest value to the median; and nats


def _require_positive(sites: Sites, y: Array, shift: float = 0.0) -> None:
    if (y + shift <= 0).any():
        site = int((y + shift <= 0).argmax())
        fault = f"is {y[site]:g}" if sites.runs[site] == 1 else f"has a mean of {y[site]:g} at the site"
        remedy = f"A log or Box-Cox transform needs y > {0 - shift:g}. Use {option('transform', 'none')}."
        raise row_error("y", sites.row[site], fault, remedy)


def links(data: TrainingData) -> list[Link]:
    """List the links that suit the values of y, the plainest first."""
    offered = _given_link(data) if data.options.transform is not None else _open_links(data)
    if len(offered) > 1 and data.has_trends and not data.lower:
        plain = _power(data.guessed.y, 1.0, data.family)
        scaling = Scaling.of(data.guessed, data.trend_levels, plain, usable=data.usable_trends)
        offered = [plain] if stands_as_given(data.sites, scaling) else offered
    y, others = data.guessed.y, data.other_values
    if _says_how_it_goes_on(data):
        offered = [link.reaching() if isinstance(link, BoxCox) else link for link in offered]
    return offered if others is None else [_accepting(link, others, y) for link in offered]


def _says_how_it_goes_on(data: TrainingData) -> bool:
    """Whether a formula, or the user's choice of a power, vouches for the link's curve far beyond the data."""
    given = data.options.transform
    return not isinstance(given, BoxCox | Logit) and (data.has_trends or given is not None)


def _given_link(data: TrainingData) -> list[Link]:
    given, sites, y = data.options.transform, data.sites, data.guessed.y
    if isinstance(given, BoxCox | Logit):
        if isinstance(given, BoxCox) and given.power != 1 and given.sign > 0:
            _require_positive(top_level(sites), y[sites.on_top], given.shift)
        return [given if data.family else _accepting(given, y, y[sites.on_top])]
    assert given is not None
    if given != 1:
        _require_positive(sites, y)
    return [_power(y, given, data.family)]


def _open_links(data: TrainingData) -> list[Link]:
    sites, family, y, (low, high) = data.sites, data.family, data.guessed.y, data.limits
    between = math.isfinite(high - low) and not sites.gradient_count
    if family:
        if between and family.limits[0] >= 0 and low < y.min() and y.max() < high:
            return [Logit.around(y, low, high)]
        # Zeros have no density to compare links by, and lone runs are too noisy to keep an unusual one steady.
        usual = not sites.y.all() or sites.learned.any()
        return [_power(y, power, family) for power in family.powers[: 1 if usual else None] if _is_mild(y, power)]
    # A fixed variance or rho is in y's units, and a constant y would only reward whatever shrinks its scale.
    held = {name.rpartition("_")[2] for name in data.options.bound_names(sites.levels)}
    if held & {"variance", "noise", "rho"} or not np.ptp(y):
        return [BoxCox()]
    if between and is_positive(np.minimum(y - low, high - y)):
        return [BoxCox(), Logit.around(y, low, high), BoxCox.around(y, 0.0, shift=0 - low)]
    may_shift = not (data.has_trends or data.lower)
    curves = _curves(y, sites.noise, may_shift) or [link.mirrored() for link in _curves(-y, sites.noise, may_shift)]
    others = y if data.other_values is None else data.other_values  # they must vouch for a sign that few sites show
    return [BoxCox(), *(link for link in curves if link.sign > 0 or link.suits(others))]


def _curves(y: Array, noise: Array, may_shift: bool) -> list[BoxCox]:
    """List the powers for positive values, or else a shifted log for values that are skewed to the right."""
    # The delta method, by which links are compared, needs noise that is small beside the mean.
    if is_positive(y) and (share := np.sqrt(np.median(noise / y**2))) < _MOST_NOISE:
        powers = [power for power in _POWERS if power >= 0 or share < _MOST_NOISE / 2]
        return [BoxCox.around(y, power) for power in powers if _is_mild(y, power)]
    gap = np.median(y) - y.min()
    skewed = len(y) >= 30 and gap > 0 and np.mean((y - y.mean()) ** 3) > y.std() ** 3
    floor = 0.3 * gap if gap > _NEGLIGIBLE_GAP * y.std() else 0.1 * (y.mean() - y.min())  # if most are as good as 0
    return [BoxCox.around(y, 0.0, shift=float(floor - y.min()))] if skewed and may_shift else []


def _accepting(link: Link, values: Array, top_values: Array) -> Link:
    """If a link cannot take a lower level's values, make it go on straight from just below the top level's."""
    if link.suits(values) or not isinstance(link, BoxCox):
        return link
    return link._replace(low=float(((top_values + link.shift) / link.unit).min()) / 3)


def _power(y: Array, power: float, family: Family) -> BoxCox:
    """Make a Box-Cox link. Under a family, even the identity has a typical mean, in which its variance is written."""
    if power == 1 and family and family.limits[0] >= 0:
        return BoxCox(unit=float(y.mean()))
    return BoxCox.around(y, power)


def _is_mild(y: Array, power: float) -> bool:
    return power == 1 or bool(np.ptp(np.log(y)) * abs(power) < 25)


def log_scales(data: TrainingData) -> list[tuple[int, ...]]:
    """List the sets of axes that are worth trying on a log scale."""
    options, axes = data.options, data.sites.axes
    if fitted := options.kernel.fitted:
        return [tuple(np.flatnonzero(fitted.floor.numpy()[: fitted.inputs]).tolist())]
    given_in_own_units = options.kernel.custom or any(
        "lengthscale" in name for name in options.bound_names(data.sites.levels)
    )
    if data.log_axes is not None or given_in_own_units:
        return [data.log_axes or ()]
    wide, spaced = spanning_decades(axes)
    choices = [np.zeros_like(spaced), spaced]
    if 1 < spaced.sum() <= _MOST_WIDE_INPUTS:
        choices += list(np.eye(len(spaced), dtype=bool)[spaced])
    if options.kernel.automatic and len(spaced) <= _MOST_WIDE_INPUTS:
        # An even design that merely starts near 0 is common, so it takes a wider span to be worth a fit.
        choices.append(spaced | (wide & (axes.max(axis=0) >= 300 * axes.min(axis=0))))
    if options.kernel.automatic:
        choices.append(spaced | _power_law_axes(data.guessed))
    return [tuple(np.flatnonzero(logged).tolist()) for logged in sorted({tuple(mask) for mask in choices})]


def _power_law_axes(sites: Sites) -> NDArray[np.bool_]:
    """Mark the axes along which a steep response is nearer to a power than to an exponential.

    An even design has few sites at the steep end of a power, too few for a kernel to learn how it goes on there.
    """
    axes, y = sites.axes[sites.level == 0], sites.y[sites.level == 0]
    logged = np.zeros(axes.shape[1], dtype=bool)
    if y.min() <= 0 or y.max() < _STEEP * np.median(y) or len(y) < 5 * (1 + len(logged)):
        return logged

    def loss(mask: NDArray[np.bool_]) -> float:
        columns = np.column_stack([np.where(mask, np.log(np.where(mask, axes, 1.0)), axes), np.ones(len(y))])
        residual = np.log(y) - columns @ np.linalg.lstsq(columns, np.log(y))[0]
        return len(y) / 2 * math.log(residual @ residual + 1e-300)

    for axis in np.flatnonzero((axes.min(axis=0) > 0) & (axes.max(axis=0) > _STEEP * axes.min(axis=0))):
        logged[axis] = loss(logged | (np.arange(len(logged)) == axis)) < loss(logged) - _LEAST_GAIN
    return logged
