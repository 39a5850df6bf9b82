"""The flags that say where runs may be made, which `design` and `suggest` share."""

import argparse
import ast
import operator
import re
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any

from mfgp._base.errors import InputError
from mfgp._cli.arguments import NAMES

_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
}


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
    """Make a function of a table of points that is true where all the rules hold. They are interpreted, not run."""
    import numpy as np
    import pandas as pd

    def holds(points: Any) -> Any:
        columns = [column.to_numpy() for _, column in pd.DataFrame(points).items()]
        verdict = np.ones(len(points), dtype=bool)
        for rule in rules or ():
            with np.errstate(all="ignore"):
                verdict &= _evaluate_rule(rule, names, columns)
        return verdict

    return holds if rules else None


def _evaluate_rule(rule: str, names: Sequence[str], columns: Sequence[Any]) -> Any:
    """Evaluate one comparison at every point."""
    import numpy as np

    # A name may hold spaces or signs, so each is swapped for one that parses.
    choices = "|".join(map(re.escape, sorted(names, key=len, reverse=True)))
    text = re.sub(rf"(?<![\w.])({choices})(?!\w)", lambda found: f"_{names.index(found[1])}", rule)
    known = {f"_{place}": column for place, column in enumerate(columns)}

    def value(node: ast.AST) -> Any:
        if isinstance(node, ast.Constant) and type(node.value) in (int, float):
            return np.asarray(node.value, dtype=np.float64)
        if isinstance(node, ast.Name):
            return known[node.id].astype(np.float64, copy=False)
        if isinstance(node, ast.UnaryOp):
            return _OPERATORS[type(node.op)](value(node.operand))
        if isinstance(node, ast.BinOp):
            return _OPERATORS[type(node.op)](value(node.left), value(node.right))
        raise ValueError

    try:
        test = ast.parse(text.replace("^", "**").strip(), mode="eval").body
        if not isinstance(test, ast.Compare):
            raise ValueError
        verdict = True
        for sign, sides in zip(test.ops, pairwise(map(value, [test.left, *test.comparators])), strict=True):
            verdict = verdict & _OPERATORS[type(sign)](*sides)
    except (SyntaxError, ValueError, KeyError, OverflowError, RecursionError):
        raise InputError(
            f"--constraint {rule!r} cannot be read. Write a comparison such as 'a + 2*b <= 10', with numbers, "
            f"+ - * / ^, brackets, one of < <= == != >= >, and numeric inputs among {list(names)}."
        ) from None
    return verdict
