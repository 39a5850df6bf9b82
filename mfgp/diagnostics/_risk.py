"""Propagate uncertain inputs through a model, to the distribution of its output."""

import warnings
from numbers import Real
from typing import Any, Self

import numpy as np
import torch
from scipy.special import ndtr
from scipy.stats import qmc

from mfgp._base.arrays import Array
from mfgp._base.checks import count_of, require_probability, seed_of
from mfgp._base.errors import ExtrapolationWarning, InputError
from mfgp._base.words import figure, listed, table
from mfgp._data.distributions import DistributionReader
from mfgp._data.names import by_name
from mfgp._data.outside import outside, outside_message
from mfgp.diagnostics._response import Model, Response

MOST_DRAWS_OUTSIDE = 0.005  # the share of the draws that may lie outside the design without a warning
_MOST_OUTSIDE_EVENT = 0.1  # the share of an event that may lie outside the design without a warning
_PATH_POINTS, _PATHS = 500, 2000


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


class Risk:
    """The distribution of an output under uncertain inputs, with the model's own error. `propagate` makes it."""

    @torch.no_grad()
    def __init__(self, _response: Response, _level: int, _x: Array, _noisy: bool, _rows: int, _seed: int) -> None:
        self._response, self._level, self._x, self._rows, self._seed = _response, _level, _x, _rows, _seed
        query, generator = _response.query(_x, _level), np.random.default_rng(_seed)
        posterior = _response.view.posterior(query)
        self._trend_std = np.sqrt(_response.interpolation_variance(query, posterior.mean, _level))
        self._model_std, self._mean = posterior.std, float(posterior.mean.mean())
        whole = _response.view.posterior(query, True) if _noisy else posterior
        if _response.view.joint:
            self._samples = whole._each_alone(generator)
        else:
            self._samples = generator.normal(whole.mean, whole.std)
        self._samples = generator.normal(self._samples, self._trend_std)
        self._centres = self._samples if _noisy else posterior.mean  # what the model's error would move
        self._outside = outside(_response.extent, _x)

    def __repr__(self) -> str:
        return f"<Risk of {self._response.name}: mean {self.mean:.4g}, std {self.std:.4g}>"

    def __str__(self) -> str:
        rows = [("mean", self.mean), ("std", self.std), *((f"{p:.1%}", self.quantile(p)) for p in (0.025, 0.5, 0.975))]
        note = f"\n{self.outside:.1%} of the draws lie outside the design." if self.outside > MOST_DRAWS_OUTSIDE else ""
        return f"{self._response.label}\n{table([(name, figure(value)) for name, value in rows])}{note}"

    @property
    def samples(self) -> Array:
        """A copy of the n draws of the output."""
        return self._samples.copy()

    @property
    def mean(self) -> float:
        """The output's mean."""
        return self._mean

    @property
    def std(self) -> float:
        """The output's standard deviation."""
        return float(self._samples.std())

    @property
    def outside(self) -> float:
        """The share of the inputs' draws that lie clearly outside the design."""
        return float(self._outside.mean())

    def quantile(self, p: Any) -> Any:
        """Give the value that the output stays at or below with a given chance.

        Args:
            p: That chance, or a list of them.

        Returns:
            The value, or an array of them.

        Raises:
            InputError: If `p` is not between 0 and 1.
        """
        values = np.quantile(self._samples, [require_probability(one) for one in np.ravel(p).tolist()])
        return values if np.ndim(p) else float(values[0])

    def probability(self, above: float | None = None, below: float | None = None) -> Chance:
        """Give the chance that the output is strictly above one value, strictly below another, or between the two.

        Args:
            above: A number.
            below: A number.

        Returns:
            The chance, as a number with an `interval`.

        Raises:
            InputError: If neither is given, or `above` exceeds `below`.

        Warns:
            ExtrapolationWarning: If much of the chance comes from inputs outside the design.
        """
        ends = -np.inf if above is None else above, np.inf if below is None else below
        if above is below is None or not all(isinstance(end, Real) for end in ends) or not ends[0] <= ends[1]:
            raise InputError("probability needs above, below or both, as numbers in that order.", argument="above")
        hits, generator = _between(self._samples, ends), np.random.default_rng(self._seed)
        if hits.any() and (share := self._outside[hits].mean()) > _MOST_OUTSIDE_EVENT:
            warnings.warn(
                f"{share:.0%} of this chance comes from inputs outside the design, where the model extrapolates. "
                "Add runs there.",
                ExtrapolationWarning,
                stacklevel=2,
            )
        chance = float(hits.mean())
        sampled = generator.beta(chance * self._rows + 0.5, (1 - chance) * self._rows + 0.5, _PATHS)
        return Chance(chance, (sampled + self._shifts(ends, generator)).clip(0, 1))

    @torch.no_grad()
    def _shifts(self, ends: tuple[float, float], generator: np.random.Generator) -> Array:
        """Compute how the probability varies over sample paths, by importance sampling of points near the limits."""
        spread = np.hypot(self._model_std, self._trend_std).clip(min=1e-150)
        importance = np.sqrt(sum(ndtr(-np.abs(self._centres - end) / (1.5 * spread)) for end in ends))
        if not importance.any():
            return np.zeros(_PATHS)
        # Points are picked evenly along the output, so that both sides of a limit get their share.
        order, positions = np.argsort(self._centres), (np.arange(_PATH_POINTS) + generator.random()) / _PATH_POINTS
        picks = np.searchsorted(np.cumsum(importance[order]) / importance.sum(), positions).clip(max=len(order) - 1)
        points, counts = np.unique(order[picks], return_counts=True)
        errors = generator.standard_normal((_PATHS, 1)) * self._trend_std[points]
        if self._response.view.joint:
            posterior = self._response.view.posterior(self._response.query(self._x[points], self._level))
            errors += posterior.sample(_PATHS, generator) - posterior.mean
        else:  # errors that all move together give the widest interval
            errors += generator.standard_normal((_PATHS, 1)) * self._model_std[points]
        weights = counts / _PATH_POINTS * importance.mean() / importance[points]
        chances = _between(self._centres[points] + errors, ends) @ weights
        return np.asarray(chances - chances.mean())


