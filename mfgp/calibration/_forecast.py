"""Distributions that are held as equally weighted draws."""

import numpy as np

from mfgp._base.arrays import Array
from mfgp._base.checks import require_probability


class Draws:
    """Every result has one entry for each column of `samples`."""

    def __init__(self, _samples: Array) -> None:
        self._samples = _samples

    @property
    def samples(self) -> Array:
        """A copy of the equally weighted draws, with a row for each."""
        return self._samples.copy()

    @property
    def mean(self) -> Array:
        """The mean of each column of `samples`."""
        return self._samples.mean(axis=0)

    @property
    def std(self) -> Array:
        """The standard deviation of each column of `samples`."""
        return self._samples.std(axis=0)

    def interval(self, probability: float = 0.95) -> tuple[Array, Array]:
        """Give the central interval of each column of `samples`.

        Args:
            probability: The share of the draws that an interval holds.

        Returns:
            The lower ends and the upper ends.

        Raises:
            InputError: If `probability` is not between 0 and 1.
        """
        tail = (1 - require_probability(probability)) / 2
        lower, upper = np.quantile(self._samples, [tail, 1 - tail], axis=0)
        return lower, upper


class Forecast(Draws):
    """The next outputs of a system, as equally weighted draws.

    `Calibration.forecast` and `ARMetamodel.forecast` make it. `samples` is (n, steps), and each row is one possible
    future. `mean`, `std` and the ends of `interval` are (steps,).
    """

    def __repr__(self) -> str:
        return f"<Forecast of {self._samples.shape[1]} steps>"
