"""Compute the Sobol indices of a model's predicted mean, which show how much each input matters."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import stats

from mfgp._base.arrays import Array
from mfgp._base.checks import count_of, seed_of
from mfgp._base.errors import ExtrapolationWarning, FitWarning, InputError
from mfgp._base.words import table
from mfgp._data.distributions import Distributions
from mfgp._data.names import place_of
from mfgp._data.outside import outside, outside_message
from mfgp._data.region import Mask, Region
from mfgp.diagnostics._outcomes import reader_for
from mfgp.diagnostics._response import MOST_OFF_REGION, Model, Response
from mfgp.diagnostics._risk import MOST_DRAWS_OUTSIDE

_FEWEST_POINTS, _MOST_CORRELATION = 64, 0.3
_ROUNDING = 1e-13  # a response that varies by less than this share of its size counts as constant


@dataclass(frozen=True, eq=False, kw_only=True)
class SobolIndices:
    """Shares of the predicted mean's variance, for independent inputs. All are 0 if it is constant.

    Attributes:
        names: The inputs, or the groups of them.
        first_order: The share that each input explains alone.
        total_order: The share that it explains alone or in interaction with the others.
        variance: The variance of the predicted mean over the region, in y's units squared.
        trend_interpolated: The trend columns were interpolated from their values at the sites.
        outside: The share of the sample that breaks a relation among the inputs at the sites, such as a sum of 1 or a
            strong correlation. Above 0.05, do not trust the indices.
    """

    names: tuple[str, ...]
    first_order: Array
    total_order: Array
    variance: float
    trend_interpolated: bool
    outside: float = 0.0

    def __str__(self) -> str:
        order = np.argsort(-self.total_order, kind="stable")
        rows = [(self.names[k], f"{self.first_order[k]:.3f}", f"{self.total_order[k]:.3f}") for k in order]
        note = "\nThe trend columns were interpolated between the sites." if self.trend_interpolated else ""
        if self.outside > MOST_OFF_REGION:
            note += f"\nDo not trust these: {self.outside:.0%} of the sample lies outside the data's region."
        return table([("input", "first order", "total"), *rows]) + note


def sobol_indices(
    model: Model,
    *,
    level: Any = None,
    bounds: Any = None,
    integer: Any = None,
    n: int = 4096,
    trend: Any = None,
    response: str | int | None = None,
    random_state: Any = 0,
    distributions: Any = None,
    groups: Mapping[str, Any] | None = None,
) -> SobolIndices:
    """Share the variance of a model's predicted mean among its inputs.

    The inputs are taken as independent: by default uniform over their ranges, with categories equally likely. The
    indices come from `scipy.stats.sobol_indices` on n (d + 2) predictions, and carry none of the model's uncertainty.

    Args:
        model: A fitted `Kriging` or `ExtendedKernelRegression`.
        level: A level's label. By default, the top one.
        bounds: A `Space` with no constraint, a (low, high) pair for each input, or a dict for some. By default, the
            range of the model's sites.
        integer: The inputs that take whole numbers: True, False, or their names, positions or mask. By default, those
            that are whole at all the model's sites.
        n: The size of the sample: a power of 2, from 64.
        trend: A function of `X`, or a dict of them by level, if the model does not hold that. Without one, the trend
            columns are interpolated from their values at the sites.
        response: The column of y, by name or position. A model with several needs it.
        random_state: Seeds the points. Compare a few seeds to see the sampling error.
        distributions: For some or all of the inputs, in the forms that `propagate` takes. Each column of a table of
            draws is taken alone.
        groups: Lists of inputs, by a name for each. A group gets one pair of indices, as do the inputs in no group.

    Returns:
        The first-order and total index of each input, clipped to 0 <= first_order <= total_order <= 1.

    Raises:
        InputError: If the model is not fitted, or an argument is not valid.

    Warns:
        FitWarning: If the inputs depend on each other at the sites or in the draws.
        ExtrapolationWarning: If `distributions` reach well outside the design.

    Examples:
        >>> import mfgp
        >>> X = mfgp.design.latin_hypercube(16, {"load": (0, 1), "rate": (0, 1)})
        >>> model = mfgp.Kriging(kernel="matern52", transform="none").fit(X, 3 * X["load"] + X["rate"], noise_var=1e-4)
        >>> mfgp.diagnostics.sobol_indices(model).total_order.round(1).tolist()
        [0.9, 0.1]
    """
    chosen = Response(model, response, trend)
    if count_of("n", n, _FEWEST_POINTS) & (n - 1):
        raise InputError(f"n must be a power of 2, such as {1 << int(n).bit_length()}, not {n}.", argument="n")
    given = None if distributions is None else reader_for(chosen, "distributions").read(distributions)
    region = region_of(chosen, bounds, integer)
    indices = warned_indices(chosen, chosen.level_of(level), region, int(n), random_state, given, groups)
    if given is not None:
        _warn_of_distributions(chosen, given)
    return indices


def _warn_of_distributions(response: Response, given: Distributions) -> None:
    labels, extent = response.schema.input_labels, response.extent._replace(slabs=())
    x = given.fill(np.tile(response.centre, (1024, 1)), stats.qmc.Sobol(len(labels), seed=0).random(1024))
    if outside(extent, x).mean() > MOST_DRAWS_OUTSIDE:
        warnings.warn(str(outside_message(extent, x, labels)), ExtrapolationWarning, stacklevel=3)
    varying = {labels[place]: stats.rankdata(column) for place, column in given.draws.items() if np.ptp(column)}
    if len(varying) > 1:
        correlations = np.abs(np.triu(np.corrcoef(list(varying.values())), 1))
        if correlations.max() > max(_MOST_CORRELATION, 4 / np.sqrt(given.rows or 1)):
            first, second = (
                list(varying)[place] for place in np.unravel_index(correlations.argmax(), correlations.shape)
            )
            warnings.warn(
                f"The draws of {first!r} and {second!r} are correlated, but Sobol indices take inputs as independent. "
                "They describe the draws with that tie broken, and their variance is not that of propagate.",
                FitWarning,
                stacklevel=3,
            )


def warned_indices(
    response: Response,
    level: int,
    region: Region,
    n: int = 4096,
    random_state: Any = 0,
    given: Distributions | None = None,
    groups: Any = None,
) -> SobolIndices:
    """Compute the Sobol indices, and warn the caller of the public function if the inputs are dependent."""
    indices = indices_of(response, level, region, n, seed_of(random_state), given, groups)
    if doubt := doubt_of(response, indices.outside):
        warnings.warn(doubt, FitWarning, stacklevel=3)
    return indices


def doubt_of(response: Response, share: float) -> str:
    remedy = "Do not trust the indices. Fit to inputs that vary independently, such as ratios of shares."
    return response.doubt(share, "the Sobol sample", remedy)


def region_of(response: Response, bounds: Any = None, integer: Any = None) -> Region:
    schema, box = response.schema, np.column_stack([response.low, response.high])
    names, sites = schema.input_names, response.sites.x
    region = Region.of(bounds, integer, box=box, names=names, categories=schema.categories, sites=sites)
    if region.constraints:
        raise InputError("bounds cannot have a constraint: Sobol indices need independent inputs.", argument="bounds")
    for place in {place for place, _ in region.barred}:
        kept = [code for code in range(len(region.categories[place])) if (place, code) not in region.barred]
        region = replace(region, listed={**region.listed, place: np.array(kept, dtype=np.float64)})
    return region


def _members(groups: Any, labels: tuple[str, ...]) -> dict[str, Mask]:
    """Mark the inputs of each group. Any other input is a group of its own."""
    if not isinstance(groups, Mapping | None):
        raise InputError("groups must be a dict of lists of inputs, as in {'soil': ['p', 'q']}.", argument="groups")
    places = {
        str(name): [place_of(one, labels, "groups") for one in np.ravel(np.array(inputs, dtype=object))]
        for name, inputs in (groups or {}).items()
    }
    grouped = [place for members in places.values() for place in members]
    alone = {label: [place] for place, label in enumerate(labels) if place not in grouped}
    if len(set(grouped)) < len(grouped) or not all(places.values()) or alone.keys() & places.keys():
        raise InputError(
            "groups must each have their own inputs, at least one, and not the name of another input.",
            argument="groups",
        )
    return {name: np.isin(range(len(labels)), members) for name, members in (places | alone).items()}


def indices_of(
    response: Response,
    level: int,
    region: Region,
    n: int,
    seed: int = 0,
    given: Distributions | None = None,
    groups: Any = None,
) -> SobolIndices:
    members = _members(groups, response.schema.input_labels)
    masks = np.array(list(members.values()))
    cubes = np.hsplit(stats.qmc.Sobol(2 * region.inputs, seed=seed).random(n), 2)
    a, b = (given.fill(region.from_cube(one), one, jointly=False) if given else region.from_cube(one) for one in cubes)
    at_a, at_b = response.mean(a, level), response.mean(b, level)
    variance = float(np.var([at_a, at_b]))
    first, total = np.zeros(len(masks)), np.zeros(len(masks))
    if variance**0.5 <= _ROUNDING * np.abs(at_a).max():
        variance = 0.0
    else:
        free = (masks & (a != b).any(axis=0)).any(axis=1)
        mixed, centre = np.array([response.mean(np.where(mask, b, a), level) for mask in masks[free]]), at_a.mean()
        first[free], total[free] = _saltelli(at_a - centre, at_b - centre, mixed - centre).clip(0, 1)
    return SobolIndices(
        names=tuple(members),
        first_order=np.minimum(first, total),
        total_order=total,
        variance=variance,
        trend_interpolated=response.trend_interpolated,
        outside=response.share_off_region(a),
    )


def _saltelli(at_a: Array, at_b: Array, mixed: Array) -> Array:
    """Estimate the first-order and total indices by Saltelli's method, as (2, inputs)."""
    if len(mixed) == 1:  # the only input explains all, and SciPy fails on it
        return np.ones((2, 1))
    values = {"f_A": at_a[None], "f_B": at_b[None], "f_AB": mixed[:, None]}
    result = stats.sobol_indices(func=values, n=len(at_a))
    return np.array([result.first_order, result.total_order])
