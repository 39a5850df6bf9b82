"""Peak main memory, each case in a fresh process."""

from collections.abc import Sequence

import numpy as np

import mfgp
from experiments.benchmarks import harness


def many_predictions(sites: int, points: int, device: str) -> dict[str, object]:
    data = harness.two_level_data(sites)
    model = mfgp.Kriging(device=device).fit(**data)
    x = np.random.default_rng(1).random((points, 6))
    before = harness.resident_bytes()
    seconds, outputs = harness.timed(lambda: model.predict(x, return_std=True), device)
    beyond = harness.peak_bytes() - before - sum(output.nbytes for output in outputs)
    work = f"mean and std at {points:,} points from {sites:,} sites, beyond inputs and outputs"
    return {"work": work, "MB": beyond / 1e6, "seconds": seconds}


def large_exact_fit(sites: int, device: str) -> dict[str, object]:
    data = harness.two_level_data(sites)
    model = mfgp.Kriging(kernel="matern52", transform="none", solver="exact", device=device)
    seconds, _ = harness.timed(lambda: model.fit(**data).predict(data["X"][:2000], return_std=True), device)
    peak = harness.peak_bytes()
    work = f"exact fit and prediction, {sites:,} sites, whole process"
    return {"work": work, "MB": peak / 1e6, "seconds": seconds, "n-by-n matrices": peak / (8 * sites**2)}


def main(argv: Sequence[str] | None = None) -> list[dict[str, object]]:
    arguments = harness.parser(__doc__).parse_args(argv)
    small = 20 if arguments.quick else 1
    rows = [
        harness.in_own_process(many_predictions, 500 // small, 1_000_000 // small**2, arguments.device),
        harness.in_own_process(large_exact_fit, 10_000 // small, arguments.device),
    ]
    harness.print_table(rows)
    return rows


if __name__ == "__main__":
    main()
