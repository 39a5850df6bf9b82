"""The posterior of the parameters."""

import warnings
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from mfgp._base.arrays import Array
from mfgp._base.checks import count_of
from mfgp._base.words import figure, table
from mfgp.calibration._autoregression import ARCoefficients
from mfgp.calibration._checks import CalibrationWarning, of_samples
from mfgp.calibration._forecast import Draws, Forecast
from mfgp.calibration._paths import read_series
from mfgp.calibration._priors import Prior
from mfgp.calibration._procedures import Paper, Synthetic

if TYPE_CHECKING:
    from mfgp.calibration._metamodel import ARMetamodel


class Calibration(Draws):
    """What real data say of a simulator's d parameters. Made by `mfgp.calibrate` and `ARMetamodel.calibrate`.

    `samples` is (n, d); `mean`, `std` and the ends of `interval` are (d,).
    """

    def __init__(
        self,
        _metamodel: "ARMetamodel",
        _procedure: Synthetic | Paper,
        _prior: Prior,
        _real: list[Array],
        _count: int,
        _seed: int,
    ) -> None:
        self._metamodel, self._procedure, self._prior = _metamodel, _procedure, _prior
        self._design, self._coefficients = _metamodel._fitted.design, _metamodel._fitted.coefficients
        self._count, self._seed = _count, _seed
        self._condition(_real, stacklevel=5)

    def _condition(self, real: list[Array], stacklevel: int) -> None:
        outcome = self._procedure.run(real, self._prior, self._count, np.random.default_rng(self._seed))
        doubts = [*outcome.doubts, *of_samples(self._design, outcome.samples, outcome.effective_size, self._count)]
        for doubt in doubts:  # first, since a filter may turn a warning into an error
            warnings.warn(doubt, CalibrationWarning, stacklevel=stacklevel)
        self._real, self._outcome, self._samples = real, outcome._replace(doubts=doubts), outcome.samples

    def __repr__(self) -> str:
        means = ", ".join(f"{name} {mean:.4g}" for name, mean in zip(self.names, self.mean, strict=True))
        return f"<Calibration: {means}>"

    @property
    def names(self) -> list[str]:
        """The columns of theta if it was a frame, or else theta0, theta1 and so on."""
        return list(self._design.names)

    @property
    def metamodel(self) -> "ARMetamodel":
        return self._metamodel

    @property
    def effective_sample_size(self) -> float:
        """Of the importance weights that `samples` were drawn by."""
        return self._outcome.effective_size

    @property
    def p_value(self) -> float | None:
        """Near 0 if the simulator cannot reproduce the real data. None under the paper's procedure."""
        return self._outcome.p_value

    @property
    def discrepancy(self) -> ARCoefficients | None:
        """The autoregression of the one-step errors under the paper's procedure, and otherwise None."""
        if (found := self._outcome.discrepancy) is None:
            return None
        return ARCoefficients(np.zeros(()), found.phi.copy(), np.array(found.variance))

    def update(self, values: Any) -> Self:
        """Append observations to the real path, or to the last of several. It works in place, and fits nothing."""
        longer = np.concatenate([self._real[-1], read_series(values, "values", 0)])
        self._condition([*self._real[:-1], longer], stacklevel=3)
        return self

    def forecast(self, steps: int = 1) -> Forecast:
        """The next outputs of the real path, or of the last of several: one future for each row of `samples`."""
        steps, history = count_of("steps", steps), self._real[-1]
        generator = np.random.default_rng([self._seed, len(history)])
        if (discrepancy := self._outcome.discrepancy) is None:
            return Forecast(self._coefficients.futures(self._samples, history, steps, generator))
        drawn = self._coefficients.draw(self._samples, generator)
        return Forecast(discrepancy.futures(drawn, history, steps, generator))

    def summary(self) -> str:
        """The data, the estimates with 95% intervals, and every warning."""
        design, outcome = self._design, self._outcome
        estimates = zip(self.names, self.mean, self.std, *self.interval(), strict=True)
        rows = [[name, *map(figure, values)] for name, *values in estimates]
        lines = [
            f"Calibration to {sum(map(len, self._real)):,} real values, from {len(design.paths):,} simulated paths "
            f"at {len(design.sites):,} design points, with order {design.order}",
            table([["parameter", "mean", "std", "2.5%", "97.5%"], *rows]),
            f"Effective sample size: {outcome.effective_size:,.0f}",
        ]
        if outcome.p_value is not None:
            lines.append(f"Fit to the real data: p = {outcome.p_value:.2g}")
        if outcome.discrepancy is not None:
            lines.append(f"The paper's procedure, with a discrepancy of order {len(outcome.discrepancy.phi)}")
        return "\n".join([*lines, *(f"CalibrationWarning: {doubt}" for doubt in outcome.doubts)])
