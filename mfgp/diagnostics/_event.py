"""An event on one or more outputs, such as that the stress is above 5 and the sag above 2."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
from scipy.special import ndtr

from mfgp._base.arrays import Array
from mfgp._base.errors import InputError
from mfgp._base.words import number

Ends = tuple[float, float]


@dataclass(frozen=True)
class Event:
    """Each output lies strictly between its ends. With `either`, one of them is enough.

    The methods take a sequence with an entry for each output, in the order of `ends`.
    """

    ends: Mapping[Any, Ends]  # by the output's name or position; None stands for the one that was chosen earlier
    either: bool = False

    @classmethod
    def of(cls, above: Any, below: Any, either: bool = False, subject: str = "probability") -> "Event":
        """Read `above` and `below`, each a number or a dict of numbers by output."""
        lows, highs = (
            {} if side is None else dict(side) if isinstance(side, Mapping) else {None: side} for side in (above, below)
        )
        ends = {name: (lows.get(name, -np.inf), highs.get(name, np.inf)) for name in {**lows, **highs}}
        in_order = all(isinstance(low, Real) and isinstance(high, Real) and low <= high for low, high in ends.values())
        if not ends or not in_order or (None in ends and len(ends) > 1):
            raise InputError(
                f"{subject} needs above, below or both: numbers in that order, or dicts of them by output.",
                argument="above",
            )
        return cls({name: (float(low), float(high)) for name, (low, high) in ends.items()}, bool(either))

    def combined(self, chances: Sequence[Array]) -> Array:
        """Give the event's chance from that of each output's part in it. The outputs' errors are independent."""
        if not self.either:
            return np.asarray(np.prod(chances, axis=0))
        total = np.zeros_like(chances[0], dtype=np.float64)
        for chance in chances:  # which, unlike 1 - prod(1 - chance), keeps the digits of a small chance
            total = total + (1 - total) * chance
        return total

    def chance(self, means: Sequence[Array], sds: Sequence[Any]) -> Array:
        """Give the chance for Gaussian outputs. With an sd of 0, it is 1 where the event happens and 0 elsewhere."""
        return self.combined([chance_between(*parts) for parts in zip(means, sds, self.ends.values(), strict=True)])

    def happens(self, outputs: Array) -> Array:
        """Give 1 for each row of a table of the outputs that is in the event, and 0 for the others."""
        return self.chance(list(outputs.T), [0.0] * len(self.ends))

    def margin(self, values: Sequence[Array], scales: Sequence[float]) -> Array:
        """Measure how far the outputs are from the event, in units of `scales`. It is negative within the event."""
        parts = zip(values, scales, self.ends.values(), strict=True)
        margins = [np.maximum(low - value, value - high) / scale for value, scale, (low, high) in parts]
        return np.asarray(np.min(margins, axis=0) if self.either else np.max(margins, axis=0))

    def in_words(self, names: Sequence[str]) -> str:
        parts = []
        for name, ends in zip(names, self.ends.values(), strict=True):
            sides = zip(("above", "below"), ends, strict=True)
            parts.append(
                f"{name} " + " and ".join(f"{side} {number(end, 6)}" for side, end in sides if np.isfinite(end))
            )
        return (" or " if self.either else " and ").join(parts)


def chance_between(mean: Array, sd: Any, ends: Ends) -> Array:
    """Compute a Gaussian's chance of lying strictly between the ends, to full precision in both tails."""
    low, high = ends
    if not np.any(sd):
        return ((mean > low) & (mean < high)).astype(np.float64)
    with np.errstate(over="ignore"):
        lower, upper = ((end - mean) / np.maximum(sd, 1e-300) for end in ends)
    return np.asarray(np.where(lower > 0, ndtr(-lower) - ndtr(-upper), ndtr(upper) - ndtr(lower)))
