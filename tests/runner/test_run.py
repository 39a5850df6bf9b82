"""`mfgp.run` with Python functions: what it returns, and what it keeps when it is stopped."""

import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

import mfgp
from mfgp._runner.history import History
from mfgp._runner.sheet import Sheet

FORMATS = ["runs.csv", "runs.xlsx", "runs.parquet"]


def never(x, seed):
    raise AssertionError("Every run was made already.")


@pytest.mark.parametrize("workers", [1, 3])
def test_each_row_gets_its_own_outputs_and_the_plan_keeps_its_types(workers):
    plan = pd.DataFrame(
        {"n": [3, 1, 2], "rule": pd.Categorical(["a", "b", "a"]), "on": [True, False, True]}, list("pqr")
    )
    before = plan.copy()
    runs = mfgp.run(lambda x: {"twice": len(range(x["n"])) * 2, "N": x["on"]}, plan, workers=workers)
    pd.testing.assert_frame_equal(runs[list(plan)], before)
    pd.testing.assert_frame_equal(plan, before)
    assert runs[["twice", "N"]].to_numpy().tolist() == [[6, 1], [2, 0], [4, 1]]


def test_lists_and_nested_outputs_get_a_column_each_and_no_name_is_lost():
    result = {"T": 300, "t": 5, "temp": np.array([8, 5]), "tip": {"x": 1, "why": "fine"}, "tip.x": 2, "error": 0.1}
    with pytest.warns(UserWarning, match="It is in 't_out'"):
        (row,) = mfgp.run(lambda x: result, {"t": [1]}).to_dict("records")
    expected = {"t": 1, "T": 300, "t_out": 5, "temp[0]": 8, "temp[1]": 5, "tip.x": 1, "tip.why": "fine", "tip.x_": 2}
    assert row == expected | {"error_": 0.1}


def test_seeds_are_distinct_repeatable_and_fit_common_simulators():
    plan = {"x": np.zeros(20_000)}
    runs = mfgp.run(lambda x, seed: seed, plan)
    assert runs["seed"].is_unique
    assert runs["seed"].between(1, 900_000_000).all()
    assert runs["seed"].tolist() == runs["y"].tolist()
    one, same, other = (mfgp.run(lambda x, seed: 0, {"x": [1]}, random_state=state)["seed"][0] for state in (1, 1, 2))
    assert one == same != other


@pytest.mark.parametrize("history", FORMATS)
def test_long_seeds_are_passed_and_saved_digit_for_digit(history):
    seeds = [1700000000000000001, 1700000000000000002, 1700000000000000003]
    plan = pd.DataFrame({"x": 1.5, "seed": seeds, "flag": True})
    assert mfgp.run(lambda x, seed: seed % 10, plan, history=history)["y"].tolist() == [1, 2, 3]
    assert mfgp.read_table(history)["seed"].tolist() == seeds
    assert mfgp.run(never, plan, history=history)[["seed", "y"]].to_dict("list") == {"seed": seeds, "y": [1, 2, 3]}
    with pytest.raises(mfgp.InputError, match="row 1 differs in 'seed'"):
        mfgp.run(never, plan.assign(seed=seeds[::-1]), history=history)


@pytest.mark.parametrize("cells", [["0.5", "0.25"], ["big", "It is small"]])
def test_a_column_named_error_of_the_user_s_own_stays(cells):
    Path("runs.csv").write_text(f"x,error,y\n1,{cells[0]},\n2,{cells[1]},\n")
    failed = mfgp.run(lambda x: 7 if x["x"] == 1 else None, "runs.csv", history="runs.csv", retry=True)
    assert failed["run_error"].dropna().tolist() == ["It gave no result."]
    mfgp.run(lambda x: 8, "runs.csv", history="runs.csv", retry=True)
    assert Path("runs.csv").read_text() == f"x,error,y\n1,{cells[0]},7\n2,{cells[1]},8\n"


def test_an_exception_carries_the_finished_runs_which_serve_as_a_plan():
    with pytest.raises(ZeroDivisionError) as caught:
        mfgp.run(lambda x: 6 / x["a"], {"a": [2, 0, 3]})
    assert "row 1 of the plan, at {'a': 0}" in caught.value.__notes__[0]
    assert mfgp.run(lambda x: x["a"], caught.value.finished_runs)["y"].tolist() == [3, 0, 3]
    errors = mfgp.run(lambda x: 6 / x["a"], {"a": [2, 0]}, catch=True)["error"]
    assert errors.dropna().tolist() == ["It failed: ZeroDivisionError: division by zero"]


def test_runs_in_flight_are_kept_when_one_raises():
    started, raised = threading.Event(), threading.Event()

    def simulate(x):
        if x["a"] == 0:
            assert started.wait(60)
            raised.set()
            raise ValueError("broken")
        started.set()
        assert raised.wait(60)
        return 5

    with ThreadPoolExecutor(2) as pool, pytest.raises(ValueError, match="broken"):
        mfgp.run(simulate, {"a": [0, 1]}, executor=pool, history="runs.csv")
    assert Path("runs.csv").read_text() == "a,y\n0,\n1,5\n"


