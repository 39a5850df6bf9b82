"""Drive a search by asking for runs and telling their results."""

import os
import warnings
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from typing import Any

import numpy as np

from mfgp._base.checks import count_of, require_probability
from mfgp._base.errors import FitWarning, InputError
from mfgp._base.words import counted
from mfgp._data.constraints import Constraint
from mfgp.search._answer import result_fields
from mfgp.search._goal import Goal
from mfgp.search._gps import GpsMethod
from mfgp.search._kriging import KrigingMethod
from mfgp.search._methods import method_of
from mfgp.search._problem import Problem
from mfgp.search._results import Result
from mfgp.search._study import Study


class Search(Study[KrigingMethod | GpsMethod]):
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
        given: The conditions, which are inputs that you cannot set, by name. Each is held at a value, or has a
            distribution in the forms that `propagate` takes. Objectives and limits are then on averages over it. The
            simulator gets them as it gets the other inputs. They need not be in `bounds`.
        chance: The least chance with which the limits must all hold. By default, one from 0.8 up is weighed against
            the gain in the objective.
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
            other values at the points that it recorded. `budget`, `chance` and `options` may change.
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
        given: Any = None,
        chance: float | None = None,
        constraint: Constraint | None = None,
        trend: Any = None,
        cost: Mapping[Any, float] | Sequence[float] | None = None,
        method: str = "kriging",
        options: Mapping[str, Any] | None = None,
        history: str | os.PathLike[str] | None = None,
        name: str | None = None,
        random_state: Any = 0,
    ) -> None:
        goal = Goal.of(objective, maximize, subject_to, chance)
        problem = Problem(goal, bounds, candidates, integer, log, constraint, trend, cost, given)
        super().__init__(problem, method_of(method, problem, options), method, budget, history, name, random_state)
        if hint := problem.scale_hint():
            warnings.warn(hint, FitWarning, stacklevel=2)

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
        fields = result_fields(
            choice._replace(remarks=choice.remarks + failures), problem.goal, problem.region, problem.conditions
        )
        if not fields["feasible"] or choice.is_doubtful:
            warnings.warn(fields["text"], FitWarning, stacklevel=2)
        return Result(problem.setting(choice.x[0]), history=history, model=choice.model, **fields)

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
        self._make_runs(simulate, executor, workers, catch, progress)
        return self.result()
