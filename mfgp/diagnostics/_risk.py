"""Propagate uncertain inputs through a model, to the distribution of its output."""

import copy
import warnings
import zlib
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import brentq

from mfgp._base.arrays import Array
from mfgp._base.checks import count_of, require_probability, seed_of
from mfgp._base.errors import ExtrapolationWarning
from mfgp._base.words import figure, table
from mfgp._data.outside import outside, outside_message
from mfgp._estimators.base import response_names
from mfgp.diagnostics._chance import Chance, chance_of
from mfgp.diagnostics._event import Event, chance_between
from mfgp.diagnostics._outcomes import Draws, Outcomes, Propagation, read_inputs
from mfgp.diagnostics._response import Model, Response

MOST_DRAWS_OUTSIDE = 0.005  # the share of the draws that may lie outside the design without a warning
_MOST_OUTSIDE_EVENT = 0.1  # the share of an event that may lie outside the design without a warning
_FEWEST_HITS, _RARE = 1000, 0.01  # an event is sampled on its own if it has fewer plain draws, and is rarer
_DRAWS_A_ROUND, _FEWEST_NEAR = 2**11, 2**13
_WIDEST_BRACKET = 40.0  # standard deviations
_MOST_PRINTED = 12


class _Output(NamedTuple):
    response: Response
    outcomes: Outcomes
    samples: Array


