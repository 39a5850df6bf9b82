"""Make a starting design: a table of runs to fill in and fit."""

import argparse
from typing import Any

from mfgp._base.errors import InputError
from mfgp._base.words import counted
from mfgp._cli.shared.arguments import NAMES, add_dialect, add_shared, whole_number
from mfgp._cli.shared.messages import say
from mfgp._cli.shared.region import add_new_region, bounds_of, read_candidates
from mfgp._tables.destination import check_table_output

_METHODS = {"latin": "latin_hypercube", "maximin": "maximin"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s --sites N (--bounds NAME=LOW:HIGH ... | --candidates TABLE) [options]"
    add = parser.add_argument
    meaning = "the number of sites; or one for each level, cheapest first, each a subset of the one before"
    add("--sites", type=_counts, required=True, metavar="N", help=meaning)
    meaning = "at each site, or one number for each level (default: 1)"
    add("--runs", type=_counts, default=[1], metavar="N", help=meaning)
    add("--method", choices=tuple(_METHODS), help="latin (the default), or maximin (the default with --candidates)")
    add_shared(add, "-o", "--seed")
    add_to_region = add_new_region(parser)
    add_to_region("--trend", **NAMES, help="other columns of the candidates to copy")
    add = parser.add_argument_group("columns").add_argument
    add("--y", metavar="COL", help="the name of the empty response column (default: y)")
    add("--level", metavar="COL", help="the name of the level column (default: level)")
    add("--levels", **NAMES, help="the levels' labels, cheapest first (default: 0, 1, ...)")
    add_dialect(parser)


def run(arguments: argparse.Namespace) -> None:
    import numpy as np

    from mfgp._cli.shared.plan_table import Column, require_distinct, unused, write_sheet

    sizes, bounds = arguments.sites, bounds_of(arguments)
    labels = _level_labels(arguments)
    if arguments.candidates is None and (not bounds or arguments.x or arguments.trend):
        raise InputError("Give each input's range with --bounds, or a table with --candidates (for --x and --trend).")
    check_table_output(arguments.output, arguments.candidates)
    candidates, copied = read_candidates(arguments, arguments.trend or ())
    names = list(bounds if candidates is None else candidates.columns)
    from mfgp.design import nested

    designs = nested(
        sizes,
        bounds,
        candidates=candidates,
        method=_METHODS[arguments.method or ("latin" if candidates is None else "maximin")],
        integer=arguments.integer,
        log=arguments.log,
        constraint=arguments.constraint,
        random_state=arguments.seed,
    )
    points = np.vstack(designs)
    columns: list[Column] = list(zip(names, points.T, strict=True))
    if copied:
        first = {tuple(point): row for row, point in reversed(list(enumerate(np.asarray(candidates).tolist())))}
        rows = [first[tuple(point)] for point in points.tolist()]
        columns += [(name, values[rows]) for name, values in copied.items()]
    if len(sizes) > 1 or arguments.level or arguments.levels:
        columns.append((arguments.level or unused("level", columns), np.repeat(labels, sizes)))
    columns.append((arguments.y or unused("y", columns), None))
    require_distinct(columns)
    runs = np.repeat(np.broadcast_to(arguments.runs, len(sizes)), sizes)
    write_sheet(arguments, columns, runs)
    size = f"{counted(int(runs.sum()), 'run')} at {counted(len(runs), 'site')}"
    say(f"{size}. Fill in {columns[-1][0]!r}, by hand or with mfgp run, then fit.")


def _counts(text: str) -> list[int]:
    """Parse whole numbers from 1, separated by commas."""
    return [whole_number(1)(part.strip()) for part in text.split(",")]


def _level_labels(arguments: argparse.Namespace) -> list[Any]:
    """Check that --sites, --runs and --levels agree, and return a label for each level."""
    sizes, labels = arguments.sites, arguments.levels or list(range(len(arguments.sites)))
    if sizes != sorted(sizes, reverse=True):
        raise InputError("--sites lists the cheapest level first, and a level cannot have more than the one before.")
    if len(arguments.runs) not in (1, len(sizes)):
        raise InputError(f"--sites has {counted(len(sizes), 'level')}, so give --runs one number, or one for each.")
    if len(labels) != len(sizes) or len(set(labels)) < len(labels):
        raise InputError(f"--sites has {counted(len(sizes), 'level')}, so give --levels one distinct label for each.")
    return labels
