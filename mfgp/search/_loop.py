"""Making a search's runs, here or on an executor, so that each is saved the moment that it finishes."""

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
    """What a run gives in place of its outputs, to say why it failed."""

    error: str


def check_loop(simulate: Any, executor: Any, workers: int | None, catch: Any) -> int:
    """Check the arguments, and return how many runs to keep in flight."""
    if not callable(simulate):
        raise InputError(f"simulate must be a function of one point, not {simulate!r}.", argument="simulate")
    if not all(isinstance(kind, type) and issubclass(kind, Exception) for kind in _kinds(catch)):
        raise InputError(f"catch must be True, or one or more classes of exception, not {catch!r}.", argument="catch")
    require_executor(executor)
    if workers is None:
        return int(getattr(executor, "_max_workers", None) or os.cpu_count() or 1)
    if executor is None:
        raise InputError("workers counts the runs in flight on an executor. Give executor too.", argument="workers")
    return count_of("workers", workers)


def _kinds(catch: Any) -> tuple[Any, ...]:
    if isinstance(catch, bool):
        return (Exception,) * catch
    return tuple(catch) if isinstance(catch, tuple | list) else (catch,)


@dataclass(frozen=True)
class Simulator:
    function: Callable[..., Any]
    seeded: bool
    caught: tuple[type[Exception], ...]

    @classmethod
    def of(cls, function: Callable[..., Any], named: bool, catch: Any) -> "Simulator":
        """A seed that the caller has bound stays. So does a default, in a search with no objective."""
        try:
            seed = inspect.signature(function).parameters.get("seed")
        except (TypeError, ValueError):
            seed = None
        takes = seed is not None and seed.kind in (seed.POSITIONAL_OR_KEYWORD, seed.KEYWORD_ONLY)
        bound = "seed" in getattr(function, "keywords", ())
        free = seed is not None and (named or seed.default is None or seed.default is seed.empty)
        return cls(function, takes and free and not bound, _kinds(catch))

    def __call__(self, run: Run, token: str = "") -> Any:
        """`token` makes each call unlike any other, since Dask would merge equal ones."""
        arguments = (run.x.copy(),) if run.level is None else (run.x.copy(), run.level)
        try:
            return self.function(*arguments, **({"seed": run.seed} if self.seeded else {}))
        except self.caught as error:
            return Failure(f"{type(error).__name__}: {error}")


def _note_failure(error: BaseException, run: Run) -> None:
    error.add_note(
        f"This was run {run.id} of the search, at x = {run.x if isinstance(run.x, dict) else run.x.tolist()}."
    )


def run_here(simulate: Simulator, ask: Ask, tell: Tell) -> None:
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
                future = pool.submit(simulate, runs[0], uuid.uuid4().hex)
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
        # Dask would let go of one that has begun, so only the standard pools are asked to cancel.
        knows = isinstance(pool, ThreadPoolExecutor | ProcessPoolExecutor)
        for future in [future for future in flying if not (knows and future.cancel())]:
            with suppress(Exception):
                if future.exception() is None:
                    tell(flying[future], future.result())