class Risk:
    """The distribution of a model's outputs under uncertain inputs, with its own error. `propagate` makes it.

    If the model has several outputs and none was chosen, only `probability` with dicts and `outside` can be asked.
    """

    def __init__(self, _model: Model, _response: Any, _trend: Any, _like: Propagation, _count: int, _seed: int) -> None:
        self._model, self._chosen, self._trend, self._like, self._seed = _model, _response, _trend, _like, _seed + 1
        self._draws, self._outputs = _like.plain_draws(_count, _seed), dict[str, _Output]()

    def _output(self, wanted: Any = None) -> _Output:
        response = Response(self._model, self._chosen if wanted is None else wanted, self._trend)
        if response.name not in self._outputs:
            outcomes = Outcomes(response, self._draws.x, self._like.level, self._like.noisy)
            # Each output has its own random numbers, so that paired draws of two do not share their noise.
            generator = np.random.default_rng([self._seed, zlib.crc32(response.sites.y.tobytes())])
            self._outputs[response.name] = _Output(response, outcomes, outcomes.each_alone(generator))
        return self._outputs[response.name]

    @cached_property
    def _printed(self) -> list[Any]:
        return response_names(self._model)[:_MOST_PRINTED] if self._chosen is None else [self._chosen]

    def __repr__(self) -> str:
        if len(self._printed) > 1:
            return f"<Risk of {len(response_names(self._model))} outputs>"
        return f"<Risk of {self._output().response.name}: mean {self.mean:.4g}, std {self.std:.4g}>"

    def __str__(self) -> str:
        blocks = []
        for response, outcomes, samples in map(self._output, self._printed):
            rows = [("mean", outcomes.mean.mean()), ("std", samples.std())]
            rows += [(f"{p:.1%}", np.quantile(samples, p)) for p in (0.025, 0.5, 0.975)]
            blocks.append(f"{response.label}\n{table([(name, figure(value)) for name, value in rows])}")
        note = f"\n{self.outside:.1%} of the draws lie outside the design." if self.outside > MOST_DRAWS_OUTSIDE else ""
        return "\n\n".join(blocks) + note

    @property
    def samples(self) -> Array:
        """A copy of the n draws of the output."""
        return self._output().samples.copy()

    @property
    def mean(self) -> float:
        """The output's mean."""
        return float(self._output().outcomes.mean.mean())

    @property
    def std(self) -> float:
        """The output's standard deviation."""
        return float(self._output().samples.std())

    @cached_property
    def outside(self) -> float:
        """The share of the inputs' draws that lie clearly outside the design."""
        return float(outside(self._like.responses[0].extent, self._draws.x).mean())

    def _is_rare(self, chance: float) -> bool:
        return chance < min(_RARE, _FEWEST_HITS / len(self._draws.x))

    def _near(
        self, event: Event, outputs: Sequence[_Output], chance: float | None = None
    ) -> tuple[Draws, list[Outcomes]]:
        """Draw the inputs where a rare event is likely, and predict there."""
        propagation = replace(self._like, responses=[one.response for one in outputs])
        sizes = _DRAWS_A_ROUND, max(_FEWEST_NEAR, 2 ** (len(self._draws.x).bit_length() - 3))
        draws = propagation.draws_near(event, sizes, np.random.default_rng(self._seed), chance=chance)
        return draws, propagation.outcomes(draws.x)

    def _warn_if_outside(self, draws: Draws, parts: Array, subject: str) -> None:
        share = parts[outside(self._like.responses[0].extent, draws.x)].sum() / (parts.sum() or 1.0)
        if share > _MOST_OUTSIDE_EVENT:
            warnings.warn(
                f"{share:.0%} of this {subject} comes from inputs outside the design, where the model extrapolates. "
                "Add runs there.",
                ExtrapolationWarning,
                stacklevel=3,
            )

    def quantile(self, p: Any) -> Any:
        """Give the value that the output stays at or below with a given chance.

        Args:
            p: That chance, or a list of them. It may be as near to 0 or 1 as 1e-9.

        Returns:
            The value, or an array of them.

        Raises:
            InputError: If `p` is not between 0 and 1.

        Warns:
            ExtrapolationWarning: If a far tail comes from inputs outside the design.
        """
        chances = [require_probability(one) for one in np.ravel(p).tolist()]
        values = np.quantile(self._output().samples, chances)
        for place, chance in enumerate(chances):
            if self._is_rare(min(chance, 1 - chance)):
                values[place], draws, parts = self._far_quantile(chance, values[place])
                self._warn_if_outside(draws, parts, "tail")
        return values if np.ndim(p) else float(values[0])

    def _far_quantile(self, p: float, guess: float) -> tuple[float, Draws, Array]:
        """Solve for the value beyond which the tail has its chance. Also returns the draws, and their parts in it."""
        tail = min(p, 1 - p)

        def beyond(value: float) -> tuple[float, float]:
            return (-np.inf, value) if p < 0.5 else (value, np.inf)

        draws, (outcomes,) = self._near(Event({None: beyond(guess)}), [self._output()], tail)

        def excess(value: float) -> float:
            return float(np.log(draws.weights @ outcomes.chance(beyond(value)) / tail + 1e-300))

        reach = _WIDEST_BRACKET * outcomes.sd + 1e-12 * np.abs(outcomes.mean) + 1e-300
        low, high = (outcomes.mean - reach).min(), (outcomes.mean + reach).max()
        if excess(low) * excess(high) < 0:
            guess = brentq(excess, low, high, xtol=1e-5 * self.std + 1e-300, disp=False)
        return guess, draws, draws.weights * outcomes.chance(beyond(guess))

    def probability(self, above: Any = None, below: Any = None, *, either: bool = False) -> Chance:
        """Give the chance that the output is strictly above one value, strictly below another, or between the two.

        A rare event gets its own draws, by importance sampling, so the chance may be as small as 1e-9.

        Args:
            above: A number. Or a dict of them by output, for the chance that all those outputs pass their limits.
            below: The same.
            either: With dicts, give the chance that at least one of the outputs does.

        Returns:
            The chance, as a number with an `interval`.

        Raises:
            InputError: If neither is given, `above` exceeds `below`, or the model has no such output.

        Warns:
            ExtrapolationWarning: If much of the chance comes from inputs outside the design.
        """
        event = Event.of(above, below, either)
        outputs, draws = list(map(self._output, event.ends)), self._draws
        outcomes, all_ends = [one.outcomes for one in outputs], event.ends.values()
        hits = [chance_between(one.samples, 0.0, ends) for one, ends in zip(outputs, all_ends, strict=True)]
        parts = event.combined(hits) / len(draws.x)
        if self._is_rare(parts.sum()):
            draws, outcomes = self._near(event, outputs)
            chances = [one.chance(ends) for one, ends in zip(outcomes, all_ends, strict=True)]
            parts = draws.weights * event.combined(chances)
        self._warn_if_outside(draws, parts, "chance")
        return chance_of(event, draws, outcomes, parts, np.random.default_rng(self._seed))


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
            pair, one value, a dict of values' weights, a list of values, or an array of draws. Or a table of
            draws, a joint distribution with `rvs`, or the result of `infer`. Draws are taken row by row, and all else
            independently. A plain list of up to 20 different values is not draws, but values that are equally likely.
        at: A dict of the inputs that `distributions` leaves out, in the same forms.
        response: The column of y, by name or position. Without it, a model with several answers only about events.
        level: A level's label. By default, the top one.
        trend: A function of `X`, if the model does not hold that. Without one, the trend columns are interpolated.
        include_noise: Describe one run or measurement, and not the mean response.
        n: The number of draws. A rare event or a far quantile gets a quarter as many of its own.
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
    first = Response(model, 0 if response is None else response, trend)
    like = Propagation([first], read_inputs(first, distributions, at), first.level_of(level), bool(include_noise))
    risk = Risk(copy.copy(model), response, trend, like, count_of("n", n, 16), seed_of(random_state))
    if risk.outside > MOST_DRAWS_OUTSIDE:
        message = outside_message(first.extent, risk._draws.x, first.schema.input_labels)
        warnings.warn(str(message), ExtrapolationWarning, stacklevel=2)
    return risk
