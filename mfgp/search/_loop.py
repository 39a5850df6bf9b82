"""Make a search's runs, in this thread or on an executor, and save each as soon as it finishes."""

import inspect
import os
import uuid
from collections import deque
from collections.abc import Callable
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from queue import SimpleQueue
from typing import Any, NamedTuple

from mfgp._base.checks import count_of
from mfgp._base.errors import InputError
from mfgp._models.executors import require_executor
from mfgp.search._results import Run

Ask = Callable[[], list[Run]]
Tell = Callable[[Run, Any], None]


class Failure(NamedTuple):
    """A simulator returns this in place of its outputs, to say why the run failed."""

    error: str


def check_loop(simulate: Any, executor: Any, workers: int | None, catch: Any) -> int:
    """Check the arguments, and return how many runs to keep in flight."""
    if not callable(simulate):
        raise InputError(f"simulate must be a function of one point, not {simulate!r}.", argument="simulate")
    if not all(isinstance(kind, type) and issubclass(kind, Exception) for kind in _exception_classes(catch)):
        raise InputError(f"catch must be True, or one or more classes of exception, not {catch!r}.", argument="catch")
    require_executor(executor)
    if workers is None:
        return int(getattr(executor, "_max_workers", None) or os.cpu_count() or 1)
    if executor is None:
        raise InputError("workers counts the runs in flight on an executor. Give executor too.", argument="workers")
    return count_of("workers", workers)


def _exception_classes(catch: Any) -> tuple[Any, ...]:
    if isinstance(catch, bool):
        return (Exception,) if catch else ()
    return tuple(catch) if isinstance(catch, tuple | list) else (catch,)


@dataclass(frozen=True)
class Simulator:
    function: Callable[..., Any]
    seeded: bool
    caught: tuple[type[Exception], ...]

    @classmethod
    def of(cls, function: Callable[..., Any], named: bool, catch: Any) -> "Simulator":
        """Wrap the user's function, and decide whether to pass it a seed.

        A seed that the caller has bound with `partial` is kept. So is a default seed, if the search names no objective.
        """
        try:
            seed = inspect.signature(function).parameters.get("seed")
        except (TypeError, ValueError):
            seed = None
        seeded = (
            seed is not None
            and seed.kind in (seed.POSITIONAL_OR_KEYWORD, seed.KEYWORD_ONLY)
            and "seed" not in getattr(function, "keywords", ())
            and (named or seed.default is None or seed.default is seed.empty)
        )
        return cls(function, seeded, _exception_classes(catch))

    def __call__(self, run: Run, token: str = "") -> Any:
        """Make one run. `token` is unique to each call, because Dask would merge calls with equal arguments."""
        arguments = (run.x.copy(),) if run.level is None else (run.x.copy(), run.level)
        try:
            return self.function(*arguments, **({"seed": run.seed} if self.seeded else {}))
        except self.caught as error:
            return Failure(f"{type(error).__name__}: {error}")


def _note_failure(error: BaseException, run: Run) -> None:
    x = run.x if isinstance(run.x, dict) else run.x.tolist()
    error.add_note(f"This was run {run.id} of the search, at x = {x}.")


def run_here(simulate: Simulator, ask: Ask, tell: Tell) -> None:
    """Make runs one at a time in this thread, until `ask` gives no more."""
    while runs := ask():
        for run in runs:
            try:
                y = simulate(run)
            except Exception as error:
                _note_failure(error, run)
                raise
            try:
                tell(run, y)
            except KeyboardInterrupt:
                tell(run, y)
                raise


def run_on(simulate: Simulator, pending: list[Run], ask: Ask, tell: Tell, pool: Executor, workers: int) -> None:
    """Keep up to `workers` runs going on an executor, starting with the `pending` ones, until `ask` gives no more."""
    queued, running = deque(pending), dict[Future[Any], Run]()
    finished: SimpleQueue[Future[Any]] = SimpleQueue()

    def save(run: Run, future: Future[Any]) -> None:
        """Record a result from the executor's thread, since the main one may be busy with a fit."""
        try:
            if not future.cancelled() and future.exception() is None:
                with suppress(Exception):  # the loop below tells it again, and raises any error
                    tell(run, future.result())
        finally:
            finished.put(future)

    try:
        while True:
            while len(running) < workers and finished.empty():
                runs = [queued.popleft()] if queued else ask()
                if not runs:
                    break
                future = pool.submit(simulate, runs[0], uuid.uuid4().hex)
                running[future] = runs[0]
                future.add_done_callback(partial(save, runs[0]))
            if not running:
                return
            future = finished.get()
            if (error := future.exception()) is not None:
                _note_failure(error, running[future])
            tell(running[future], future.result())
            del running[future]
    finally:
        # Runs that have begun are waited for. A second interrupt ends the wait, and `save` still keeps them.
        # Dask would abandon a run that has begun, so only the standard pools are asked to cancel.
        can_cancel = isinstance(pool, ThreadPoolExecutor | ProcessPoolExecutor)
        for future in [future for future in running if not (can_cancel and future.cancel())]:
            with suppress(Exception):
                if future.exception() is None:
                    tell(running[future], future.result())
