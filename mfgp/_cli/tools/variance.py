"""Turn long runs into a table of means and their variances, for fit."""

import argparse

from mfgp._base.errors import InputError
from mfgp._base.words import counted
from mfgp._cli.shared.arguments import NAMES, add_dialect, whole_number
from mfgp._cli.shared.messages import say, tell, warn
from mfgp._cli.shared.reading import opened
from mfgp._tables.destination import check_table_output, write_table

# Listed here because the estimators cannot be imported without NumPy.
METHODS = ("nbm", "na", "ncvm", "obm", "oa", "ocvm")
_DETAILS = ("n_observations", "warmup", "batch_size", "too_short")
_MOST_WARNINGS = 5


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s OBSERVATIONS [--y COL] [-o FILE] [options]"
    add = parser.add_argument
    add("observations", metavar="OBSERVATIONS", help="a table with an observation a row, in time order, or - for stdin")
    add("-o", "--output", default="-", metavar="FILE", help="the CSV or .tsv file to write (default: stdout)")
    add("--details", action="store_true", help=f"add the run column, and {', '.join(_DETAILS)}")

    columns = parser.add_argument_group("columns", "Rows that share their inputs, level and run are one run.")
    columns.add_argument("--y", metavar="COL", help="the observations; not needed if there is one column")
    add = columns.add_mutually_exclusive_group().add_argument
    add("--x", **NAMES, help="the inputs (default: the other numeric columns, but not a clock)")
    add("--no-inputs", action="store_true", help="no column is an input")
    columns.add_argument("--level", metavar="COL", help="each row's fidelity level")
    columns.add_argument("--run", dest="run_column", metavar="COL", help="tells apart runs at the same inputs")

    estimator = parser.add_argument_group("the estimator")
    estimator.add_argument("--method", choices=METHODS, default="obm", help="(default: obm, overlapping batch means)")
    add = estimator.add_mutually_exclusive_group().add_argument
    add("--batch-size", type=whole_number(1), metavar="N", help="(default: from each run's length and correlation)")
    add("--batches", type=whole_number(2), metavar="N", help="make a batch this fraction of each run, 1/N")
    meaning = "observations to drop, or mser (the default)"
    estimator.add_argument("--warmup", type=_warmup, default="mser", metavar="N", help=meaning)
    add_dialect(parser, where="the table")


def run(arguments: argparse.Namespace) -> None:
    from mfgp._cli.tools.variance_runs import read_runs
    from mfgp.steady_state._analysis import collected
    from mfgp.steady_state._run import compared, estimate, read_settings

    if arguments.batch_size == 1 and not arguments.method.endswith("bm"):
        raise InputError(f"--method {arguments.method} needs a --batch-size of 2 or more.")
    settings = read_settings(arguments.method, arguments.batch_size, arguments.batches, arguments.warmup)
    check_table_output(arguments.output, arguments.observations)
    with opened(arguments.observations, arguments, where=True, bare="y") as table:
        runs = read_runs(table, arguments)
    tell(table.notes, runs.doubts)

    added = ("noise_var", *(_DETAILS if arguments.details else ()))
    if taken := [name for name in (*runs.keys, runs.y_name) if name in added]:
        raise InputError(f"{table.name} has a column {taken[0]!r}, which the results also have. Rename it.")
    results = compared([estimate(one, settings, name) for one, name in zip(runs.series, runs.names, strict=True)])
    summary = collected(results)
    if arguments.warmup == "mser":
        total = counted(sum(map(len, runs.series)), "observation")
        say(f"Dropped {summary.warmup.sum():,} of {total} as warm-up. --warmup 0 keeps them all.")
    doubts = [f"{name} {one.doubt}" for name, one in zip(runs.names, results, strict=True) if one.doubt]
    tell([], doubts[:_MOST_WARNINGS])
    if len(doubts) > _MOST_WARNINGS:
        warn(f"In all, {len(doubts):,} of {len(results):,} runs are too short. --details marks them.")

    columns = {**runs.keys, runs.y_name: summary.y} | {name: getattr(summary, name) for name in added}
    write_table(arguments.output, columns)


def _warmup(text: str) -> str | int:
    if text != "mser" and not text.isdecimal():
        raise argparse.ArgumentTypeError(f"expected mser or a number of observations, not {text!r}")
    return text if text == "mser" else whole_number(0)(text)
