"""Reasons to doubt a calibration."""

from collections.abc import Iterator, Sequence

import numpy as np

from mfgp._base.arrays import Array
from mfgp._base.errors import FitWarning
from mfgp.calibration._design import Design

_RARE = 1e-3
_EDGE, _BEYOND = 0.05, 0.2  # of a parameter's range in the design
_TAIL = 0.01  # enough to move a 95% interval
_FEWEST_EFFECTIVE = 100
_MISMATCH = "Widen the design or the prior, or check the units and the simulator. Do not rely on this result."


class CalibrationWarning(FitWarning):
    """The real data do not suit the design, or the posterior was sampled poorly."""


def of_fit(p_value: float) -> Iterator[str]:
    if p_value < _RARE:
        yield f"The real data are unlike the simulated paths at any likely parameters (p = {p_value:.1g}). {_MISMATCH}"


def of_range(design: Design, real: Sequence[Array]) -> Iterator[str]:
    """A coarser check than `of_fit`, for the paper's procedure, which has no sampling distribution."""
    for name, statistic in (("mean", np.mean), ("standard deviation", np.std)):
        simulated = np.array([statistic(path) for path in design.paths])
        value = np.mean([statistic(path) for path in real])
        low, high = simulated.min(), simulated.max()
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


def of_samples(design: Design, samples: Array, effective: float, count: int) -> Iterator[str]:
    for name, place, *ends in zip(design.names, design.in_cube(samples).T, design.low, design.high, strict=True):
        if np.mean(np.abs(place - 0.5) > 0.5 - _EDGE) > 0.5:
            yield (
                f"Most of the posterior of {name!r} is at or beyond an end of the design ({ends[0]:.4g} to "
                f"{ends[1]:.4g}), so the truth may lie outside. Simulate over a wider range."
            )
        elif (share := np.mean(np.abs(place - 0.5) > 0.5 + _BEYOND)) > _TAIL:
            yield (
                f"{share:.0%} of the posterior of {name!r} is well outside the design ({ends[0]:.4g} to "
                f"{ends[1]:.4g}), where the metamodel can rule little out. Narrow the prior, or simulate there."
            )
    if effective < min(_FEWEST_EFFECTIVE, count / 10):
        yield (
            f"The effective sample size is only {effective:.0f}, so the intervals are rough. "
            "Ask for more samples, or give a narrower prior or more draws of it."
        )
