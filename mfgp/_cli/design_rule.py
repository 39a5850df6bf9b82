"""One --constraint: a comparison that is interpreted, not run, and that rounding does not decide."""

import ast
import operator
import re
from collections.abc import Callable, Sequence
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

import numpy as np

from mfgp._base.errors import InputError
from mfgp._tables.cells import listed, quoted

_MOST_BRACKETS = 200  # as in Python's parser
_MOST_DEPTH = 1000
_EPSILON = 2.0**-52
_COMPARISONS: dict[type, Callable[..., Any]] = {
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
}


class _Rounded(NamedTuple):
    """Values, and a bound on how far rounding has moved each."""

    value: Any
    error: Any


def _rounded(value: Any, error: Any = 0.0) -> _Rounded:
    """Add the error of one more rounding. Whole numbers that come from exact ones have none."""
    exact = (error == 0) & (value % 1 == 0) & (np.abs(value) <= 2**53)
    error = error + np.where(exact, 0.0, _EPSILON * np.abs(value))
    return _Rounded(value, np.where(np.isfinite(error), error, 0.0))


def _add(a: _Rounded, b: _Rounded) -> _Rounded:
    value, error = _rounded(a.value + b.value, a.error + b.error)
    return _Rounded(np.where(np.abs(value) <= error, 0.0, value), error)


def _subtract(a: _Rounded, b: _Rounded) -> _Rounded:
    return _add(a, _Rounded(-b.value, b.error))


def _multiply(a: _Rounded, b: _Rounded) -> _Rounded:
    return _rounded(a.value * b.value, a.error * np.abs(b.value) + b.error * np.abs(a.value))


def _divide(a: _Rounded, b: _Rounded) -> _Rounded:
    value = a.value / b.value
    return _rounded(value, (a.error + b.error * np.abs(value)) / np.abs(b.value))


def _power(a: _Rounded, b: _Rounded) -> _Rounded:
    value, base = a.value**b.value, np.where(a.value == 0, 1.0, np.abs(a.value))
    return _rounded(value, np.abs(value) * (np.abs(b.value) * a.error / base + np.abs(np.log(base)) * b.error))


_BINARY = {ast.Add: _add, ast.Sub: _subtract, ast.Mult: _multiply, ast.Div: _divide, ast.Pow: _power}
_SIGNS = {ast.UAdd: 1.0, ast.USub: -1.0}


class Rule:
    """A comparison of the inputs `names`. Sides that differ only by rounding are equal."""

    def __init__(self, text: str, names: Sequence[str]) -> None:
        self._text, self._names = text, names
        # A name may hold spaces or signs, so each is swapped for one that parses, and that the rule does not hold.
        prefix = "_" * (1 + max(map(len, re.findall("_+", text)), default=0))
        self._places = {f"{prefix}{place}": place for place in range(len(names))}
        choices = "|".join(map(re.escape, sorted(names, key=len, reverse=True)))
        source = re.sub(rf"(?<![\w.])({choices})(?!\w)", lambda found: f"{prefix}{names.index(found[1])}", text)
        if max(accumulate((sign == "(") - (sign == ")") for sign in source), default=0) > _MOST_BRACKETS:
            raise self._too_deep(f"{_MOST_BRACKETS} brackets")
        try:
            test = ast.parse(source.replace("^", "**").strip(), mode="eval").body
        except (MemoryError, RecursionError):  # how the parser says that its stack is full
            raise self._too_deep() from None
        except (SyntaxError, ValueError):
            raise self._unreadable() from None
        if not isinstance(test, ast.Compare) or any(type(sign) not in _COMPARISONS for sign in test.ops):
            raise self._unreadable()
        self._signs = [_COMPARISONS[type(sign)] for sign in test.ops]
        self._sides = [self._in_postfix(side) for side in (test.left, *test.comparators)]

    def holds(self, columns: Sequence[Any]) -> Any:
        """Tell at each point, given a column for each input."""
        verdict = True
        with np.errstate(all="ignore"):
            try:
                sides = [self._evaluate(side, columns) for side in self._sides]
            except (ValueError, OverflowError):  # an input of words, or a number beyond floats
                raise self._unreadable() from None
            for sign, (left, right) in zip(self._signs, pairwise(sides), strict=True):
                tied = _subtract(left, right).value == 0
                verdict = verdict & sign(np.where(tied, right.value, left.value), right.value)
        return verdict

    def _in_postfix(self, side: ast.expr) -> list[ast.expr]:
        """Check the nodes, and put operands before their operator, so that nothing recurses."""
        nodes, waiting = [], [(side, 0)]
        while waiting:
            node, depth = waiting.pop()
            nodes.append(node)
            if depth > _MOST_DEPTH:
                raise self._too_deep()
            if isinstance(node, ast.BinOp) and type(node.op) in _BINARY:
                waiting += [(node.left, depth + 1), (node.right, depth + 1)]
            elif isinstance(node, ast.UnaryOp) and type(node.op) in _SIGNS:
                waiting.append((node.operand, depth + 1))
            elif not (
                (isinstance(node, ast.Name) and node.id in self._places)
                or (isinstance(node, ast.Constant) and type(node.value) in (int, float))
            ):
                raise self._unreadable()
        return nodes[::-1]

    def _evaluate(self, nodes: Sequence[ast.expr], columns: Sequence[Any]) -> _Rounded:
        stack: list[_Rounded] = []
        for node in nodes:
            if isinstance(node, ast.BinOp):
                stack[-2:] = [_BINARY[type(node.op)](*stack[-2:])]
            elif isinstance(node, ast.UnaryOp):
                stack[-1] = _Rounded(_SIGNS[type(node.op)] * stack[-1].value, stack[-1].error)
            else:
                given = columns[self._places[node.id]] if isinstance(node, ast.Name) else ast.literal_eval(node)
                stack.append(_rounded(np.asarray(given, dtype=np.float64)))
        return stack[0]

    def _too_deep(self, limit: str = f"{_MOST_DEPTH:,} operations") -> InputError:
        return InputError(f"--constraint {quoted(self._text)} is nested beyond the limit of {limit}. Simplify it.")

    def _unreadable(self) -> InputError:
        return InputError(
            f"--constraint {quoted(self._text)} cannot be read. Write a comparison such as 'a + 2*b <= 10', with "
            f"numbers, + - * / ^, brackets, one of < <= == != >= >, and numeric inputs among {listed(self._names)}."
        )
