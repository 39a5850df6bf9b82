import io
import re
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import mfgp
from mfgp._estimators.base import view_of

QUICK = "--kernel matern52 --transform none --starts 1"


def fill_in(text, seed, **dialect):
    table = pd.read_csv(io.StringIO(text), dtype={"rate": str}, **dialect)
    rate = table.rate.str.replace(",", ".").astype(float)
    noise = np.random.default_rng(seed).normal(size=len(table)) * np.where(table.length == "low", 0.2, 0.05)
    return table.assign(wait=np.sin(3 * rate) + 0.3 * rate * (table.length == "high") + noise)


@pytest.fixture(scope="module")
def saved(tmp_path_factory, runs):
    """A noisy level below an exact one, with a trend, fitted without the names of y, level and noise_var."""
    path = tmp_path_factory.mktemp("suggest") / "m.mfgp"
    model = mfgp.Kriging(kernel="matern52", transform="none", n_starts=1)
    model.fit(runs[["a", "b"]], runs.y.to_numpy(), list(runs.kind), np.where(runs.kind == "low", 0.01, 0), runs[["q"]])
    model.save(path)
    return path


def test_design_fit_suggest_fill_in_append_and_fit_again(cli):
    first = cli("design --sites 7,3 --runs 3,2 --bounds rate=-1:1 --level length --levels low,high --y wait").out
    fill_in(first, 0).to_csv("runs.csv", index=False)
    fit = f"fit runs.csv --y wait --level length -o m.mfgp {QUICK}"
    assert cli(fit).status == 0
    before = mfgp.load("m.mfgp")

    result = cli("suggest m.mfgp --budget 60 --cost 1,5")
    assert result.out.splitlines()[0] == first.splitlines()[0] == "rate,length,wait"
    assert "costing 60" in result.err
    more = fill_in(result.out, 1)
    assert np.where(more.length == "low", 1, 5).sum() == 60
    more.to_csv("runs.csv", index=False, header=False, mode="a")
    assert cli(fit).status == 0

    after, grid = mfgp.load("m.mfgp"), np.linspace(-0.8, 0.8, 20)
    plan = mfgp.design.suggest(before, 60, cost=[1, 5])
    assert after.n_sites_ == before.n_sites_ + (plan.made == 0).sum()  # so old sites came back to the last digit
    assert view_of(after).sites.runs.sum() == 27 + len(more)
    assert after.posterior(grid).variance.mean() < before.posterior(grid).variance.mean()


def test_like_copies_a_table_s_layout(cli):
    first = cli("design --sites 7,3 --runs 3 --bounds rate=-1:1 --level length --levels low,high --y wait").out
    table = fill_in(first, 0).astype({"rate": float}).assign(note="pilot")[["wait", "note", "length", "rate"]]
    table.to_csv("runs.csv", index=False, sep=";", decimal=",")
    fit = f"fit runs.csv --y wait --level length -o m.mfgp {QUICK}"
    cli(fit)
    text = cli("suggest m.mfgp --budget 9 --cost LOW=1 --like runs.csv --no-header").out
    assert "." not in text
    assert all(line.startswith(";;low;") for line in text.splitlines())
    with Path("runs.csv").open("a") as file:
        file.writelines(f"0,{row}{line}\n" for row, line in enumerate(text.splitlines()))
    assert cli(fit).status == 0
    assert view_of(mfgp.load("m.mfgp")).sites.runs.sum() == 39


def test_candidates_trend_columns_and_exact_runs(cli, saved):
    a, b = np.random.default_rng(1).random((2, 30)).round(3)
    points = pd.DataFrame({"q": np.sin(5 * a), "b": b, "a": a})
    flags = "--budget 4 --cost high=1 --candidates - --constraint 'a < 0.8' --y out --level kind --noise-var v"
    table = pd.read_csv(io.StringIO(cli(f"suggest {saved} {flags}", points.to_csv(index=False)).out))
    assert list(table.columns) == ["a", "b", "q", "kind", "out", "v"]
    assert len(table.merge(points[points.a < 0.8], on=["a", "b"]).drop_duplicates()) == 4
    np.testing.assert_allclose(table.q, np.sin(5 * table.a))
    assert (table.v == 0).all()


def test_counts_and_the_notes_on_defaults(cli, saved, runs):
    result = cli(f"suggest {saved} --budget 50 --counts")
    table = pd.read_csv(io.StringIO(result.out))
    assert list(table.columns) == ["a", "b", "q", "level", "runs"]
    assert table.runs.sum() == 50
    assert set(table.a.round(9)) <= set(runs.a.round(9))
    assert "Give --cost" in result.err
    assert "--candidates" in result.err


@pytest.mark.parametrize("command", ["design", "suggest"])
def test_every_flag_is_documented(cli, command):
    flags, docs = partial(re.findall, r"--[a-z][a-z-]*"), Path(__file__).resolve().parents[2] / "docs"
    manual = "".join(page.read_text("utf-8") for page in docs.glob("*.md"))
    assert set(flags(cli(f"{command} --help").out)) <= set(flags(manual))


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--budget 5 --cost 0,1", "--cost is 0 at level 'low'"),
        ("--budget 5 --cost one", "--cost must be numbers"),
        ("--budget 5 --cost low=1,2", "--cost must name"),
        ("--budget 5 --cost mid=1", "--cost names 'mid'"),
        ("--budget 1 --cost 2,9", "--budget is 1, but the cheapest run costs 2"),
        ("--budget nan", "finite"),
        ("--budget 5 --bounds c=0:1", "--bounds names 'c'"),
        ("--budget 5 --constraint 'a + b > 3'", "feasible set is empty"),
        ("--budget 5 --candidates -", "no column 'q'"),
        ("--budget 5 --like - --counts", "Leave one out"),
    ],
)
def test_bad_flags(cli, saved, flags, message):
    assert message in cli(f"suggest {saved} {flags}", "a,b\n0.5,0.5\n").refusal()
