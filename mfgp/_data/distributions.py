"""Read the distributions that a user gives for some inputs, whether as a prior or as their uncertainty."""

import math
import warnings
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr
from scipy.stats import qmc, uniform

from mfgp._base.arrays import Array, as_floats, is_tensor
from mfgp._base.errors import FitWarning, InputError
from mfgp._data.names import by_name, coded, place_of

_JOINT_DRAWS = 2**17  # the number of draws that stand for a joint distribution
_LEAST_TAIL = 1e-12  # quantiles are taken no further out
_MOST_LISTED = 20  # a longer list is of draws
# Nodes are evenly spaced normal scores, which follow a bend better than Gauss-Hermite's: for one input, and for more.
_NODES, _FARTHEST_NODE, _MOST_NODES, _FINE_RANKS = (17, 9), 4.0, 128, 2**14


@dataclass(frozen=True)
class Distributions:
    """A map from the unit cube to some inputs. The keys are the inputs' positions, and categories are codes."""

    marginals: dict[int, Any]  # of the independent inputs, each with SciPy's `ppf` or `icdf`
    draws: dict[int, Array]  # of the dependent inputs, as the columns of one table

    @property
    def places(self) -> set[int]:
        """The positions of all the inputs that have a distribution."""
        return self.marginals.keys() | self.draws.keys()

    @property
    def rows(self) -> int | None:
        """The length of the table of draws, if there is one."""
        return next(map(len, self.draws.values()), None)

    def require_one_to_vary(self) -> None:
        if not self.random_places:
            raise InputError("distributions holds every input at one value. Let one vary.", argument="distributions")

    @property
    def random_places(self) -> list[int]:
        """The coordinates of the cube that `fill` reads: one for each marginal that varies, and one for the draws."""
        varying = [
            place for place, one in self.marginals.items() if not isinstance(one, Discrete) or np.ptp(one.values)
        ]
        return sorted([*varying, *sorted(self.draws)[:1]])

    def quadrature(self, inputs: int) -> tuple[Array, Array]:
        """Give points of `inputs` columns and their weights, for averaging a smooth function over these inputs."""
        places = self.random_places
        rules = [self._rule(place, _NODES[len(places) > 1]) for place in places]
        if math.prod(len(ranks) for ranks, _ in rules) > _MOST_NODES or not all(len(ranks) for ranks, _ in rules):
            ranks = qmc.Sobol(len(places), seed=0).random(_MOST_NODES)
            weights = np.ones(len(ranks))
        else:
            ranks = np.array(list(product(*(ranks for ranks, _ in rules))))
            weights = np.array([math.prod(one) for one in product(*(weights for _, weights in rules))])
        cube = np.full((len(ranks), inputs), 0.5)
        cube[:, places] = ranks
        return self.fill(np.zeros_like(cube), cube), weights / weights.sum()

    def _rule(self, place: int, nodes: int) -> tuple[Array, Array]:
        """Give the ranks and weights of a rule for one coordinate. A long table of draws has none."""
        ranks = np.arange(0.5, _FINE_RANKS) / _FINE_RANKS
        values = self.row_at(ranks) if place in self.draws else _quantile_function(self.marginals[place])(ranks)
        _, first, counts = np.unique(values, return_index=True, return_counts=True)
        if len(first) <= _MOST_NODES:
            return ranks[first], counts.astype(np.float64)
        scores = np.linspace(-_FARTHEST_NODE, _FARTHEST_NODE, 0 if place in self.draws else nodes)
        return ndtr(scores), np.exp(-(scores**2) / 2)

    def row_at(self, ranks: Array) -> Any:
        """Find the rows of the table of draws that numbers from 0 to 1 stand for."""
        assert self.rows is not None
        return (ranks * self.rows).astype(np.int64).clip(max=self.rows - 1)

    def fill(self, x: Array, cube: Array, *, jointly: bool = True) -> Array:
        """Overwrite the inputs of `x` that have a distribution, from points of the unit cube of the same shape.

        One coordinate picks a whole row of the draws. Unless `jointly`, each column of draws is taken alone instead.
        """
        for place, marginal in self.marginals.items():
            x[:, place] = _quantile_function(marginal)(cube[:, place].clip(_LEAST_TAIL, 1 - _LEAST_TAIL))
        for place, column in self.draws.items():
            values, ranks = (column, cube[:, min(self.draws)]) if jointly else (np.sort(column), cube[:, place])
            x[:, place] = values[self.row_at(ranks)]
        return x


