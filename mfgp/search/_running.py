"""Make a search's runs with the user's function or program."""

import math
import warnings
from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from typing import Any, Protocol

from mfgp._base.caller import worded
from mfgp._base.errors import InputError
from mfgp._runner.loop import Call, Failure, Loop, Simulator
from mfgp._runner.program import Program, names_used
from mfgp._tables.cells import listed
from mfgp.search._problem import Problem
from mfgp.search._results import Run


class _AskAndTell(Protocol):
    @property
    def pending(self) -> list[Run]: ...

    def ask(self) -> list[Run]: ...

    def tell(self, run: Run, y: Any) -> None: ...


def make_runs(
    search: _AskAndTell,
    problem: Problem,
    simulate: Callable[..., Any],
    catch: Any,
    executor: Executor | None,
    workers: int,
    spend: Callable[[float], Any],
) -> None:
    """Make the pending runs, and then all that the search asks for. `spend` is told the cost of each."""
    is_program, counted = isinstance(simulate, Program), dict[int, Any]()
    if isinstance(simulate, Program):
        _warn_of_unused(simulate, [*problem.names, *["level"] * problem.has_levels])

    def call_of(run: Run) -> Call:
        shown = run.x if isinstance(run.x, dict) else run.x.tolist()
        x = dict(zip(problem.names, shown, strict=True)) if is_program and isinstance(shown, list) else run.x.copy()
        arguments = (x,) if run.level is None else (x, run.level)
        return Call(arguments, run.seed, f"run {run.id} of the search, at x = {shown}")

    def tell(run: Run, y: Any) -> None:
        search.tell(run, _needed_of(y, problem) if is_program else y)
        if counted.setdefault(run.id, mark := object()) is mark:  # in one step, since two threads may tell it
            spend(float(problem.costs[problem.labels.index(run.level) if problem.has_levels else 0]))

    loop = Loop(Simulator.of(simulate, problem.goal.named, catch), call_of, search.ask, tell)
    loop.run(search.pending, executor, workers)


def _warn_of_unused(program: Program, names: list[str]) -> None:
    used = names_used(program, [*names, "seed"])
    for name in (name for name in names if name not in used):
        subject = worded("The command", "--command")
        warnings.warn(f"{subject} has no {{{name}}}, so the program cannot know it.", stacklevel=4)


def _needed_of(y: Any, problem: Problem) -> Any:
    """Require a program to have printed the outputs that the search needs."""
    needed = problem.goal.outputs
    if isinstance(y, Failure) or (not isinstance(y, Mapping) and len(needed) == 1):
        return y
    if not problem.goal.named:
        return next(iter(y.values())) if len(y) == 1 else y
    if missing := [name for name in needed if not isinstance(y, Mapping) or name not in y]:
        printed = listed(y) if isinstance(y, Mapping) else "one number"
        raise InputError(f"The program printed {printed}, and the search needs a JSON object with {listed(missing)}.")
    return {name: math.nan if isinstance(value, str) else value for name, value in y.items()}
