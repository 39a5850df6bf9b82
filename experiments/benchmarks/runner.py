"""What `mfgp.run` adds to each run of a Python function, beside a plain loop over the same plan."""

import tempfile
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import mfgp
from experiments.benchmarks import harness


def simulate(x: dict[str, float], seed: int = 0) -> dict[str, float]:
    return {"cost": x["a"] * x["b"], "wait": x["a"] / (1 + seed)}


def added(rows: int, history: Path | None, workers: int) -> float:
    """Time the runs, less a plain loop, in milliseconds a run."""
    plan = mfgp.design.latin_hypercube(rows, {"a": (0, 1), "b": (0, 1)})
    loop, _ = harness.timed(lambda: list(map(simulate, plan.to_dict("records"))), "cpu")
    whole, _ = harness.timed(partial(mfgp.run, simulate, plan, history=history, workers=workers, progress=False), "cpu")
    return 1000 * (whole - loop) / rows


def main(argv: Sequence[str] | None = None) -> list[dict[str, Any]]:
    arguments, table = harness.parser(__doc__).parse_args(argv), []
    for rows in (20,) if arguments.quick else (2_500, 10_000, 40_000):
        with tempfile.TemporaryDirectory() as folder:
            ways = {
                "no history": (None, 1),
                "CSV": (Path(folder, "1.csv"), 1),
                "CSV, 2 threads": (Path(folder, "2.csv"), 2),
            }
            table.append({"rows": rows} | {f"{name} (ms a run)": added(rows, *way) for name, way in ways.items()})
    harness.print_table(table)
    return table


if __name__ == "__main__":
    main()
