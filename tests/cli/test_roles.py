"""Which columns are inputs, replications and time steps; --where; inspect; and what -o writes."""

import json
import shlex
from functools import partial
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

import mfgp

QUICK = "--kernel matern52 --transform none --likelihood gaussian -o m.mfgp"


def fitted(cli, flags):
    """The inputs, the number of rows, and what was said."""
    result = cli(f"fit {flags} {QUICK} --json")
    assert result.status == 0, result.err
    facts = json.loads(result.out)
    return [one["name"] for one in facts["inputs"]], facts["responses"][0]["rows"], facts["reading"]["warnings"]


@pytest.fixture
def replicated():
    rng = np.random.default_rng(0)
    runs = pd.DataFrame(
        [(a, b, rep) for a in (1, 2, 4, 6) for b in (0.2, 0.5, 0.9) for rep in (1, 2, 3)],
        columns=["staff", "load", "rep"],
    )
    noise = rng.normal(1, 0.05, (2, 36))
    return runs.assign(wait=runs["load"] * 9 / runs["staff"] * noise[0], cost=20 * runs["staff"] * noise[1])


@pytest.fixture
def steps(cli):
    rows = [
        f'"{run}","{run // 2 * 5}","true","{step}","{step * run + run % 2}","{run**2 + step}"'
        for run in range(6)
        for step in range(3)
    ]
    Path("steps.csv").write_text("\n".join(['"[run number]","ants","windy?","[step]","food","dead"', *rows]))


def test_defaults_follow_the_layout_and_steps_are_never_replications(cli, steps):
    assert fitted(cli, "steps.csv --y food") == (["ants", "[step]"], 18, [])
    assert fitted(cli, "steps.csv --y food --where 'step == 2'") == (["ants"], 6, [])
    assert '--where "[step] == 2"' in cli(f"fit steps.csv --y food --x ants {QUICK}").refusal()
    assert "the file has them as different outputs" in cli(f"fit steps.csv --y food,dead {QUICK}").refusal()


def test_a_plain_table_s_clock_is_not_pooled_in_silence(cli, replicated):
    replicated.rename(columns={"rep": "tick"}).to_csv("runs.csv", index=False)
    assert "'tick' would count as replications" in fitted(cli, "runs.csv --y wait --x staff,load")[2][0]


def test_an_input_of_a_replicated_random_design_is_not_taken_for_an_output(cli):
    rng = np.random.default_rng(0)
    runs = pd.concat([pd.DataFrame({"staff": rng.integers(3, 11, 30), "arrivals": rng.integers(20, 32, 30)})] * 4)
    runs.assign(wait=rng.normal(runs["arrivals"] / runs["staff"], 0.3), cost=20 * runs["staff"]).to_csv(
        "runs.csv", index=False
    )
    assert "among the inputs" not in cli("fit runs.csv --outputs wait,cost --kernel matern52 -o m.mfgp").err


def test_a_column_that_differs_between_replications_is_no_silent_input(cli, replicated):
    replicated.to_csv("runs.csv", index=False)
    inputs, _, (doubt,) = fitted(cli, "runs.csv --y wait")
    assert (inputs, "Left out 'cost'" in doubt) == (["staff", "load"], True)
    replicated.drop(columns="rep").sample(frac=1, random_state=0).to_csv("runs.csv", index=False)
    assert "Took 'cost' among the inputs" in fitted(cli, "runs.csv --y wait")[2][0]


@pytest.mark.parametrize("runs", [1, 3])
def test_an_honest_design_draws_no_such_warning(cli, runs):
    cli(f"design --sites 20 --runs {runs} --bounds k=1:4 --integer k --bounds a=0:1 --bounds b=0:1 -o plan.csv")
    plan = pd.read_csv("plan.csv")
    plan.assign(y=np.random.default_rng(0).normal(plan["a"] * plan["k"], 0.1)).to_csv("runs.csv", index=False)
    assert fitted(cli, "runs.csv --y y") == (["k", "a", "b"], 20 * runs, [])


def test_different_outputs_are_not_pooled(cli, replicated):
    replicated.to_csv("runs.csv", index=False)
    assert "name them with --outputs" in cli(f"fit runs.csv --y wait,cost {QUICK}").refusal()
    replicated.rename(columns={"wait": "y1", "cost": "y2"}).to_csv("runs.csv", index=False)
    assert "name them with --outputs" in cli(f"fit runs.csv --y 'y*' {QUICK}").refusal()
    wide = replicated.pivot_table("wait", ["staff", "load"], "rep").set_axis(["A", "B", "C"], axis=1)
    wide.to_csv("wide.csv")
    assert fitted(cli, "wide.csv --y A,B,C") == (["staff", "load"], 36, [])


