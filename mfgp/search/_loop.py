"""Making a search's runs, here or on an executor, so that each is saved the moment that it finishes."""

import os
from collections import deque
from collections.abc import Callable
from concurrent.futures import Executor, Future
from contextlib import suppress
from functools import partial
from queue import SimpleQueue
from typing import Any

from mfgp._base.checks import count_of
from mfgp._base.errors import InputError
from mfgp._models.executors import require_executor
from mfgp.search._results import Run

Ask = Callable[[], list[Run]]
Tell = Callable[[Run, Any], None]


def check_loop(simulate: Any, executor: Any, workers: int | None) -> int:
    """Check the arguments, and return how many runs to keep in flight."""
    if not callable(simulate):
        raise InputError(f"simulate must be a function of one point, not {simulate!r}.", argument="simulate")
    require_executor(executor)
    if workers is None:
        return int(getattr(executor, "_max_workers", None) or os.cpu_count() or 1)
    if executor is None:
        raise InputError("workers counts the runs in flight on an executor. Give executor too.", argument="workers")
    return count_of("workers", workers)


def _arguments(run: Run) -> tuple[Any, ...]:
    return (run.x,) if run.level is None else (run.x, run.level)


def _note_failure(error: BaseException, run: Run) -> None:
    error.add_note(f"This was run {run.id} of the search, at x = {run.x.tolist()}.")


def run_here(simulate: Callable[..., Any], ask: Ask, tell: Tell) -> None:
    while runs := ask():
        for run in runs:
            try:
                y = simulate(*_arguments(run))
            except Exception as error:
                _note_failure(error, run)
                raise
            try:
                tell(run, y)
            except KeyboardInterrupt:
                tell(run, y)
                raise


def run_on(
    simulate: Callable[..., Any], pending: list[Run], ask: Ask, tell: Tell, pool: Executor, workers: int
) -> None:
    left_over, flying = deque(pending), dict[Future[Any], Run]()
    landed: SimpleQueue[Future[Any]] = SimpleQueue()

    def save(run: Run, future: Future[Any]) -> None:
        """On the executor's thread, since this one may be busy with a fit. The loop below reports any failure."""
        try:
            if not future.cancelled() and future.exception() is None:
                with suppress(Exception):
                    tell(run, future.result())
        finally:
            landed.put(future)

    try:
        while True:
            while len(flying) < workers and landed.empty():
                runs = [left_over.popleft()] if left_over else ask()
                if not runs:
                    break
                future = pool.submit(simulate, *_arguments(runs[0]))
                flying[future] = runs[0]
                future.add_done_callback(partial(save, runs[0]))
            if not flying:
                return
            future = landed.get()
            if (error := future.exception()) is not None:
                _note_failure(error, flying[future])
            tell(flying[future], future.result())
            del flying[future]
    finally:
        # Runs that have begun are waited for. A second interrupt ends the wait, and `save` still keeps them.
        for future in [future for future in flying if not future.cancel()]:
            with suppress(Exception):
                if future.exception() is None:
                    tell(flying[future], future.result())
