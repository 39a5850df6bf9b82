"""The steady-state estimators: the cost of large batches against small ones, and accuracy. NumPy, so on the CPU."""

import warnings
from collections.abc import Sequence
from functools import partial

import numpy as np
from scipy.signal import lfilter

from experiments.benchmarks import harness
from mfgp.steady_state import ShortRunWarning, summarize_runs, variance_of_mean

METHODS = ("nbm", "na", "ncvm", "obm", "oa", "ocvm")
Row = dict[str, object]


def autoregression(rng: np.random.Generator, shape: tuple[int, ...]) -> harness.Array:
    """Stationary, with mean 0, variance 1 and coefficient 0.9, so n Var(mean) tends to 19."""
    shocks = rng.normal(size=shape)
    shocks[..., 1:] *= np.sqrt(1 - 0.9**2)
    return lfilter([1], [1, -0.9], shocks)


def queue_waits(rng: np.random.Generator, shape: tuple[int, ...]) -> harness.Array:
    """M/M/1 from empty, with arrival rate 0.8 and service rate 1: the mean wait is 4 and n Var(mean) tends to 1,976."""
    steps = rng.exponential(1, shape) - rng.exponential(1 / 0.8, shape)
    steps[..., 0] = 0
    walk = steps.cumsum(-1)
    return walk - np.minimum.accumulate(walk, axis=-1)


def speed(quick: bool) -> list[Row]:
    length, small, large = (4000, 100, 200) if quick else (1_100_000, 100, 55_000)
    series, rows = np.random.default_rng(0).normal(size=length), []
    for method in METHODS:
        works = {
            str(size): partial(variance_of_mean, series, method=method, batch_size=size) for size in (small, large)
        }
        short, long = harness.side_by_side(works, 1 if quick else 5).values()
        rows.append({"method": method, f"{small:,} (s)": short, f"{large:,} (s)": long, "ratio": long / short})
    return rows


def accuracy(quick: bool) -> list[Row]:
    """With the automatic batch size."""
    cases = [("AR(1)", autoregression, 0, 19, 10_000), ("M/M/1", queue_waits, 4, 1976, 100_000)]
    cases += [("M/M/1", queue_waits, 4, 1976, 2_000)]
    rows: list[Row] = []
    for name, simulate, mean, parameter, length in cases[: 1 if quick else None]:
        runs = simulate(np.random.default_rng(0), (4 if quick else 400, length))
        for method, warmup in [*((method, 0) for method in METHODS), ("obm", "mser")]:
            with warnings.catch_warnings(action="ignore", category=ShortRunWarning):
                summary = summarize_runs(runs, method=method, warmup=warmup)  # type: ignore[arg-type]
            share = summary.noise_var * summary.n_observations / parameter
            covered = np.abs(summary.y - mean) <= 1.96 * np.sqrt(summary.noise_var)
            row: Row = {"process": name, "length": length, "method": method, "warm-up": warmup}
            row |= {"estimate / truth": float(share.mean()), "its sd": float(share.std())}
            rows.append(row | {"coverage (%)": 100 * covered.mean(), "warned (%)": 100 * summary.too_short.mean()})
    return rows


def main(argv: Sequence[str] | None = None) -> list[Row]:
    parts = {"speed": speed, "accuracy": accuracy}
    parser = harness.parser(__doc__)
    parser.add_argument("--parts", nargs="+", choices=list(parts), default=list(parts))
    arguments, results = parser.parse_args(argv), []
    for name in arguments.parts:
        rows = parts[name](arguments.quick)
        harness.print_table(rows)
        results += rows
    return results


if __name__ == "__main__":
    main()
