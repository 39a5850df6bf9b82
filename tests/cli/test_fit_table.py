"""`mfgp.fit_table` is `mfgp fit`, and each speaks in its caller's terms."""

from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose

import mfgp


def test_a_file_and_any_frame_give_the_command_s_model(cli, runs):
    runs.to_csv("runs.csv", index=False)
    flags = "--y y --level kind --noise-var v --trend q --kernel matern52 --starts 2 --seed 3 --where 'a > 0.05'"
    assert cli(f"fit runs.csv {flags} -o m.mfgp").status == 0
    expected = mfgp.load("m.mfgp").predict(runs[["a", "b"]], trend=runs[["q"]])
    roles = {"level": "kind", "noise_var": "v", "trend": "q", "where": "a > 0.05"}
    for table in (Path("runs.csv"), runs, pl.DataFrame(runs.to_dict("list"))):
        model = mfgp.fit_table(table, y="y", **roles, kernel="matern52", starts=2, seed=3)
        assert_allclose(model.predict(runs[["a", "b"]], trend=runs[["q"]]), expected, rtol=1e-12)
        assert "Took as inputs: 'a', 'b'." in model.reading_
    by_level = [part.drop(columns="kind") for _, part in runs.groupby("kind", sort=False)]
    assert mfgp.fit_table(by_level, "y", x=["a", "b"], kernel="matern52", levels=["cheap", "dear"]).levels_[1] == "dear"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"y": "yy"}, r"no column 'yy', which y=\.\.\. names"),
        ({"y": None}, "Name the response with y="),
        ({"noise_sd": "v"}, "Name that column with count="),
        ({"kernal": "gaussian"}, "kernal is neither an argument"),
        ({"model": "ekr", "kernel": "gaussian"}, "cannot be used with model='ekr'"),
        ({"transform": "log"}, r"the frame: column 'y' is .* at row \d+\..* Use transform='none'"),
        ({"where": "a > 5"}, "keeps none of the 24 rows"),
    ],
)
def test_errors_name_arguments_and_not_flags(runs, arguments, message):
    with pytest.raises(mfgp.InputError, match=message) as caught:
        mfgp.fit_table(runs, **{"y": "y", "x": ["a", "b"], **arguments})
    assert "--" not in str(caught.value)


def test_an_outlier_s_warning_carries_its_rows():
    x = np.linspace(0, 1, 40)
    y = np.where(np.arange(40) == 17, -9999, np.random.default_rng(0).normal(np.sin(6 * x), 0.05))
    with pytest.warns(mfgp.WildRunWarning, match="row 17") as caught:
        mfgp.fit_table({"x": x, "y": y}, "y", kernel="matern52")
    assert caught[0].message.rows == (17,)


def test_control_codes_in_names_and_labels_never_reach_the_terminal(cli):
    x, labels = np.arange(12) / 7, np.tile(["a\x1b[2Jb", "c\x9bd"], 6)
    pd.DataFrame({"lo\x1b]0;x\x07ad": x, "rule": labels, "y": x**2}).to_csv("runs.csv", index=False)
    commands = ["inspect runs.csv", "fit runs.csv --y y --details -o m.mfgp", "report m.mfgp -o r.html"]
    commands += ["best m.mfgp --minimize y -o best.csv"]
    for result in map(cli, commands):
        assert result.status == 0, result.err
        assert not set("\x1b\x07\x9b") & set(result.out + result.err)
    assert r"lo\x1b]0;x\x07ad" in result.err
    assert "\x1b" in Path("best.csv").read_text()


def test_a_negative_number_in_any_form_is_a_value_and_not_a_flag(cli):
    Path("runs.csv").write_text("x,y\n0,-1\n0.3,-0.5\n0.7,0.4\n1,1\n")
    assert cli("fit runs.csv --y y --kernel gaussian --limits -1e3:1e3 -o m.mfgp").status == 0
    spelt, plain = (cli(f"propagate m.mfgp --input x=uniform:0,1 --below {limit}") for limit in ("-1e-3", "-0.001"))
    assert (spelt.status, spelt.out) == (0, plain.out), spelt.err


def test_a_plan_that_was_run_twice_with_the_same_seeds_counts_once(cli):
    plan = {"x": np.repeat(np.linspace(0, 1, 8), 3)}
    once = mfgp.run(lambda x, seed: {"a": np.random.default_rng(seed).normal(x["x"], 0.1), "b": x["x"]}, plan)
    pd.concat([once, once]).to_csv("runs.csv", index=False)
    result = cli("fit runs.csv --outputs a,b --kernel matern52 --limits b=0:1 -o m.mfgp")
    assert "warning: Left out 24 rows with the seed" in result.err
    assert "on 24 rows" in result.out
    assert [one.limits_ for one in mfgp.load("m.mfgp").estimators_] == [(None, None), (0, 1)]
