"""The workers that make runs, on threads or on the user's executor, and how their programs are stopped."""

import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from typing import Any
from weakref import WeakSet

_here = threading.local()


class StoppedError(Exception):
    """Reports that a run was ended because mfgp is stopping, which is no fault of the simulator."""


def is_stopping() -> bool:
    """Tell a run in progress whether to stop. On Dask, that is when its task is cancelled or its client has gone."""
    if stopping := getattr(_here, "stopping", None):
        return bool(stopping.is_set())
    worker = sys.modules.get("distributed.worker")
    if worker is None or not hasattr(worker.thread_state, "key"):
        return False
    task = worker.get_worker().state.tasks.get(worker.thread_state.key)
    return task is None or task.state == "cancelled"


def _until(stopping: threading.Event, function: Callable[..., Any], *arguments: Any) -> Any:
    _here.stopping = stopping
    try:
        return function(*arguments)
    finally:
        _here.stopping = None


class StoppableExecutor(Executor):
    """An executor whose programs can all be ended, even those that have begun."""

    def __init__(self, pool: Executor) -> None:
        self._pool, self._stopping, self._futures = pool, threading.Event(), WeakSet[Future[Any]]()

    def submit(self, function: Callable[..., Any], /, *arguments: Any, **_: Any) -> Future[Any]:
        watched = (_until, self._stopping) if isinstance(self._pool, ThreadPoolExecutor) else ()
        self._futures.add(future := self._pool.submit(*watched, function, *arguments))
        return future

    def stop(self) -> None:
        self._stopping.set()
        for future in list(self._futures):
            future.cancel()


def size_of(executor: Executor) -> int:
    """Guess how many runs an executor makes at once."""
    client = getattr(executor, "_client", None)  # Dask's
    threads = sum(client.nthreads().values()) if hasattr(client, "nthreads") else None  # type: ignore[union-attr]
    return int(getattr(executor, "_max_workers", None) or threads or os.cpu_count() or 1)


@contextmanager
def pool_for(executor: Executor | None, workers: int, *, stoppable: bool) -> Iterator[Executor]:
    """Yield the executor, or else a pool of threads. If `stoppable`, an interrupt or SIGTERM ends its runs at once."""
    with ExitStack() as stack:
        if executor is None:
            executor = ThreadPoolExecutor(workers)
            stack.callback(executor.shutdown, wait=False, cancel_futures=True)
        if not stoppable:
            yield executor
            return
        pool = StoppableExecutor(executor)
        stack.callback(pool.stop)

        def interrupt(*_: object) -> None:
            # On a thread, since this one may hold a future's lock.
            threading.Thread(target=pool.stop).start()
            raise KeyboardInterrupt

        if threading.current_thread() is threading.main_thread():
            for number in (signal.SIGINT, signal.SIGTERM):
                stack.callback(signal.signal, number, signal.signal(number, interrupt) or signal.SIG_DFL)
        yield pool


def progress_bar(name: str, total: float, done: float, shown: bool | None) -> Any:
    """Make a bar on standard error. By default it is shown on a terminal or in a notebook."""
    from tqdm import tqdm

    if shown is None:
        shown = bool(sys.stderr and sys.stderr.isatty()) or "ipykernel" in sys.modules
    return tqdm(total=total, initial=done, desc=name, unit="run", leave=False, disable=not shown)
