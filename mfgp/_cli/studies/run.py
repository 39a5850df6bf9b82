"""Fill in a table of runs by calling your own program."""

import argparse
from contextlib import nullcontext

from mfgp._base.errors import InputError
from mfgp._base.words import counted
from mfgp._cli.shared.arguments import add_dialect, dialect_of
from mfgp._cli.shared.messages import shows_progress, tell, warn
from mfgp._cli.shared.simulator import add_program, program_of, workers_for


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
    from mfgp._runner.loop import Simulator
    from mfgp._runner.study import Study

    simulator, output = Simulator.of(program_of(arguments), named=True, catch=()), arguments.output
    options = {"y": arguments.y, "seed": arguments.seed, "retry": arguments.retry, "dialect": dialect_of(arguments)}
    with Study.opened(simulator, arguments.plan, output, **options) as study:
        tell(study.sheet.notes, study.doubts_before())
        with workers_for(arguments) if study.jobs else nullcontext((None, 1)) as (executor, workers):
            study.run(executor, workers, shows_progress())
    errors, rows = study.errors, len(study.sheet.rows)
    tell([f"Made {counted(len(study.jobs), 'run')}. {output} has {counted(rows, 'row')}."], study.doubts_after())
    if errors:
        failures = f"{len(errors):,} of them failed, and --retry makes those again. The first error: {errors[0]}"
        if len(errors) == rows:
            raise InputError(f"All {failures}")
        warn(failures)
