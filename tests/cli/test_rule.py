"""--constraint, against exact arithmetic."""

import random
from fractions import Fraction
from itertools import product

import numpy as np
import pytest

from mfgp import InputError
from mfgp._data.constraints import read_constraint

GRID = list(product(range(4), repeat=2))


def holds(rule, points=GRID):
    return read_constraint(rule, ["a", "b"])[0](np.array(points, dtype=float)).tolist()


def expression(rng, depth):
    """Its text, and its exact value at each point of the grid."""
    if not depth:
        text = rng.choice(["a", "b", "a", "b", "0.1", "0.2", "0.3", "0.7", "3"])
        return text, np.array([Fraction({"a": a, "b": b}.get(text, text)) for a, b in GRID])
    (left, x), (right, y) = expression(rng, depth - 1), expression(rng, rng.randrange(depth))
    forms = {f"({left} + {right})": x + y, f"({left} - {right})": x - y, f"{left}*{right}": x * y}
    return rng.choice([*forms.items(), (f"(-({left})^2)", -(x**2)), (f"({left}/0.4)", x / Fraction("0.4"))])


@pytest.mark.parametrize("seed", range(4))
def test_random_rules_agree_with_fractions_on_their_boundaries(seed):
    rng = random.Random(seed)
    signs = {"<": np.less, "<=": np.less_equal, "==": np.equal, "!=": np.not_equal, ">=": np.greater_equal}
    for _ in range(40):
        text, values = expression(rng, 3)
        edge = rng.choice(values.tolist())
        for sign, compare in signs.items():
            assert holds(f"{text} {sign} {float(edge)!r}") == compare(values, edge).tolist(), (text, sign, edge)


def test_random_text_is_read_or_refused_in_one_short_line():
    rng, refusals = random.Random(0), []
    tokens = [*"ab()+-*/^<>=,[]\n\0é", "<=", "1", "0.5", "1e999", "9" * 400, "_0", "in", "not", "True", "(" * 300]
    for _ in range(1500):
        left, right = (" ".join(rng.choices(tokens, k=rng.randint(1, 3))) for _ in range(2))
        try:
            assert len(holds(f"{left} < {right}")) == len(GRID)
        except InputError as error:
            refusals.append(str(error))
    assert 0 < len(refusals) < 1500
    assert all(len(message) < 300 and "\n" not in message for message in refusals)


def test_real_differences_are_not_taken_for_rounding():
    assert holds("a + b <= 1e15", [(1e15, 0), (1e15, 1)]) == [True, False]
    assert holds("a <= 1e-20", [(1e-20, 0), (1.000001e-20, 0)]) == [True, False]
    assert holds("1/a > 5", [(0, 0), (1, 0)]) == [True, False]
    assert holds("(0.3 - 0.1*a)^0.5 >= 0", [(3, 0), (4, 0)]) == [True, False]


@pytest.mark.parametrize(("sign", "count"), [("<=", 10), ("<", 6), ("==", 4)])
def test_a_boundary_keeps_its_points(cli, sign, count):
    flags = f"--bounds a=0:3 --bounds b=0:3 --integer a,b --constraint '0.1*a+0.1*b {sign} 0.3'"
    assert f"only {count} distinct" in cli(f"design --sites 11 {flags}").refusal()


@pytest.mark.parametrize(
    ("side", "limit"),
    [
        ("(" * 5000 + "a" + ")" * 5000, "200 brackets"),
        ("-" * 10_000 + "a", "1,000 operations"),
        ("-" * 1001 + "a", "1,000 operations"),
        ("a+" * 10_000 + "a", "1,000 operations"),
        ("a^" * 10_000 + "a", "1,000 operations"),
    ],
    ids=["brackets", "signs", "just over", "sum", "powers"],
)
def test_a_rule_that_is_too_deep_names_the_limit(cli, side, limit):
    message = cli(f"design --sites 3 --bounds a=0:1 --constraint '0 < {side}'").refusal()
    assert limit in message
    assert len(message) < 200


def test_rules_at_the_limits_are_read():
    for side in ("(" * 200 + "a" + ")" * 200, "-" * 1000 + "a", "a" + "+0" * 1000):
        assert holds(f"{side} < 2") == [a < 2 for a, _ in GRID]
    with pytest.raises(InputError, match="cannot be read"):
        holds("_0 < 2")


@pytest.mark.parametrize("side", ["abs(a)", "max(a, b)", "c % 2", "c[0]"])
def test_unsupported_syntax_is_not_blamed_on_a_missing_column(side):
    with pytest.raises(InputError, match=r"cannot be read\. Write comparisons"):
        holds(f"{side} < 2")
