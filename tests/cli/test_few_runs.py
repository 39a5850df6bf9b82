"""Unordered cheap models, and the forecast of more runs, from the command line."""

import json

import pytest

import mfgp
from tests.few_runs.test_unordered import blend, table


@pytest.mark.parametrize("runs", ["runs.csv --level code", "rans.csv euler.csv panel.csv"], ids=["column", "files"])
def test_a_plus_joins_levels_that_have_no_order(cli, runs):
    table(blend).to_csv("runs.csv", index=False)
    for name, part in table(blend).groupby("code"):
        part[["x", "y"]].to_csv(f"{name}.csv", index=False)
    facts = json.loads(cli(f"fit {runs} --y y --levels panel+euler,rans --json --target-error 1 -o m").out)
    sources = facts["responses"][0]["sources"]
    assert {one["name"]: round(one["factor"], 1) for one in sources} == {"level panel": 1.0, "level euler": 0.4}
    assert facts["forecast"]["more_sites"] == mfgp.load("m").check(1).more_sites == 0


def test_a_label_may_itself_hold_a_plus(cli):
    table(blend).replace({"euler": "dft+d"}).to_csv("runs.csv", index=False)
    out = cli("fit runs.csv --y y --level code --levels panel,dft+d,rans --kernel matern52 --target-error 0.2 -o m").out
    assert mfgp.load("m").levels_ == ["panel", "dft+d", "rans"]
    assert "a typical error of 0.2" in " ".join(out.split())
