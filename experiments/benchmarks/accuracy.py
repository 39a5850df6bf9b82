"""Mean RMSE (and coverage of 95% intervals) of mfgp's defaults and of its peers, each in its own process."""

import multiprocessing
import sys
import warnings
from collections.abc import Sequence
from contextlib import redirect_stdout
from itertools import islice
from multiprocessing.connection import Connection
from pathlib import Path
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

import mfgp
from experiments.benchmarks import cases, harness
from experiments.benchmarks.cases import Task
from experiments.benchmarks.peers import PEERS

METHODS = ("mfgp", *PEERS)
_CASES = cases.CASES | cases.FEW_RUNS
_MM1_REPEATS = 30
_QUICK_ROWS = 60


class Score(NamedTuple):
    rmse: float
    coverage: float

    def __str__(self) -> str:
        return f"{self.rmse:.3g} ({self.coverage:.1%})"


def score(method: str, task: Task, device: str) -> Score:
    if method == "mfgp":
        model = mfgp.Kriging(device=device).fit(**task.data)
        posterior = model.posterior(task.points, trend=task.trend, include_noise=task.noisy_truth)
        mean, (low, high) = posterior.mean, posterior.interval(0.95)
    else:
        mean, std = PEERS[method].fit(task.data, device)(task.points, task.trend, task.noisy_truth)
        reach = NormalDist().inv_cdf(0.975) * std
        low, high = mean - reach, mean + reach
    if not np.isfinite([mean, low, high]).all():
        raise FloatingPointError("a prediction is not finite")
    return Score(harness.rmse(mean, task.truth), float(np.mean((low <= task.truth) & (task.truth <= high))))


def average(scores: Sequence[Score]) -> Score:
    return Score(*np.mean(scores, axis=0).tolist())


def _work(sender: Connection, method: str, tasks: Sequence[Task], device: str) -> None:
    if method in PEERS:
        warnings.simplefilter("ignore")
    try:
        with redirect_stdout(sys.stderr):  # what a peer prints must stay out of the table
            sender.send(tuple(average([score(method, task, device) for task in tasks])))
    except Exception as error:
        print(f"{method}: {error!r}", file=sys.stderr)
        sender.send(f"failed: {type(error).__name__}")


def evaluate(method: str, tasks: Sequence[Task], device: str, time_limit: float) -> Score | str:
    """The mean score, or why there is none. The time limit is for peers, and counts their start-up."""
    peer = PEERS.get(method)
    if peer and not peer.applies(tasks[0].data):
        return "does not apply"
    if peer and not peer.installed():
        return "not installed"
    context = multiprocessing.get_context("spawn")
    receiver, sender = context.Pipe(duplex=False)
    process = context.Process(target=_work, args=(sender, method, tasks, device))
    process.start()
    sender.close()
    try:
        if not receiver.poll(time_limit if peer else None):
            return f"over {time_limit:g} s"
        result = receiver.recv()
        return result if isinstance(result, str) else Score(*result)
    except EOFError:
        process.join()
        return f"failed: exit code {process.exitcode}"
    finally:
        process.kill()
        process.join()
        receiver.close()


def shrink(task: Task) -> Task:
    """A few of each level's rows."""
    level = task.data.get("level", np.zeros(len(task.data["y"])))
    rows = np.concatenate([np.flatnonzero(level == label)[:_QUICK_ROWS] for label in np.unique(level)])
    return task._replace(data={name: values[rows] for name, values in task.data.items()})


def load(case: str, folder: Path | None, repeats: int | None) -> list[Task] | str:
    """The tasks that all methods share, or why there are none."""
    if case == "mm1":
        return list(cases.mm1(repeats=repeats or _MM1_REPEATS))
    if folder is None:
        return "skipped: needs --data"
    try:
        return list(islice(_CASES[case](folder), repeats))
    except FileNotFoundError as error:
        return f"skipped: {Path(error.filename).relative_to(folder).as_posix()} is absent"


def main(argv: Sequence[str] | None = None) -> dict[str, dict[str, Score | str]]:
    parser = harness.parser(__doc__)
    parser.add_argument("--data", type=Path, metavar="DIR", help="holds a folder for each case; see docs/accuracy.md")
    parser.add_argument("--cases", nargs="+", choices=list(_CASES), default=list(_CASES))
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=METHODS)
    parser.add_argument("--repeats", type=int, help=f"the most tasks in a case (default: all; {_MM1_REPEATS} for mm1)")
    parser.add_argument("--time-limit", type=float, default=600, help="seconds for one peer on one case (default: 600)")
    arguments = parser.parse_args(argv)
    if arguments.repeats is not None and arguments.repeats < 1:
        parser.error("--repeats must be at least 1")

    print("| case | tasks | " + " | ".join(arguments.methods) + " |")
    print("|" + " --- |" * (2 + len(arguments.methods)), flush=True)
    results: dict[str, dict[str, Score | str]] = {}
    for case in arguments.cases:
        tasks = load(case, arguments.data, arguments.repeats or (1 if arguments.quick else None))
        if arguments.quick and not isinstance(tasks, str) and case != "mm1":
            tasks = [shrink(task) for task in tasks]
        print(f"| {case} | {0 if isinstance(tasks, str) else len(tasks)} |", end="", flush=True)
        row = results[case] = {}
        for method in arguments.methods:
            row[method] = (
                tasks if isinstance(tasks, str) else evaluate(method, tasks, arguments.device, arguments.time_limit)
            )
            print(f" {row[method]} |", end="", flush=True)
        print(flush=True)
    return results


if __name__ == "__main__":
    main()
