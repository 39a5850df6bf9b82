"""Start the workers that run an external program, locally or on a Dask cluster, and stop them all together."""

import argparse
import math
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from typing import Any
from weakref import WeakSet

from mfgp._cli import cluster
from mfgp._cli.arguments import number_between, whole_number
from mfgp._cli.messages import shows_progress

_here = threading.local()


def add_program(parser: argparse.ArgumentParser) -> None:
    about = "It prints its outputs as its last line: one number, or a JSON object. No shell sees the command."
    add = parser.add_argument_group("the simulator", about).add_argument
    add("--command", required=True, metavar="TEXT", help="such as 'python sim.py {staff} {rule} {seed}'")
    add("--workers", type=whole_number(1), metavar="N", help="runs at once (default: 1, or the cluster's threads)")
    seconds = number_between(0, math.inf, "a number of seconds above 0")
    add("--timeout", type=seconds, metavar="SECONDS", help="a run that takes longer is ended, and counts as failed")
    add("--scheduler", type=cluster.address, metavar="ADDRESS", help="make the runs on the Dask cluster there")
    add("--seed", type=whole_number(0), default=0, metavar="N", help="determines each run's {seed} (default: 0)")


def is_stopping() -> bool:
    """Tell a run in progress whether to stop. On Dask, its task is cancelled when the client disconnects."""
    if hasattr(_here, "stopping"):
        return bool(_here.stopping.is_set())
    worker = sys.modules["distributed.worker"]
    task = worker.get_worker().state.tasks.get(worker.thread_state.key)
    return task is None or task.state == "cancelled"


class Workers(Executor):
    """An executor whose runs can all be ended, even those that have begun."""

    def __init__(self, pool: Executor, count: int, stopping: threading.Event) -> None:
        self._pool, self.count, self._stopping, self._futures = pool, count, stopping, WeakSet[Future[Any]]()

    def submit(self, function: Callable[..., Any], /, *arguments: Any, **named: Any) -> Future[Any]:
        self._futures.add(future := self._pool.submit(function, *arguments, **named))
        return future

    def stop(self) -> None:
        self._stopping.set()
        for future in list(self._futures):
            future.cancel()


@contextmanager
def workers_for(arguments: argparse.Namespace) -> Iterator[Workers]:
    """Yield the workers that the flags ask for. An interrupt or a SIGTERM ends their runs at once."""
    stopping = threading.Event()
    with ExitStack() as stack:
        if arguments.scheduler is None:
            count = arguments.workers or 1
            pool: Executor = stack.enter_context(
                ThreadPoolExecutor(count, initializer=setattr, initargs=(_here, "stopping", stopping))
            )
        else:
            pool, threads = stack.enter_context(cluster.executor_at(arguments.scheduler))
            count = arguments.workers or max(threads, 1)
        workers = Workers(pool, count, stopping)
        stack.callback(workers.stop)

        def interrupt(*_: object) -> None:
            # On a thread, since this one may hold a future's lock.
            threading.Thread(target=workers.stop).start()
            raise KeyboardInterrupt

        if threading.current_thread() is threading.main_thread():
            for number in (signal.SIGINT, signal.SIGTERM):
                stack.callback(signal.signal, number, signal.signal(number, interrupt))
        yield workers


def progress_bar(name: str, total: float, done: float) -> Any:
    from tqdm import tqdm

    return tqdm(total=total, initial=done, desc=name, unit="run", leave=False, disable=not shows_progress())
