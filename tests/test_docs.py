"""The examples in the README and the manual run: all the Python, and every `mfgp` command."""

import contextlib
import os
import re
import shlex
import shutil
import sys
from pathlib import Path

import pytest

from mfgp._cli import main

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    """Several pages begin with it, so it is run once."""
    folder = tmp_path_factory.mktemp("docs") / "mfgp-demo"
    assert main(["demo", str(folder)]) == 0
    return folder


def run_command(line, request):
    words = shlex.split(line, comments=True)
    # A cluster's commands are run in tests/cli/test_cluster.py.
    if words[:1] != ["mfgp"] or "--scheduler" in words:
        return
    if words == ["mfgp", "demo"]:
        shutil.copytree(request.getfixturevalue("demo"), "mfgp-demo")
    elif words[-2] == ">>":
        with Path(words[-1]).open("a", encoding="utf-8") as file, contextlib.redirect_stdout(file):
            assert main(words[1:-2]) == 0, line
    else:
        assert main(words[1:]) == 0, line


@pytest.mark.filterwarnings("ignore::mfgp.FitWarning")
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
@pytest.mark.usefixtures("short_chains")
def test_the_examples_run_in_order(page, tmp_path, monkeypatch, request):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    text, namespace = page.read_text(encoding="utf-8"), {"__name__": "__main__"}
    for block in re.finditer(r'^```(python|sh|py title="\S+")\n(.*?)^```', text, flags=re.DOTALL | re.MULTILINE):
        if block[1] == "sh":
            for line in block[2].replace("\\\n", "").splitlines():
                run_command(line, request)
            continue
        if block[1] != "python":  # a file for the reader to save
            Path(block[1].split('"')[1]).write_text(block[2], encoding="utf-8")
            continue
        padding = "\n" * text.count("\n", 0, block.start(2))  # so that a traceback gives the page's line numbers
        exec(compile(padding + block[2], str(page), "exec"), namespace)


def anchors(page):
    prose = re.sub(r"^```.*?^```", "", page.read_text(encoding="utf-8"), flags=re.DOTALL | re.MULTILINE)
    headings = re.findall(r"^#+ (.*)", prose, flags=re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_every_link_leads_somewhere_and_every_page_is_in_the_readme():
    for page in PAGES:
        for path, anchor in re.findall(r"\]\(([\w./-]*)(?:#([\w-]+))?\)", page.read_text(encoding="utf-8")):
            target = page.parent / path if path else page
            assert target.exists(), (page.name, path)
            assert not anchor or anchor in anchors(target), (page.name, path, anchor)
    readme = PAGES[0].read_text(encoding="utf-8")
    topics = [page.name for page in PAGES[1:] if page.name != "index.md"]  # which is the site's front page
    assert [name for name in topics if f"docs/{name}" not in readme] == []
