"""Several responses, whole curves, and a coarseness, from the command line."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mfgp
from mfgp._roles.responses import grid_in

RATES = np.linspace(1, 3, 9)


def decays(rates, times, factor=1.0):
    return pd.DataFrame({"rate": rates} | {f"t{time:g}": factor * np.exp(-rates * time) for time in times})


def test_outputs_are_separate_responses_and_not_replications(cli):
    pd.DataFrame({"a": RATES, "wait": RATES**2, "cost": -RATES}).to_csv("runs.csv", index=False)
    assert "Took as outputs: 'wait', 'cost'" in cli("fit runs.csv --outputs wait,cost --kernel gaussian -o m").err
    found = cli("predict m -", "a\n2.1\n").table()
    assert_allclose(found[["wait_mean", "cost_mean"]].iloc[0], [4.41, -2.1], atol=0.01)


def test_a_field_from_files_on_different_grids(cli):
    decays(RATES, np.linspace(0, 1, 6)).to_csv("low.csv", index=False)
    decays(RATES[::2], [0.1, 0.5, 0.75], 2).to_csv("high.csv", index=False)
    assert cli("fit low.csv high.csv --outputs 't*' --model field -o m").status == 0
    assert_allclose(mfgp.load("m").grid_, [0.1, 0.5, 0.75])
    found = cli("predict m -", "rate\n2.2\n").table()
    assert_allclose(found[["t0.1_mean", "t0.75_mean"]].iloc[0], 2 * np.exp([-0.22, -1.65]), atol=5e-3)
    assert cli("predict m - --level low", "rate\n2.2\n").table()["at_0.4_mean"][0] == pytest.approx(0.4148, abs=1e-3)
    assert "field" in cli("report m --json").out
    assert '"kind": "field"' in cli("fit low.csv --outputs 't*' --model field --json -o m").out


@pytest.mark.parametrize(
    ("names", "grid"),
    [
        (["y1", "y2", "y10"], [1, 2, 10]),
        (["T (x=-0.5 m)", "T (x=1e-3 m)"], [-0.5, 0.001]),
        (["day-1", "day-2"], [1, 2]),
        (["0.5", "-2"], [0.5, -2]),
        (["u1", "v2"], None),
        (["wait", "cost"], None),
        (["y1", "y01"], None),
    ],
)
def test_the_grid_is_read_from_the_names(names, grid):
    assert np.array_equal(grid_in(names), grid)


def test_a_coarseness_is_fitted_predicted_and_planned(cli):
    x, mesh = np.tile(RATES, 3), np.repeat([0.4, 0.2, 0.1], 9)
    pd.DataFrame({"a": x, "mesh": mesh, "y": np.sin(x) + x * mesh**2}).to_csv("runs.csv", index=False)
    assert "Order of convergence: 2" in cli("fit runs.csv --y y --coarseness mesh -o m").out
    for flag, value in {"": 0, "--coarseness 0.3": 0.3}.items():
        found = cli(f"predict m - {flag}", "a\n2.1\n").table()["mean"][0]
        assert found == pytest.approx(np.sin(2.1) + 2.1 * value**2, abs=2e-3)
    plan = cli("suggest m --budget 20 --coarseness 0.1=1,0.05=8 --like runs.csv").out.splitlines()
    assert plan[0] == "a,mesh,y"
    assert {line.split(",")[1] for line in plan[1:]} <= {"0.1", "0.05"}
    assert "--coarseness must give each value" in cli("suggest m --budget 20").refusal()


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--y t1 --model field", "needs --outputs"),
        ("--outputs 't*' --model field --kernel gaussian", "--kernel cannot be used"),
        ("--outputs 't*' --model ekr", "--outputs cannot be used"),
        ("--outputs t0,nothing", "--outputs names"),
        ("--outputs t0,t1 --x t0", "named by both --outputs and --x"),
    ],
)
def test_what_does_not_go_together_is_refused(cli, flags, cause):
    decays(RATES, [0, 1]).to_csv("runs.csv", index=False)
    assert cause in cli(f"fit runs.csv {flags} -o m").refusal()
