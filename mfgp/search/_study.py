"""Hand out the runs that a method plans, take their results, and keep both in a history."""

import os
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import contextmanager
from numbers import Integral
from typing import Any, Generic, Protocol, TypeVar

import numpy as np

from mfgp._base.arrays import Array, Indices, as_column, require_finite, require_rows
from mfgp._base.caller import worded
from mfgp._base.checks import count_of, positive_number, seed_of
from mfgp._base.errors import InputError
from mfgp._data.levels import Label, match_levels
from mfgp._runner.loop import LARGEST_SEED, Failure, check_loop
from mfgp._runner.workers import progress_bar
from mfgp.search._history import history_of, results_in
from mfgp.search._journal import Journal
from mfgp.search._ledger import BUDGET_ROUNDING, Ledger, Progress, Runs
from mfgp.search._problem import Problem
from mfgp.search._results import History, Run
from mfgp.search._running import make_runs


class Method(Protocol):
    least_runs: int  # that a point needs, to count in the history's running best
    least_budget: float

    def plan(self, progress: Progress, rng: np.random.Generator) -> tuple[Array, Indices] | None:
        """Give the next runs' points and levels: none if it has finished, or None if it needs the pending results."""


AnyMethod = TypeVar("AnyMethod", bound=Method)


class Study(Generic[AnyMethod]):
    """What a search and a study of reliability share."""

    def __init__(
        self,
        problem: Problem,
        method: AnyMethod,
        method_name: str,
        budget: float,
        history: str | os.PathLike[str] | None,
        name: str | None,
        random_state: Any,
    ) -> None:
        self._budget, self._seed = positive_number("budget", budget), seed_of(random_state)
        self._problem, self._method, self._planning, self._nothing_left = problem, method, threading.Lock(), False
        if self._budget * BUDGET_ROUNDING < method.least_budget:
            raise InputError(
                f"budget={budget} is too small to start: method={method_name!r} needs at least "
                f"{method.least_budget:.12g} on this problem. Raise it.",
                argument="budget",
            )
        if name is not None and not isinstance(name, str):
            raise InputError(f"name must be text, not {name!r}.", argument="name")
        if history is not None and not isinstance(history, str | os.PathLike):
            raise InputError(f"history must be a path, not {history!r}.", argument="history")
        journal = None if history is None else Journal(history)
        self._ledger = Ledger(problem.space.inputs, len(problem.costs), problem.goal, journal)
        if journal is not None:
            identity = {**problem.describe(), "method": method_name, "name": name}
            self._resume(journal, identity, seeded=isinstance(random_state, Integral))

    def _resume(self, journal: Journal, identity: dict[str, Any], seeded: bool) -> None:
        """Open the history file, check that it belongs to this problem, and replay its runs."""
        header = {**identity, "random_state": self._seed, "probes": self._problem.probes()}
        with journal.locked():
            saved = journal.open(header)
        remedy = "Give the arguments that it began with, or another path. " + worded(
            "Search.add can carry its runs over.",
            "If only the spelling of --command changed, give the old one as --name.",
        )
        for key in [*identity, "random_state"] if seeded else identity:
            if saved.get(key) != header[key]:  # a key that version 1 lacks counts as null
                raise journal.error(
                    f"is of a different search: it has {key} = {saved.get(key)!r}, not {header[key]!r}. {remedy}"
                )
        self._seed, other = saved["random_state"], self._problem.differs_from(saved["probes"])
        with self._ledger.current():
            x = self._ledger.runs([*self._ledger.asked, *self._ledger.waiting]).x
        if other or not self._problem.space.contains(x).all():
            raise journal.error(f"is of a different search: it has another {other or 'constraint'}. {remedy}")

    def __repr__(self) -> str:
        progress = self._progress()
        return f"<{type(self).__name__}: {len(progress.finished.y)} runs finished, {len(progress.pending.y)} pending>"

    def _progress(self) -> Progress:
        with self._ledger.current():
            return self._ledger.progress(self._budget, self._problem.costs)

    def _for_user(self, runs: Runs) -> list[Run]:
        problem = self._problem
        labels: list[Label | None] = [problem.labels[index] if problem.has_levels else None for index in runs.level]
        rows = zip(runs.ids.tolist(), runs.x, labels, strict=True)
        return [Run(run, problem.for_user(x), label, self._seed_of(run)) for run, x, label in rows]

    def _seed_of(self, run: int) -> int:
        """Return a run's seed. It lies in a range that common simulators accept."""
        saved = self._ledger.seeds.get(run)
        return int(np.random.default_rng([self._seed, run, 1]).integers(1, LARGEST_SEED)) if saved is None else saved

    def ask(self, n: int = 1) -> list[Run]:
        """Hand out runs to make.

        Args:
            n: The most runs to give.

        Returns:
            Up to n runs. There are fewer, or none, when the budget ends or the method needs the pending results first,
                as it does during the start and in each iteration of GPS.

        Raises:
            InputError: If `n` is not a whole number of at least 1.
        """
        count, ledger, costs = count_of("n", n), self._ledger, self._problem.costs
        asked: list[int] = []
        with self._planning:
            while len(asked) < count:
                with ledger.current():
                    progress = self._progress()
                    if progress.unspent < costs[-1]:
                        break
                    waiting = ledger.runs(ledger.waiting[: count - len(asked)])
                    spent = costs[waiting.level].cumsum() - costs[waiting.level]
                    if ids := waiting.ids[progress.unspent - spent >= costs[-1]].tolist():
                        ledger.record({"event": "ask", "ids": ids})
                        asked += ids
                        continue
                # Planning takes a while, so it is done unlocked, and results can be told meanwhile.
                plan = self._method.plan(progress, np.random.default_rng([self._seed, progress.planned]))
                self._nothing_left = plan is not None and not len(plan[0]) and not len(progress.pending.y)
                if plan is None or not len(plan[0]):
                    break
                with ledger.current():
                    if len(ledger.planned) == progress.planned:  # otherwise another process has planned first
                        ledger.plan(*plan, [self._seed_of(progress.planned + row) for row in range(len(plan[0]))])
        return self._for_user(ledger.runs(asked))

    def _id(self, run: Run | int) -> int:
        number = run.id if isinstance(run, Run) else run
        if isinstance(number, bool) or not isinstance(number, Integral) or number not in self._ledger.planned:
            raise InputError(f"run {number!r} was never asked for. Give a Run from ask, or its id.", argument="run")
        return int(number)

    def _read(self, y: Any, subject: str) -> tuple[dict[str, float], str | None]:
        return ({}, y.error or "It failed.") if isinstance(y, Failure) else self._problem.goal.read(y, subject)

    def tell(self, run: Run | int, y: Any, *, error: str | None = None) -> None:
        """Record a run's result, in any order.

        With `history`, it is on the disk when this returns. Telling the same result again does nothing.

        Args:
            run: A run from `ask`, or its id.
            y: The simulator's output; with `objective`, a dict of them. None, or a needed output that is not finite,
                is a failed run. It counts against the budget, and the search learns to avoid such points.
            error: Why the run failed, if it did.

        Raises:
            InputError: If the run is not known or already has another result, or `y` lacks an output.
        """
        ledger = self._ledger
        with ledger.current():
            number = self._id(run)
            subject = f"run {number}, at x = {list(ledger.planned[number][0])},"
            outputs, fault = self._read(y if error is None else Failure(str(error)), subject)
            if number not in ledger.values:
                ledger.record({"event": "tell", "id": number, **ledger.outcome(outputs, fault)})
            elif (ledger.values[number], number in ledger.errors) != (outputs, fault is not None):
                earlier = "that it failed" if number in ledger.errors else ledger.values[number]
                raise InputError(
                    f"run {number} was already told {earlier}, not {y!r}. Record a further run with add.",
                    argument="run",
                )

    def cancel(self, run: Run | int) -> None:
        """Give up a run that cannot be made.

        Its cost goes back to the budget. A point with no result is not asked again, and the search learns to avoid
        its neighbourhood, as it does after a failure.

        Args:
            run: A run from `ask`, or its id.

        Raises:
            InputError: If the run is not known, or has finished.
        """
        ledger = self._ledger
        with ledger.current():
            number = self._id(run)
            if number in ledger.values:
                raise InputError(f"run {number} has finished, so it cannot be cancelled.", argument="run")
            repeats = [other for other in ledger.waiting if ledger.planned[other][0] == ledger.planned[number][0]]
            ledger.record({"event": "cancel", "ids": sorted({number, *repeats})})

    def add(self, X: Any, y: Any, level: Any = None) -> None:
        """Record runs that were made without asking. They count against the budget.

        A run outside the bounds or the constraint informs the model, and is never chosen.

        Args:
            X: The (n, d) points, as an array or frame.
            y: The n results, with NaN for a failed run. With `objective`, a frame, or a list of what `tell` takes.
            level: A label of `cost` for each run, or one for all. The top level by default.

        Raises:
            InputError: If a category or a level is not known, a result is infinite or lacks an output, or the shapes
                differ.
        """
        if not self._problem.goal.named:
            y = as_column(y, "y", len(self._problem.read_runs(X)))
            require_finite(np.where(np.isnan(y), 0.0, y), "y")
        elif isinstance(y, Mapping) or hasattr(y, "columns"):
            columns = {name: np.ravel(y[name]) for name in getattr(y, "columns", y)}
            y = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=False)]
        self._add(X, list(y), level, None)

    def _add(self, X: Any, results: Sequence[Any], level: Any, seeds: Any) -> None:
        x, ledger = self._problem.read_runs(X), self._ledger
        require_rows(len(results), len(x), "y")
        outcomes = [ledger.outcome(*self._read(y, f"row {row}")) for row, y in enumerate(results)]
        known = [None] * len(x) if seeds is None else [int(seed) if seed >= 0 else None for seed in seeds]
        with ledger.current():
            ledger.plan(x, match_levels(level, len(x), self._problem.labels), known, outcomes)

    @property
    def pending(self) -> list[Run]:
        """The runs that were asked for, and neither told nor cancelled. Make a lost one again from here."""
        return self._for_user(self._progress().pending)

    @property
    def done(self) -> bool:
        """Whether nothing is pending, and the budget cannot pay for a run at the top level or no point is left."""
        progress = self._progress()
        return not len(progress.pending.y) and bool(progress.unspent < self._problem.costs[-1] or self._nothing_left)

    @property
    def history(self) -> History:
        """The runs that have finished so far."""
        with self._ledger.current():
            return self._history(list(self._ledger.values))

    def _history(self, ids: Sequence[int]) -> History:
        return history_of(self._ledger, self._problem, ids, self._method.least_runs)

    def _make_runs(
        self, simulate: Callable[..., Any], executor: Executor | None, workers: int | None, catch: Any, progress: bool
    ) -> None:
        workers = check_loop(simulate, executor, workers, catch)
        with progress_bar("search", self._budget, self.history.spent.max(initial=0), progress) as bar:
            make_runs(self, self._problem, simulate, catch, executor, workers, bar.update)

    @contextmanager
    def _recoverable(self, history: Any) -> Iterator[None]:
        """Resume from a `History`, and give the finished runs to any exception."""
        if isinstance(history, History) and len(history):
            self._add(history.x, results_in(history), history.level, history.seed)
        try:
            yield
        except BaseException as error:
            # They come from memory, since the file may be what failed.
            finished = vars(error)["finished_runs"] = self._history(list(self._ledger.values))
            if history is None or isinstance(history, History):
                error.add_note(f"The {len(finished)} finished runs are kept. Resume with history=error.finished_runs.")
            else:
                error.add_note(f"The {len(finished)} finished runs are in {os.fspath(history)}. The same call resumes.")
            raise
