"""Declare and read the flags that describe the user's program, and where its runs are made."""

import argparse
import math
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from typing import TYPE_CHECKING

from mfgp._cli.shared import cluster
from mfgp._cli.shared.arguments import number_between, whole_number

if TYPE_CHECKING:
    from mfgp import Program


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
