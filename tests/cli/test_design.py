import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest


def test_the_design_of_the_thesis(cli):
    result = cli("design --sites 25,4 --runs 10,4 --bounds rate=1.1:2 --method maximin --levels low,high --y wait")
    table = pd.read_csv(io.StringIO(result.out))
    assert list(table.columns) == ["rate", "level", "wait"]
    assert table.wait.isna().all()
    for level, sites, runs in (("low", 25, 10), ("high", 4, 4)):
        np.testing.assert_allclose(table.rate[table.level == level], np.repeat(np.linspace(1.1, 2, sites), runs))


def test_constraints_on_whole_inputs_with_awkward_names(cli):
    flags = "--bounds 'a b=-2:4' --bounds y=0:4 --integer 'a b,y' --constraint '0 <= a b < y^2/2' --constraint 'y != 4'"
    lines = cli(f"design --sites 8 {flags}").out.splitlines()
    assert lines[0] == "a b,y,y_"
    assert set(lines[1:]) == {f"{a},{y}," for a in range(5) for y in range(4) if a < y**2 / 2}


def test_candidates_bring_their_trend_and_categories(cli):
    rows = "".join(f"{x};{rule};{x * x},5\n" for x in range(9) for rule in ("fifo", "lifo"))
    assert cli("design --sites 4 --candidates - --x x,rule --trend q -o d.tsv", "x;rule;q\n" + rows).status == 0
    lines = Path("d.tsv").read_text().splitlines()
    assert lines == ["x\trule\tq\ty", "0\tfifo\t0.5\t", "0\tlifo\t0.5\t", "8\tfifo\t64.5\t", "8\tlifo\t64.5\t"]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--sites 3", "--bounds"),
        ("--sites 3 --bounds a=1", "NAME=LOW:HIGH"),
        ("--sites 3 --bounds a=2:1", "the lower first"),
        ("--sites 3 --bounds a=0:1 --bounds a=0:2", "twice"),
        ("--sites 3,5 --bounds a=0:1", "cheapest level first"),
        ("--sites 3 --runs 1,2 --bounds a=0:1", "--runs"),
        ("--sites 3,2 --levels a --bounds a=0:1", "--levels"),
        ("--sites 3 --bounds a=0:1 --y a", "two columns named 'a'"),
        ("--sites 3 --bounds a=0:5 --integer a --constraint 'a > 7'", "feasible set is empty"),
        ("--sites 3 --bounds a=0:1 --constraint 'b > 0'", "cannot be read"),
        ("--sites 3 --bounds a=0:1 --constraint 'abs(a) > 0'", "cannot be read"),
        ("--sites 3 --bounds a=0:1 --constraint 'a <> 1'", "cannot be read"),
        ("--sites 3 --bounds a=0:1 --runs 99999999", "rows"),
    ],
)
def test_bad_flags(cli, flags, message):
    assert message in cli(f"design {flags}").refusal()


def test_inputs_on_a_log_scale(cli):
    table = pd.read_csv(io.StringIO(cli("design --sites 4 --bounds rate=0.01:10 --log rate --method maximin").out))
    np.testing.assert_allclose(table.rate, [0.01, 0.1, 1, 10])
    assert "log needs positive inputs, but 'a'" in cli("design --sites 4 --bounds a=0:1 --log a").refusal()
