"""Calibration of a fitted model's inputs to measurements."""

import copy
import os
import warnings
from collections.abc import Iterator
from functools import partial
from itertools import compress
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri
from scipy.stats import rankdata
from torch import Tensor

from mfgp._base.arrays import Array
from mfgp._base.checks import count_of, seed_of
from mfgp._base.errors import ExtrapolationWarning
from mfgp._base.words import counted, listed
from mfgp._estimators.base import views_of
from mfgp._estimators.field import FieldKriging
from mfgp._estimators.kriging import Kriging
from mfgp._inference.data import to_device
from mfgp._inference.memory import minding_memory
from mfgp.calibration import _checks, _files
from mfgp.calibration._emulator import Emulator
from mfgp.calibration._findings import Findings
from mfgp.calibration._forecast import Parameters
from mfgp.calibration._likelihood import Guess, Likelihood
from mfgp.calibration._measurements import known_inputs, read_measurements
from mfgp.calibration._priors import DrawnPrior, read_prior
from mfgp.calibration._real_system import RealPosterior
from mfgp.calibration._sampler import Sampler, disagreement

_FEWEST_PARTICLES, _PREDICTED_DRAWS, _GUESSED = 200, 256, 500
_MOST_GAP, _MOST_EVIDENCE_GAP = 0.15, 2.5  # between the samplers: in any marginal distribution, and in nats
_WIDE, _TIED_WIDTH, _TIED = 0.7, 0.25, 0.96  # shares of the prior; and of a variance, that other parameters explain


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
        """The posterior predictive chance of measurements as far from the emulator as these."""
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
            None or NaN it is learned, and includes the scatter of the simulator's own runs.
        prior: As for `mfgp.calibrate`: by default, uniform over the design. Draws are smoothed into a density.
        discrepancy: Let the real system differ from the simulator, by a smooth function of the known inputs.
        level: The level that stands for the real system. By default, the top one.
        trend: A function of all the inputs, if the model does not hold that. Without one, trends are interpolated.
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
    emulator = Emulator(copy.copy(model), known_inputs(X), level, trend)
    data, count = read_measurements(emulator, measured, X, noise_var), count_of("n_samples", n_samples, least=2)
    seed, size = seed_of(random_state), len(emulator.design.names)
    generator, given = np.random.default_rng(seed), read_prior(prior, emulator.design)
    law = given.smoothed(generator) if isinstance(given, DrawnPrior) else given

    def theta_of(z: Tensor) -> tuple[Array, Tensor]:
        theta, log_density = law.from_cube(ndtr(z[:, :size].cpu().numpy()))
        return theta, to_device(log_density, z.device)

    def posterior(z: Tensor, guess: Guess | None = None) -> Tensor:
        theta, log_density = theta_of(z)
        return log_density + likelihood(theta, z[:, size:], guess)

    def particles() -> Array:
        return generator.permutation(theta_of(sampler.populations.flatten(0, 1))[0])

    sampler = Sampler(max(count, _FEWEST_PARTICLES), size, emulator.device, generator)
    sampler.lead_to(lambda z: theta_of(z)[1], thorough=True)
    before = particles()
    likelihood = Likelihood(emulator, data, before[:_PREDICTED_DRAWS], bool(discrepancy), seed)
    sampler.widen(likelihood.size)
    for thorough in (False, True):  # the guess is made over the prior, and again over the posterior
        sampler.lead_to(partial(posterior, guess=likelihood.guess_near(particles()[:_GUESSED])), thorough=thorough)
    sampler.lead_to(posterior)

    z = sampler.populations.flatten(0, 1)
    z = z[generator.permutation(len(z)).tolist()]
    samples = theta_of(z)[0]
    some = samples[:_PREDICTED_DRAWS], z[:_PREDICTED_DRAWS, size:]
    p_value, misfit = likelihood.judge(*some)
    unmatched = list(_checks.of_match(p_value, misfit))
    unsettled = list(_unsettled(sampler, emulator.design.names))
    doubts = [*unmatched, *unsettled, *_checks.of_edges(emulator.design, samples)]
    doubts += filter(None, [emulator.outside(data.rows), _untrusted(model)])
    _checks.warn_of(doubts)
    vague = tuple(compress(emulator.design.names, _undetermined(before, samples)))
    flags = not unmatched, not unsettled
    found = Findings(samples[:count], data.total, p_value, *flags, vague, tuple(doubts), likelihood.conditioned(*some))
    return Inference(emulator, found)


def _untrusted(model: Kriging | FieldKriging) -> str | None:
    if any(note.category == "TrustWarning" for view in views_of(model) for note in view.notes):
        return "The model failed its own check, so its errors may be larger than was counted. See its summary."
    return None


def _unsettled(sampler: Sampler, names: tuple[str, ...]) -> Iterator[str]:
    gaps = disagreement(sampler.populations[..., : len(names)].cpu().numpy())
    apart = [repr(name) for name, gap in zip(names, gaps, strict=True) if gap > _MOST_GAP]
    if apart or sampler.stalled or np.ptp(sampler.log_evidence) > _MOST_EVIDENCE_GAP:
        yield (
            f"The sampler has not converged: two independent runs of it disagree on "
            f"{listed(apart) if apart else 'the evidence'}. Ask for more samples, or give a narrower prior."
        )


def _undetermined(prior: Array, posterior: Array) -> Array:
    """A posterior's width comes from the entropy of its ranks in the prior, so two sharp modes are narrow."""
    bins, widths = 20, []
    for before, after in zip(np.sort(prior, axis=0).T, posterior.T, strict=True):
        ranks = np.searchsorted(before, after) / len(before)
        shares = np.histogram(ranks, bins, (0, 1))[0] / len(after)
        widths.append(np.exp(-np.sum(shares * np.log(shares.clip(min=1e-300)))) / bins)
    scores = ndtri((rankdata(posterior, axis=0) - 0.5) / len(posterior))
    precision = np.linalg.inv(scores.T @ scores / len(scores) + 1e-9 * np.eye(len(widths)))
    return np.asarray(np.array(widths) > np.where(1 - 1 / precision.diagonal() > _TIED, _TIED_WIDTH, _WIDE))
