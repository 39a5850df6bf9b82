import shlex
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import mfgp
from mfgp._runner.printed import outcome_of

pytestmark = pytest.mark.usefixtures("short_chains")


def test_a_design_is_filled_in_and_a_second_call_runs_nothing(cli, simulator):
    cli("design --sites 4 --runs 2 --bounds staff=3:12 --integer staff --bounds rule=fifo,spt -o plan.csv")
    command = f"run plan.csv {simulator.flag('{rule} {staff} --seed={seed}')} --workers 2 -o runs.csv"
    assert cli(command).status == 0
    runs, before = pd.read_csv("runs.csv"), Path("runs.csv").read_bytes()
    assert list(runs) == ["staff", "rule", "seed", "cost", "wait"]
    assert runs["rule"].value_counts().tolist() == [4, 4]
    np.testing.assert_allclose(runs["wait"] * runs["staff"], np.where(runs["rule"] == "spt", 36, 52))
    assert sorted(simulator.calls()) == sorted(
        [one.rule, str(one.staff), f"--seed={one.seed}"] for one in runs.itertuples()
    )
    assert runs["seed"].is_unique
    assert "Made 0 runs" in cli(command).err
    assert (Path("runs.csv").read_bytes(), len(simulator.calls())) == (before, 8)


@pytest.mark.parametrize("name", ["runs.csv", "runs.tsv.gz", "runs.xlsx", "runs.parquet"])
def test_a_failed_run_keeps_its_error_and_is_made_again_only_on_request(cli, simulator, name):
    Path("plan.csv").write_text("mode,staff\nspt,4\ncrash,1\nnan,1\nwords,1\n")
    command = f"run plan.csv {simulator.flag('{mode} {staff} 1')} -o {name}"
    assert "3 of them failed" in cli(command).err
    runs = mfgp.read_table(name)
    assert runs["wait"].fillna(0).tolist() == [9, 0, 0, 0]
    assert runs["cost"].isna().tolist() == [False, True, True, True]
    for text, error in zip(
        ["status 1: =the mesh is broken", "no finite 'wait'", "'all done'"], runs["error"][1:], strict=True
    ):
        assert text in error
    assert "Made 0 runs" in cli(command).err
    assert "Made 3 runs" in cli(f"{command} --retry").err


def test_values_are_single_arguments_that_no_shell_sees(cli, simulator):
    labels = ["a b; touch hacked", "$(touch hacked)", "{staff}", 'it\'s "so"', "007"]
    pd.DataFrame({"staff": 4, "my label": labels}).to_csv("plan.csv", index=False)
    assert cli(f"run plan.csv {simulator.flag('spt {staff} ' + shlex.quote('{my label}'))} -o runs.csv").status == 0
    assert [call[2:] for call in simulator.calls()] == [[label] for label in labels]
    assert not Path("hacked").exists()


def test_a_time_out_ends_the_program_and_its_children(cli, simulator):
    Path("plan.csv").write_text("staff\n4\n")
    assert "timed out after 1 s" in cli(f"run plan.csv {simulator.flag('hang {staff}')} --timeout 1 -o r.csv").refusal()
    assert simulator.log.with_suffix(".pids").exists()
    assert simulator.hanging() == []


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux can follow a child into a new session")
@pytest.mark.parametrize("death", ["SIGKILL", "SIGINT"])
def test_no_child_outlives_it_and_the_same_command_resumes(cli, simulator, death):
    Path("plan.csv").write_text("mode,staff\nspt,4\nfifo,4\nhang,6\nspt,9\n")
    command = f"run plan.csv {simulator.flag('{mode} {staff}')} -o runs.csv"
    with subprocess.Popen([sys.executable, "-m", "mfgp", *shlex.split(command)]) as process:
        try:
            simulator.wait_for_hanging(2)
            assert "Another mfgp run" in cli(command).refusal()
        finally:
            process.send_signal(getattr(signal, death))
    simulator.wait_for_hanging(0)
    assert pd.read_csv("runs.csv")["wait"].fillna(0).tolist() == [9, 13, 0, 0]
    simulator.log.with_suffix(".go").touch()
    assert "Made 2 runs" in cli(command).err
    assert pd.read_csv("runs.csv").to_dict("list")["wait"] == [9, 13, 6, 4]


@pytest.mark.parametrize(
    ("table", "flags"),
    [
        ("x,rep1,rep2\n1,1.01,1.05\n2,2.08,2.01\n3,3.02,3.06\n4,4.09,4.03\n5,5.04,5.07\n", "--y rep"),
        (
            "x;mean;sd;n\n1;1,01;0,03;4\n2;2,08;0,02;4\n3;3,02;0,03;4\n4;4,09;0,04;4\n",
            "--y mean --noise-sd sd --count n",
        ),
    ],
    ids=["replications across columns", "means"],
)
def test_suggested_rows_can_be_run_and_appended(cli, simulator, table, flags):
    Path("old.csv").write_text(table)
    fit = f"fit old.csv {flags} --kernel matern52 --transform none --likelihood gaussian -o m.mfgp --json"
    before = mfgp_rows(cli(fit))
    assert cli("suggest m.mfgp --budget 4 --continuous --like old.csv -o next.csv").status == 0
    assert cli(f"run next.csv {simulator.flag('lone {x} {seed}')} -o new.csv").status == 0
    header, rows = Path("new.csv").read_text().split("\n", 1)
    assert table.startswith(header + "\n")
    Path("old.csv").write_text(table + rows)
    assert mfgp_rows(cli(fit)) == before + 4 == before + len(simulator.calls())


