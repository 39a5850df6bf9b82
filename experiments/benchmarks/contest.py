"""Timing whole fits: each contender warmed up in a process of its own, and its row printed as soon as it is known."""

import signal
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, redirect_stdout
from typing import Any, NamedTuple

import numpy as np

import mfgp
from experiments.benchmarks import harness
from experiments.benchmarks.harness import Array
from experiments.benchmarks.peers import Data

Row = dict[str, object]
Fit = Callable[[Data, str], Callable[[Array], tuple[Array, Array]]]
NAMED: dict[str, Any] = {"kernel": "matern52", "transform": "none"}


class Task(NamedTuple):
    warm_up: Data
    data_sets: Sequence[Data]
    points: Array
    truth: Array


class Timing(NamedTuple):
    """An entry for each data set."""

    fit: list[float]
    predict: list[float]
    rmse: list[float]
    coverage: list[float]
    peak_bytes: int


class _OutOfTime(BaseException):
    """Not an Exception, which a peer's retry loop would swallow."""


@contextmanager
def _limited(seconds: float | None) -> Iterator[None]:
    def stop(*_: object) -> None:
        raise _OutOfTime

    previous = signal.signal(signal.SIGALRM, stop)
    try:
        signal.setitimer(signal.ITIMER_REAL, seconds or 0)
        yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, previous)


def fit_mfgp(data: Data, device: str, **options: Any) -> Callable[[Array], tuple[Array, Array]]:
    model = mfgp.Kriging(device=device, **options).fit(**data)
    return lambda points: model.predict(points, return_std=True)


def synthetic_task(data: Data, warm_up: Data, points: int = 2000) -> Task:
    x = np.random.default_rng(1).random((points, 6))
    return Task(warm_up, [data], x, harness.response(x))


def measure(fit: Fit, task: Task, device: str, time_limit: float | None = None) -> Timing | None:
    """None if a fit passes the time limit. The warm-up pays for the imports. Coverage is of mean ± 1.96 std."""

    def once(data: Data) -> tuple[float, float, float, float]:
        with _limited(time_limit):
            fitting, predict = harness.timed(lambda: fit(data, device), device)
        predicting, (mean, std) = harness.timed(lambda: predict(task.points), device)
        covered = float(np.mean(np.abs(mean - task.truth) <= 1.96 * std))
        return fitting, predicting, harness.rmse(mean, task.truth), covered

    with warnings.catch_warnings(action="ignore"), redirect_stdout(sys.stderr):
        fit(task.warm_up, device)(task.points[:10])
        try:
            fitting, predicting, errors, coverage = map(list, zip(*map(once, task.data_sets), strict=True))
        except _OutOfTime:
            return None
    return Timing(fitting, predicting, errors, coverage, harness.peak_bytes())


def run(fit: Fit, task: Task, device: str, time_limit: float | None = None) -> Timing | None:
    return harness.in_own_process(measure, fit, task, device, time_limit)


def run_to_the_end(fit: Fit, task: Task, device: str) -> Timing:
    timing = run(fit, task, device)
    assert timing is not None
    return timing


def report(rows: Iterable[Row]) -> list[Row]:
    """Each row goes to standard error as it finishes, and the table to standard output at the end."""
    finished = []
    for row in rows:
        cells = (
            f"{name}: {value:.4g}" if isinstance(value, float) else f"{name}: {value}" for name, value in row.items()
        )
        print("; ".join(cells), file=sys.stderr, flush=True)
        finished.append(row)
    harness.print_table(finished)
    return finished
