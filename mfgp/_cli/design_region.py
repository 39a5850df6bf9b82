"""The flags that say where runs may be made, which `design` and `suggest` share."""

import argparse
from collections.abc import Callable, Sequence
from typing import Any

from mfgp._base.errors import InputError
from mfgp._cli.arguments import NAMES


def add_region(parser: argparse.ArgumentParser) -> Callable[..., object]:
    """Add the region's flags, and return the function that adds more to their group."""
    add = parser.add_argument_group("where runs may be made").add_argument
    add("--bounds", type=_bound, action="append", metavar="NAME=LOW:HIGH", help="an input's range; repeat it for each")
    add("--integer", **NAMES, help="the inputs that are whole numbers")
    add("--constraint", action="append", metavar="RULE", help="such as 'a + 2*b <= 10'; may be repeated")
    add("--candidates", metavar="TABLE", help="a table of the only points to consider, or - for standard input")
    return add


def _bound(text: str) -> tuple[str, tuple[float, float]]:
    """Parse NAME=LOW:HIGH."""
    name, _, ends = text.rpartition("=")
    try:
        low, high = map(float, ends.split(":"))
    except ValueError:
        name = ""
    if not name.strip():
        raise argparse.ArgumentTypeError(f"expected NAME=LOW:HIGH, such as load=0.5:0.9, not {text!r}")
    return name.strip(), (low, high)


def bounds_of(arguments: argparse.Namespace) -> dict[str, tuple[float, float]]:
    """Gather --bounds by name, refusing a name that is given twice."""
    bounds = {}
    for name, ends in arguments.bounds or ():
        if name in bounds:
            raise InputError(f"--bounds names {name!r} twice. Name each input once.")
        bounds[name] = ends
    return bounds


def constraint_of(rules: Sequence[str] | None, names: Sequence[str]) -> Callable[[Any], Any] | None:
    """Make a function of a table of points that is true where all the rules hold."""
    import numpy as np
    import pandas as pd

    from mfgp._cli.design_rule import Rule

    parsed = [Rule(rule, names) for rule in rules or ()]

    def holds(points: Any) -> Any:
        columns = [column.to_numpy() for _, column in pd.DataFrame(points).items()]
        verdict = np.ones(len(points), dtype=bool)
        for rule in parsed:
            verdict &= rule.holds(columns)
        return verdict

    return holds if parsed else None
