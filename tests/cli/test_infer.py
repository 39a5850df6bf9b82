"""`mfgp infer`, and `mfgp propagate` on its draws."""

import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import mfgp
from tests.support.cooling import TIMES, emulator, measure, temperature

INFER = "infer m.mfgp measured.csv --samples 400"
GIVEN = "--input start=70 --input rate=0.35"


@pytest.fixture(autouse=True)
def _files(cli):
    emulator().save("m.mfgp")
    pd.DataFrame({"Time": TIMES, "temperature": measure(), "sd": 0.5}).to_csv("measured.csv", index=False)


def table(result):
    assert result.status == 0, result.err
    return pd.read_csv(io.StringIO(result.out), index_col=0)


def test_infer_gives_what_the_library_does_and_propagate_takes_its_draws(cli):
    files = "--samples-output draws.csv --save fit.mfgp --plot pairs.png --predict - --predict-output real.csv"
    result = cli(f"{INFER} --noise-sd sd --no-discrepancy --prior rate=normal:0.3,0.1 {files}", "time\n1\n2\n")
    prior = {"rate": stats.norm(0.3, 0.1)}
    fit = mfgp.calibration.infer(emulator(), measure(), {"time": TIMES}, 0.25, prior, False, n_samples=400)
    assert_allclose(table(result)["mean"], fit.mean, rtol=1e-3)
    assert "Inferring start, rate from 10 rows. Known: time." in result.err
    assert_allclose(mfgp.load("fit.mfgp").samples, mfgp.read_table("draws.csv"))
    assert_allclose(mfgp.read_table("real.csv")["mean"], temperature(np.array([1, 2])), atol=0.7)
    assert Path("pairs.png").read_bytes().startswith(b"\x89PNG")
    assert "holds the result of a calibration" in cli("predict fit.mfgp measured.csv").refusal()

    found = table(cli("propagate m.mfgp --draws draws.csv --input time=2 --above 55 --samples 4096"))
    direct = temperature(2, *mfgp.read_table("draws.csv").to_numpy().T)
    assert found.loc["mean", "value"] == pytest.approx(direct.mean(), abs=0.02)
    assert found.loc["chance above 55", "lower"] < np.mean(direct > 55) < found.loc["chance above 55", "upper"]
    assert mfgp.diagnostics.propagate(emulator(), fit, at={"time": 2}, n=4096).mean == pytest.approx(
        direct.mean(), abs=0.05
    )


def test_a_column_that_is_not_used_is_named(cli):
    assert "Left out 'sd'" in cli(f"{INFER} --noise-var 0.25 --no-discrepancy").err


def test_propagate_a_distribution(cli):
    limit = temperature(stats.norm(5, 1).ppf(0.9))
    found = table(
        cli(f"propagate m.mfgp --input time=normal:5,1 {GIVEN} --below {limit} --quantile 0.5 --samples 8192")
    )
    assert_allclose(found["value"].iloc[2:], [temperature(5), 0.1], rtol=0.02)


@pytest.mark.parametrize(
    ("command", "words"),
    [
        (f"{INFER} --y nothing", "nothing"),
        (f"{INFER} --y time", "no column of its own"),
        (f"{INFER} --y sd,temperature", "a column for each"),
        (f"{INFER} --noise-var=-1", "0 or more"),
        (f"{INFER} --noise-sd 1,2", "2 entries"),
        (f"{INFER} --prior time=uniform:0,1", "the parameters are"),
        (f"{INFER} --predict measured.csv", "go together"),
        (f"{INFER} --save m.mfgp", "also an input"),
        (f"{INFER} --plot p.txt", "must end in"),
        (f"{INFER} -o a.csv --samples-output a.csv", "both write"),
        (f"propagate m.mfgp {GIVEN}", "Nothing is given for 'time'"),
        (f"propagate m.mfgp {GIVEN} --input time=soon", "expected a number"),
        (f"propagate m.mfgp {GIVEN} --input time=normal:1,0", "SD above 0"),
        (f"propagate m.mfgp {GIVEN} --input rate=1", "twice"),
        (f"propagate m.mfgp {GIVEN} --input heat=1", "the model has"),
        ("propagate m.mfgp --above nan", "expected a number"),
    ],
)
def test_refusals(cli, command, words):
    assert words in cli(command).refusal()
