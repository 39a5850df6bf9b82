"""Running code in a new interpreter."""

import json
import subprocess
import sys
from pathlib import Path


def run_python(code, *arguments):
    """Run `code` at the top of the checkout, and return the JSON that it prints."""
    command = [sys.executable, "-c", code, *map(str, arguments)]
    result = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True, text=True, check=False)
    assert result.returncode == 0, result.stderr
    return json.loads(result.stdout)
