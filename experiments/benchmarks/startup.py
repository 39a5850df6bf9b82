"""`mfgp --help` against `import torch`, each in a new interpreter. The device makes no difference."""

import subprocess
import sys
from collections.abc import Sequence
from functools import partial

from experiments.benchmarks import harness

COMMANDS = {"mfgp --help": ("-m", "mfgp", "--help"), "import torch": ("-c", "import torch")}


def _python(arguments: Sequence[str]) -> None:
    subprocess.run([sys.executable, *arguments], check=True, stdout=subprocess.DEVNULL)


def main(argv: Sequence[str] | None = None) -> list[dict[str, object]]:
    arguments = harness.parser(__doc__).parse_args(argv)
    works = {name: partial(_python, command) for name, command in COMMANDS.items()}
    times = harness.side_by_side(works, 1 if arguments.quick else 3)  # the best round has warm file caches
    row: dict[str, object] = {f"{name} (s)": seconds for name, seconds in times.items()}
    row["share of import torch"] = times["mfgp --help"] / times["import torch"]
    harness.print_table([row])
    return [row]


if __name__ == "__main__":
    main()
