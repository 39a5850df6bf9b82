import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import mfgp
import mfgp.calibration

LONG = "calibrate long.csv real.csv --theta load --y wait --path run"
THETA = np.repeat([1.0, 2.0, 3.0, 4.0], 5)
PATHS = np.random.default_rng(0).normal(THETA[:, None], 1, (20, 20))
REAL = np.random.default_rng(1).normal(2.5, 1, 20)


@pytest.fixture(autouse=True)
def _files(cli):
    rows = [(THETA[row], row % 5, step, value) for (row, step), value in np.ndenumerate(PATHS)]
    long = pd.DataFrame(rows, columns=["load", "run", "t", "wait"])
    long.to_csv("long.csv", index=False)
    long.sort_values(["t", "load", "run"], ascending=[False, True, True]).to_csv("reversed.csv", index=False)
    pd.DataFrame(PATHS).add_prefix("y").assign(load=THETA).to_csv("wide.csv")
    pd.DataFrame({"wait": REAL}).to_csv("real.csv", index=False)


@pytest.fixture
def received(cli, monkeypatch):
    """What a command passes to the library."""

    def stop(theta, paths, real, **options):
        seen.update(theta=theta, paths=paths, real=real, **options)
        raise mfgp.InputError("stopped")

    def run(command, stdin=""):
        assert cli(command, stdin).refusal().endswith("stopped")
        return seen

    seen = {}
    monkeypatch.setattr(mfgp.calibration, "calibrate", stop)
    return run


def test_the_results_are_the_librarys(cli):
    outputs = "--forecast 2 --forecast-output next.tsv --samples-output draws.csv"
    done = cli(f"{LONG} --prior LOAD=normal:2.4,0.4 --interval 0.8 --seed 3 --samples 500 {outputs}")
    expected = mfgp.calibrate(THETA, PATHS, REAL, prior=stats.norm(2.4, 0.4), random_state=3, n_samples=500)
    table = pd.read_csv(io.StringIO(done.out), index_col="parameter")
    np.testing.assert_allclose(table.loc["load"], np.ravel([expected.mean, expected.std, *expected.interval(0.8)]))
    assert table.lower["load"] < REAL.mean() < table.upper["load"]
    np.testing.assert_allclose(pd.read_csv("draws.csv"), expected.samples)
    np.testing.assert_allclose(pd.read_csv("next.tsv", sep="\t").upper, expected.forecast(2).interval(0.8)[1])
    assert "20 paths of 20 values, at 4 design points" in done.err


@pytest.mark.parametrize(
    "command", [LONG, LONG.replace("long", "reversed") + " --time t", "calibrate wide.csv real.csv --theta load --wide"]
)
def test_every_layout_gives_the_same_paths(received, command):
    seen = received(command)
    np.testing.assert_array_equal(seen["theta"]["load"], THETA)
    np.testing.assert_array_equal(seen["paths"], PATHS)
    np.testing.assert_array_equal(seen["real"], [REAL])


def test_several_real_paths_from_standard_input(received):
    text = "run,seen\n" + "".join(f"{'ab'[step % 2]},{step}\n" for step in range(16))
    seen = received(LONG.replace("real.csv", "-") + " --real-y seen --method paper --discrepancy-order 1", text)
    np.testing.assert_array_equal(seen["real"], np.arange(16).reshape(8, 2).T)
    assert (seen["method"], seen["discrepancy_order"]) == ("paper", 1)


@pytest.mark.parametrize(("form", "mean"), [("lognormal:1,2", np.exp(3)), ("gamma:2,3", 6), ("beta:1,3", 0.25)])
def test_priors_have_their_textbook_means(received, form, mean):
    assert received(f"{LONG} --prior load={form}")["prior"]["load"].mean() == pytest.approx(mean)


def test_joined_replications_are_doubted(cli, received):
    assert "Was it meant for --path?" in cli(LONG.removesuffix(" --path run")).err


@pytest.mark.parametrize(
    ("command", "message"),
    [
        (LONG.replace("load", "lod"), "Did you mean 'load'?"),
        (LONG.replace("--path run", "--time t"), "line 22, column 't': line 2 has the same time"),
        (LONG.replace("--path run", "--path t"), "the path that starts on line 2 has 5 values"),
        (f"{LONG} --time wait", "named by both --y and --time"),
        (f"{LONG} --prior rate=beta:1,2", "--prior names 'rate'"),
        (f"{LONG} --prior load=normal:1,0", "SD above 0"),
        (f"{LONG} --prior load=1,2", "load=uniform:0.2,0.9"),
        (f"{LONG} --forecast 3", "go together"),
        (f"{LONG} --samples-output -", "both write to standard output"),
        (f"{LONG} --samples-output real.csv", "--samples-output real.csv is also an input"),
        (f"{LONG} --discrepancy-order 1", "needs --method paper"),
        ("calibrate - - --theta load --wide", "Only one"),
        ("calibrate wide.csv long.csv --theta load --wide", "--real-y"),
    ],
)
def test_bad_input_is_one_message(cli, command, message):
    assert message in cli(command).refusal()


def test_a_gap_in_a_wide_path_and_a_real_table_without_a_header_are_refused(cli):
    Path("gap.csv").write_text("load,a,b,c\n1,2,,4\n")
    assert "line 2, column 'b'" in cli("calibrate gap.csv real.csv --theta load --wide").refusal()
    np.savetxt("real.csv", REAL)
    assert "real.csv" in cli(LONG).refusal()


@pytest.mark.parametrize(
    ("text", "message"), [("t\n" + "1\n" * 20, "--real-y"), ("wait\n1\n\n" + "2\n" * 20, "line 3")]
)
def test_a_lone_real_column_must_be_the_output_and_have_no_gap(cli, text, message):
    assert message in cli(LONG.replace("real.csv", "-"), text).refusal()
