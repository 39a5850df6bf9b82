"""External programs: what they are given, what is read from them, and the folders that they work in."""

import ctypes
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import mfgp
from mfgp._runner import guard
from mfgp._runner.printed import outcome_of, outcome_of_file

# Both runs write their deck, meet, and only then read it back.
DECK = """
    meeting = Path(sys.argv[2])
    Path(sys.argv[3]).write_text(sys.argv[1])
    with open("log.txt", "a") as log:
        log.write(sys.argv[1] + "\\n")
    Path(f"out-{sys.argv[1]}.txt").write_text("done")
    (meeting / sys.argv[1]).touch()
    while len(list(meeting.iterdir())) < 2:
        time.sleep(0.01)
    print(float(Path(sys.argv[3]).read_text()) * float(Path("../factor").read_text()))
"""


@pytest.mark.parametrize(("deck", "is_there"), [("deck.in", False), ("deck.in", True), ("case/deck.in", True)])
def test_runs_at_once_do_not_read_each_other_s_files(program, work, deck, is_there):
    for folder in (meeting := work.parent / "meeting", work / "case"):
        folder.mkdir()
    (work.parent / "factor").write_text("10")
    if is_there:
        Path(deck).write_text("from a trial")
    runs = mfgp.run(program(DECK, "{a}", meeting, deck, timeout=60), {"a": [1, 2, 3, 4]}, workers=2)
    assert runs["y"].tolist() == [10, 20, 30, 40]
    assert sorted(Path("log.txt").read_text().split()) == ["1", "2", "3", "4"]
    assert len(list(work.glob("out-*.txt"))) == 4


def test_a_template_is_filled_in_for_each_run_and_a_failed_run_keeps_its_folder(program):
    Path("case/mesh").mkdir(parents=True)
    Path("case/mesh/deck.in").write_bytes(b"\xb5 {a} {seed} {other} ${a}\r\n")
    Path("case/grid.bin").write_bytes(b"\0{a}")
    Path("case/results.txt").write_text("stale = 1")
    script = """
        _, a, seed, *rest = Path("mesh/deck.in").read_bytes().split(b" ")
        assert rest == [b"{other}", b"${a}\\r\\n"] and Path("grid.bin").read_bytes() == b"\\0{a}"
        print("no convergence")
        if a != b"2":
            Path("results.txt").write_text(f"stress = {int(a) * 2}\\n{int(seed)} got\\n")
    """
    runs = mfgp.run(program(script, template="case", results="results.txt"), {"a": [1, 2, 3]}, workers=2)
    assert runs["stress"].fillna(0).tolist() == [2, 0, 6]
    assert runs["got"][0] == runs["seed"][0]
    (kept,) = Path("mfgp-runs").iterdir()
    assert "left no readable results.txt" in runs["error"][1]
    assert kept.name in runs["error"][1]
    assert (kept / "stdout.txt").read_text().strip() == "no convergence"


@pytest.mark.parametrize("history", ["runs.csv", "runs.xlsx"])
def test_a_program_gets_each_cell_as_it_was_typed(program, history):
    cells = ["1.1", "1.2", "1.10", "-0.00005", "1E3", "+2"]
    Path("plan.csv").write_text("mesh\n" + "\n".join(cells))
    echo = program("print(json.dumps({'one': 1, 'got': f'<{sys.argv[1]}>'}))", "{mesh}")
    assert mfgp.run(echo, "plan.csv", history=history)["got"].tolist() == [f"<{cell}>" for cell in cells]
    assert mfgp.read_table(history, text=["mesh"])["mesh"].tolist() == cells
    assert [echo({"mesh": value})["got"] for value in (-5e-5, 8.0, np.int64(3))] == ["<-0.00005>", "<8>", "<3>"]


