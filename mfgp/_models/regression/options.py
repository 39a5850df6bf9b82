"""Check the options of kernel regression against the data, and put them in one form."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np

from mfgp._base.arrays import as_floats
from mfgp._base.checks import count_of, require_choice
from mfgp._base.errors import InputError
from mfgp._data.schema import Schema

SCALINGS = ("additive", "multiplicative")
FALLBACK_NAME = "constant"
_THETA_RANGE = (1e-100, 1e100)


@dataclass(frozen=True)
class RegressionOptions:
    degree: int
    scalings: tuple[str, ...]  # of each trend column
    fallback: bool
    groups: tuple[tuple[int, ...], ...]  # the inputs, split into those that share a theta1
    theta1: tuple[float | None, ...]  # of each input; None is to be selected
    theta2: float | None

    @classmethod
    def check(cls, given: Mapping[str, Any], schema: Schema) -> "RegressionOptions":
        if not isinstance(given["fallback"], bool | np.bool_):
            raise InputError(f"fallback must be True or False, not {given['fallback']!r}.", argument="fallback")
        groups = _groups(given["tied"], schema.input_labels)
        return cls(
            count_of("degree", given["degree"], least=0),
            _scalings(given["scaling"], schema.trend_names),
            bool(given["fallback"]),
            groups,
            _theta1(given["theta1"], groups, schema.input_labels),
            None if given["theta2"] is None else _positive("theta2", given["theta2"]),
        )

    @property
    def has_constant(self) -> bool:
        """Whether the constant model takes part. With no trend it does, and is then plain kernel regression."""
        return self.fallback or not self.scalings

    @property
    def multiplicative(self) -> list[bool]:
        """Whether each model is scaled multiplicatively.

        The constant model comes last, as a zero with additive scaling.
        """
        return [scaling == "multiplicative" for scaling in self.scalings] + [False] * self.has_constant

    def parameters(self) -> dict[str, Any]:
        """Return the estimator's arguments that give these options, as JSON data."""

        def brief(values: Sequence[Any]) -> Any:
            return values[0] if len(set(values)) == 1 else list(values)

        return {
            "degree": self.degree,
            "scaling": brief(self.scalings or SCALINGS[:1]),
            "theta1": brief(self.theta1),
            "theta2": self.theta2,
            "tied": [list(group) for group in self.groups if len(group) > 1] or False,
            "fallback": self.fallback,
        }


def _is_list(value: Any) -> bool:
    return isinstance(value, list | tuple | range) or (isinstance(value, np.ndarray) and value.ndim > 0)


def _positive(name: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not _THETA_RANGE[0] <= float(value) <= _THETA_RANGE[1]:
        raise InputError(
            f"{name} must be a positive number, from 1e-100 to 1e100, not {value!r}. Leave it out to have it selected.",
            argument=name,
        )
    return float(value)


def _scalings(scaling: Any, names: list[str]) -> tuple[str, ...]:
    chosen = list(scaling) if _is_list(scaling) else [scaling]
    for one in chosen:
        require_choice("scaling", one, SCALINGS)
    if _is_list(scaling) and len(chosen) != len(names):
        raise InputError(
            f"scaling has {len(chosen)} entries, but there are {len(names)} trend column(s), {names}. "
            "Give one for each column, or one for all.",
            argument="scaling",
        )
    return tuple(map(str, chosen if _is_list(scaling) else chosen * len(names)))


def _groups(tied: Any, labels: tuple[str, ...]) -> tuple[tuple[int, ...], ...]:
    if isinstance(tied, bool | np.bool_):
        tied = [range(len(labels))] if tied else []
    if not _is_list(tied) or not all(map(_is_list, tied)):
        raise InputError(
            f"tied must be True, False, or lists of inputs such as [['a', 'b'], ['c', 'd']], not {tied!r}.",
            argument="tied",
        )
    groups = [[_input_index(one, labels) for one in group] for group in tied]
    named = [index for group in groups for index in group]
    for index in named:
        if named.count(index) > 1:
            raise InputError(f"tied names the input {labels[index]!r} twice. Put it in one group.", argument="tied")
    groups += [[index] for index in range(len(labels)) if index not in named]
    return tuple(sorted(tuple(sorted(group)) for group in groups if group))


def _input_index(one: Any, labels: tuple[str, ...]) -> int:
    if isinstance(one, str) and one in labels:
        return labels.index(one)
    if isinstance(one, Integral) and not isinstance(one, bool) and 0 <= int(one) < len(labels):
        return int(one)
    raise InputError(f"tied names {one!r}, which is not an input. The inputs are {list(labels)}.", argument="tied")


def _theta1(theta1: Any, groups: tuple[tuple[int, ...], ...], labels: tuple[str, ...]) -> tuple[float | None, ...]:
    values = as_floats(math.nan if theta1 is None else theta1, "theta1")
    if values.shape not in ((), (1,), (len(labels),)):
        raise InputError(
            f"theta1 has {values.size} value(s) in shape {values.shape}, but there are {len(labels)} input(s), "
            f"{list(labels)}. Give one for each input, or one for all.",
            argument="theta1",
        )
    entries = np.broadcast_to(values, len(labels)).tolist()
    held: dict[int, float | None] = {}
    for group in groups:
        fixed = {_positive("theta1", entries[index]) for index in group if not math.isnan(entries[index])}
        if len(fixed) > 1:
            raise InputError(
                f"theta1 differs among the tied inputs {[labels[index] for index in group]}. "
                "Give them one value, or untie them.",
                argument="theta1",
            )
        held |= dict.fromkeys(group, fixed.pop() if fixed else None)
    return tuple(held[index] for index in range(len(labels)))
