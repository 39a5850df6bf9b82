"""Work that grows with size and needs no model: reading a large table beside pandas, and making large designs."""

import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

import mfgp
from experiments.benchmarks import contest, harness
from experiments.benchmarks.contest import Row

_BOX = [(0, 1)] * 6


def rows(share: float) -> Iterator[Row]:
    count, even, limited = (round(size * share) for size in (1_000_000, 3000, 30_000))
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "runs.csv")
        pd.DataFrame(np.random.default_rng(0).random((count, 7))).add_prefix("x").to_csv(path, index=False)
        times = harness.side_by_side({"mfgp": lambda: mfgp.read_table(path), "pandas": lambda: pd.read_csv(path)}, 3)
    yield {
        "work": "read_table",
        "rows": count,
        "seconds": times["mfgp"],
        "over pandas": times["mfgp"] / times["pandas"],
    }
    designs = {
        "maximin": lambda: mfgp.design.maximin(even, _BOX),
        "constrained hypercube": lambda: mfgp.design.latin_hypercube(limited, _BOX, constraint=lambda X: X.sum(1) < 3),
    }
    for (name, seconds), size in zip(harness.side_by_side(designs, 3).items(), (even, limited), strict=True):
        yield {"work": name, "rows": size, "seconds": seconds, "over pandas": ""}


def main(argv: Sequence[str] | None = None) -> list[Row]:
    return contest.report(rows(0.002 if harness.parser(__doc__).parse_args(argv).quick else 1))


if __name__ == "__main__":
    main()
