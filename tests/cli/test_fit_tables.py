"""Each layout of the same runs gives the model of the clean file."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mfgp
from mfgp._estimators.base import view_of

QUICK = "--kernel matern52 --transform none --starts 1 --noise sample -o m.mfgp"

pytestmark = pytest.mark.filterwarnings("ignore::mfgp.FitWarning")


@pytest.fixture(scope="module")
def long():
    """Two levels, with from three to five runs at a site."""
    sites = [("low", x) for x in np.linspace(0.1, 0.9, 7).round(2)] + [("high", x) for x in (0.15, 0.4, 0.6, 0.85)]
    frame = pd.DataFrame(
        [(*site, rep + 1) for i, site in enumerate(sites) for rep in range(3 + i % 3)], columns=["kind", "x", "rep"]
    )
    noise = np.random.default_rng(0).normal(0, 0.1, len(frame))
    return frame.assign(y=(3 + np.sin(6 * frame["x"]) + (frame["kind"] == "high") * frame["x"] + noise).round(4))


def fitted(long, **more):
    model = mfgp.Kriging(kernel="matern52", transform="none", n_starts=1, noise="sample")
    return model.fit(long[["x"]], long["y"], long["kind"], **more)


@pytest.fixture(scope="module")
def clean(long):
    return fitted(long)


def assert_same_model(result, expected):
    assert result.status == 0, result.err
    for include_noise in (False, True):
        one, other = (
            model.posterior([0.2, 0.5, 0.7], include_noise=include_noise) for model in (mfgp.load("m.mfgp"), expected)
        )
        assert_allclose([one.mean, one.std], [other.mean, other.std], rtol=1e-6)


def test_a_workbook_and_a_parquet_file(cli, long, clean):
    pytest.importorskip("openpyxl")
    pytest.importorskip("pyarrow")
    with pd.ExcelWriter("runs.xlsx") as book:
        long.head(3).to_excel(book, sheet_name="Pilot")
        long.to_excel(book, sheet_name="Study", startrow=2)
    long.to_parquet("runs.parquet")
    for source in ("runs.xlsx --sheet study", "runs.parquet"):
        assert_same_model(cli(f"fit {source} --y y --level kind {QUICK}"), clean)
        assert_allclose(cli(f"predict m.mfgp {source}").table()["mean"], clean.predict(long[["x"]]))


def wide(long):
    return long.pivot_table("y", ["kind", "x"], "rep").add_prefix("wait_rep").to_csv()


@pytest.mark.parametrize("y", ["wait_rep", "'wait*'", ",".join(f"wait_rep{rep}" for rep in range(1, 6))])
def test_replications_across_columns(cli, long, clean, y):
    result = cli(f"fit - --y {y} --level kind {QUICK}", wide(long))
    assert_same_model(result, clean)
    assert "as replications: 43 runs, skipping 12 empty cells" in result.err
    assert view_of(mfgp.load("m.mfgp")).schema.column_names["y"] == "wait"


def test_columns_may_be_shared_streams(cli, long):
    long = long.assign(y=long["y"] + 0.3 * np.sin(9 * long["rep"]))
    result = cli(f"fit - --y wait_rep --level kind --shared-streams {QUICK}", wide(long))
    assert_same_model(result, fitted(long, replicate=long["rep"]))


@pytest.mark.parametrize("flag", ["--noise-sd std", "--noise-se sem", "--noise-var of_mean"])
def test_means_with_a_spread_and_a_count(cli, long, clean, flag):
    means = (
        long.groupby(["kind", "x"])["y"].agg(["mean", "std", "sem", "count"]).assign(of_mean=lambda f: f["sem"] ** 2)
    )
    assert_same_model(cli(f"fit - --y mean --x x --level kind --count count {flag} {QUICK}", means.to_csv()), clean)


def test_a_standard_error_alone_is_a_known_noise(cli, long):
    means = long.groupby(["kind", "x"], as_index=False).agg(y=("y", "mean"), se=("y", "sem"))
    result = cli(f"fit - --y y --level kind --noise-se se {QUICK}", means.to_csv())
    assert_same_model(result, fitted(means, noise_var=means["se"] ** 2))


def test_means_with_a_count_are_held_as_they_were_given(cli):
    assert cli(f"fit - --y y --noise-sd s --count n {QUICK}", "x,y,s,n\n.1,1,2,9\n.5,2,1,4\n.9,3,,1\n").status == 0
    held = view_of(mfgp.load("m.mfgp")).observations
    assert_allclose([held.y, held.count, held.run_variance], [[1, 2, 3], [9, 4, 1], [4, 1, np.nan]])


@pytest.mark.parametrize(
    ("files", "flags", "levels"),
    [
        ({"runs_high.csv": "high", "runs_low.csv": "low"}, "", ["low", "high"]),
        ({"short.csv": "low", "long.csv": "high"}, "", ["short", "long"]),
        ({"long.csv": "high", "short.csv": "low"}, "--levels short,long", ["short", "long"]),
        ({"a.csv": "low", "b.csv": "high"}, "--levels dft,ccsd", ["dft", "ccsd"]),
        ({"b.csv": "high", "a.csv": "low"}, "--level kind", ["low", "high"]),
    ],
)
def test_one_file_for_each_level(cli, long, clean, files, flags, levels):
    for name, kind in files.items():
        part = long[long["kind"] == kind]
        if kind == "low":
            part.to_csv(name, index=False)
        else:
            part.iloc[:, ::-1].rename(columns={"x": "X"}).to_csv(name, sep=";", decimal=",")
    assert_same_model(cli(f"fit {' '.join(files)} --y y {flags} {QUICK}"), clean)
    assert mfgp.load("m.mfgp").levels_ == levels


def test_files_that_differ(cli):
    Path("sim.csv").write_text("x,z,y,v\n.1,7,1,.1\n.5,8,2,.1\n.9,7,4,-1\n")
    Path("real.csv").write_text("x,y\n.2,1\n.7,3\n")
    command = f"fit sim.csv real.csv --y y --noise-var v {QUICK}"
    assert "real.csv has no column 'z', as another file has" in cli(command).refusal()
    result = cli(f"{command} --x x")
    assert "real.csv has no column 'v', so it was taken as empty" in result.err
    assert "at line 4 of sim.csv" in result.refusal()
    assert "given twice" in cli(f"fit sim.csv ./sim.csv --y y {QUICK}").refusal()


@pytest.fixture
def ruled():
    x, rule = np.tile(np.linspace(0.1, 0.9, 6), 2), np.repeat(["=fifo", "last in"], 6)
    return pd.DataFrame({"x": x, "rule": rule, "y": np.sin(4 * x) + x * (rule == "last in"), "v": 1e-3})


def test_text_inputs_are_categories_in_fit_and_predict(cli, ruled):
    expected = mfgp.Kriging(kernel="matern52", transform="none", n_starts=1)
    expected.fit(ruled[["x", "rule"]], ruled["y"], noise_var=ruled["v"])
    messy = ruled.assign(rule=[*ruled["rule"][:-1], " Last  IN "])
    assert "Took column 'rule' as an input" in cli(f"fit - --y y --noise-var v {QUICK}", messy.to_csv()).err
    points = "rule,x\nLAST IN,-0.1\n=FIFO,0.3\n"
    result = cli("predict m.mfgp -", points)
    assert [line.split(",")[:2] for line in result.out.splitlines()[1:]] == [["-0.1", "last in"], ["0.3", "'=fifo"]]
    means = [float(line.split(",")[2]) for line in result.out.splitlines()[1:]]
    assert_allclose(means, expected.predict(pd.DataFrame({"x": [-0.1, 0.3], "rule": ["last in", "=fifo"]})))
    assert cli("predict m.mfgp -", result.out).out == result.out
    message = cli("predict m.mfgp -", points + "lastin,1\n").refusal()
    assert "line 4, column 'rule': 'lastin' is a category that the fit did not see. Did you mean 'last in'?" in message


def test_a_label_that_is_nearly_another_is_questioned(cli, ruled):
    slipped = ruled.assign(rule=[*ruled["rule"][:-1], "last inn"]).to_csv()
    warning = "'last inn' of 'rule' is in one row only. Did you mean 'last in'?"
    assert warning in cli(f"fit - --y y --x x,rule --noise-var v {QUICK}", slipped).err


def test_numbers_may_be_declared_categories(cli, ruled):
    coded = ruled.assign(rule=np.repeat([3.0, 10.0], 6)).to_csv()
    assert cli(f"fit - --y y --noise-var v --categorical rule {QUICK}", coded).status == 0
    assert view_of(mfgp.load("m.mfgp")).schema.categories == ((), ("10", "3"))
    assert cli("predict m.mfgp -", coded).table()["rule"].tolist() == [3] * 6 + [10] * 6


@pytest.mark.parametrize(
    ("name", "cells", "warned"),
    [
        ("comment", ["slow", "fine", "3"] * 4, False),
        ("what", [f"trial {letter}" for letter in "abcdefghijkl"], False),
        ("what", ["Rep 1", "Rep 2", "Rep 3"] * 4, False),
        ("what", list("abcdef") * 2, False),
        ("what", ["2024-05-01", "2024-05-02", "2024-05-03"] * 4, False),
        ("what", ["check this", *[""] * 11], True),
        ("status", ["ok", "ok", "ok", "slow"] * 3, True),
    ],
)
def test_text_that_describes_the_runs_is_left_out_aloud(cli, ruled, name, cells, warned):
    result = cli(f"fit - --y y --noise-var v {QUICK}", ruled.assign(**{name: cells}).to_csv())
    assert "Inputs: x, rule" in result.out
    (line,) = [line for line in result.err.splitlines() if f"Left out column '{name}'" in line]
    assert line.startswith("mfgp: warning") == warned


SUMMARY, FACTOR = "x,y,s,n\n.1,1,1,3\n.5,2,{}\n", "x,k,y\n.1,a,1\n.1,b,2\n.5,a,3\n.5,b,4\n.7,a,3\n.7,b,4\n.9,{},5\n"


@pytest.mark.parametrize(
    ("table", "flags", "message"),
    [
        (SUMMARY.format("1,3"), "--y y --noise-sd s", "Name that column with --count"),
        (SUMMARY.format("1,3"), "--y y --count n", "--count needs the runs' spread"),
        (SUMMARY.format("1,3"), "--y y --noise-se s --noise-var s", "not allowed with"),
        (SUMMARY.format("-1,3"), "--y y --noise-se s", "line 3, column 's': it is negative"),
        (SUMMARY.format("1,2.5"), "--y y --noise-sd s --count n", "line 3, column 'n': a count must be a whole"),
        (SUMMARY.format(",3"), "--y y --noise-sd s --count n", "line 3, column 's': the cell is empty"),
        ("x,rep1,rep2\n.1,1,2\n.5,2,3\n", "--y rep1", "'rep2' seems to hold a replication.*--y 'rep'"),
        ("x,rep1,rep2\n.1,1,2\n.5,2,n/a\n", "--y rep", "line 3, column 'rep2': 'n/a' is not a number"),
        ("x,rep1,rep2\n.1,1,2\n.5,2,3\n", "--y rep --replicate x", "--shared-streams"),
        (FACTOR.format(""), "--y y", "line 8, column 'k': the cell is empty"),
        (FACTOR.format("#N/A"), "--y y", "line 8, column 'k': '#N/A' is a spreadsheet's error"),
        (FACTOR.format("NA"), "--y y", "line 8, column 'k': 'NA' seems to be a missing value"),
        ("x,y\n5%,1\n10%,2\n5%,3\n10%,4\n", "--y y", "line 2, column 'x': '5%' is not a number"),
        ("x,y\n1,1\nmany,2\n", "--y y --x x", "line 3, column 'x'.*--categorical"),
    ],
)
def test_refusals(cli, table, flags, message):
    assert pd.Series(cli(f"fit - {flags} {QUICK}", table).refusal()).str.contains(message).all()


@pytest.mark.parametrize("flags", [f"--level kind --coefficients constant {QUICK}", "--x x --model ekr -o m.mfgp"])
def test_json_stands_alone_on_standard_output(cli, long, flags):
    result = cli(f"fit - --y y --json {flags}", "Study 4\n" + long.to_csv(index=False))
    facts = json.loads(result.out, parse_constant=pytest.fail)
    assert (facts["inputs"][0]["name"], facts["responses"][0]["rows"]) == ("x", len(long))
    assert facts["reading"]["notes"][0] == "Took line 2 of standard input as the header."


@pytest.mark.parametrize("points", ["x\n.2\n\n.5\n", 'x\n.2\n""\n', "x,\n.2,\n,\n.5,\n"])
def test_an_empty_cell_in_one_column_of_points_is_an_error(cli, clean, points):
    clean.save("m.mfgp")
    assert "line 3, column 'x': the cell is empty" in cli("predict m.mfgp -", points).refusal()


def test_empty_rows_that_shift_the_output_are_counted(cli, clean):
    clean.save("m.mfgp")
    assert cli("predict m.mfgp -", "x\n.2\n.5\n\n\n").err == ""
    assert "Skipped 1 empty row" in cli("predict m.mfgp -", "x,z\n.2,1\n,\n.5,1\n").err
