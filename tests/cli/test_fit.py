from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import mfgp
from mfgp._cli.models import fit
from mfgp._estimators.base import view_of
from mfgp._models.spec import options
from mfgp.kernels._registry import NAMED

QUICK = "--kernel matern52 --transform none --starts 1 -o m.mfgp"
ALL = f"--y y --level kind --noise-var v --trend q {QUICK}"

pytestmark = pytest.mark.filterwarnings("ignore::mfgp.FitWarning")


def text(frame):
    return frame.to_csv(index=False)


def assert_saved_model_is_fitted_to(frame, **more):
    X, q = frame[["a", "b"]], frame[["q"]]
    expected = mfgp.Kriging(kernel="matern52", transform="none", n_starts=1, **more)
    expected.fit(X, frame["y"], frame["kind"], frame["v"], q)
    np.testing.assert_allclose(mfgp.load("m.mfgp").predict(X, trend=q), expected.predict(X, trend=q), atol=1e-9)


def test_it_fits_what_the_library_fits(cli, runs):
    Path("runs.csv").write_text(text(runs))
    result = cli(f"fit runs.csv {ALL}")
    assert result.status == 0
    assert "Took as inputs: 'a', 'b'." in result.err
    assert "\nKriging on 24 rows at 24 sites\nInputs: a, b\n" in result.out
    assert_saved_model_is_fitted_to(runs)
    assert view_of(mfgp.load("m.mfgp")).schema.column_names == {"y": "y", "level": "kind", "noise_var": "v"}


def test_a_spreadsheet_export_gives_the_same_model(cli, runs):
    messy = runs.assign(kind=[label.upper() if row % 2 else label for row, label in enumerate(runs["kind"])], note="ok")
    result = cli(f"fit - {ALL}", "\ufeffStudy 4\r\n\r\n" + messy.to_csv(sep=";", decimal=","))
    assert "line 3 of standard input as the header" in result.err
    assert "Left out column 1: it has no name" in result.err
    assert "Left out column 'note': its name says" in result.err
    assert_saved_model_is_fitted_to(runs)


def test_an_empty_y_drops_the_row_and_an_empty_variance_is_unknown(cli, runs):
    gaps = runs.copy()
    gaps.loc[[2, 5], "y"] = np.nan
    gaps.loc[16:, "v"] = np.nan
    assert "Dropped 2 rows of 24 where 'y' is empty (lines 4, 7)." in cli(f"fit - {ALL}", text(gaps)).err
    assert_saved_model_is_fitted_to(gaps.dropna(subset="y"))


@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        ("--classic", {"kernel": "gaussian", "transform": "none", "objective": "ml", "noise": "sample"}),
        (
            "--classic --kernel matern32 --objective reml",
            {"kernel": "matern32", "objective": "reml", "noise": "sample"},
        ),
        (
            "--kernel gaussian,exponential --transform -0.5 --noise sample --estimation levelwise --optimizer lbfgs",
            {"kernel": ["gaussian", "exponential"], "transform": -0.5, "estimation": "levelwise", "optimizer": "lbfgs"},
        ),
    ],
)
def test_flags_reach_the_estimator(cli, runs, flags, expected):
    command = f"fit - --y y --x b,a --level kind --starts 2 --seed 3 --device cpu -o m.mfgp {flags}"
    assert cli(command, text(runs.assign(y=runs["y"] + 5))).status == 0
    model = mfgp.load("m.mfgp")
    assert list(model.feature_names_in_) == ["b", "a"]
    wanted = {**expected, "n_starts": 2, "random_state": 3}
    assert {name: model.get_params()[name] for name in wanted} == wanted


def test_the_flags_offer_every_choice_that_the_estimator_has():
    assert set(fit.KERNELS) == {"auto", *NAMED}
    assert {name: choices for name, (choices, _) in fit.CHOICES.items()} == {n: options.CHOICES[n] for n in fit.CHOICES}


@pytest.mark.parametrize(
    ("labels", "flag", "expected"),
    [
        (("10", "9.0"), "", [9, 10]),
        (("1", "2"), "--levels 2.0,1", [2, 1]),
        (("dft", "ccsd"), "--levels DFT,mp2,ccsd", ["dft", "ccsd"]),
        (("1", "exact"), "--levels 1,exact", ["1", "exact"]),
    ],
)
def test_the_order_of_levels(cli, runs, labels, flag, expected):
    assert cli(f"fit - {ALL} {flag}", text(runs.assign(kind=np.where(runs["kind"] == "low", *labels)))).status == 0
    assert mfgp.load("m.mfgp").levels_ == expected


@pytest.mark.parametrize("name", ["rep", "Replication", "RunID", "run_no", "Run #", "seed", "id", "Unnamed: 0"])
def test_a_run_id_is_left_out_aloud(cli, runs, name):
    frame = pd.concat([pd.Series(np.arange(24) % 5, name=name), runs], axis=1)
    result = cli(f"fit - {ALL}", text(frame))
    assert "Left out column" in result.err
    assert "Inputs: a, b\n" in result.out


@pytest.mark.parametrize(("name", "values"), [("index", np.linspace(1.3, 1.5, 24)), ("run length", np.arange(24) % 5)])
def test_an_input_that_only_sounds_like_an_id_is_taken(cli, runs, name, values):
    assert f"Inputs: a, b, {name}\n" in cli(f"fit - {ALL}", text(runs.assign(**{name: values}))).out


