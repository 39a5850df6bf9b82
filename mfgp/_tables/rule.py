"""Evaluate the expressions of --constraint and --where. They are interpreted, and never run as Python code."""

import ast
import operator
import re
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from mfgp._base.errors import InputError
from mfgp._tables import rounding
from mfgp._tables.cells import folded, listed, quoted
from mfgp._tables.header import Header, short_forms, suggestion
from mfgp._tables.rounding import Rounded, rounded
from mfgp._tables.rows import Rows

# Called as values(column, rows, as_labels), it gives a column's labels or numbers at those rows.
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
        # A column's name may hold spaces or signs, so each is replaced by an identifier that the text does not use.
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
        self.holds(lambda *_: np.empty(0), np.arange(0))  # on no rows, to report a faulty rule before any work

    def _swapped(self, token: re.Match[str]) -> str:
        if name := token["name"] or token["ticked"]:
            self._spellings[stand_in := f"{self._prefix}{len(self._spellings)}"] = name
            return stand_in
        return {"=": "==", "^": "**"}.get(token[0]) or (repr(token[0][1:-1]) if token[0][0] in "\"'" else token[0])

    def holds(self, values: Values, rows: Any) -> Any:
        """Tell whether the rule holds at each of these rows. An empty cell, or NaN, fails every comparison."""
        with np.errstate(all="ignore"):
            return self._verdict(self._test, values, rows, 0)

    def _verdict(self, test: ast.expr, values: Values, rows: Any, depth: int) -> Any:
        if depth > _MOST_LOGIC:
            raise self._too_deep(f"{_MOST_LOGIC} levels of and, or and not")
        if isinstance(test, ast.UnaryOp) and isinstance(test.op, ast.Not):
            return ~self._verdict(test.operand, values, rows, depth + 1)
        if isinstance(test, ast.BoolOp):
            # Each part sees only the undecided rows, so an earlier part can guard a later one against bad cells.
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
        """Return a node's text if it is quoted or is a word that names no column, and otherwise None."""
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

    def _evaluate(self, side: ast.expr, values: Values, rows: Any) -> Rounded:
        """Compute one side of a comparison. It uses a list, since a long sum would pass Python's recursion limit."""
        nodes = [(side, 0)]
        for node, depth in nodes:  # the list grows, and each operand comes after its operator
            if depth > _MOST_DEPTH:
                raise self._too_deep()
            if not _is_arithmetic(node):
                raise self._unreadable()
            nodes.extend((child, depth + 1) for child in ast.iter_child_nodes(node) if isinstance(child, ast.expr))
        done: dict[ast.expr, Rounded] = {}
        for node, _ in reversed(nodes):
            if isinstance(node, ast.BinOp):
                done[node] = _BINARY[type(node.op)](done.pop(node.left), done.pop(node.right))
            elif isinstance(node, ast.UnaryOp):
                value, error = done.pop(node.operand)
                done[node] = Rounded(_SIGNS[type(node.op)] * value, error)
            else:
                given = values(self._place(node), rows, False) if isinstance(node, ast.Name) else ast.literal_eval(node)
                done[node] = rounded(np.asarray(given, dtype=np.float64))
        return done[side]

    def _too_deep(self, limit: str = f"{_MOST_DEPTH:,} operations") -> InputError:
        return InputError(f"{self._flag} {quoted(self._text)} is nested beyond the limit of {limit}. Simplify it.")

    def _unreadable(self, cause: str = "") -> InputError:
        return InputError(
            f'{self._flag} {quoted(self._text)} cannot be read. {cause}Write comparisons such as "a + 2*b <= 10 and '
            f"rule != 'fifo'\", with + - * / ^, brackets, and, or, not, in, and {listed(self._table.named().values())}."
        )


def _is_arithmetic(node: ast.expr) -> bool:
    """Tell whether a node is a name, a number or one of the allowed operators."""
    if isinstance(node, ast.BinOp | ast.UnaryOp):
        return type(node.op) in (*_BINARY, *_SIGNS)
    return isinstance(node, ast.Name) or (isinstance(node, ast.Constant) and type(node.value) in (int, float))


def all_hold(rules: Sequence[Rule], values: Values, count: int) -> Any:
    """Tell whether every rule holds at each of `count` rows. A rule sees only the rows that passed those before it."""
    verdict = np.ones(count, dtype=bool)
    for rule in rules:
        verdict[verdict] = rule.holds(values, np.flatnonzero(verdict))
    return verdict


def passing_rows(rules: Sequence[Rule], rows: Rows) -> Any:
    """Tell which rows of a table pass every rule."""

    def values(column: int, places: Any, as_labels: bool) -> Any:
        some = rows.where(np.isin(np.arange(len(rows)), places).tolist())
        return some.texts(column) if as_labels else some.numbers(column, empty_is_nan=True)

    return all_hold(rules, values, len(rows))


def filter_of(where: Sequence[str] | None, table: Header) -> tuple[str, Callable[[Rows], Any]] | None:
    """Parse the rules of --where into a table's `filter`."""
    return ("--where", partial(passing_rows, [Rule(text, table, "--where") for text in where])) if where else None
