"""Declare and read the flags that describe the user's program, and where its runs are made."""

import argparse
import hashlib
import math
import os
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from mfgp._base.errors import InputError
from mfgp._cli.shared import cluster
from mfgp._cli.shared.arguments import add_shared, name_list, number_between, whole_number
from mfgp._tables.destination import check_table_output, write_table

if TYPE_CHECKING:
    from mfgp import Program
    from mfgp.search import History


def add_program(parser: argparse.ArgumentParser) -> None:
    about = "It prints its outputs as its last line: one number, or a JSON object. No shell sees the command."
    add = parser.add_argument_group("the simulator", about).add_argument
    add("--command", required=True, metavar="TEXT", help="such as 'python sim.py {staff} {rule} {seed}'")
    add("--template", metavar="DIR", help="each run works in a copy of this folder, with each {name} filled in")
    add("--results", metavar="FILE", help="read the outputs from this file in the run's folder")
    add("--folder", default="mfgp-runs", metavar="DIR", help="where the runs' folders go (default: mfgp-runs)")
    add("--keep", action="store_true", help="keep every run's folder, and not only those of failed runs")
    add("--workers", type=whole_number(1), metavar="N", help="runs at once (default: 1, or the cluster's threads)")
    seconds = number_between(0, math.inf, "a number of seconds above 0")
    add("--timeout", type=seconds, metavar="SECONDS", help="a run that takes longer is ended, and counts as failed")
    add("--scheduler", type=cluster.address, metavar="ADDRESS", help="make the runs on the Dask cluster there")
    add("--seed", type=whole_number(0), default=0, metavar="N", help="determines each run's {seed} (default: 0)")


def add_study(parser: argparse.ArgumentParser) -> None:
    """Add the flags of a command that chooses its own runs."""
    parser.epilog = "The same command resumes, and a larger budget goes on."
    add = parser.add_argument
    add("--budget", type=float, required=True, metavar="B", help="the number of runs or, with --cost, their total cost")
    meaning = "the cost of a run at each {level}, such as short=1,long=10; the costliest level is the one that counts"
    add("--cost", type=_costs, metavar="LABEL=COST", help=meaning)
    add("--history", metavar="FILE", help="where each run is kept as it ends (default: named after the problem)")
    add("--name", metavar="TEXT", help="identifies the simulator in the history (default: the command)")
    add_shared(add, "-o", "--device")
    add("--runs-output", metavar="FILE", help="also write all the runs as a table, for 'mfgp fit'")
    add_program(parser)


def _costs(text: str) -> dict[str, float]:
    try:
        return {label.strip(): float(cost) for label, cost in (part.split("=") for part in name_list(text))}
    except ValueError:
        raise argparse.ArgumentTypeError(f"expected pairs such as short=1,long=10, not {text!r}") from None


def check_outputs(arguments: argparse.Namespace, *inputs: str | None) -> None:
    others = list(filter(None, [*inputs, arguments.history]))
    for flag, path in {"-o": arguments.output, "--runs-output": arguments.runs_output}.items():
        if path is not None:
            if os.path.realpath(path) in map(os.path.realpath, others):
                raise InputError(f"{flag} {path} is also another of this command's files. Choose another name.")
            check_table_output(path, flag=flag)
            others.append(path)


def history_path(arguments: argparse.Namespace, kind: str, identity: list[Any]) -> str:
    """Give --history, or else a name that the flags of the problem determine."""
    digest = hashlib.sha256(repr(identity + [arguments.template] * bool(arguments.template)).encode()).hexdigest()
    return arguments.history or f"{kind}-{digest[:8]}.jsonl"


def write_runs(arguments: argparse.Namespace, history: "History | None") -> None:
    if arguments.runs_output is not None and history:
        runs = history.to_frame().drop(columns=["spent"] if arguments.cost else ["spent", "level"])
        write_table(arguments.runs_output, runs.astype(object).fillna(""), decimal=".")


def program_of(arguments: argparse.Namespace) -> "Program":
    from mfgp import Program
    from mfgp._runner.program import require_runnable

    options = {name: getattr(arguments, name) for name in ("template", "results", "timeout", "folder", "keep")}
    program = Program(arguments.command, **options)
    if arguments.scheduler is None:
        require_runnable(program)
    return program


@contextmanager
def workers_for(arguments: argparse.Namespace) -> Iterator[tuple[Executor | None, int]]:
    """Yield the executor of any cluster, and the number of runs to make at once."""
    if arguments.scheduler is None:
        yield None, arguments.workers or 1
        return
    with (
        cluster.executor_at(arguments.scheduler) as (executor, threads),
        cluster.reporting_failures(arguments.scheduler, "a run"),
    ):
        yield executor, arguments.workers or max(threads, 1)
