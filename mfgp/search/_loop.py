"""Making a search's runs, here or on an executor, so that each is saved the moment that it finishes."""

from collections import deque
from collections.abc import Callable
from concurrent.futures import Executor, Future
from contextlib import suppress
from functools import partial
from queue import SimpleQueue
from typing import TYPE_CHECKING, Any

from mfgp.search._results import Run

if TYPE_CHECKING:
    from mfgp.search._search import Search


def _arguments(run: Run) -> tuple[Any, ...]:
    return (run.x,) if run.level is None else (run.x, run.level)


def _note_failure(error: BaseException, run: Run) -> None:
    error.add_note(f"This was run {run.id} of the search, at x = {run.x.tolist()}.")


def run_here(search: "Search", simulate: Callable[..., Any]) -> None:
    while runs := search.pending or search.ask():
        for run in runs:
            try:
                y = simulate(*_arguments(run))
            except Exception as error:
                _note_failure(error, run)
                raise
            try:
                search.tell(run, y)
            except KeyboardInterrupt:
                search.tell(run, y)
                raise


def run_on(search: "Search", simulate: Callable[..., Any], executor: Executor, workers: int) -> None:
    left_over, flying = deque(search.pending), dict[Future[Any], Run]()
    landed: SimpleQueue[Future[Any]] = SimpleQueue()

    def save(run: Run, future: Future[Any]) -> None:
        """On the executor's thread, since this one may be busy with a fit. The loop below reports any failure."""
        try:
            if not future.cancelled() and future.exception() is None:
                with suppress(Exception):
                    search.tell(run, future.result())
        finally:
            landed.put(future)

    try:
        while True:
            while len(flying) < workers and landed.empty():
                runs = [left_over.popleft()] if left_over else search.ask()
                if not runs:
                    break
                future = executor.submit(simulate, *_arguments(runs[0]))
                flying[future] = runs[0]
                future.add_done_callback(partial(save, runs[0]))
            if not flying:
                return
            future = landed.get()
            if (error := future.exception()) is not None:
                _note_failure(error, flying[future])
            search.tell(flying[future], future.result())
            del flying[future]
    finally:
        # Runs that have begun are waited for. A second interrupt ends the wait, and `save` still keeps them.
        for future in [future for future in flying if not future.cancel()]:
            with suppress(Exception):
                if future.exception() is None:
                    search.tell(flying[future], future.result())
