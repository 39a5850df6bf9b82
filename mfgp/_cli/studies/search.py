"""Search for the best setting within limits by calling your own program."""

import argparse
import hashlib
import os
import warnings
from typing import TYPE_CHECKING, Any

from mfgp._base.errors import FitWarning, InputError
from mfgp._cli.shared.arguments import add_dialect, add_shared, name_list
from mfgp._cli.shared.goal import add_goal, goal_of, has_goal, print_choice
from mfgp._cli.shared.messages import say, shows_progress, warn
from mfgp._cli.shared.region import add_new_region, bounds_of, read_candidates
from mfgp._cli.shared.simulator import add_program, program_of, workers_for
from mfgp._tables.destination import check_table_output, write_table

if TYPE_CHECKING:
    from mfgp.search import Search


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s --command TEXT --bounds NAME=LOW:HIGH ... --minimize A --budget B [options]"
    parser.epilog = "It prints its choice as 'mfgp best' does. The same command resumes, and a larger budget goes on."
    add = parser.add_argument
    add("--budget", type=float, required=True, metavar="B", help="the number of runs or, with --cost, their total cost")
    meaning = "the cost of a run at each {level}, such as short=1,long=10; the costliest level is the one optimised"
    add("--cost", type=_costs, metavar="LABEL=COST", help=meaning)
    add("--history", metavar="FILE", help="where each run is kept as it ends (default: named after the problem)")
    add("--name", metavar="TEXT", help="identifies the simulator in the history (default: the command)")
    add_shared(add, "-o", "--device")
    add("--runs-output", metavar="FILE", help="also write all the runs as a table, for 'mfgp fit'")
    add_program(parser)
    add_goal(parser)
    add_new_region(parser)
    add_dialect(parser)


def _costs(text: str) -> dict[str, float]:
    try:
        return {label.strip(): float(cost) for label, cost in (part.split("=") for part in name_list(text))}
    except ValueError:
        raise argparse.ArgumentTypeError(f"expected pairs such as short=1,long=10, not {text!r}") from None


def run(arguments: argparse.Namespace) -> None:
    others = list(filter(None, [arguments.candidates, arguments.history]))
    for flag, path in {"-o": arguments.output, "--runs-output": arguments.runs_output}.items():
        if path is not None:
            if os.path.realpath(path) in map(os.path.realpath, others):
                raise InputError(f"{flag} {path} is also another of this command's files. Choose another name.")
            check_table_output(path, flag=flag)
            others.append(path)
    bounds, candidates = bounds_of(arguments), read_candidates(arguments)[0]
    if not bounds and candidates is None:
        raise InputError("Give each input's range with --bounds, or a table with --candidates.")
    from mfgp._runner.program import names_used

    program, inputs = program_of(arguments), list(bounds if candidates is None else candidates.columns)
    names_used(program, [*inputs, *["level"] * bool(arguments.cost), "seed"])  # before a history is made
    goal = goal_of(arguments) if has_goal(arguments) else {"objective": ["y"]}
    search = _open(arguments, {"candidates": candidates, **goal})
    # The result's text repeats its warning.
    with workers_for(arguments) as (executor, workers), warnings.catch_warnings(action="ignore", category=FitWarning):
        try:
            result = search.run(program, executor=executor, workers=workers, progress=shows_progress())
        finally:
            if arguments.runs_output is not None and len(search.history):
                runs = search.history.to_frame().drop(columns=["spent"] if arguments.cost else ["spent", "level"])
                write_table(arguments.runs_output, runs.astype(object).fillna(""), decimal=".")
    print_choice(result, arguments.output)
    if not result.feasible:
        warn("Loosen the limits, widen the bounds, or raise the budget.")


def _open(arguments: argparse.Namespace, problem: dict[str, Any]) -> "Search":
    from mfgp import Kriging
    from mfgp.search import Search
    from mfgp.search._journal import categorical_in

    keys = "command name bounds integer log constraint candidates cost minimize maximize subject_to seed"
    identity = [getattr(arguments, key) for key in keys.split()] + [arguments.template] * bool(arguments.template)
    history = arguments.history or f"search-{hashlib.sha256(repr(identity).encode()).hexdigest()[:8]}.jsonl"
    # A history may have a list of numbers as categories, and goes on as it began.
    problem["bounds"] = bounds_of(arguments, categorical_in(history)) or None
    search = Search(
        budget=arguments.budget,
        **problem,
        **{key: getattr(arguments, key) for key in ("integer", "log", "cost")},
        constraint=arguments.constraint,
        options={"model": Kriging(device=arguments.device)},
        history=history,
        name=arguments.name or arguments.command,
        random_state=arguments.seed,
    )
    done = len(search.history)
    say(f"Going on from the {done:,} runs in {history}." if done else f"Keeping the runs in {history}.")
    return search
