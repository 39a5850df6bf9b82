"""Drive a search by asking for runs and telling their results."""

import os
import threading
import warnings
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from numbers import Integral
from typing import Any

import numpy as np

from mfgp._base.arrays import as_column, require_finite, require_rows
from mfgp._base.caller import worded
from mfgp._base.checks import count_of, positive_number, require_probability, seed_of
from mfgp._base.errors import FitWarning, InputError
from mfgp._base.words import counted
from mfgp._data.constraints import Constraint
from mfgp._data.levels import Label, match_levels
from mfgp._runner.loop import LARGEST_SEED, Failure, check_loop
from mfgp._runner.workers import progress_bar
from mfgp.search._choosing import result_fields
from mfgp.search._goal import Goal
from mfgp.search._history import history_of
from mfgp.search._journal import Journal
from mfgp.search._ledger import BUDGET_ROUNDING, Ledger, Progress, Runs
from mfgp.search._methods import method_of
from mfgp.search._problem import Problem
from mfgp.search._results import History, Result, Run
from mfgp.search._running import make_runs


class Search:
    """A search for the best setting: `ask` for runs, make them, and `tell` their results.

    Args:
        budget: The number of runs or, with `cost`, their total cost. The search ends when it cannot pay for another run
            at the top level.
        bounds: A `Space`; a (low, high) pair for each input; or a dict by name, in which a list gives an input's
            categories or its only values.
        candidates: An (n, d) array or frame, the points that may be chosen. `bounds` then narrows them.
        integer: The inputs that are whole numbers. True for all, or their names, positions or mask.
        log: The positive inputs to search evenly in their logs, given as `integer` is.
        objective: The output to minimise, by name, or a list of up to four for a Pareto front. Points and results
            are then dicts.
        maximize: The objectives to maximise instead, or True for all.
        subject_to: (low, high) limits on the means of outputs, by name, with None for an open side.
        constraint: A rule such as `"a + 2*b <= 10"`, or a function that gives True for each feasible row of a table of
            points. That table is a frame if the inputs have names.
        trend: A stylized model, as a function of such a table or, with `candidates`, a row of values for each.
        cost: The cost of a run at each level, such as `{"short": 1, "long": 10}`, or a rising list for levels 0, 1 and
            so on. The most expensive level is the one minimised.
        method: "kriging", "gps" or "segps". The last two have one level. "segps" needs a trend, and "gps" takes none.
        options: A dict of the method's settings. Those of "kriging" are:

            - `model`, a `Kriging` whose settings are used, such as its device. Naming a kernel and transform makes
              the steps cheaper.
            - `start`, the starting sites at the top level.
            - `replications`, the runs at each chosen point.

            Those of "gps" and "segps", with the defaults of the dock study, are:

            - `sigma` (15), the standard deviation of the surface.
            - `variance_floor` (0.5), the least variance of one run.
            - `points` (3) and `replications` (5), the points of an iteration and the runs at each.
            - `steps` (50), the Metropolis steps for each draw. A step changes one input, or goes to any candidate if
              such steps cannot reach them all.
            - `refit_every` (5), the iterations between regressions on the trend. Its coefficient starts at 1, and
              several columns start as their average.
        history: A file that keeps every run. If it exists, the search resumes from it, in any process. It is refused if
            its inputs, objectives, limits, costs, method, `name` or seed differ, or if the constraint or trend gives
            other values at the points that it recorded. `budget` and `options` may change.
        name: A name for the simulator, which the history file keeps. A history under another name is refused.
        random_state: A seed or NumPy generator for the search, not the simulator. None gives a fresh search. A history
            keeps the seed that it began with.

    Raises:
        InputError: If an argument is not valid, or `history` is damaged or of a different search. If the budget is too
            small to start, the message gives the least that would do.

    Examples:
        >>> from mfgp.search import Search
        >>> search = Search(bounds={"servers": (1, 3)}, integer=True, budget=15, method="gps")
        >>> for run in search.ask(15):
        ...     search.tell(run, run.x[0] + 4 / run.x[0])
        >>> search.done, search.result().x.tolist()
        (True, [2])
    """

    def __init__(
        self,
        *,
        budget: float,
        bounds: Any = None,
        candidates: Any = None,
        integer: Any = False,
        log: Any = False,
        objective: Any = None,
        maximize: Any = None,
        subject_to: Any = None,
        constraint: Constraint | None = None,
        trend: Any = None,
        cost: Mapping[Any, float] | Sequence[float] | None = None,
        method: str = "kriging",
        options: Mapping[str, Any] | None = None,
        history: str | os.PathLike[str] | None = None,
        name: str | None = None,
        random_state: Any = 0,
    ) -> None:
        self._budget, self._seed = positive_number("budget", budget), seed_of(random_state)
        self._problem = problem = Problem(
            Goal.of(objective, maximize, subject_to), bounds, candidates, integer, log, constraint, trend, cost
        )
        self._nothing_left = False
        self._method, self._planning = method_of(method, problem, options), threading.Lock()
        if self._budget * BUDGET_ROUNDING < self._method.least_budget:
            raise InputError(
                f"budget={budget} is too small to start: method={method!r} needs at least "
                f"{self._method.least_budget:.12g} on this problem. Raise it.",
                argument="budget",
            )
        if name is not None and not isinstance(name, str):
            raise InputError(f"name must be text, not {name!r}.", argument="name")
        if history is not None and not isinstance(history, str | os.PathLike):
            raise InputError(f"history must be a path, not {history!r}.", argument="history")
        journal = None if history is None else Journal(history)
        self._ledger = Ledger(problem.space.inputs, len(problem.costs), problem.goal, journal)
        if journal is not None:
            identity = {**problem.describe(), "method": method, "name": name}
            self._resume(journal, identity, seeded=isinstance(random_state, Integral))
        if hint := problem.scale_hint():
            warnings.warn(hint, FitWarning, stacklevel=2)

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
        return f"<Search: {len(progress.finished.y)} runs finished, {len(progress.pending.y)} pending>"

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

    def result(self, *, after: int | None = None, probability: float = 0.95) -> Result:
        """Choose the best point from the finished runs.

        Args:
            after: Use only this many of the first finished runs, as for a curve of progress. All by default.
            probability: The coverage probability of the result's interval.

        Returns:
            The chosen point, the estimate of the mean response there, and the runs.

        Raises:
            InputError: If too few runs have finished to choose a point, `after` is more than have finished, or
                `probability` is not between 0 and 1.
        """
        problem, ledger, probability = self._problem, self._ledger, require_probability(probability)
        with ledger.current():
            if after is not None and count_of("after", after) > len(ledger.values):
                raise InputError(
                    f"after={after} is more than the {len(ledger.values)} finished runs.", argument="after"
                )
            progress = ledger.progress(self._budget, problem.costs, after)
            history = self._history(list(ledger.values)[:after])
        errors = history.error[history.error != ""]
        failures = f" {len(errors)} of {counted(len(history), 'run')} failed." if len(errors) else ""
        choice = self._method.choose(progress, probability, np.random.default_rng(self._seed))
        if choice is None:
            remedy = f"{failures} The first error was: {errors[0]}" if len(errors) else " Tell more first."
            raise InputError(f"{len(progress.finished.y)} finished runs are too few to choose a point.{remedy}")
        fields = result_fields(choice._replace(remarks=choice.remarks + failures), problem.goal, problem.region)
        if not fields["feasible"]:
            warnings.warn(fields["text"], FitWarning, stacklevel=2)
        return Result(problem.for_user(choice.x[0]), history=history, model=choice.model, **fields)

    def run(
        self,
        simulate: Callable[..., Any],
        *,
        executor: Executor | None = None,
        workers: int | None = None,
        catch: Any = (),
        progress: bool = False,
    ) -> Result:
        """Make the pending runs, then spend the rest of the budget.

        On an error or interrupt, runs that have begun on an executor are waited for and kept. A second interrupt ends
        the wait.

        Args:
            simulate: A `Program`, or a function that makes one run. With `objective`, it takes a dict by input name and
                returns a dict of outputs. Otherwise it takes a (d,) array, of integers if every input is whole, and
                returns a number. None or NaN is a failed run. With `cost`, it is `simulate(x, level)`. If it has a
                parameter `seed`, each run gets its own.
            executor: A `concurrent.futures.Executor` that makes the runs, several at once.
            workers: How many runs to make at once, on threads if there is no `executor`. By default 1, or its size.
            catch: The exceptions of `simulate` to record as failed runs, or True for all. Others stop the search.
            progress: Show a bar on standard error.

        Returns:
            The chosen point, the estimate of the mean response there, and the runs.

        Raises:
            InputError: If an argument is not valid, a result lacks an output, or too few runs succeed.
        """
        workers = check_loop(simulate, executor, workers, catch)
        with progress_bar("search", self._budget, self.history.spent.max(initial=0), progress) as bar:
            make_runs(self, self._problem, simulate, catch, executor, workers, bar.update)
        return self.result()