def mfgp_rows(result):
    assert result.status == 0, result.err
    return int(result.out.split('"rows": ')[1].split(",")[0])


def test_counts_become_rows_and_replications_become_runs(cli, simulator):
    Path("plan.csv").write_text("x,runs\n1,2\n2,1\n")
    cli(f"run plan.csv {simulator.flag('lone {x} {seed}')} -o runs.csv")
    assert pd.read_csv("runs.csv")["y"].astype(int).tolist() == [1, 1, 2]
    Path("wide.csv").write_text("x,rep1,rep2\n1,9,\n2,,\n")
    assert "Made 3 runs" in cli(f"run wide.csv {simulator.flag('lone {x} {seed}')} --y 'rep*' -o wide.csv").err
    assert pd.read_csv("wide.csv").astype(int).to_numpy().tolist() == [[1, 9, 1], [2, 2, 2]]


def test_in_place_only_the_empty_rows_are_run(cli, simulator):
    Path("runs.csv").write_text("staff,cost,wait,notes\n4,1,2,\n6,,,new\n")
    command = f"run runs.csv {simulator.flag('spt {staff}')} -o runs.csv"
    assert ["Made 1 run." in cli(command).err, "Made 0 runs." in cli(command).err] == [True, True]
    assert Path("runs.csv").read_text() == "staff,cost,wait,notes\n4,1,2,\n6,120,6,new\n"


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--command 'true {stuff}' -o r.csv", "Did you mean 'staff'?"),
        ("--command 'true {staff} | tail' -o r.csv", "no shell runs it"),
        ("--command 'no-such-program {staff}' -o r.csv", "not a program that can be run"),
        ('--command "true \'a" -o r.csv', "no closing quotation"),
        ("--command 'true {y}' -o r.csv", "Row 1 of plan.csv has no 'y'"),
        ("--command true -o other.csv", "is not plan.csv partly run"),
        ("--command true -o -", "resumed from it"),
        ("--command true -o r.csv --timeout 0", "above 0"),
    ],
)
def test_refusals_lose_nothing(cli, flags, message):
    Path("plan.csv").write_text("staff,y\n4,\n")
    Path("other.csv").write_text("staff,y\n5,1\n")
    assert message in cli(f"run plan.csv {flags}").refusal()
    assert (Path("r.csv").exists(), Path("other.csv").read_text()) == (False, "staff,y\n5,1\n")


def test_any_last_line_gives_outputs_or_an_error():
    generator, kinds = np.random.default_rng(0), set()
    pieces = ["{", "}", '"a"', ":", ",", "1e999", "-2.5", "null", "[", "]", "true", "9" * 400, '{"a":', "1}"]
    for _ in range(2000):
        outputs, error = outcome_of("".join(generator.choice(pieces, generator.integers(5))))
        assert bool(outputs) != bool(error)
        kinds.add(tuple(outputs))
    assert kinds == {(), ("",), ("a",)}


def test_search_prints_its_choice_as_best_does_and_resumes(cli, simulator):
    region = "--bounds staff=3:14 --integer staff --bounds rule=fifo,spt,crash"
    goal = "--minimize cost --subject-to 'wait <= 5'"
    command = f"search {simulator.flag('{rule} {staff}')} {region} {goal} --budget 20 --runs-output runs.csv"
    found = cli(command)
    assert found.out.splitlines()[1].startswith("8,spt,"), found.err
    assert "runs failed" in found.err
    again = cli(command)
    assert (again.out, len(simulator.calls())) == (found.out, 20)
    assert "Going on from the 20 runs in search-" in again.err
    assert cli("fit runs.csv --outputs cost,wait -o m.mfgp").status == 0
    header, row = cli(f"best m.mfgp {goal}").out.splitlines()
    assert (header, row[:6]) == (found.out.splitlines()[0], "8,spt,")
    assert header == "staff,rule,cost,cost_lower,cost_upper,wait,wait_lower,wait_upper,wait_chance"
    assert "No setting is likely" in cli("best m.mfgp --minimize cost --subject-to '0.1 >= WAIT'").err
    assert len(cli("best m.mfgp --minimize cost,wait").out.splitlines()) > 8
    for flags, message in {
        "": "Say what is wanted",
        "--minimize cots": "Did you mean 'cost'?",
        "--minimize cost --subject-to 'wait = 5'": "expected one output and a number",
        "--minimize cost --subject-to '6 < wait < 5'": "leaves no room",
    }.items():
        assert message in cli(f"best m.mfgp {flags}").refusal()


def test_search_stops_at_an_output_that_the_program_does_not_print(cli, simulator):
    command = f"search {simulator.flag('spt {staff}')} --bounds staff=3:14 --minimize price --budget 9"
    assert "printed 'cost', 'wait', and the search needs a JSON object with 'price'" in cli(command).refusal()
    assert len(simulator.calls()) == 1