def _between(values: Array, ends: tuple[float, float]) -> Any:
    return (values > ends[0]) & (values < ends[1])


def propagate(
    model: Model,
    distributions: Any,
    *,
    at: Any = None,
    response: str | int | None = None,
    level: Any = None,
    trend: Any = None,
    include_noise: bool = False,
    n: int = 2**17,
    random_state: Any = 0,
) -> Risk:
    """Find the distribution of a model's output when its inputs are uncertain.

    Args:
        model: A fitted model of any kind.
        distributions: A dict by name, or a list in order, with for each input a SciPy distribution, a (low, high)
            pair, one value, a dict of values' weights, a list of categories, or an array of draws. Or a table of
            draws, a joint distribution with `rvs`, or the result of `infer`. Draws are taken row by row, and all else
            independently.
        at: A dict of the inputs that `distributions` leaves out, in the same forms.
        response: The column of y, by name or position. A model with several needs it.
        level: A level's label. By default, the top one.
        trend: A function of `X`, if the model does not hold that. Without one, the trend columns are interpolated.
        include_noise: Describe one run or measurement, and not the mean response.
        n: The number of draws. A chance p has a sampling error of at most about 1 / sqrt(n p) of itself.
        random_state: A seed or NumPy generator. None gives fresh draws.

    Returns:
        The output's distribution.

    Raises:
        InputError: If the model is not fitted, an input is missing, or an argument is not valid.

    Warns:
        ExtrapolationWarning: If over 0.5% of the draws lie clearly outside the design.

    Examples:
        >>> import numpy as np
        >>> import mfgp
        >>> from scipy.stats import norm
        >>> load = np.linspace(0, 4, 12)
        >>> model = mfgp.Kriging(kernel="gaussian").fit(load, load**2, noise_var=0)
        >>> risk = mfgp.diagnostics.propagate(model, [norm(2, 0.3)], n=4096)
        >>> round(risk.mean, 2), round(risk.probability(above=4), 2)
        (4.09, 0.5)
    """
    chosen, count, seed = Response(model, response, trend), count_of("n", n, 16), seed_of(random_state)
    labels, others = chosen.schema.input_labels, by_name({} if at is None else at)
    if others is None:
        raise InputError("at must be a dict of the other inputs, by name.", argument="at")
    given = DistributionReader("distributions", labels, chosen.categories).read(distributions)
    given = DistributionReader("at", labels, chosen.categories).read(others, given)
    if missing := [repr(labels[place]) for place in chosen.varying if place not in given.places]:
        raise InputError(
            f"distributions lacks {listed(missing)}. Give every input a distribution or a value.",
            argument="distributions",
        )
    cube = qmc.Sobol(len(labels), seed=seed).random_base2((count - 1).bit_length())[:count]
    x = given.fill(np.tile(chosen.low, (count, 1)), cube)
    risk = Risk(chosen, chosen.level_of(level), x, bool(include_noise), min(count, given.rows or count), seed + 1)
    if risk.outside > MOST_DRAWS_OUTSIDE:
        warnings.warn(str(outside_message(chosen.extent, x, labels)), ExtrapolationWarning, stacklevel=2)
    return risk
