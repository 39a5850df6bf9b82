import sys
import textwrap

import pytest

import mfgp


@pytest.fixture(autouse=True)
def work(tmp_path, monkeypatch):
    """An empty current folder, with room beside it."""
    (folder := tmp_path / "work").mkdir()
    monkeypatch.chdir(folder)
    return folder


@pytest.fixture
def program(work):
    """Makes a `Program` of a script, which has `sys`, `json`, `time` and `Path` at hand."""

    def make(script, *arguments, **options):
        (work / "sim.py").write_text("import json, sys, time\nfrom pathlib import Path\n" + textwrap.dedent(script))
        return mfgp.Program([sys.executable, "-S", "sim.py", *arguments], **options)

    return make
