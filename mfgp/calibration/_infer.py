"""Calibration of a fitted model's inputs to measurements."""

import copy
import os
import warnings
from typing import Any

from mfgp._base.checks import count_of, seed_of
from mfgp._base.errors import ExtrapolationWarning
from mfgp._base.words import counted
from mfgp._estimators.field import FieldKriging
from mfgp._estimators.kriging import Kriging
from mfgp._inference.memory import minding_memory
from mfgp.calibration import _checks, _files
from mfgp.calibration._emulator import Emulator
from mfgp.calibration._findings import Findings, find
from mfgp.calibration._forecast import Parameters
from mfgp.calibration._measurements import known_inputs, read_measurements
from mfgp.calibration._places import at_measured_places
from mfgp.calibration._priors import read_prior
from mfgp.calibration._real_system import RealPosterior


class Inference(Parameters):
    """The posterior of a model's d unknown inputs, as equally weighted draws. `infer` makes it.

    `samples` is (n_samples, d). `mean`, `std` and the ends of `interval` are (d,), in the order of `names`.
    """

    def __init__(self, _emulator: Emulator, _findings: Findings) -> None:
        self._emulator, self._findings = _emulator, _findings
        self._design, self._samples = _emulator.design, _findings.samples

    @property
    def model(self) -> Kriging | FieldKriging:
        """A copy of the emulator."""
        return copy.copy(self._emulator.model)

    @property
    def undetermined(self) -> list[str]:
        """The parameters that the data leave almost as wide as their prior, or fix only in combination."""
        return list(self._findings.undetermined)

    @property
    def matches(self) -> bool:
        """Whether some parameters reproduce the measurements, up to the noise and a modest discrepancy."""
        return self._findings.matches

    @property
    def converged(self) -> bool:
        """Whether two independent samplers reached the same posterior."""
        return self._findings.converged

    @property
    def p_value(self) -> float:
        """The posterior predictive probability of measurements as far from the emulator as these."""
        return self._findings.p_value

    @minding_memory("This prediction")
    def posterior(self, X: Any = None) -> RealPosterior:
        """Predict the real system: the emulator at the inferred parameters, plus the discrepancy.

        Args:
            X: The known inputs at m points, by name or in the model's order. Leave it out if there are none.

        Returns:
            The prediction, with its intervals.

        Raises:
            InputError: If `X` lacks a known input, or has a bad value.

        Warns:
            ExtrapolationWarning: If some points lie clearly outside the design.
        """
        rows = self._emulator.read_rows(X)
        if message := self._emulator.outside(rows):
            warnings.warn(message, ExtrapolationWarning, stacklevel=5)
        return RealPosterior(self._emulator, self._findings.conditioned, rows)

    def summary(self) -> str:
        """Describe the result in words.

        Returns:
            Text with the estimates and their 95% intervals, what the data do not determine, and every warning.
        """
        found = self._findings
        gap = "with" if len(found.conditioned.patterns) else "without"
        heading = f"Calibration to {counted(found.values, 'measured value')}, {gap} a discrepancy"
        doubts = (f"CalibrationWarning: {doubt}" for doubt in found.doubts)
        return "\n".join([heading, self._estimates(), *self._notes(), *doubts])

    def _notes(self) -> list[str]:
        found, used = self._findings, len(self._findings.conditioned.output)
        return [
            *[f"Not determined by the data: {', '.join(found.undetermined)}"] * bool(found.undetermined),
            *[f"The field was thinned evenly to {used:,} values"] * (used < found.values),
            *self._scale_notes(),
            f"Fit to the measurements: p = {found.p_value:.2g}",
        ]

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the result, with its model, to one file that `mfgp.load` opens.

        Args:
            path: The file. A failed save leaves an old one as it was.

        Raises:
            InputError: If the file cannot be written.
        """
        _files.write_inference(path, self._emulator, self._findings)


@minding_memory("This calibration")
def infer(
    model: Kriging | FieldKriging,
    measured: Any,
    X: Any = None,
    noise_var: Any = None,
    prior: Any = None,
    discrepancy: bool = True,
    *,
    level: Any = None,
    trend: Any = None,
    grid: Any = None,
    n_samples: int = 2000,
    random_state: Any = 0,
) -> Inference:
    """Find the values of a model's unknown inputs that match measurements, as Kennedy and O'Hagan do.

    The model is held as fitted, and its uncertainty is counted. Sampling runs on its device.

    Args:
        model: A fitted `Kriging` or `FieldKriging`.
        measured: The n values; or for k outputs, (k,), (n, k), or a frame or dict by name. NaN is not measured.
        X: The known inputs of each measurement, as a frame or a dict by name. The other inputs are the unknowns.
        noise_var: The measurements' variance: one number, one for each output, or one for each value. Where it is
            None or NaN it is learned, and includes the scatter of the simulator's own runs. For errors that are
            correlated, give the covariance matrix of the measured values, taken row by row.
        prior: As for `mfgp.calibrate`: by default, uniform over the design. Draws are smoothed into a density.
        discrepancy: Let the real system differ from the simulator, by a smooth function of the known inputs.
        level: The level that stands for the real system. By default, the top one.
        trend: A function of all the inputs, if the model does not hold that. Without one, trends are interpolated.
        grid: For a field, the places of the columns of `measured`, which may lie between its outputs. Names such as
            "t0.6" among outputs "t0.5" and "t0.75" say the same. The result's model has those places as more outputs.
        n_samples: The number of posterior samples, which is also that of the sampler's particles.
        random_state: A seed or NumPy generator. None gives fresh draws.

    Returns:
        The posterior of the unknowns, in the model's order, which can also predict the real system.

    Raises:
        InputError: If an argument is not valid, or an unknown input has categories.

    Warns:
        CalibrationWarning: If no parameters match, they lie at the design's edge, or the sampler has not converged.

    Examples:
        >>> import numpy as np
        >>> import mfgp
        >>> X = mfgp.design.latin_hypercube(30, {"time": (0, 3), "rate": (0.2, 1.5)})
        >>> model = mfgp.Kriging(kernel="gaussian").fit(X, np.exp(-X["rate"] * X["time"]), noise_var=0)
        >>> time = np.array([0.5, 1, 2])
        >>> fit = mfgp.calibration.infer(model, np.exp(-0.7 * time), {"time": time}, 1e-4, discrepancy=False)
        >>> fit.names, fit.mean.round(1).tolist()
        (['rate'], [0.7])
    """
    model, measured, noise_var = at_measured_places(model, measured, noise_var, grid)
    emulator = Emulator(copy.copy(model), known_inputs(X), level, trend)
    data, count = read_measurements(emulator, measured, X, noise_var), count_of("n_samples", n_samples, least=2)
    found = find(emulator, data, read_prior(prior, emulator.design), bool(discrepancy), count, seed_of(random_state))
    _checks.warn_of(found.doubts)
    return Inference(emulator, found)
