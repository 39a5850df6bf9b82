"""A whole search in one call."""

import os
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from typing import Any

from mfgp._data.region import Constraint
from mfgp.search._loop import check_loop
from mfgp.search._results import History, Result
from mfgp.search._search import Search


class _RecoverableSearch(Search):
    def finished_runs(self) -> History:
        """Give the history from memory, since the file may be what failed."""
        return self._history(self._ledger.runs(list(self._ledger.values)))


def minimize(
    simulate: Callable[..., Any],
    *,
    budget: float,
    bounds: Any = None,
    candidates: Any = None,
    integer: Any = False,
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
) -> Result:
    """Find the point where a noisy simulator's mean is lowest.

    Args:
        simulate: `simulate(x)` returns one run at the (d,) point x. With `cost`, it is `simulate(x, level)`.
        history: A file that keeps each run as it finishes, and from which the same call resumes. Or a `History` to
            go on from: any exception that stops a search carries one, as `finished_runs`.
        executor: Makes the runs, several at once.
        workers: How many runs to keep in flight. By default the executor's size, or else the number of cores.

    The other arguments are those of `mfgp.search.Search`.
    """
    check_loop(simulate, executor, workers)  # before a file is made
    search = _RecoverableSearch(
        budget=budget,
        bounds=bounds,
        candidates=candidates,
        integer=integer,
        constraint=constraint,
        trend=trend,
        cost=cost,
        method=method,
        options=options,
        history=None if isinstance(history, History) else history,
        name=name,
        random_state=random_state,
    )
    if isinstance(history, History) and len(history):
        search.add(history.x, history.y, history.level)
    try:
        return search.run(simulate, executor=executor, workers=workers)
    except BaseException as error:
        finished = vars(error)["finished_runs"] = search.finished_runs()
        if history is None or isinstance(history, History):
            error.add_note(f"The {len(finished)} finished runs are kept. Resume with history=error.finished_runs.")
        else:
            error.add_note(f"The {len(finished)} finished runs are in {os.fspath(history)}. The same call resumes.")
        raise
