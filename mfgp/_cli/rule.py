"""A --constraint or --where: comparisons that are interpreted, and never run."""

import ast
import operator
import re
import warnings
from collections.abc import Callable
from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from mfgp._base.errors import InputError
from mfgp._cli import rounding
from mfgp._cli.rounding import Rounded, rounded
from mfgp._tables.cells import folded, listed, quoted
from mfgp._tables.header import Header, short_forms, suggestion

# A column's values at some rows: as labels if the last argument says so, and otherwise as numbers.
Values = Callable[[int, Any, bool], Any]

_MOST_BRACKETS = 200  # as in Python's parser
_MOST_DEPTH, _MOST_LOGIC = 1000, 100
_COMPARISONS: dict[type, Callable[..., Any]] = {
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
}
_BINARY = {
    ast.Add: rounding.add,
    ast.Sub: rounding.subtract,
    ast.Mult: rounding.multiply,
    ast.Div: rounding.divide,
    ast.Pow: rounding.power,
}
_SIGNS = {ast.UAdd: 1.0, ast.USub: -1.0}


class Rule:
    """Comparisons of a table's columns, joined by and, or and not. Sides that differ only by rounding are equal."""

    def __init__(self, text: str, table: Header, flag: str) -> None:
        self._text, self._table, self._flag = text, table, flag
        # A name may hold spaces or signs, so each is swapped for one that parses, and that the rule does not hold.
        self._prefix = "_" * (1 + max(map(len, re.findall("_+", text)), default=0))
        self._spellings: dict[str, str] = {}
        known = {*table.names, *(alias for column in table.described.values() for alias in column.aliases)}
        known |= {short for name in table.names for short in short_forms(name)}
        known = {name for name in known if name and not name.isdecimal() and name.lower() in text.lower()}
        choices = "|".join(map(re.escape, sorted(known - {"and", "or", "not", "in"}, key=len, reverse=True))) or "(?!)"
        tokens = rf"""(?<![\w.])(?P<name>(?i:{choices}))(?!\w)|`(?P<ticked>[^`]+)`|"[^"]*"|'[^']*'|[<>!=]=|[=^]"""
        source = re.sub(tokens, self._swapped, text)
        if max(accumulate((sign == "(") - (sign == ")") for sign in source), default=0) > _MOST_BRACKETS:
            raise self._too_deep(f"{_MOST_BRACKETS} brackets")
        try:
            with warnings.catch_warnings(action="ignore"):
                self._test = ast.parse(source.strip(), mode="eval").body
        except (MemoryError, RecursionError):  # how the parser says that its stack is full
            raise self._too_deep() from None
        except (SyntaxError, ValueError):
            raise self._unreadable() from None
        self.holds(lambda *_: np.empty(0), 0)  # so that a fault shows before any work

    def _swapped(self, token: re.Match[str]) -> str:
        if name := token["name"] or token["ticked"]:
            self._spellings[stand_in := f"{self._prefix}{len(self._spellings)}"] = name
            return stand_in
        return {"=": "==", "^": "**"}.get(token[0]) or (repr(token[0][1:-1]) if token[0][0] in "\"'" else token[0])

    def holds(self, values: Values, count: int) -> Any:
        """Tell at each of `count` rows. An empty number, which is NaN, fails every comparison."""
        with np.errstate(all="ignore"):
            return self._verdict(self._test, values, np.arange(count), 0)

    def _verdict(self, test: ast.expr, values: Values, rows: Any, depth: int) -> Any:
        if depth > _MOST_LOGIC:
            raise self._too_deep(f"{_MOST_LOGIC} levels of and, or and not")
        if isinstance(test, ast.UnaryOp) and isinstance(test.op, ast.Not):
            return ~self._verdict(test.operand, values, rows, depth + 1)
        if isinstance(test, ast.BoolOp):
            # Each part sees only the rows that are still open, so one may guard another against bad cells.
            verdict = np.full(len(rows), both := isinstance(test.op, ast.And))
            for part in test.values:
                verdict[verdict == both] = self._verdict(part, values, rows[verdict == both], depth + 1)
            return verdict
        if not isinstance(test, ast.Compare):
            raise self._unreadable()
        verdict = np.ones(len(rows), dtype=bool)
        for sign, (left, right) in zip(test.ops, pairwise([test.left, *test.comparators]), strict=True):
            if isinstance(sign, ast.In | ast.NotIn):
                members = right.elts if isinstance(right, ast.Tuple | ast.List | ast.Set) else [right]
                found = [self._compared(operator.eq, left, member, values, rows) for member in members]
                verdict &= np.any(found, axis=0) == isinstance(sign, ast.In)
            elif type(sign) in _COMPARISONS:
                verdict &= self._compared(_COMPARISONS[type(sign)], left, right, values, rows)
            else:
                raise self._unreadable()
        return verdict

    def _label(self, node: ast.expr) -> str | None:
        """Text in quotation marks, or a word that is no column's name."""
        if isinstance(node, ast.Constant) and isinstance(node.value, str | bool):
            return folded(str(node.value))
        return folded(node.id) if isinstance(node, ast.Name) and node.id not in self._spellings else None

    def _place(self, node: ast.Name) -> int:
        if node.id not in self._spellings:
            raise self._unreadable(f"{quoted(node.id)} is not a column. {suggestion(node.id, self._table.names)}")
        return self._table.find(self._spellings[node.id], f"{self._flag} names")

    def _compared(self, sign: Callable[..., Any], left: ast.expr, right: ast.expr, values: Values, rows: Any) -> Any:
        column, other = (left, right) if self._label(right) is not None else (right, left)
        if (
            (label := self._label(other)) is not None
            and sign in (operator.eq, operator.ne)
            and isinstance(column, ast.Name)
        ):
            cells = values(self._place(column), rows, True)
            equal = {cell: folded(str(cell)) == label for cell in set(cells)}
            return np.array([equal[cell] for cell in cells], dtype=bool) == (sign is operator.eq)
        try:
            one, two = (self._evaluate(side, values, rows) for side in (left, right))
        except InputError:
            raise
        except (ValueError, OverflowError):  # an input of words, or a number beyond floats
            raise self._unreadable() from None
        tied = rounding.subtract(one, two).value == 0
        verdict = sign(np.where(tied, two.value, one.value), two.value) & ~np.isnan(one.value) & ~np.isnan(two.value)
        return np.broadcast_to(verdict, len(rows))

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
                isinstance(node, ast.Name) or (isinstance(node, ast.Constant) and type(node.value) in (int, float))
            ):
                raise self._unreadable()
        return nodes[::-1]

    def _evaluate(self, side: ast.expr, values: Values, rows: Any) -> Rounded:
        stack: list[Rounded] = []
        for node in self._in_postfix(side):
            if isinstance(node, ast.BinOp):
                stack[-2:] = [_BINARY[type(node.op)](*stack[-2:])]
            elif isinstance(node, ast.UnaryOp):
                stack[-1] = Rounded(_SIGNS[type(node.op)] * stack[-1].value, stack[-1].error)
            else:
                given = values(self._place(node), rows, False) if isinstance(node, ast.Name) else ast.literal_eval(node)
                stack.append(rounded(np.asarray(given, dtype=np.float64)))
        return stack[0]

    def _too_deep(self, limit: str = f"{_MOST_DEPTH:,} operations") -> InputError:
        return InputError(f"{self._flag} {quoted(self._text)} is nested beyond the limit of {limit}. Simplify it.")

    def _unreadable(self, cause: str = "") -> InputError:
        return InputError(
            f'{self._flag} {quoted(self._text)} cannot be read. {cause}Write comparisons such as "a + 2*b <= 10 and '
            f"rule != 'fifo'\", with + - * / ^, brackets, and, or, not, in, and {listed(self._table.named().values())}."
        )
