"""The methods that every posterior has, and the posterior whose marginal distributions are Gaussian."""

from abc import ABC, abstractmethod
from statistics import NormalDist
from typing import Any

import numpy as np
import torch
from torch import Tensor

from mfgp._base.arrays import Array, as_column, as_floats
from mfgp._base.checks import require_probability
from mfgp._base.errors import InputError
from mfgp._models.mixture import marginals
from mfgp._models.queries import Query, like_input
from mfgp._models.view import FittedView, HeldOut, is_inside


class BasePosterior(ABC):
    """The marginal posterior distributions at m points. Results are (m,), or (m, k) for k outputs.

    A subclass gives `_mean`, `_variance`, `_quantile` and `_cdf` as tensors. This class checks the arguments, and
    returns tensors on `_device`, or arrays if that is None.
    """

    _mean: Any  # a tensor, which a subclass may compute on first use
    _variance: Any
    _device: torch.device | None

    @abstractmethod
    def _quantile(self, p: float) -> Tensor:
        """Compute the quantiles at a probability strictly between 0 and 1."""

    @abstractmethod
    def _cdf(self, values: Array) -> Tensor:
        """Compute the probability of being at or below `values`, which have the shape of `_mean`."""

    @property
    def _std(self) -> Tensor:
        return marginals.root(self._variance)

    def _result(self, values: Tensor) -> Any:
        """Copy the values into the kind of container that the user's points came in."""
        return like_input(values.clone(), self._device)

    @property
    def mean(self) -> Any:
        """The point prediction."""
        return self._result(self._mean)

    @property
    def variance(self) -> Any:
        """The expected squared distance from `mean`."""
        return self._result(self._variance)

    @property
    def std(self) -> Any:
        """The square root of `variance`. Prefer `interval` to a multiple of it, since a posterior may be skewed."""
        return self._result(self._std)

    @property
    def median(self) -> Any:
        """The 50% quantile. It lies below `mean` where the posterior is skewed to the right."""
        return self.quantile(0.5)

    def quantile(self, p: float) -> Any:
        """Compute the value that each prediction stays at or below with a given probability.

        Args:
            p: That probability.

        Returns:
            The quantiles, in the shape of `mean`.

        Raises:
            InputError: `p` is not between 0 and 1.
        """
        return self._result(self._quantile(require_probability(p)))

    def interval(self, probability: float = 0.95) -> tuple[Any, Any]:
        """Compute the central interval of each prediction. The intervals are pointwise, and not simultaneous.

        Args:
            probability: The probability that an interval should hold.

        Returns:
            The lower and the upper ends, each in the shape of `mean`.

        Raises:
            InputError: `probability` is not between 0 and 1.
        """
        tail = (1 - require_probability(probability)) / 2
        return self.quantile(tail), self.quantile(1 - tail)

    def probability(self, above: Any = None, below: Any = None) -> Any:
        """Compute the probability of lying strictly above one value, strictly below another, or between the two.

        Args:
            above: One number, or one for each point. With k outputs, also a (1, k) or (m, k) table.
            below: The same.

        Returns:
            The probabilities, in the shape of `mean`.

        Raises:
            InputError: Neither is given, one is NaN or has the wrong shape, or `above` exceeds `below`.
        """
        low, high = self._event(above, below)
        return self._result((self._cdf(high) - self._cdf(low)).clamp_min(0.0))

    def _event(self, above: Any, below: Any) -> tuple[Array, Array]:
        """Check an event, and give the two values whose distribution functions differ by its probability."""
        if above is None and below is None:
            raise InputError("probability needs above, below or both.", argument="above")
        low = self._thresholds(-np.inf if above is None else above, "above")
        high = self._thresholds(np.inf if below is None else below, "below")
        if not (low <= high).all():
            raise InputError("above and below must be numbers, and above must not exceed below.", argument="above")
        return low, np.nextafter(high, -np.inf)

    def _thresholds(self, given: Any, argument: str) -> Array:
        """Check one end of an event, and expand it to the shape of `_mean`."""
        shape, values = tuple(self._mean.shape), as_floats(given, argument)
        if len(shape) == 1:
            return as_column(values, argument, shape[0], scalar=True)
        if values.shape not in (shape, (1, shape[1])):
            values = as_column(values, argument, shape[0], scalar=True)[:, None]
        return np.broadcast_to(values, shape).copy()


class GaussianPosterior(BasePosterior):
    """A posterior whose marginal distributions are Gaussian."""

    def __init__(self, _mean: Tensor, _std: Tensor, _device: torch.device | None) -> None:
        # The standard deviation is kept as given, since its square may overflow.
        self._mean, self._given_std, self._variance, self._device = _mean, _std, _std.square(), _device

    @property
    def _std(self) -> Tensor:
        return self._given_std

    def _quantile(self, p: float) -> Tensor:
        return self._mean + NormalDist().inv_cdf(p) * self._std

    def _cdf(self, values: Array) -> Tensor:
        return marginals.normal_cdf(self._mean.new_tensor(values), self._mean, self._std)


def gaussian_held_out(y: Array, mean: Array, std: Array, probability: float) -> HeldOut:
    """Add Gaussian intervals to the predictions of the held-out values `y`."""
    lower, upper = GaussianPosterior(torch.from_numpy(mean), torch.from_numpy(std), None).interval(probability)
    return HeldOut(y, mean, std, is_inside(y, lower, upper), lambda: (lower, upper))


def added_noise_variance(view: FittedView, query: Query) -> Array:
    """Compute how much variance `include_noise` adds to a model's posterior."""
    added: Array = view.posterior(query, True).variance - view.posterior(query).variance
    return added.clip(min=0)
