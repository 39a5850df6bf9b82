"""Checks of a calibration, each of which yields the messages to warn of."""

import inspect
import warnings
from collections.abc import Iterator, Sequence
from itertools import compress

import numpy as np

from mfgp._base.arrays import Array
from mfgp._base.caller import worded
from mfgp._base.errors import FitWarning
from mfgp._base.words import listed
from mfgp._inference.sampler import Sampler
from mfgp.calibration._parameters import ParameterDesign
from mfgp.calibration._simulated import SimulatedPaths

_RARE, _GROSS = 1e-3, 0.5
_EDGE, _BEYOND = 0.05, 0.2  # as shares of a parameter's range in the design
_TAIL = 0.01  # this share of the posterior is enough to move a 95% interval
_FEWEST_EFFECTIVE = 100
_MISMATCH = "Widen the design or the prior, or check the units and the simulator. Do not rely on this result."


class CalibrationWarning(FitWarning):
    """The real data do not suit the design, or the posterior was sampled poorly.

    The message gives the remedy, and also appears in the result's `summary`. These are the causes.

    - `p_value` is below 0.001. Under "paper", the real mean or deviation is outside those of the simulated paths.
    - Most of a parameter's posterior is in the outer 5% of the design's range, or beyond.
    - Over 1% of it is outside the design by more than a fifth of that range.
    - The simulated paths have a warm-up, and the real path is over twice as long as a window.
    - The effective sample size is below both 100 and a tenth of `n_samples`.
    - The sampler's two independent populations disagree.
    - Under `infer`, no parameters match the measurements.

    A parameter on a log scale has its range measured in logs.
    """


def warn_of(doubts: Sequence[str]) -> None:
    """Warn at the line that called into mfgp, however deep the call has gone."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith("mfgp."):
        frame, level = frame.f_back, level + 1
    for doubt in doubts:
        warnings.warn(doubt, CalibrationWarning, stacklevel=level)


def of_fit(p_value: float) -> Iterator[str]:
    if p_value < _RARE:
        yield f"The real data are unlike the simulated paths at any likely parameters (p = {p_value:.1g}). {_MISMATCH}"


def of_match(p_value: float, misfit: float) -> Iterator[str]:
    """Warn if no parameters match the measurements.

    `misfit` is what neither the emulator's error nor known noise explains, over the simulator's spread.
    """
    if p_value < _RARE:
        yield (
            f"No parameters match the measurements within their noise (p = {p_value:.1g}). Check the units and "
            "the noise, widen the design or the prior, or allow a "
            f"discrepancy{worded('', ' (leave out --no-discrepancy)')}. Do not rely on this result."
        )
    elif misfit > _GROSS:
        yield (
            f"No parameters match the measurements: the closest still miss by {misfit:.2g} times the spread of the "
            f"simulator's output, which was put down to noise or discrepancy. {_MISMATCH}"
        )


def of_range(simulated: SimulatedPaths, real: Sequence[Array]) -> Iterator[str]:
    """Warn if the real mean or standard deviation is outside the range of the simulated paths.

    It replaces `of_fit` under the paper's procedure, which has no sampling distribution.
    """
    for name, statistic in (("mean", np.mean), ("standard deviation", np.std)):
        values = [statistic(path) for path in simulated.paths]
        low, high, value = min(values), max(values), np.mean([statistic(path) for path in real])
        if not low <= value <= high:
            yield f"The real {name}, {value:.4g}, is outside the simulated paths' {low:.4g} to {high:.4g}. {_MISMATCH}"
            return


def of_drift(real: Sequence[Array], window: int) -> Iterator[str]:
    if max(map(len, real)) > 2 * window:
        yield (
            f"The simulated paths change after their start, and only their first {window:,} values can be matched "
            "with the longer real data, so the result may be biased. Remove their warm-up, or make the simulated "
            "and real paths equally long."
        )


def of_edges(design: ParameterDesign, samples: Array) -> Iterator[str]:
    from_centre = np.abs(design.in_cube(samples).T - 0.5)
    for name, distance, *ends in zip(design.names, from_centre, design.low, design.high, strict=True):
        if np.mean(distance > 0.5 - _EDGE) > 0.5:
            yield (
                f"Most of the posterior of {name!r} is at or beyond an end of the design ({ends[0]:.4g} to "
                f"{ends[1]:.4g}), so the truth may lie outside. Simulate over a wider range."
            )
        elif (share := np.mean(distance > 0.5 + _BEYOND)) > _TAIL:
            yield (
                f"{share:.0%} of the posterior of {name!r} is well outside the design ({ends[0]:.4g} to "
                f"{ends[1]:.4g}), where the metamodel can rule little out. Narrow the prior, or simulate there."
            )


def of_sampler(sampler: Sampler, names: Sequence[str]) -> Iterator[str]:
    """Check that the sampler has converged. `names` are those of its first dimensions."""
    apart = [repr(name) for name in compress(names, sampler.disagrees(len(names)))]
    if apart or sampler.stalled:
        fault = f"two independent runs of it disagree on {listed(apart)}" if apart else "it ran out of steps"
        yield f"The sampler has not converged: {fault}. Ask for more samples, or give a narrower prior."


def of_samples(design: ParameterDesign, samples: Array, effective: float, count: int) -> Iterator[str]:
    yield from of_edges(design, samples)
    if effective < min(_FEWEST_EFFECTIVE, count / 10):
        yield (
            f"The effective sample size is only {effective:.0f}, so the intervals are rough. "
            "Ask for more samples, or give a narrower prior or more draws of it."
        )
