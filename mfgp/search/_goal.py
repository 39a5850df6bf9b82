"""The goal of a search: the outputs to minimise or maximise, and limits on the means of outputs."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from mfgp._base.arrays import Array, as_floats
from mfgp._base.errors import InputError
from mfgp._base.words import number

Outputs = dict[str, float]
UNNAMED = "y"
_MOST_OBJECTIVES = 4


@dataclass(frozen=True)
class Goal:
    objectives: tuple[str, ...]
    signs: tuple[int, ...]  # -1 for one that is maximised
    limits: Mapping[str, tuple[float, float]]
    named: bool  # whether the user named an output, so that points and results are dicts
    chance: float | None = None  # the least with which the limits must all hold

    @classmethod
    def of(cls, objective: Any, maximize: Any, subject_to: Any, chance: float | None = None) -> "Goal":
        maximised = () if maximize is None or isinstance(maximize, bool) else _names("maximize", maximize)
        objectives = maximised if objective is None else _names("objective", objective)
        if objective is not None and not 0 < len(objectives) <= _MOST_OBJECTIVES:
            raise InputError(f"objective must name from 1 to {_MOST_OBJECTIVES} outputs.", argument="objective")
        if unknown := [name for name in maximised if name not in objectives]:
            raise InputError(
                f"maximize names {unknown[0]!r}, which is not among the objectives {list(objectives)}. Add it there.",
                argument="maximize",
            )
        limits = _limits(subject_to)
        if limits and not objectives:
            raise InputError("subject_to needs an objective. Name the output to minimise.", argument="objective")
        signs = tuple(-1 if maximize is True or name in maximised else 1 for name in objectives or (UNNAMED,))
        return cls(objectives or (UNNAMED,), signs, limits, bool(objectives), _chance(chance))

    @property
    def outputs(self) -> tuple[str, ...]:
        """The names of the outputs that need a model, with the objectives first."""
        return tuple(dict.fromkeys([*self.objectives, *self.limits]))

    @property
    def is_plain(self) -> bool:
        """Whether there is a single objective and no limit."""
        return len(self.objectives) == 1 and not self.limits

    def describe(self) -> dict[str, Any]:
        """Describe the goal as a history file's header stores it."""
        limits = {name: [end if math.isfinite(end) else None for end in ends] for name, ends in self.limits.items()}
        return {
            "objective": list(self.objectives) if self.named else None,
            "maximize": [name for name, sign in zip(self.objectives, self.signs, strict=True) if sign < 0] or None,
            "subject_to": limits or None,
        }

    def limit_in_words(self, name: str) -> str:
        low, high = self.limits[name]
        sides = [f"at {side} {number(end, 6)}" for side, end in (("least", low), ("most", high)) if math.isfinite(end)]
        return f"{name} {' and '.join(sides)}"

    def read(self, result: Any, subject: str) -> tuple[Outputs, str | None]:
        """Read a run's result. Returns its finite outputs, and the reason that it failed or None."""
        if result is None:
            return {}, "It gave no result."
        if self.named and hasattr(result, "items"):
            given = {str(name): _number(value) for name, value in result.items()}
        elif len(self.outputs) == 1 or (isinstance(result, Real) and not math.isfinite(result)):
            given = dict.fromkeys(self.outputs, _number(result))
        else:
            given = {}
        if missing := [name for name in self.outputs if given.get(name) is None]:
            wanted = f"a dict with a number for {missing[0]!r}" if self.named else "one number"
            remedy = "" if self.named else " For a dict of outputs, name the objective."
            raise InputError(
                f"y of {subject} must be {wanted}, or None if it failed, not {result!r}.{remedy}", argument="y"
            )
        finite = {name: value for name, value in given.items() if value is not None and math.isfinite(value)}
        return finite, next((f"It gave {name} = {given[name]}." for name in self.outputs if name not in finite), None)

    def row(self, outputs: Outputs) -> Array:
        return np.array([outputs[name] for name in self.outputs])


def _chance(given: Any) -> float | None:
    if given is not None and not (isinstance(given, Real) and 0 < float(given) < 1):
        raise InputError(f"chance must be a number between 0 and 1, such as 0.9, not {given!r}.", argument="chance")
    return None if given is None else float(given)


def _number(value: Any) -> float | None:
    """Convert a value to a float. None becomes NaN, and anything that is not one number becomes None."""
    try:
        values = as_floats(math.nan if value is None else value, "y").ravel()
    except InputError:
        return None
    return float(values[0]) if len(values) == 1 else None


def _names(argument: str, given: Any) -> tuple[str, ...]:
    names = list(given) if isinstance(given, Sequence) and not isinstance(given, str) else [given]
    if not all(isinstance(name, str) and name for name in names) or len(set(names)) < len(names):
        raise InputError(
            f"{argument} must be an output's name, or a list of different names, not {given!r}.", argument=argument
        )
    return tuple(names)


def _limits(given: Any) -> dict[str, tuple[float, float]]:
    example = "as in {'wait': (None, 5.0)}"
    if given is not None and not isinstance(given, Mapping):
        raise InputError(f"subject_to must be a dict of limits by output, {example}.", argument="subject_to")
    limits = {}
    for name, ends in (given or {}).items():
        low = high = math.nan
        if isinstance(ends, Sequence) and len(ends) == 2 and all(isinstance(end, Real | None) for end in ends):
            low = -math.inf if ends[0] is None else float(ends[0])
            high = math.inf if ends[1] is None else float(ends[1])
        if not isinstance(name, str) or not low < high or not (math.isfinite(low) or math.isfinite(high)):
            raise InputError(
                f"subject_to has {ends!r} for {name!r}. Give (low, high), the lower first, or None for one side, "
                f"{example}.",
                argument="subject_to",
            )
        limits[name] = low, high
    return limits
