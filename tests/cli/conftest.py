import io
import json
import shlex
import sys
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import psutil
import pytest

from mfgp._cli import main


class Result(NamedTuple):
    status: int
    out: str
    err: str

    def table(self):
        assert self.status == 0, self.err
        return pd.read_csv(io.StringIO(self.out), dtype=str).map(float)  # older parsers lose the last digit

    def refusal(self):
        """The one error message of a command that gave no results."""
        assert (self.status, self.out) == (2, "")
        (message,) = [line for line in self.err.splitlines() if line.startswith("mfgp: error: ")]
        assert self.err.endswith(message + "\n")
        return message


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    """Runs a command line in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(command, stdin=""):
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(stdin.encode())))
        return Result(main(shlex.split(command)), *capsys.readouterr())

    return run


class Simulator:
    """tests/support/simulator.py, with its log in a test's folder."""

    def __init__(self, folder):
        self.log, self._script = folder / "calls", Path(__file__).parents[1] / "support" / "simulator.py"

    def flag(self, arguments):
        start = shlex.join([sys.executable, "-S", str(self._script), str(self.log)])
        return f"--command {shlex.quote(f'{start} {arguments}')}"

    def calls(self):
        return [json.loads(line) for line in self.log.read_text().splitlines()]

    def hanging(self):
        """The living processes of its runs that hang, and their children."""
        pids = self.log.with_suffix(".pids")
        return [pid for pid in map(int, pids.read_text().split() if pids.exists() else ()) if psutil.pid_exists(pid)]

    def wait_for_hanging(self, count):
        deadline = time.monotonic() + 60
        while len(self.hanging()) != count and time.monotonic() < deadline:
            time.sleep(0.02)
        assert len(self.hanging()) == count


@pytest.fixture
def simulator(tmp_path):
    return Simulator(tmp_path)


@pytest.fixture(scope="session")
def runs():
    """Two levels, two inputs, a trend and known noise."""
    a, b = np.random.default_rng(0).random((2, 24))
    high = np.arange(24) >= 16
    y = np.sin(6 * a) + np.cos(4 * b) + high * np.sin(3 * (a + b))
    return pd.DataFrame({"a": a, "b": b, "q": np.sin(5 * a), "kind": np.where(high, "high", "low"), "y": y, "v": 0.01})