@pytest.mark.parametrize(
    ("rule", "kept"),
    [
        ("n >= 2 and rule == 'fifo'", [3]),
        ("rule = FIFO or n == 4", [1, 3, 4]),
        ("rule in (spt, 'a = b') and not n < 3", [4]),
        ("rule not in [fifo]", [2, 4]),
        ("rule != spt and gap > 0.1 + 0.2", [4]),
        ("rule != spt and `Gap (mm)` != 7 and n ^ 2 > 1", [4]),
    ],
)
def test_where_takes_numbers_and_labels(cli, rule, kept):
    mfgp.Kriging.classic(n_starts=1).fit(pd.DataFrame({"n": [1.0, 2, 4]}), [1, 2, 3], noise_var=0.1).save("m.mfgp")
    table = "n,rule,Gap (mm)\n1,fifo,0.3\n2,spt,oops\n3,Fifo,\n4,a = b,0.5\n"
    assert cli(f"predict m.mfgp - --where {shlex.quote(rule)}", table).table()["n"].tolist() == kept


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        ("staf > 1", "Did you mean 'staff'?"),
        ("staff > 99", "keeps none of the 36 rows"),
        ("__import__('os').getcwd() == 1", "cannot be read"),
        ("staff", "cannot be read"),
    ],
)
def test_a_bad_where_is_refused(cli, replicated, rule, message):
    assert (
        message in cli(f"fit - --y wait --where {shlex.quote(rule)} {QUICK}", replicated.to_csv(index=False)).refusal()
    )


def test_inspect_gives_roles_sites_and_a_command_that_works(cli, replicated):
    replicated.rename(columns={"load": "load, peak"}).to_csv("my runs.csv.gz", index=False)
    lines = cli("inspect 'my runs*' --where 'staff < 6'").out.splitlines()
    assert "9 sites, with 3 replications each." in lines
    assert [line.split()[:2] for line in lines if line.startswith(("rep", "cost"))] == [
        ["rep", "id"],
        ["cost", "output"],
    ]
    assert cli(lines[-1].removeprefix("  mfgp ") + " --kernel gaussian").status == 0
    model = mfgp.load("model.mfgp")
    assert (model.feature_names_in_.tolist(), model.estimators_[0].n_sites_) == (["staff", "load, peak"], 9)


def test_a_table_in_another_unit_is_refused(cli):
    Path("runs.csv").write_text("gap,force\n[mm],[N]\n1,2\n2,3.5\n3,4\n")
    fitted(cli, "runs.csv --y force")
    assert "in um, but the model has it in mm" in cli("predict m.mfgp -", "gap,z\n[um],[N]\n1,2\n").refusal()


@pytest.mark.parametrize("name", ["p.xlsx", "p.parquet", "p.tsv", "p.csv.gz", "p.json", "p.jsonl"])
def test_an_output_is_what_its_suffix_says(cli, name):
    command = "design --sites 6 --bounds =a=0:1 --bounds b=@x,1.5,+y --seed 3"
    assert cli(f"{command} -o {name}").status == cli(f"{command} -o p.csv").status == 0
    readers = {
        "p.xlsx": pd.read_excel,
        "p.parquet": pd.read_parquet,
        "p.json": partial(pd.read_json, precise_float=True),
    }
    readers["p.jsonl"] = partial(readers["p.json"], lines=True)
    found, expected = readers.get(name, mfgp.read_table)(name), mfgp.read_table("p.csv")
    assert found["b"].astype(str).tolist() == expected["b"].tolist()
    np.testing.assert_allclose(found["=a"], expected["=a"], rtol=0 if "json" not in name else 1e-15)
    if name == "p.xlsx":
        sheet = openpyxl.load_workbook(name).active
        assert {cell.data_type for cell in (*sheet[1], *sheet["B"])} == {"s"}


def test_a_format_that_cannot_be_written_is_refused_first(cli):
    assert "as .xls" in cli("design --sites 3 --bounds a=0:1 -o p.xls").refusal()


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("tool", ["NetLogo", "JaamSim"])
def test_inputs_are_found_in_a_layout_whose_columns_were_moved(cli, tool, seed):
    rng = np.random.default_rng(seed)
    design = [(a, b, replication) for a in (2, 4, 8) for b in (0.5, 1.5) for replication in (1, 2, 3)]
    rows = [[a, b, rng.normal(a, 0.1), rng.normal(b, 0.1)] for a, b, _ in design]
    if tool == "NetLogo":
        title, inputs = '"BehaviorSpace results (NetLogo 6.1.0)"\n', ["ants", "rate"]
        names = ["[run number]", *inputs, "[step]", "food", "trail"]
        rows = [[run, *row[:2], 50, *row[2:]] for run, row in enumerate(rows, 1)]
    else:
        title, inputs = "", ["[Desk].Staff", "[Gap].Mean"]
        names = ["Scenario", "Replication", *inputs, "[Line].Wait", "", "[Exit].Number", ""]
        rows = [[run // 3, run % 3 + 1, *row[:3], "", row[3], ""] for run, row in enumerate(rows)]
        rows += [[row[0], "", *row[2:5], 0.1, row[6], 0.1] for row in rows[::3]]
    kept = seed % 2 * (1 + (tool == "JaamSim"))
    order = [*range(kept), *rng.permutation(range(kept, len(names)))]
    Path("runs.csv").write_text(title + "\n".join(",".join(str(row[one]) for one in order) for row in [names, *rows]))
    result = cli("inspect runs.csv")
    words = shlex.split(result.out.splitlines()[-1])
    assert sorted(words[words.index("--x") + 1].split(",")) == inputs
