"""Fill in a table of runs by calling your own program."""

import argparse
import os
from concurrent.futures import FIRST_COMPLETED, Future, wait
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mfgp._base.errors import InputError
from mfgp._base.words import counted
from mfgp._cli import cluster
from mfgp._cli.arguments import add_dialect, dialect_of
from mfgp._cli.messages import say, tell, warn
from mfgp._cli.output import check_table_output
from mfgp._cli.workers import add_program, is_stopping, progress_bar, workers_for

if TYPE_CHECKING:
    from mfgp._cli.program import Program
    from mfgp._cli.run_jobs import Filling, Job


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s PLAN --command TEXT -o RUNS [options]"
    parser.epilog = "Each result is saved as its run ends, and the same command resumes. Filled cells never change."
    add = parser.add_argument
    add("plan", metavar="PLAN", help="a table from 'mfgp design' or 'mfgp suggest', or any with a row for each run")
    add("-o", "--output", required=True, metavar="RUNS", help="the filled table, which may be PLAN itself")
    meaning = "the column for a single printed number (default: the empty one); or replications, each a run: 'rep*'"
    add("--y", metavar="COL", help=meaning)
    add("--retry", action="store_true", help="repeat the runs that failed")
    add_program(parser)
    add_dialect(parser)


def run(arguments: argparse.Namespace) -> None:
    from filelock import FileLock, Timeout

    from mfgp._tables.outputs import suffix_of

    output = Path(os.path.realpath(arguments.output))
    check_table_output(arguments.output)
    is_special_file = arguments.output == "-" or (output.exists() and not output.is_file())
    if is_special_file or suffix_of(arguments.output).startswith("json"):
        raise InputError("-o must be a .csv, .tsv, .xlsx or .parquet file, since the runs are resumed from it.")
    try:
        with FileLock(output.with_name(f".{output.name}.lock"), timeout=0):
            _fill(arguments, output)
    except Timeout:
        raise InputError(f"Another mfgp run is filling in {arguments.output}. Wait for it, or stop it.") from None


def _fill(arguments: argparse.Namespace, output: Path) -> None:
    from mfgp._cli.program import Program
    from mfgp._cli.run_jobs import Filling
    from mfgp._cli.run_sheet import ERROR, SEED, Sheet

    sheet, in_place = Sheet(arguments.plan, dialect_of(arguments)), output == Path(os.path.realpath(arguments.plan))
    if in_place and not sheet.is_plain:
        raise InputError(f"{sheet.name} holds more than its table, which would be lost. Give -o another name.")
    program = Program.of(arguments.command, [*sheet.names, SEED], arguments.timeout, local=arguments.scheduler is None)
    resumes = not in_place and output.exists() and output.stat().st_size > 0
    filling = Filling(sheet, program, arguments.y, output if resumes else None)
    is_done = in_place and filling.is_complete and not arguments.retry
    jobs = [] if is_done else filling.jobs(arguments.seed, arguments.retry)
    unused = [name for name in filling.varying_columns if not program.takes(name)]
    tell(sheet.notes, [f"--command does not use the column {name!r}." for name in unused if jobs and not in_place])
    if jobs:
        _run_jobs(jobs, filling, program, arguments)
    elif not in_place:
        sheet.save(arguments.output)
    errors = [row[ERROR] for row in sheet.rows if row.get(ERROR, "") != ""]
    say(f"Made {counted(len(jobs), 'run')}. {arguments.output} has {counted(len(sheet.rows), 'row')}.")
    if errors:
        failures = f"{len(errors):,} of them failed, and --retry makes those again. The first error: {errors[0]}"
        if len(errors) == len(sheet.rows):
            raise InputError(f"All {failures}")
        warn(failures)


def _run_jobs(jobs: list["Job"], filling: "Filling", program: "Program", arguments: argparse.Namespace) -> None:
    waiting, running = iter(jobs), dict[Future[Any], "Job"]()

    def keep(futures: list[Future[Any]]) -> None:
        for future in futures:
            filling.record(running[future], future.result())
        filling.sheet.save(arguments.output)
        for future in futures:
            del running[future]

    with workers_for(arguments) as workers, progress_bar("run", len(jobs), 0) as bar:
        try:
            while True:
                for job in islice(waiting, workers.count - len(running)):
                    running[workers.submit(program.run, job.values, is_stopping)] = job
                if not running:
                    return
                done = list(wait(running, return_when=FIRST_COMPLETED).done)
                with cluster.reporting_failures(arguments.scheduler, "a run"):
                    keep(done)
                bar.update(len(done))
        finally:
            if ended := [one for one in running if one.done() and not one.cancelled() and not one.exception()]:
                keep(ended)
