import os
import re
import subprocess
import sys
from functools import partial
from pathlib import Path

import pytest
import tqdm

import mfgp
from tests.support.processes import run_python

ROOT = Path(__file__).parents[2]
FIT = "fit - --y y --x a,b --noise-var v --kernel matern52 --transform none --starts 1 -o m.mfgp"


def test_help_loads_no_heavy_library():
    code = """
import contextlib, io, json, sys
from mfgp._cli import main
with contextlib.redirect_stdout(io.StringIO()):
    statuses = [main([*command, "--help"]) for command in ([], ["fit"], ["predict"], ["demo"])]
print(json.dumps([statuses, sorted({"torch", "pandas", "numpy"} & set(sys.modules))]))
"""
    assert run_python(code) == [[0, 0, 0, 0], []]


def test_help_version_and_an_unknown_command(cli):
    assert cli("").out.startswith("usage: mfgp")
    assert cli("--version") == (0, f"mfgp {mfgp.__version__}\n", "")
    assert "invalid choice: 'fti'" in cli("fti").refusal()


@pytest.mark.parametrize("command", ["fit", "predict", "demo"])
def test_every_flag_is_documented(cli, command):
    flags = partial(re.findall, r"--[a-z][a-z-]*")
    assert set(flags(cli(f"{command} --help").out)) <= set(flags((ROOT / "docs" / "cli.md").read_text("utf-8")))


def test_ctrl_c_is_quiet_and_leaves_no_file(cli, runs, monkeypatch):
    def interrupt(*_, **__):
        raise KeyboardInterrupt

    cli(FIT, runs.to_csv())
    monkeypatch.setattr(mfgp.Kriging, "posterior", interrupt)
    assert cli("predict m.mfgp - -o out.csv", runs.to_csv()) == (130, "", "")
    assert [path.name for path in Path().iterdir()] == ["m.mfgp"]


@pytest.mark.skipif(os.name != "posix", reason="closed pipes are reported otherwise elsewhere")
def test_a_closed_pipe_is_quiet(cli, runs):
    cli(FIT, runs.to_csv())
    reader, writer = os.pipe()
    os.close(reader)
    command = [sys.executable, "-m", "mfgp", "predict", str(Path("m.mfgp").resolve()), "-"]
    result = subprocess.run(
        command, cwd=ROOT, input=b"a,b\n.5,.5\n", stdout=writer, stderr=subprocess.PIPE, check=False
    )
    os.close(writer)
    assert (result.returncode, result.stderr) == (141, b"")


@pytest.mark.parametrize("terminal", [True, False])
def test_progress_is_shown_only_on_a_terminal(cli, runs, monkeypatch, terminal):
    cli(FIT, runs.to_csv())
    bar = tqdm.tqdm
    monkeypatch.setattr(tqdm, "tqdm", lambda **options: bar(**{**options, "delay": 0}))
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    result = cli("predict m.mfgp -", runs.to_csv())
    assert ("predict:" in result.err) == terminal
    assert len(result.table()) == len(runs)
