from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import mfgp
from mfgp._cli.tools import variance, variance_runs
from mfgp.steady_state import summarize_runs
from mfgp.steady_state._estimators import ESTIMATORS

X = np.array([3.0, 1.0, 2.0, 5.0, 1.0, 4.0])
SERIES = np.sin(X)[:, None] + np.random.default_rng(0).normal(size=(6, 200))
KINDS = ["low"] * 4 + ["high"] * 2
LONG = pd.DataFrame(
    {"x": X.repeat(200), "kind": np.repeat(KINDS, 200), "t": np.tile(np.arange(200), 6), "wait": SERIES.ravel()}
)


def text(frame):
    return frame.to_csv(index=False)


def assert_summarizes(table, runs, y="wait", **options):
    expected = summarize_runs(runs, **options)
    np.testing.assert_array_equal(table[y], expected.y)
    np.testing.assert_array_equal(table["noise_var"], expected.noise_var)


def test_the_methods_are_the_librarys():
    assert tuple(ESTIMATORS) == variance.METHODS


def test_fit_reads_the_result(cli, monkeypatch):
    monkeypatch.setattr(variance_runs, "_BLOCK_ROWS", 70)
    frame = LONG.assign(batch=np.repeat(np.arange(6) + 0.5, 200))
    frame.loc[500, "kind"] = "LOW"
    result = cli("variance - --y wait --level kind --run batch -o means.csv", text(frame))
    assert "taken for a clock" in result.err
    assert "warning" not in result.err
    table = pd.read_csv("means.csv", converters={"wait": float, "noise_var": float})
    assert list(table) == ["x", "kind", "wait", "noise_var"]
    assert (table["x"].tolist(), table["kind"].tolist()) == (X.tolist(), KINDS)
    assert_summarizes(table, SERIES)
    fit = "fit means.csv --y wait --level kind --noise-var noise_var --kernel gaussian --transform none -o m.mfgp"
    assert cli(fit).status == 0
    assert list(mfgp.load("m.mfgp").feature_names_in_) == ["x"]


@pytest.mark.parametrize("header", ["", "\n", "y\n", "# y\n"])
@pytest.mark.parametrize("mark", [".", ","])
def test_a_plain_series(cli, header, mark):
    body = "".join(f"{value}\n" for value in SERIES[3].tolist()).replace(".", mark)
    table = cli("variance - --warmup 0" + " --decimal comma" * (mark == ","), header + body).table()
    assert_summarizes(table, SERIES[3:4], "y", warmup=0)


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        ("--method ocvm --batches 8 --warmup 7", {"method": "ocvm", "n_batches": 8, "warmup": 7}),
        ("--method nbm --batch-size 9", {"method": "nbm", "batch_size": 9}),
    ],
)
def test_runs_that_take_turns(cli, flags, options):
    frame = LONG[:800].sort_values("t", kind="stable")
    assert_summarizes(cli(f"variance - --y wait --x x {flags}", text(frame)).table(), SERIES[:4], **options)
    assert "--x" in cli("variance - --y wait", text(frame.sort_values(["t", "x"]))).refusal()


def test_details_and_labels(cli):
    frame = LONG[:400].assign(x=1, kind=-1, rep=np.repeat(["=a", "b"], 200))
    header, first, second = cli("variance - --y wait --level kind --run rep --details", text(frame)).out.splitlines()
    assert header == "x,kind,rep,wait,noise_var,n_observations,warmup,batch_size,too_short"
    expected = summarize_runs(SERIES[:2])
    assert first.startswith("1.0,-1,'=a,")
    assert second.endswith(f",{expected.n_observations[1]},{expected.warmup[1]},{expected.batch_size[1]},False")


def test_other_outputs_are_not_taken_for_inputs(cli):
    frame = text(pd.DataFrame({"wait": SERIES[0], "length": SERIES[1].round()}))
    assert "'length' changes too often" in cli("variance - --y wait", frame).refusal()
    assert_summarizes(cli("variance - --y wait --no-inputs", frame).table(), SERIES[:1])


def test_runs_are_not_joined_silently(cli):
    assert "resumes at line 802" in cli("variance - --y wait", text(LONG)).refusal()
    warnings = cli("variance - --y wait --x x", text(LONG)).err
    assert "tell them apart with --run" in warnings
    assert "'kind' changes now and then" in warnings


def test_short_runs_are_named_by_line(cli):
    frame = pd.DataFrame({"x": np.arange(7).repeat(40), "y": np.tile(np.arange(40), 7)})
    result = cli("variance - --y y", text(frame))
    assert len(result.table()) == 7
    assert "The run from line 42 of standard input (x = 1.0) has not settled" in result.err
    assert "7 of 7 runs" in result.err


@pytest.mark.parametrize(
    ("flags", "content", "message"),
    [
        ("", "a,b\n1,2\n", "with --y"),
        ("", "1\n2\nx\n", "line 3"),
        ("", "1\n", "has 1 observation,"),
        ("", "", "is empty"),
        ("--y b", "a,b\n1,2\n1,\n", "line 3, column 'b'"),
        ("--y b --run a", "a,b\n1,2\n,3\n", "Give every row a run"),
        ("--y b --x b", "a,b\n1,2\n", "both --y and --x"),
        ("--y b", "noise_var,b\n1,2\n", "Rename it"),
        ("--y b", "a,b\n" + "".join(f"{row // 5},{row}\n" for row in range(50)), "changes too often"),
        ("--batch-size 30", "y\n" + "1\n" * 40, "smaller batches"),
        ("--batch-size 1 --method oa", "y\n1\n", "--batch-size of 2"),
        ("--batch-size 3 --batches 3", "y\n1\n", "not allowed with"),
        ("--warmup -1", "y\n1\n", "expected mser"),
        ("-o in.csv", "y\n1\n", "also an input"),
    ],
)
def test_refusals(cli, flags, content, message):
    Path("in.csv").write_text(content)
    assert message in cli(f"variance in.csv {flags}").refusal()
    assert Path("in.csv").read_text() == content


def test_a_tsv_file_gets_tabs(cli):
    assert cli("variance - -o means.tsv", "y\n" + "2\n" * 40).status == 0
    assert Path("means.tsv").read_text().splitlines() == ["y\tnoise_var", "2.0\t0.0"]
