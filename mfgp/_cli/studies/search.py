"""Search for the best setting within limits by calling your own program."""

import argparse
import warnings
from typing import TYPE_CHECKING, Any

from mfgp._base.errors import FitWarning, InputError
from mfgp._cli.shared.arguments import add_dialect
from mfgp._cli.shared.goal import add_goal, goal_of, has_goal, print_choice
from mfgp._cli.shared.messages import say, shows_progress, warn
from mfgp._cli.shared.region import add_new_region, bounds_of, read_candidates
from mfgp._cli.shared.simulator import add_study, check_outputs, history_path, program_of, workers_for, write_runs
from mfgp._cli.shared.uncertain import distributions_in

if TYPE_CHECKING:
    from mfgp.search import Search


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s --command TEXT --bounds NAME=LOW:HIGH ... --minimize A --budget B [options]"
    add_study(parser)
    add_goal(parser)
    add_new_region(parser)
    add_dialect(parser)


def run(arguments: argparse.Namespace) -> None:
    check_outputs(arguments, arguments.candidates)
    bounds, candidates = bounds_of(arguments), read_candidates(arguments)[0]
    if not bounds and candidates is None:
        raise InputError("Give each input's range with --bounds, or a table with --candidates.")
    from mfgp._runner.program import names_used

    program, inputs = program_of(arguments), list(bounds if candidates is None else candidates.columns)
    given = distributions_in("--given", arguments.given)
    names_used(program, [*inputs, *given, *["level"] * bool(arguments.cost), "seed"])  # before a history is made
    goal = goal_of(arguments) if has_goal(arguments) else {"objective": ["y"]}
    search = _open(arguments, {"candidates": candidates, "given": given, **goal})
    # The result's text repeats its warning.
    with workers_for(arguments) as (executor, workers), warnings.catch_warnings(action="ignore", category=FitWarning):
        try:
            result = search.run(program, executor=executor, workers=workers, progress=shows_progress())
        finally:
            write_runs(arguments, search.history)
    print_choice(result, arguments.output)
    if not result.feasible:
        warn("Loosen the limits, widen the bounds, or raise the budget.")


def _open(arguments: argparse.Namespace, problem: dict[str, Any]) -> "Search":
    from mfgp import Kriging
    from mfgp.search import Search
    from mfgp.search._journal import categorical_in

    keys = "command name bounds integer log constraint candidates cost minimize maximize subject_to seed"
    identity = [getattr(arguments, key) for key in keys.split()] + [arguments.given] * bool(arguments.given)
    history = history_path(arguments, "search", identity)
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
