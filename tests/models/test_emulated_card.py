"""Every workflow on an emulated CUDA card. It fills a slot of torch's for good, so it gets a process of its own."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]


@pytest.mark.skipif(
    not (ROOT.parent / "shared" / "emulated_device.py").exists(), reason="../shared/emulated_device.py is absent"
)
@pytest.mark.parametrize("part", ["workflows", "memory", "faults"])
def test_on_the_card(part):
    command = [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", "--tb=short", f"tests/card/{part}.py"]
    environment = os.environ | {"PYTHONPATH": str(ROOT.parent / "shared")}
    done = subprocess.run(command, cwd=ROOT, env=environment, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout[-6000:] + done.stderr[-2000:]
