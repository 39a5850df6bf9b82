"""Score the defaults on every accuracy benchmark, and compare the scores with those of an earlier run.

    python -m experiments.benchmarks.scoreboard --data DIR --output before.csv
    python -m experiments.benchmarks.scoreboard --data DIR --output after.csv --against before.csv

Errors and interval scores are divided by the spread of the truth. A case's figure is the mean over its tasks, and a
ratio is a geometric mean over cases. `--first` moves every seed, to check a change on problems that it has not seen.
"""

import csv
import multiprocessing
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import mfgp
from experiments.benchmarks import cases, fusion_problems, harness, honesty_problems, refinement, synthetic
from experiments.benchmarks.cases import Task

_NEGLIGIBLE = 1e-3  # smaller errors count as this, or rounding would decide the ratios
_MISS_PENALTY = 40  # of the interval score, for 95% intervals


class Entry(NamedTuple):
    case: str
    task: Task


class Row(NamedTuple):
    suite: str
    case: str
    task: int
    error: float
    coverage: float
    interval_score: float
    seconds: float
    warned: bool


def _public(folder: Path, _: int) -> Iterator[Entry]:
    for name, tasks in cases.CASES.items():
        yield from (Entry(name, task) for task in (cases.mm1(repeats=30) if name == "mm1" else tasks(folder)))


def _few(folder: Path, _: int) -> Iterator[Entry]:
    for name, tasks in cases.FEW_RUNS.items():
        yield from (Entry(name, task) for task in tasks(folder))


def _functions(folder: Path, _: int) -> Iterator[Entry]:
    for path in sorted((folder / "functions").glob("*.csv.gz")):
        for kind, task in zip(("exact", "noisy"), cases.table_tasks(path, noisy_truth=False), strict=True):
            yield Entry(f"{path.name.partition('.')[0]}, {kind}", task)


def _fusion(_: Path, first: int) -> Iterator[Entry]:
    for name, seed in product(fusion_problems.PROBLEMS, range(first, first + 8)):
        yield Entry(name, fusion_problems.task(name, seed))


def _honesty(_: Path, first: int) -> Iterator[Entry]:
    for problem in map(honesty_problems.draw, range(first, first + 300)):
        yield Entry(problem.law, Task(problem.data, problem.points, problem.truth))


def _refinement(_: Path, first: int) -> Iterator[Entry]:
    for seed in range(first, first + 10):
        for name, problem in refinement.PROBLEMS.items():
            yield Entry(name, Task(*refinement.solver_task(problem, seed)[:3]))
        yield Entry("M/M/1", Task(*refinement.queue_task(seed)[:3]))


def _robustness(_: Path, first: int) -> Iterator[Entry]:
    for name, cheap, seed in product(synthetic.FUNCTIONS, (None, "helpful", "misleading"), range(first, first + 4)):
        yield Entry(f"{name}, {cheap or 'alone'}", synthetic.formula_task(name, cheap, seed))
    yield from (Entry("draws from the model", synthetic.model_draw(seed)) for seed in range(first, first + 60))


SUITES: dict[str, Callable[[Path, int], Iterable[Entry]]] = {
    "public": _public,
    "few": _few,
    "functions": _functions,
    "fusion": _fusion,
    "honesty": _honesty,
    "refinement": _refinement,
    "robustness": _robustness,
}
_READ_FROM_FILES = ("public", "few", "functions")


def score(suite: str, number: int, entry: Entry, device: str = "cpu") -> Row:
    task, model = entry.task, mfgp.Kriging(device=device)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        seconds, _ = harness.timed(lambda: model.fit(**task.data), device)
        warned = any(issubclass(one.category, mfgp.FitWarning) for one in caught)
        posterior = model.posterior(task.points, trend=task.trend, include_noise=task.noisy_truth)
    (low, high), truth = posterior.interval(0.95), task.truth
    miss = np.abs(truth - truth.clip(low, high))
    error, interval_score = harness.rmse(posterior.mean, truth), np.mean(high - low + _MISS_PENALTY * miss)
    figures = error / truth.std(), np.mean(miss == 0), interval_score / truth.std(), seconds
    return Row(suite, entry.case, number, *map(float, figures), warned)  # type: ignore[call-arg, arg-type]


def _by_case(rows: pd.DataFrame) -> pd.DataFrame:
    means = rows.groupby(["suite", "case"], sort=False)[["error", "coverage", "interval_score", "seconds"]].mean()
    return means.assign(**{name: means[name].clip(lower=_NEGLIGIBLE) for name in ("error", "interval_score")})


def summarise(rows: pd.DataFrame, earlier: pd.DataFrame | None = None) -> list[dict[str, Any]]:
    """Give a line for each suite and one overall: the figures, or else their ratios to those of an earlier run."""
    table = _by_case(rows)
    if earlier is not None:
        before = _by_case(earlier.merge(rows[["suite", "task"]]))
        table = (table / before).assign(coverage=table["coverage"]).dropna()
    lines = []
    for name, part in (*table.groupby("suite", sort=False), ("overall", table)):
        typical = np.exp(np.log(part[["error", "interval_score", "seconds"]]).mean())
        worst = f"{part['error'].idxmax()[1]}: {part['error'].max():.3g}"
        figures = {**typical, "coverage (%)": 100 * part["coverage"].mean(), "worst error": worst}
        lines.append({"suite": name, "cases": len(part), **figures})
    return lines


def main(argv: Sequence[str] | None = None) -> list[dict[str, Any]]:
    parser = harness.parser(__doc__)
    parser.add_argument("--data", type=Path, metavar="DIR", help="the public data; see docs/accuracy.md")
    parser.add_argument("--suites", nargs="+", choices=list(SUITES), default=list(SUITES))
    parser.add_argument("--first", type=int, default=0, metavar="K", help="the first seed (default: 0)")
    parser.add_argument("--workers", type=int, default=1, metavar="N", help="processes (default: 1)")
    parser.add_argument("--output", type=Path, metavar="FILE", help="write a CSV row for each task")
    parser.add_argument("--against", type=Path, metavar="FILE", help="the output of an earlier run")
    arguments = parser.parse_args(argv)
    suites = [name for name in arguments.suites if arguments.data or name not in _READ_FROM_FILES]
    work = [
        (suite, number, entry, arguments.device)
        for suite in suites
        for number, entry in enumerate(SUITES[suite](arguments.data, arguments.first))
        if not (arguments.quick and number)
    ]
    if arguments.workers == 1:
        rows = [score(*one) for one in work]
    else:
        with ProcessPoolExecutor(arguments.workers, multiprocessing.get_context("spawn"), harness.one_thread) as pool:
            rows = list(pool.map(score, *zip(*work, strict=True)))
    if arguments.output:
        with arguments.output.open("w", encoding="utf-8", newline="") as file:
            csv.writer(file).writerows([Row._fields, *rows])
    lines = summarise(pd.DataFrame(rows), arguments.against and pd.read_csv(arguments.against))
    harness.print_table(lines)
    return lines


if __name__ == "__main__":
    main()