@pytest.mark.skipif(sys.platform == "win32", reason="it has no SIGKILL")
def test_a_killed_process_loses_no_result_and_repeats_none():
    script = """if True:
        import os, signal, mfgp
        def simulate(x):
            if x["a"] == 207:
                os.kill(os.getpid(), signal.SIGKILL)
            return 2 * x["a"]
        mfgp.run(simulate, {"a": range(400)}, history="runs.csv")
    """
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == -signal.SIGKILL
    with Path(".runs.csv.journal").open("a") as journal:
        journal.write('\n[207, null, 1, "cut sh')
    made = []
    runs = mfgp.run(lambda x: made.append(x["a"]) or 2 * x["a"], {"a": range(400)}, history="runs.csv")
    assert made == list(range(207, 400))
    assert runs["y"].tolist() == mfgp.read_table("runs.csv")["y"].tolist() == list(range(0, 800, 2))
    assert not Path(".runs.csv.journal").exists()


def test_the_table_is_not_rewritten_after_every_run(monkeypatch):
    saves, save = [], Sheet.save
    monkeypatch.setattr(Sheet, "save", lambda *arguments: saves.append(1) or save(*arguments))
    monkeypatch.setattr("mfgp._runner.history._LEAST_PAUSE", np.inf)
    mfgp.run(lambda x: 1, {"a": range(1000)}, history="runs.csv")
    assert len(saves) <= 34


def test_rows_that_are_added_meanwhile_are_kept_with_the_results():
    Path("runs.csv").write_text("a,y\n1,\n2,\n")

    def simulate(x):
        if x["a"] == 1:
            Path("runs.csv").write_text("a,y\n1,\n2,\n3,\n")
        return 10 * x["a"]

    with pytest.raises(mfgp.InputError, match="was changed while the runs were made"):
        mfgp.run(simulate, "runs.csv", history="runs.csv")
    Path("runs.csv").write_text("a,y\n3,\n1,\n2,\n")
    with pytest.raises(mfgp.InputError, match="whose inputs have changed"):
        mfgp.run(never, "runs.csv", history="runs.csv")
    Path("runs.csv").write_text("a,y\n1,\n2,\n3,\n")
    assert mfgp.run(lambda x: -1, "runs.csv", history="runs.csv")["y"].tolist() == [10, 20, -1]


@pytest.mark.parametrize("more", ["sheet", "formula"])
def test_a_workbook_that_holds_more_than_the_table_is_not_overwritten(more):
    book = openpyxl.Workbook()
    for row in (["a", "y", "notes"], [1, None, "=1+1" if more == "formula" else "new"]):
        book.active.append(row)
    if more == "sheet":
        book.create_sheet("remarks").append(["keep me"])
    book.save("study.xlsx")
    before = Path("study.xlsx").read_bytes()
    for plan in ("study.xlsx", {"a": [1]}):
        with pytest.raises(mfgp.InputError, match="holds more than its table"):
            mfgp.run(never, plan, history="study.xlsx")
    assert Path("study.xlsx").read_bytes() == before


def test_a_whole_study_needs_no_roles_but_the_response():
    space = mfgp.Space({"size": [16, 32, 64], "rate": (0.1, 1), "rule": ["fifo", "spt"]})

    def simulate(x):
        cost = np.log2(x["size"]) * x["rate"] + (x["rule"] == "spt")
        return None if x["rate"] > 0.97 else {"cost": cost, "wait": 1 / cost}

    runs = mfgp.run(simulate, mfgp.design.latin_hypercube(30, space))
    model = mfgp.fit_table(runs, y="cost", kernel="matern52")
    assert list(model.feature_names_in_) == ["size", "rate", "rule"]
    assert mfgp.search.best(model, bounds=space).x == {"size": 16, "rate": pytest.approx(0.1, abs=0.01), "rule": "fifo"}
    more = mfgp.run(simulate, mfgp.design.suggest(model, 3, bounds=space))
    assert len(more) == 3
    assert set(more["size"]) <= {16, 32, 64}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"plan": np.eye(2)}, "Its columns need names"),
        ({"plan": {"a": []}}, "must have some rows"),
        ({"simulate": "python sim.py"}, r"give mfgp.Program\(command\)"),
        ({"history": "runs.json"}, "history must be a .csv"),
        ({"workers": 0}, "workers must be a whole number"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(mfgp.InputError, match=message):
        mfgp.run(**{"simulate": never, "plan": {"a": [1]}, **arguments})


def test_results_that_only_the_journal_has_are_not_made_again(monkeypatch):
    def simulate(x):
        if x["a"] == 3:
            monkeypatch.setattr(History, "save", lambda *_: None)  # as if it were killed
            raise KeyboardInterrupt
        return {"u": x["a"]}

    monkeypatch.setattr("mfgp._runner.history._LEAST_PAUSE", np.inf)
    save = History.save
    with pytest.raises(KeyboardInterrupt):
        mfgp.run(simulate, {"a": range(200)}, history="runs.csv")
    monkeypatch.setattr(History, "save", save)
    assert list(mfgp.read_table("runs.csv")) == ["a"]
    made = []
    runs = mfgp.run(lambda x: made.append(x["a"]) or {"u": x["a"]}, {"a": range(200)}, history="runs.csv")
    assert made == list(range(3, 200))
    assert runs["u"].tolist() == list(range(200))


def test_counts_that_happen_to_keep_the_number_of_rows_leave_each_result_with_its_inputs():
    echo = mfgp.Program([sys.executable, "-S", "-c", "print({a})"])
    runs = mfgp.run(echo, pd.DataFrame({"a": [5, 7], "runs": [0, 2]}))
    assert runs[["a", "y"]].to_numpy().tolist() == [[7, 7], [7, 7]]
