"""Read the `constraint` argument: rules in text, functions of a table, or a list of these."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from mfgp._base.caller import option
from mfgp._base.errors import InputError
from mfgp._tables.header import Header
from mfgp._tables.rule import Rule, all_hold

Test = Callable[[Any], Any]  # gives True for each feasible row of a table of points
Constraint = str | Test | Sequence[str | Test]


@dataclass(frozen=True)
class _RuleOnPoints:
    rule: Rule

    def __call__(self, points: Any) -> Any:
        columns = [column.to_numpy() for _, column in pd.DataFrame(points).items()]
        return all_hold([self.rule], lambda place, rows, _: columns[place][rows], len(points))


def read_constraint(constraint: Any, names: Sequence[str]) -> tuple[Test, ...]:
    """Turn a constraint into tests of a table whose columns have these names."""
    parts = [] if constraint is None else list(constraint) if isinstance(constraint, list | tuple) else [constraint]
    if not all(isinstance(part, str) or callable(part) for part in parts):
        raise InputError(
            "constraint must be a function that takes a table of points and gives True for each feasible row, or a "
            "rule such as 'a + 2*b <= 10'.",
            argument="constraint",
        )
    inputs = Header("the inputs", list(names))
    return tuple(
        _RuleOnPoints(Rule(one, inputs, option("constraint"))) if isinstance(one, str) else one for one in parts
    )
