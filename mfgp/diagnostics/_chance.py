"""The chance of an event, with an interval for both the sampling error and the model's own."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from mfgp._base.arrays import Array
from mfgp._base.checks import require_probability
from mfgp.diagnostics._event import Event
from mfgp.diagnostics._outcomes import Draws, Outcomes, doubt_of_limit, evenly_by

_PATH_POINTS, _PATHS = 500, 2000
_CAUTION = 1.5


class Chance(float):
    """A probability that also has an interval. `Risk.probability` makes it, and it serves as a plain number."""

    _draws: Array

    def __new__(cls, _value: float, _draws: Any = ()) -> Self:
        chance = super().__new__(cls, _value)
        chance._draws = np.append(_draws, _value)
        return chance

    def interval(self, probability: float = 0.95) -> tuple[float, float]:
        """Give the range that the true chance lies in, from the model's uncertainty and the sampling error.

        Args:
            probability: What the interval should hold.

        Returns:
            The lower and the upper end.

        Raises:
            InputError: If `probability` is not between 0 and 1.
        """
        tail = (1 - require_probability(probability)) / 2
        lower, upper = np.quantile(self._draws, [tail, 1 - tail]).tolist()
        return min(lower, float(self)), max(upper, float(self))


def chance_of(
    event: Event, draws: Draws, outcomes: Sequence[Outcomes], parts: Array, generator: np.random.Generator
) -> Chance:
    """Sum the draws' `parts` in an event's chance, and draw the values that the true chance could have."""
    chance = min(float(parts.sum()), 1.0)
    by_unit = np.bincount(draws.unit, parts)
    units = len(np.unique(draws.unit))
    # As many plain draws would give the same sampling error. Where nothing is known, that is how many there are.
    variance = float(by_unit @ by_unit) - chance**2 / units
    size = chance * (1 - chance) / variance if variance > 1e-9 * chance**2 > 0 else units
    sampled = generator.beta(chance * size + 0.5, (1 - chance) * size + 0.5, _PATHS)
    return Chance(chance, (sampled - chance + _over_paths(event, draws, outcomes, chance, generator)).clip(0, 1))


def _over_paths(
    event: Event, draws: Draws, outcomes: Sequence[Outcomes], chance: float, generator: np.random.Generator
) -> Array:
    """Compute the chance under sample paths of the model.

    It is the chance under the predicted mean, corrected at some of the points whose side of a limit is in doubt.
    """
    importance = draws.weights * np.sqrt(doubt_of_limit(event, outcomes, _CAUTION))
    if not importance.any():
        return np.full(_PATHS, chance)
    # Points are picked evenly along an output, so that both sides of its limit get their share.
    rows, shares = evenly_by(importance, np.argsort(outcomes[0].mean), _PATH_POINTS, generator)
    weights = shares * importance.sum() * draws.weights[rows] / importance[rows]
    means = [one.mean for one in outcomes]
    at_mean = event.chance(means, [one.noise_sd for one in outcomes])
    # The size of the noise is an estimate too, and a far tail depends on it.
    sds = [one.noise_sd[rows] * generator.lognormal(0, (2 * one.runs) ** -0.5, (_PATHS, 1)) for one in outcomes]
    on_paths = event.chance([one.paths(rows, _PATHS, generator) for one in outcomes], sds)
    chances = draws.weights @ at_mean + (on_paths - at_mean[rows]) @ weights
    if not outcomes[0].noisy:
        return np.asarray(chances)
    if_gaussian = draws.weights @ event.chance(means, [one.sd for one in outcomes])  # which a run may not be
    return np.asarray(chances * chance / if_gaussian) if if_gaussian > 1e-300 else np.full(_PATHS, chance)
