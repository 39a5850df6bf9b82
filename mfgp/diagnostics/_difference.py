"""Compare two settings, by the joint posterior of the output at both."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
from scipy.optimize import brentq

from mfgp._base.arrays import Array
from mfgp._base.checks import require_probability
from mfgp._base.errors import ExtrapolationWarning, InputError
from mfgp._base.words import listed, number
from mfgp._data.names import by_name, coded, place_of
from mfgp._data.outside import outside, outside_message
from mfgp._models.fitted import FittedKriging
from mfgp._models.mixture.moments import Moments
from mfgp.diagnostics._average import Conditions, read_conditions
from mfgp.diagnostics._event import Event, chance_between
from mfgp.diagnostics._response import Model, Response
from mfgp.diagnostics._risk import MOST_DRAWS_OUTSIDE

_BRACKET = 10.0  # standard deviations


class Difference:
    """The mean response at one setting less that at another. `compare` makes it, and printing it gives a summary."""

    def __init__(self, _name: str, _mean: float, _weights: Array, _centres: Array, _sds: Array) -> None:
        """Its posterior is a mixture of Gaussians, with one for each model that the fit averages."""
        self._name, self._mean, self._weights, self._centres, self._sds = _name, _mean, _weights, _centres, _sds

    def __repr__(self) -> str:
        return f"<Difference of {self._name}: mean {self.mean:.4g}, std {self.std:.4g}>"

    def __str__(self) -> str:
        (low, high), chance = self.interval(), self.probability(below=0)
        share = "over 99%" if chance > 0.99 else "under 1%" if chance < 0.01 else f"{chance:.0%}"
        return (
            f"The mean of {self._name} at the first setting, less that at the second, is {number(self.mean, 4)} "
            f"({number(low, 4)} to {number(high, 4)}). The chance that the first is lower is {share}."
        )

    @property
    def mean(self) -> float:
        """The difference of the two predictions."""
        return self._mean

    @property
    def std(self) -> float:
        """Its standard error. An error that the two settings share cancels out."""
        return float(np.sqrt(self._weights @ (self._sds**2 + (self._centres - self._mean) ** 2)))

    def probability(self, above: float | None = None, below: float | None = None) -> float:
        """Give the chance that the difference is strictly above one value, strictly below another, or between the two.

        Args:
            above: A number. With 0, this is the chance that the first setting has the higher mean.
            below: A number.

        Returns:
            The chance.

        Raises:
            InputError: If neither is given, or `above` exceeds `below`.
        """
        if isinstance(above, Mapping) or isinstance(below, Mapping):
            raise InputError("above and below must be numbers: a difference is of one output.", argument="above")
        chances = chance_between(self._centres, self._sds, Event.of(above, below).ends[None])
        return min(float(self._weights @ chances), 1.0)

    def interval(self, probability: float = 0.95) -> tuple[float, float]:
        """Give the central interval of the difference.

        Args:
            probability: What the interval should hold.

        Returns:
            The lower and the upper end.

        Raises:
            InputError: If `probability` is not between 0 and 1.
        """
        tail = (1 - require_probability(probability)) / 2
        return min(self._quantile(tail), self.mean), max(self._quantile(1 - tail), self.mean)

    def _quantile(self, p: float) -> float:
        low, high = (self._centres - _BRACKET * self._sds).min(), (self._centres + _BRACKET * self._sds).max()
        if not self.probability(below=low) < p < self.probability(below=high):
            return float(low if p < 0.5 else high)
        return float(brentq(lambda value: self.probability(below=value) - p, low, high, xtol=1e-10 * (high - low)))


def compare(
    model: Model,
    a: Any,
    b: Any,
    *,
    given: Any = None,
    response: str | int | None = None,
    level: Any = None,
    trend: Any = None,
) -> Difference:
    """Find the mean response at setting `a` less that at `b`, with its uncertainty.

    It uses the joint posterior, so it is far sharper than two separate intervals where the settings are near each
    other, or where the runs shared random numbers and were fitted with `replicate`.

    Args:
        model: A fitted model of any kind.
        a: The first setting: a dict by input name, or a value for each input in order.
        b: The second, in the same forms.
        given: The inputs that both share, as a dict by name. Each has a value, or a distribution in the forms that
            `propagate` takes. Both settings are averaged over the same values of it.
        response: The column of y, by name or position. A model with several needs it.
        level: A level's label. By default, the top one.
        trend: A function of `X`, if the model does not hold that. Without one, the trend columns are interpolated.

    Returns:
        The difference, with its interval and the chance that either is higher.

    Raises:
        InputError: If the model is not fitted, an input is missing, or an argument is not valid.

    Warns:
        ExtrapolationWarning: If a setting lies clearly outside the design.

    Examples:
        >>> import numpy as np
        >>> import mfgp
        >>> load = np.linspace(0, 4, 12)
        >>> model = mfgp.Kriging(kernel="gaussian").fit(load, load**2, noise_var=0.01)
        >>> gap = mfgp.diagnostics.compare(model, [3], [2])
        >>> round(gap.mean), gap.probability(above=0) > 0.99
        (5, True)
    """
    chosen = Response(model, response, trend)
    conditions = read_conditions(chosen, given)
    x = conditions.at_nodes(np.array([_setting(chosen, a, "a", conditions), _setting(chosen, b, "b", conditions)]))
    if conditions.average(outside(chosen.extent, x)).max() > MOST_DRAWS_OUTSIDE:
        message = outside_message(chosen.extent, x, chosen.schema.input_labels)
        warnings.warn(str(message), ExtrapolationWarning, stacklevel=2)
    return difference_of(chosen, x, np.r_[conditions.weights, -conditions.weights], chosen.level_of(level))


def _setting(response: Response, setting: Any, argument: str, conditions: Conditions) -> Array:
    labels, x = response.schema.input_labels, response.low.copy()
    if (named := by_name(setting)) is None:
        named = dict(enumerate(np.ravel(np.array(setting, dtype=object))))
    by_place = {place_of(key, labels, argument): value for key, value in named.items()}
    for place, value in by_place.items():
        values = coded(value, labels[place], response.categories[place], argument)
        if len(values) > 1 or place in conditions.places:
            raise InputError(
                f"{argument} must give {labels[place]!r} one value, or leave it to given.", argument=argument
            )
        x[place] = values[0]
    if missing := [repr(labels[place]) for place in response.varying if place not in (*by_place, *conditions.places)]:
        raise InputError(f"{argument} lacks {listed(missing)}. Give each a value there or in given.", argument=argument)
    return x


@torch.no_grad()
def difference_of(response: Response, x: Array, loads: Array, level: int) -> Difference:
    """Compute the posterior of `loads` times the mean response at x."""
    view, query = response.view, response.query(x, level)
    posterior, weights, gaps = view.posterior(query), np.ones(1), np.zeros(1)
    if np.array_equal(x[: len(x) // 2], x[len(x) // 2 :]):
        return Difference(response.name, 0.0, weights, gaps, gaps)
    if isinstance(view, FittedKriging):
        moments = Moments(view.mixture, query.part(slice(None), view.device))
        weights = np.array(view.mixture.weights)
        gaps, variances = (part.cpu().numpy() for part in moments.by_member(moments.mean.new_tensor(loads)))
    elif view.joint:
        variances = np.array([loads @ posterior.covariance() @ loads])
    else:  # nothing is known of how the errors go together, so this is the most that they could add up to
        variances = np.array([np.abs(loads) @ posterior.std]) ** 2
    variances = variances.clip(min=0.0) + loads**2 @ response.interpolation_variance(query, posterior.mean, level)
    mean = float(loads @ posterior.mean)
    return Difference(response.name, mean, weights / weights.sum(), mean + gaps, np.sqrt(variances))
