"""The examples in docs/diagnostics.md run."""

import re
from pathlib import Path

import pytest


@pytest.mark.filterwarnings("ignore::mfgp.FitWarning")
def test_the_examples_run(capsys):
    page = (Path(__file__).resolve().parents[2] / "docs" / "diagnostics.md").read_text(encoding="utf-8")
    exec("\n".join(re.findall(r"```python\n(.*?)```", page, flags=re.DOTALL)), {})
    printed = capsys.readouterr().out
    assert "Yes, the cheap level helped" in printed
    assert "Best trend: queue" in printed