@pytest.mark.parametrize(
    ("line", "outputs"),
    [
        ("0.1250D+02", {"": 12.5}),
        (" 0.5771964-104", {"": 5.771964e-105}),
        ('{"a": -0.1250d+02, "b": "1.5D0 m"}', {"a": -12.5, "b": "1.5D0 m"}),
        ('{"peak": 9, "temp": [8, [5, 3]]}', {"peak": 9, "temp[0]": 8, "temp[1][0]": 5, "temp[1][1]": 3}),
        ('{"a": 1, "a": 2, "tip": {"x": 3}}', {"a": 1, "a_": 2, "tip.x": 3}),
        ('{"id": 1700000000000000001, "tag": "007"}', {"id": 1700000000000000001, "tag": "007"}),
    ],
)
def test_all_that_is_printed_is_read(line, outputs):
    assert outcome_of(line) == (outputs, None)


@pytest.mark.parametrize(
    ("text", "outputs"),
    [
        ("1.5\n", {"": 1.5}),
        ('{\n "a": 1,\n "b": [2]\n}', {"a": 1, "b[0]": 2}),
        ("# made by hand\npeak stress: 0.1D+01\n2.5 sag\n", {"peak stress": 1, "sag": 2.5}),
        ("a,b\n1,2\n", {"a": 1, "b": 2}),
        ("t,b\n1,2\n3,4\n", {"t[0]": 1, "t[1]": 3, "b[0]": 2, "b[1]": 4}),
        ("1\n2\n", {"y[0]": 1, "y[1]": 2}),
        ("", {}),
    ],
)
def test_a_file_of_results_is_read_in_any_usual_form(text, outputs):
    Path("out").write_text(text)
    found, error = outcome_of_file(Path("out"))
    assert (found, error is None) == (outputs, bool(outputs))


def test_a_failure_of_a_direct_call_is_a_run_error(program):
    with pytest.raises(mfgp.RunError, match="status 1: no mesh"):
        program("sys.exit('no mesh')")({})


def test_minimize_takes_a_program_with_or_without_an_objective(program):
    square = program("print((int(sys.argv[1]) - 3) ** 2 + (int(sys.argv[2]) > 9e8))", "{n}", "{seed}")
    options = {"bounds": {"n": [1, 3, 9]}, "budget": 6, "method": "gps", "options": {"replications": 2}}
    result = mfgp.minimize(square, **options, workers=2)
    assert (result.x.tolist(), result.estimate) == ([3], 0)
    assert mfgp.minimize(square, **options, objective="loss").x == {"n": 3}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"template": "absent"}, "does not exist"),
        ({"template": "."}, "where its copies would go"),
        ({"results": "../out"}, "the runs would share it"),
        ({"timeout": 0}, "above 0"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises(mfgp.InputError, match=message):
        mfgp.Program("solver", **options)


def test_on_windows_the_guard_finds_the_program_on_the_path_and_keeps_ctrl_c_from_it(monkeypatch):
    started = []

    def start(words, **options):
        started.append((words, options))
        raise FileNotFoundError(2, "as if")

    with monkeypatch.context() as windows:
        windows.setattr(sys, "platform", "win32")
        windows.setattr(ctypes, "CDLL", None)  # which raises TypeError, as CDLL(None) does there
        windows.setattr(guard.shutil, "which", lambda name: rf"C:\env\{name}.exe")
        windows.setattr(subprocess, "Popen", start)
        assert guard.main(["python", "sim.py"]) == guard.CANNOT_START
        assert repr(mfgp.Program(r"bin\solver 'my deck'")) == r"<Program: 'bin\solver' 'my deck'>"
    assert started == [([r"C:\env\python.exe", "sim.py"], {"stdin": subprocess.DEVNULL, "creationflags": 0x200})]


def test_on_windows_a_table_that_is_open_elsewhere_loses_no_result(monkeypatch):
    refusals, replace = [], Path.replace

    def replace_unless_open(draft, target):
        if refusals:
            raise refusals.pop()
        return replace(draft, target)

    def simulate(x):
        refusals[:] = [PermissionError(13, "in use")] * {1: 2, 2: 100, 3: 0}[x["a"]]
        return x["a"]

    monkeypatch.setattr(Path, "replace", replace_unless_open)
    monkeypatch.setattr("mfgp._base.atomic._PAUSES", (0, 0))
    mfgp.run(simulate, {"a": [1, 2, 3]}, history="runs.csv")
    assert Path("runs.csv").read_text() == "a,y\n1,1\n2,2\n3,3\n"
