"""The distributions of a model's inputs, as a map from the unit cube."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from mfgp._base.arrays import Array, Indices, as_floats
from mfgp._base.errors import InputError
from mfgp.diagnostics._response import Response, by_name, place_of

Quantiles = Callable[[Array], Any]
MOST_DRAWS_OUTSIDE = 0.005  # the design, without a warning
_ARGUMENT = "distributions"


@dataclass(frozen=True)
class InputLaws:
    """By the place of each input that was given. Categories are codes."""

    quantiles: dict[int, Quantiles]  # of those that are independent
    draws: dict[int, Array]  # of those that come together, as the columns of a table

    @property
    def rows(self) -> int | None:
        return next(map(len, self.draws.values()), None)

    def fill(self, x: Array, cube: Array, *, jointly: bool = True) -> Array:
        """Overwrite the given inputs of `x`. Unless `jointly`, each column of draws is taken alone."""
        for place, quantiles in self.quantiles.items():
            x[:, place] = quantiles(cube[:, place].clip(1e-12, 1 - 1e-12))
        for place, column in self.draws.items():
            own, ranks = (column, cube[:, min(self.draws)]) if jointly else (np.sort(column), cube[:, place])
            x[:, place] = own[(ranks * len(own)).astype(np.int64).clip(max=len(own) - 1)]
        return x


def read_laws(response: Response, distributions: Any, at: Any = None) -> InputLaws:
    labels, laws = response.schema.input_labels, InputLaws({}, {})
    held = by_name({} if at is None else at)
    if held is None:
        raise InputError("at must be a dict of the other inputs, by name.", argument="at")
    for argument, entries in ((_ARGUMENT, _entries(distributions, labels)), ("at", held)):
        for key, entry in entries.items():
            if (place := place_of(key, labels, argument)) in laws.quantiles | laws.draws:
                raise InputError(f"{argument} gives {labels[place]!r} a second time. Give it once.", argument=argument)
            law = _law(response, place, entry, argument)
            if callable(law):
                laws.quantiles[place] = law
            else:
                laws.draws[place] = law
    if len(lengths := set(map(len, laws.draws.values()))) > 1:
        raise _refusal(f"has draws of lengths {sorted(lengths)}, but they are taken row by row. Make them equal.")
    return laws


def _entries(distributions: Any, labels: tuple[str, ...]) -> dict[Any, Any]:
    if hasattr(distributions, "samples") and hasattr(type(distributions), "names"):  # a calibration's result
        return dict(zip(distributions.names, distributions.samples.T, strict=True))
    if (named := by_name(distributions)) is not None:
        return named
    if _quantiles_of(distributions):
        distributions = [distributions]
    elif hasattr(distributions, "rvs"):
        distributions = distributions.rvs(size=2**17, random_state=0)
    if isinstance(distributions, list | tuple) and len(distributions) == len(labels):
        return dict(enumerate(distributions))
    if np.iterable(distributions) and not isinstance(distributions, str):
        table = np.array(distributions, dtype=object)
        if table.ndim in (1, 2) and table.size == len(table) * len(labels) > 0:
            return dict(enumerate(table.reshape(len(table), -1).T))
    raise _refusal(
        f"must be a dict or a frame by name; or a list, or a table of draws, with an entry for each of {list(labels)}."
    )


def _quantiles_of(entry: Any) -> Quantiles | None:
    return getattr(entry, "ppf", None) or getattr(entry, "icdf", None)


def _law(response: Response, place: int, entry: Any, argument: str) -> Quantiles | Array:
    name, known = response.schema.input_labels[place], response.categories[place]
    if quantiles := _quantiles_of(entry):
        try:
            usable = not known and np.isfinite(quantiles(np.array([1e-12, 0.5, 1 - 1e-12]))).sum() == 3
        except (TypeError, ValueError):
            usable = False
        if not usable:
            remedy = "Give its labels, or a dict of their weights." if known else "Check its arguments."
            raise _refusal(f"for {name!r} has no quantiles that the model can take. {remedy}", argument)
        return quantiles
    if isinstance(entry, Mapping):
        values, weights = response.coded(place, list(entry), argument), as_floats(list(entry.values()), argument)
        if not (np.isfinite(weights).all() and weights.min() >= 0 < weights.sum()):
            raise _refusal(f"for {name!r} must have weights of 0 or more, and not all 0.", argument)
        return partial(_weighted, values, weights)
    values = response.coded(place, entry, argument)
    is_list = isinstance(entry, list | tuple)
    if len(values) == 1 or (known and is_list and len(set(values)) == len(values)):
        return partial(_weighted, values, np.ones(len(values)))
    if len(values) == 2 and is_list and not known:
        if values[0] > values[1]:
            raise _refusal(f"for {name!r} is {tuple(entry)}. Give the lower end first.", argument)
        return lambda ranks: values[0] + ranks * (values[1] - values[0])
    return values


def _weighted(values: Array, weights: Array, ranks: Array) -> Array:
    picks: Indices = np.searchsorted(np.cumsum(weights) / weights.sum(), ranks).clip(max=len(values) - 1)
    return values[picks]


def _refusal(fault: str, argument: str = _ARGUMENT) -> InputError:
    return InputError(f"{argument} {fault}", argument=argument)
