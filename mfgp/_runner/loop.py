"""Make runs, in this thread or on an executor, and pass on each result as soon as it is there."""

import inspect
import uuid
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from queue import SimpleQueue
from typing import Any, Generic, NamedTuple, TypeVar

from mfgp._base.checks import count_of, require_executor
from mfgp._base.errors import InputError, RunError
from mfgp._runner.program import Program, kept_apart, require_runnable
from mfgp._runner.workers import pool_for, size_of

LARGEST_SEED = 899_999_963  # a prime. LAMMPS takes seeds up to 900,000,000, and other simulators take more.
AnyRun = TypeVar("AnyRun")
Ask = Callable[[], Sequence[AnyRun]]
Tell = Callable[[AnyRun, Any], None]  # it may be told one result twice, and from any thread


class Failure(NamedTuple):
    """What stands for the result of a run that failed."""

    error: str


class Call(NamedTuple):
    """The arguments of one run."""

    arguments: tuple[Any, ...]
    seed: Any
    title: str  # for a note on any exception


def check_loop(simulate: Any, executor: Any, workers: int | None, catch: Any) -> int:
    """Check the arguments, and return how many runs to keep in flight."""
    if not callable(simulate):
        remedy = " For a command, give mfgp.Program(command)." * isinstance(simulate, str)
        raise InputError(f"simulate must be a function of one point, not {simulate!r}.{remedy}", argument="simulate")
    if not all(isinstance(kind, type) and issubclass(kind, Exception) for kind in _exception_classes(catch)):
        raise InputError(f"catch must be True, or one or more classes of exception, not {catch!r}.", argument="catch")
    require_executor(executor)
    if isinstance(simulate, Program) and executor is None:
        require_runnable(simulate)
    if workers is None:
        return 1 if executor is None else size_of(executor)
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

        A seed that the caller has bound with `partial` is kept. So is a default seed, unless the points are `named`.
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

    def __call__(self, call: Call, token: str = "") -> Any:
        """Make one run. `token` is unique to each call, because Dask would merge calls with equal arguments."""
        try:
            return self.function(*call.arguments, **({"seed": call.seed} if self.seeded else {}))
        except RunError as error:
            return Failure(str(error))
        except self.caught as error:
            return Failure(f"{type(error).__name__}: {error}")


@dataclass(frozen=True)
class Loop(Generic[AnyRun]):
    """Makes the runs that `ask` gives, until it gives none while none is in flight."""

    simulator: Simulator
    call_of: Callable[[AnyRun], Call]
    ask: Ask[AnyRun]
    tell: Tell[AnyRun]

    def run(self, pending: Sequence[AnyRun], executor: Executor | None, workers: int) -> None:
        """Start with the `pending` runs. One function at a time runs in this thread, where it can be debugged."""
        function = self.simulator.function
        if executor is None and workers == 1 and not isinstance(function, Program):
            self._here(deque(pending))
            return
        apart = kept_apart(function) if isinstance(function, Program) and workers > 1 else function
        with pool_for(executor, workers, stoppable=isinstance(function, Program)) as pool:
            self._on(pool, replace(self.simulator, function=apart), deque(pending), workers)

    def _next(self, queued: deque[AnyRun]) -> list[AnyRun]:
        queued.extend(() if queued else self.ask())
        return [queued.popleft()] if queued else []

    def _here(self, queued: deque[AnyRun]) -> None:
        while runs := self._next(queued):
            call = self.call_of(runs[0])
            try:
                result = self.simulator(call)
            except Exception as error:
                error.add_note(f"This was {call.title}.")
                raise
            try:
                self.tell(runs[0], result)
            except KeyboardInterrupt:
                self.tell(runs[0], result)
                raise

    def _on(self, pool: Executor, simulator: Simulator, queued: deque[AnyRun], workers: int) -> None:
        running, finished = dict[Future[Any], AnyRun](), SimpleQueue[Future[Any]]()

        def save(run: AnyRun, future: Future[Any]) -> None:
            """Record a result from the executor's thread, since the main one may be busy with a fit."""
            try:
                if not future.cancelled() and future.exception() is None:
                    with suppress(Exception):  # the loop below tells it again, and raises any error
                        self.tell(run, future.result())
            finally:
                finished.put(future)

        try:
            while True:
                while len(running) < workers and finished.empty() and (runs := self._next(queued)):
                    future = pool.submit(simulator, self.call_of(runs[0]), uuid.uuid4().hex)
                    running[future] = runs[0]
                    future.add_done_callback(partial(save, runs[0]))
                if not running:
                    return
                future = finished.get()
                if (error := future.exception()) is not None:
                    error.add_note(f"This was {self.call_of(running[future]).title}.")
                self.tell(running[future], future.result())
                del running[future]
        finally:
            # Runs that have begun are waited for. A second interrupt ends the wait, and `save` still keeps them.
            # Dask would abandon a run that has begun, so only the standard pools are asked to cancel.
            can_cancel = isinstance(pool, ThreadPoolExecutor | ProcessPoolExecutor)
            for future in [future for future in running if not (can_cancel and future.cancel())]:
                with suppress(Exception):
                    if future.exception() is None:
                        self.tell(running[future], future.result())