def test_a_counter_of_any_name_is_never_taken_silently(cli, runs):
    assert "'k' counts the rows" in cli(f"fit - {ALL}", text(runs.assign(k=range(1, 25)))).refusal()
    repeated = pd.concat([runs.assign(k=k) for k in (1, 2, 3)])
    assert "warning: The input 'k' counts up" in cli(f"fit - {ALL}", text(repeated)).err
    assert "Inputs: a, k\n" in cli(f"fit - {ALL} --x a,k", text(runs.assign(k=range(1, 25)))).out


def test_a_level_column_taken_as_an_input_is_questioned(cli, runs):
    assert "Was it meant for --level?" in cli(f"fit - {ALL}", text(runs.assign(level=[0, 1] * 12))).err


def test_a_warning_is_one_line(cli, runs):
    lines = cli(f"fit - {ALL} --x a,b", text(runs.assign(q=1))).err.splitlines()
    assert all(line.startswith("mfgp: warning: ") for line in lines)
    assert sum("The trend column 'q' is constant" in line for line in lines) == 1


GOOD = "x,y\n0.1,1\n0.2,3\n0.4,2\n"


@pytest.mark.parametrize(
    ("table", "flags", "message"),
    [
        ("x,z,y\n1,5,1\n2,oops,2\n3,7,2\n", "", "line 3, column 'z': 'oops' is not a number"),
        ("x,z,y\n1,5,1\n2,,2\n3,,2\n", "", "line 3, column 'z': the cell is empty"),
        ("x,y\n1,1\n2,NaN\n3,2\n", "", "line 3, column 'y': 'NaN' is not a number"),
        ("x,x,y\n1,5,1\n2,6,2\n", "", "two columns named 'x'"),
        ("x,,y\n1,5,1\n2,6,2\n", "", "column 2 has numbers but no name"),
        ("rep,y\n1,1\n2,2\n", "", "no numeric column left"),
        ("x,y\n1,1\n2,\n", "", "has 1 row with a value of 'y'"),
        ("speed,y\n1,1\n2,2\n", "--x sped", "no column 'sped', which --x names. Did you mean 'speed'?"),
        ("x,y,v\n1,,1\n\n2,1,1\n3,2,-1\n", "--noise-var v", "column 'v' is negative (-1) at line 5. "),
        ("x,y,v\n1,1,0\n2,5,0\n1,2,0\n", "--noise-var v", "column 'y' differs at lines 2 and 4 "),
        ("x,y,v\n1,1,0\n2,5,NA\n", "--noise-var v", "Leave the cell empty if the value is unknown"),
        ("x,y,k\n1,1,a\n2,2,b\n", "--level k", "List them with --levels"),
        ("x,y,k\n1,1,a\n2,2,b\n", "--level k --levels a,c", "line 3, column 'k': 'b' is not among --levels"),
        ("x,y,k\n1,1,a\n2,2,b\n", "--level k --levels a,b,A", "each label once"),
        ("x,y,k\n1,1,0\n2,2,\n", "--level k", "line 3, column 'k': the cell is empty"),
        ("x,y,k\n1,1,0\n2,2,1\n3,2,l\n", "--level k", "line 4, column 'k': 'l' is not a number"),
        ("x,y\n1,1\n2,-1\n3,2\n", "--transform log", "line 3. A log or Box-Cox transform needs y > 0. Use --transform"),
        (GOOD, "--x x,y", "named by both --y and --x"),
        (GOOD, "--x x,X", "named twice by --x"),
        (GOOD, "--levels a,b", "Name that column with --level"),
        (GOOD, "--kernel rbf", "--kernel: expected auto, gaussian"),
        (GOOD, "--kernel gaussian,gaussian", "--kernel lists 2 kernels"),
        (GOOD, "--transform 9", "--transform 9.0 is not known"),
        (GOOD, "--starts 0", "--starts: expected a whole number"),
        (GOOD, "--device cuda:99", "--device 'cuda:99' is not available"),
        (GOOD, "--encoding klingon", "not a known text encoding"),
        (GOOD, "--kern gaussian", "unrecognized arguments"),
        (GOOD, "-o -", "Give -o a file name"),
    ],
)
def test_bad_input_gets_one_message_and_harms_nothing(cli, table, flags, message):
    Path("m.mfgp").write_text("old")
    assert message in cli(f"fit - --y y {QUICK} {flags}", table).refusal()
    assert {path.name: path.read_text() for path in Path().iterdir()} == {"m.mfgp": "old"}


@pytest.mark.parametrize(
    ("output", "message"),
    [
        ("missing/m.mfgp", "Cannot write"),
        (".", "is a folder"),
        ("new/", "is a folder"),
        ("./runs.csv", "also an input"),
    ],
)
def test_the_output_is_checked_before_the_fit(cli, monkeypatch, output, message):
    monkeypatch.setattr(mfgp.Kriging, "fit", lambda *_, **__: pytest.fail("the fit began"))
    Path("runs.csv").write_text(GOOD)
    assert message in cli(f"fit runs.csv --y y -o {output}").refusal()
    assert Path("runs.csv").read_text() == GOOD


def test_the_hospital_study(cli, shared_data):
    folder = shared_data / "hospital"
    assert cli(f"fit '{folder}/train.csv' --y y --noise-var noise_var --trend q -o h.mfgp").status == 0
    errors = cli(f"predict h.mfgp '{folder}/truth.csv'").table()["mean"] - pd.read_csv(folder / "truth.csv")["truth"]
    assert np.sqrt(np.mean(errors.to_numpy() ** 2)) < 1.4