class Discrete(NamedTuple):
    """A distribution on a few values, whose weights need not sum to 1."""

    values: Array
    weights: Array

    def ppf(self, ranks: Array) -> Array:
        picks = np.searchsorted(np.cumsum(self.weights) / self.weights.sum(), ranks)
        return np.asarray(self.values[picks.clip(max=len(self.values) - 1)])


@dataclass(frozen=True)
class DistributionReader:
    """The reader of one argument that gives distributions.

    The argument is a dict or frame by name, a list in order, a table of draws, a joint distribution with `rvs`, or a
    calibration's result. Each input may have a SciPy distribution, a (low, high) pair, one value, a dict of values'
    weights, a list of values, an array of draws, or None for no distribution.
    """

    argument: str  # its name, for messages
    names: Sequence[str]
    categories: Sequence[tuple[str, ...]] = ()  # of each input, if any has them
    fewest_draws: int = 1  # above 2, it refuses single values, and takes any two numbers as a pair
    random_state: Any = 0  # for a joint distribution's `rvs`
    sites: Array | None = None  # a model's, which show the inputs that are whole

    def read(self, given: Any, earlier: Distributions | None = None) -> Distributions:
        """Check the argument, and add it to the distributions that an `earlier` one gave."""
        found = Distributions(dict(earlier.marginals), dict(earlier.draws)) if earlier else Distributions({}, {})
        listed: dict[int, list[str]] = {}  # the inputs that have a list of values, by its length
        for key, entry in self._entries(given).items():
            if (place := place_of(key, self.names, self.argument)) in found.places:
                raise self._error(f"gives {self.names[place]!r} a second time. Give it once.")
            if entry is None:
                continue
            distribution = self._distribution(place, entry)
            if isinstance(distribution, np.ndarray):
                found.draws[place] = distribution.copy()
            else:
                found.marginals[place] = distribution
                if self._lists_values(entry) and len(entry) > 2 and not (self.categories and self.categories[place]):
                    listed.setdefault(len(entry), []).append(self.names[place])
        for first, second, *_ in (names for names in listed.values() if len(names) > 1):
            warnings.warn(
                f"The lists for {first!r} and {second!r} were taken as the values of independent inputs. To pair them "
                "row by row, give arrays or a frame. To be rid of this warning, give dicts of weights.",
                FitWarning,
                stacklevel=4,
            )
        if len(lengths := set(map(len, found.draws.values()))) > 1:
            raise self._error(
                f"has draws of lengths {sorted(lengths)}, but they are taken row by row. Make them equal."
            )
        return found

    def _entries(self, given: Any) -> dict[Any, Any]:
        """Split the argument into an entry for each input, by name or by position."""
        size = len(self.names)
        if hasattr(given, "samples") and hasattr(type(given), "names"):  # a calibration's result
            return dict(zip(given.names, given.samples.T, strict=True))
        if (named := by_name(given)) is not None:
            return named
        if _quantile_function(given):
            given = [given]
        elif hasattr(given, "rvs"):
            drawn = given.rvs(size=_JOINT_DRAWS, random_state=self.random_state)
            given = np.reshape(drawn, (_JOINT_DRAWS, -1))
        if isinstance(given, Collection) and np.iterable(given) and not isinstance(given, str):
            too_few_for_draws = len(given) < self.fewest_draws
            if len(given) == size and (isinstance(given, list | tuple) or too_few_for_draws):
                return dict(enumerate(given))
            if size == 1 and self._is_pair(given) and all(np.ndim(end) == 0 for end in given):
                return {0: given}
            table = as_floats(given, self.argument) if is_tensor(given) else np.array(given, dtype=object)
            if not too_few_for_draws and table.ndim in (1, 2) and table.size == len(table) * size:
                return dict(enumerate(table.reshape(len(table), -1).T))
        what = repr(given) if np.isscalar(given) else "not in a known form"
        enough = f"{self.fewest_draws} or more " if self.fewest_draws > 1 else ""
        raise self._error(
            f"is {what}. It must be a dict or a frame by name; a joint distribution; or a list, or a table of "
            f"{enough}draws, with an entry for each of {list(self.names)}."
        )

    def _is_pair(self, values: Any) -> bool:
        """Tell a (low, high) pair from two draws."""
        return len(values) == 2 and (isinstance(values, list | tuple) or self.fewest_draws > 2)

    def _lists_values(self, entry: Any) -> bool:
        """Tell a few possible values from draws."""
        is_short = self.fewest_draws == 1 and isinstance(entry, list | tuple | range) and len(entry) <= _MOST_LISTED
        return is_short and len(np.unique(entry)) == len(entry)

    def _are_two_values(self, place: int, entry: Any, values: Array) -> bool:
        """Whether a pair cannot mean a range, since the input is whole and has no value between the two."""
        if self.sites is None or (self.sites[:, place] % 1).any() or (values % 1).any():
            return False
        return isinstance(entry, list) and (np.ptp(values) == 1 or set(self.sites[:, place]) == set(values))

    def _distribution(self, place: int, entry: Any) -> Any:
        """Read one input's entry, as a marginal distribution or as an array of draws."""
        name, categories = self.names[place], self.categories[place] if self.categories else ()
        if _quantile_function(entry):
            if categories or not _has_finite_quantiles(entry):
                remedy = "Give its labels, or a dict of their weights." if categories else "Check its arguments."
                raise self._error(f"for {name!r} has no quantiles that the model can take. {remedy}")
            return entry
        if isinstance(entry, Mapping):
            values = coded(list(entry), name, categories, self.argument)
            weights = as_floats(list(entry.values()), self.argument)
            if not (np.isfinite(weights).all() and weights.min() >= 0 < weights.sum()):
                raise self._error(f"for {name!r} must have weights of 0 or more, and not all 0.")
            return Discrete(values, weights)
        values = coded(entry, name, categories, self.argument)
        if (
            len(values) == 2
            and self._is_pair(entry)
            and not categories
            and not self._are_two_values(place, entry, values)
        ):
            low, high = values.tolist()
            if low > high:
                raise self._error(f"for {name!r} is ({low:g}, {high:g}). Give the lower end first.")
            if low < high:
                return uniform(low, high - low)
            values = values[:1]
        if len(values) < self.fewest_draws:
            raise self._error(
                f"for {name!r} has {len(values)} value(s). Give a (low, high) pair, a SciPy distribution, or "
                f"{self.fewest_draws} or more draws."
            )
        lists_categories = categories and isinstance(entry, list | tuple) and len(set(values)) == len(values)
        are_values = len(values) == 1 or lists_categories or (not categories and self._lists_values(entry))
        return Discrete(values, np.ones(len(values))) if are_values else values

    def _error(self, fault: str) -> InputError:
        return InputError(f"{self.argument} {fault}", argument=self.argument)


def _quantile_function(marginal: Any) -> Any:
    """Return the quantile function of a SciPy distribution in either style, and None for anything else."""
    return getattr(marginal, "ppf", None) or getattr(marginal, "icdf", None)


def _has_finite_quantiles(marginal: Any) -> bool:
    try:
        return bool(np.isfinite(_quantile_function(marginal)(np.array([_LEAST_TAIL, 0.5, 1 - _LEAST_TAIL]))).sum() == 3)
    except (TypeError, ValueError):
        return False
