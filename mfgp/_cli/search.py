"""Search for the best setting within limits by calling your own program."""

import argparse
import hashlib
import math
import os
import warnings
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from mfgp._base.errors import FitWarning, InputError
from mfgp._cli import cluster
from mfgp._cli.arguments import add_dialect, add_shared, name_list
from mfgp._cli.design_region import add_new_region, bounds_of, constraint_of, read_candidates
from mfgp._cli.goal import add_goal, goal_of, has_goal, print_choice
from mfgp._cli.messages import say, warn
from mfgp._cli.output import check_table_output, write_table
from mfgp._cli.workers import add_program, is_stopping, progress_bar, workers_for
from mfgp._tables.cells import listed

if TYPE_CHECKING:
    from mfgp._cli.program import Program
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


@dataclass(frozen=True)
class _Simulator:
    program: "Program"
    needed: tuple[str, ...]

    def __call__(self, x: dict[str, Any], level: str | None = None, *, seed: int) -> Any:
        from mfgp._cli.program import UNNAMED
        from mfgp.search._loop import Failure

        outputs, error = self.program.run({"seed": seed, "level": level, **x}, is_stopping)
        if error is not None:
            return Failure(error)
        if UNNAMED in outputs and len(self.needed) == 1:
            return outputs[UNNAMED]
        if missing := [name for name in self.needed if name not in outputs]:
            printed = "one number" if UNNAMED in outputs else listed(outputs)
            raise InputError(
                f"The program printed {printed}, and the search needs a JSON object with {listed(missing)}."
            )
        return {name: value if isinstance(value, float) else math.nan for name, value in outputs.items()}


def run(arguments: argparse.Namespace) -> None:
    from mfgp._cli.program import Program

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
    inputs = list(bounds if candidates is None else candidates.columns)
    names = [*inputs, "level"] if arguments.cost else inputs
    program = Program.of(arguments.command, [*names, "seed"], arguments.timeout, local=arguments.scheduler is None)
    for name in (name for name in names if not program.takes(name)):
        warn(f"--command has no {{{name}}}, so the program cannot know it.")
    goal = goal_of(arguments) if has_goal(arguments) else {"objective": ["y"]}
    search = _open(arguments, {"bounds": bounds or None, "candidates": candidates, **goal}, inputs)
    simulator = _Simulator(program, tuple(dict.fromkeys([*goal["objective"], *(goal.get("subject_to") or ())])))
    _run_search(search, simulator, arguments)
    if arguments.runs_output is not None:
        runs = search.history.to_frame().drop(columns=["spent"] if arguments.cost else ["spent", "level"])
        write_table(arguments.runs_output, runs.astype(object).fillna(""), decimal=".")
    with warnings.catch_warnings(action="ignore", category=FitWarning):  # the result's text repeats it
        result = search.result()
    print_choice(result, arguments.output)
    if not result.feasible:
        warn("Loosen the limits, widen the bounds, or raise the budget.")


def _open(arguments: argparse.Namespace, problem: dict[str, Any], inputs: list[str]) -> "Search":
    from mfgp import Kriging
    from mfgp.search import Search

    keys = "command name bounds integer log constraint candidates cost minimize maximize subject_to seed"
    digest = hashlib.sha256(repr([getattr(arguments, key) for key in keys.split()]).encode()).hexdigest()
    history = arguments.history or f"search-{digest[:8]}.jsonl"
    search = Search(
        budget=arguments.budget,
        **problem,
        **{key: getattr(arguments, key) for key in ("integer", "log", "cost")},
        constraint=constraint_of(arguments.constraint, inputs),
        options={"model": Kriging(device=arguments.device)},
        history=history,
        name=arguments.name or arguments.command,
        random_state=arguments.seed,
    )
    done = len(search.history)
    say(f"Going on from the {done:,} runs in {history}." if done else f"Keeping the runs in {history}.")
    return search


def _run_search(search: "Search", simulator: _Simulator, arguments: argparse.Namespace) -> None:
    from mfgp.search._loop import Simulator, run_on

    with (
        workers_for(arguments) as workers,
        progress_bar("search", arguments.budget, search.history.spent.max(initial=0)) as bar,
    ):
        counted = set()

        def tell(run: Any, y: Any) -> None:
            search.tell(run, y)
            if run.id not in counted:
                bar.update((arguments.cost or {}).get(run.level, 1))
            counted.add(run.id)

        with cluster.reporting_failures(arguments.scheduler, "a run"):
            run_on(Simulator(simulator, True, ()), search.pending, search.ask, tell, workers, workers.count)
