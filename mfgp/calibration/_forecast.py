"""Distributions that are held as equally weighted draws."""

import numpy as np

from mfgp._base.arrays import Array
from mfgp._base.checks import require_probability
from mfgp._base.words import figure, table
from mfgp.calibration._parameters import ParameterDesign


class Draws:
    """A distribution held as equally weighted draws. Every result has one entry for each column of `samples`."""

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


class Parameters(Draws):
    """A posterior of a simulator's parameters."""

    _design: ParameterDesign

    def __repr__(self) -> str:
        means = ", ".join(f"{name} {mean:.4g}" for name, mean in zip(self.names, self.mean, strict=True))
        return f"<{type(self).__name__}: {means}>"

    @property
    def names(self) -> list[str]:
        """The parameters' names, which are numbered if they came with none."""
        return list(self._design.names)

    def _estimates(self) -> str:
        estimates = zip(self.names, self.mean, self.std, *self.interval(), strict=True)
        rows = [[name, *map(figure, values)] for name, *values in estimates]
        return table([["parameter", "mean", "std", "2.5%", "97.5%"], *rows])

    def _scale_notes(self) -> list[str]:
        logged = ", ".join(np.compress(self._design.log, self.names))
        return [f"On a log scale, since the design spans decades: {logged}"] if logged else []
