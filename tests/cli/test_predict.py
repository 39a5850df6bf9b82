import os
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import mfgp
from mfgp._cli.models import predict

RESULTS = ["mean", "std", "lower", "upper"]


def fitted(X, runs, trend=None):
    """With fixed hyperparameters, so that it takes no time."""
    fixed = [{"variance": 1.0, "lengthscale": 0.4}, {"variance": 0.3, "lengthscale": 0.6, "rho": 0.9}]
    model = mfgp.Kriging(kernel="matern52", transform="none", fixed=fixed)
    model.fit(X, runs["y"], runs["kind"], runs["v"], trend).save("m.mfgp")
    return model


@pytest.fixture
def model(cli, runs):
    runs.to_csv("points.csv", index=False)
    return fitted(runs[["b", "a"]], runs, runs[["q"]])


@pytest.mark.parametrize(
    ("flags", "arguments", "probability"),
    [
        ("", {}, 0.95),
        ("--level LOW --interval 0.5", {"level": "low"}, 0.5),
        ("--include-noise", {"include_noise": 1}, 0.95),
    ],
)
def test_it_writes_the_library_s_numbers_in_full(cli, runs, model, monkeypatch, flags, arguments, probability):
    monkeypatch.setattr(predict, "BLOCK_ROWS", 7)
    result = cli(f"predict m.mfgp points.csv {flags}")
    table, posterior = result.table(), model.posterior(runs[["a", "b"]], trend=runs[["q"]], **arguments)
    assert result.err == ""
    assert list(table) == ["b", "a", *RESULTS]
    np.testing.assert_array_equal(table[["a", "b"]], runs[["a", "b"]])
    expected = [posterior.mean, posterior.std, *posterior.interval(probability)]
    np.testing.assert_allclose(table[RESULTS].T, expected, rtol=1e-10)


def test_files_and_pipes_carry_the_same_table(cli, model):
    piped = cli("predict m.mfgp -", Path("points.csv").read_text()).out
    for name, delimiter in (("out.csv", ","), ("out.tsv", "\t")):
        assert cli(f"predict m.mfgp points.csv -o {name}") == (0, "", "")
        assert Path(name).read_text() == piped.replace(",", delimiter)


def test_awkward_input_names(cli, runs):
    X = runs[["a", "b", "q"]].set_axis(["mean", "input_mean", "=1+1"], axis=1)
    model = fitted(X, runs)
    result = cli("predict m.mfgp -", X.to_csv(index=False))
    assert list(result.table()) == ["input_input_mean", "input_mean", "'=1+1", *RESULTS]
    assert "The input 'mean' is written as 'input_input_mean'" in result.err
    np.testing.assert_allclose(result.table()["mean"], model.predict(X))


def test_one_column_never_stands_for_two_inputs(cli, runs):
    fitted(runs[["a", "b"]].set_axis(["t", "T"], axis=1), runs)
    assert "one column for both 't' and 'T'" in cli("predict m.mfgp -", "t\n1\n").refusal()


def test_a_model_without_names_takes_columns_in_order_or_by_number(cli, runs):
    X, q = runs[["a", "b"]].to_numpy(), runs["q"].to_numpy()
    expected = fitted(X, runs, q).predict(X, trend=q)
    in_order = cli("predict m.mfgp -", runs[["a", "b", "q"]].to_csv())
    assert "took 'a', 'b', 'q' for 'x0', 'x1', 'trend[0]'" in in_order.err
    assert list(in_order.table()) == ["a", "b", *RESULTS]
    numbered = cli(
        "predict m.mfgp -", runs.rename(columns={"a": "x0", "b": "x1", "q": "trend[0]"}).iloc[:, ::-1].to_csv()
    )
    for result in (in_order, numbered):
        np.testing.assert_allclose(result.table()["mean"], expected)
    assert "needs 3 columns, but standard input has 6" in cli("predict m.mfgp -", runs.to_csv()).refusal()


def test_trends_at_several_levels(cli, runs):
    X, trend = runs[["a", "b"]], {"low": runs["q"].to_numpy(), "high": runs["a"].to_numpy() ** 2}
    model = fitted(X, runs, trend)
    points = X.assign(**{"trend[0]": trend["low"], "trend[1]": trend["high"]})
    np.testing.assert_allclose(cli("predict m.mfgp -", points.to_csv()).table()["mean"], model.predict(X, trend=trend))
    low = cli("predict m.mfgp - --level low", points.iloc[:, :3].to_csv()).table()
    np.testing.assert_allclose(low["mean"], model.predict(X, "low", trend))


@pytest.mark.parametrize("output", ["", "-o old.csv", "-o new.csv"])
def test_a_bad_last_row_leaves_no_output(cli, model, monkeypatch, output):
    monkeypatch.setattr(predict, "BLOCK_ROWS", 100)
    Path("old.csv").write_text("old")
    before = set(Path().iterdir())
    message = cli(f"predict m.mfgp - {output}", "a,b,q\n" + "0.1,0.2,0.3\n" * 500 + "0.1,?,0.3\n").refusal()
    assert "line 502, column 'b'" in message
    assert set(Path().iterdir()) == before
    assert Path("old.csv").read_text() == "old"


@pytest.mark.parametrize("output", ["points.csv", "m.mfgp", "link.csv"])
def test_an_input_is_never_the_output(cli, model, output):
    os.link("points.csv", "link.csv")
    before = Path(output).read_bytes()
    assert "is also an input" in cli(f"predict m.mfgp points.csv -o {output}").refusal()
    assert Path(output).read_bytes() == before


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("m.mfgp -", "no column 'q', which the model needs as a trend"),
        ("m.mfgp points.csv --level best", "--level best is not a level of this model, which has 'low', 'high'"),
        ("m.mfgp points.csv --interval 95", "--interval: expected a probability"),
        ("m.mfgp points.csv --device tpu", "--device 'tpu' is not a device"),
        ("m.mfgp absent.csv", "Cannot read absent.csv"),
        ("absent.mfgp points.csv", "Cannot read absent.mfgp"),
        ("points.csv m.mfgp", "points.csv is not an mfgp model file"),
        ("m.mfgp m.mfgp", "is a model file, not a table"),
    ],
)
def test_refusals(cli, model, command, message):
    assert message in cli(f"predict {command}", "a,b\n1,2\n").refusal()


def test_memory_does_not_grow_with_the_file(cli, model, monkeypatch):
    monkeypatch.setattr(predict, "BLOCK_ROWS", 500)
    peaks = []
    for rows in (2_000, 20_000):
        pd.DataFrame(np.random.default_rng(0).random((rows, 3)), columns=["a", "b", "q"]).to_csv("big.csv")
        tracemalloc.start()
        status = cli("predict m.mfgp big.csv -o out.csv").status
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        assert (status, len(pd.read_csv("out.csv"))) == (0, rows)
    assert peaks[1] < 1.3 * peaks[0]
