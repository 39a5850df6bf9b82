"""Run a whole search in one call."""

import os
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from typing import Any

from mfgp._data.constraints import Constraint
from mfgp._runner.loop import check_loop
from mfgp.search._results import History, Result
from mfgp.search._search import Search


def minimize(
    simulate: Callable[..., Any],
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
    history: str | os.PathLike[str] | History | None = None,
    name: str | None = None,
    random_state: Any = 0,
    executor: Executor | None = None,
    workers: int | None = None,
    catch: Any = (),
    progress: bool = False,
) -> Result:
    """Find the setting at which a noisy simulator's mean is best, within limits on its outputs.

    Any exception that stops the search carries the finished runs, as `finished_runs`.

    Args:
        simulate: A `Program`, or a function that makes one run. With `objective`, it takes a dict by input name and
            returns a dict of outputs. Otherwise it takes a (d,) array, of integers if every input is whole, and
            returns a number. None or NaN is a failed run. With `cost`, it is `simulate(x, level)`. If it has a
            parameter `seed`, each run gets its own.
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
        options: A dict of the method's settings, which `mfgp.search.Search` lists.
        history: A file that keeps each run as it finishes, and from which the same call resumes. Or a `History` to
            resume from, such as `error.finished_runs`.
        name: A name for the simulator, which the history file keeps. A history under another name is refused.
        random_state: A seed or NumPy generator for the search, not the simulator. None gives a fresh search. A history
            keeps the seed that it began with.
        executor: A `concurrent.futures.Executor` that makes the runs, several at once.
        workers: How many runs to make at once, on threads if there is no `executor`. By default 1, or its size.
        catch: The exceptions of `simulate` to record as failed runs, or True for all. Others stop the search.
        progress: Show a bar on standard error.

    Returns:
        The chosen point, the estimate of the mean response there, and the runs.

    Raises:
        InputError: If an argument is not valid, `history` is damaged or of a different search, a result lacks an
            output, or too few runs succeed. If the budget is too small, the message gives the least that would do.

    Warns:
        FitWarning: If no setting is likely to meet the limits, a 0 looks like a placeholder, or an input spans decades
            and is not in `log`.

    Examples:
        >>> import numpy as np
        >>> import mfgp
        >>> rng = np.random.default_rng(0)
        >>> def simulate(x):
        ...     return rng.normal((x[0] - 3) ** 2, 0.1)
        >>> mfgp.minimize(simulate, bounds=[(0, 6)], integer=True, budget=60, method="gps").x.tolist()
        [3]
    """
    check_loop(simulate, executor, workers, catch)  # before a file is made
    search = Search(
        budget=budget,
        bounds=bounds,
        candidates=candidates,
        integer=integer,
        log=log,
        objective=objective,
        maximize=maximize,
        subject_to=subject_to,
        given=given,
        chance=chance,
        constraint=constraint,
        trend=trend,
        cost=cost,
        method=method,
        options=options,
        history=None if isinstance(history, History) else history,
        name=name,
        random_state=random_state,
    )
    with search._recoverable(history):
        return search.run(simulate, executor=executor, workers=workers, catch=catch, progress=progress)
