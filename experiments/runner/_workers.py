"""Where units run: in this process, in a pool of processes, on a Dask cluster, or on the caller's executor."""

import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Generator, Iterator, Mapping
from concurrent.futures import Executor, ProcessPoolExecutor, as_completed
from contextlib import ExitStack, contextmanager
from typing import Any

from threadpoolctl import threadpool_limits

from mfgp import InputError


@contextmanager
def workers(count: int, scheduler: str | None, executor: Executor | None) -> Iterator[Executor | None]:
    """None stands for this process. It gets one thread, as a worker does, so that both round alike."""
    if executor is not None:
        if not isinstance(executor, Executor):
            raise InputError("executor must be a concurrent.futures.Executor. For Dask, pass client.get_executor().")
        if count > 1 or scheduler is not None:
            raise InputError("An executor was passed, so leave out --workers and --scheduler.")
    with ExitStack() as stack:
        if scheduler is not None:
            executor = stack.enter_context(_connect(scheduler)).get_executor(pure=False)
        elif count > 1:
            executor = ProcessPoolExecutor(count, multiprocessing.get_context("spawn"), _start_worker)
            stack.callback(executor.shutdown, cancel_futures=True)
        elif executor is None:
            import torch

            stack.callback(torch.set_num_threads, torch.get_num_threads())
            stack.enter_context(threadpool_limits(1))
            torch.set_num_threads(1)
        yield executor


def as_finished(
    calls: Mapping[str, Callable[[], Any]], executor: Executor | None
) -> Generator[tuple[str, Any], None, None]:
    """Each call's name and result. After a failure or an interrupt, those not yet started are cancelled."""
    if executor is None:
        for name, call in calls.items():
            yield name, call()
        return
    names = {}
    try:
        for name, call in calls.items():
            names[executor.submit(call)] = name
        failed = None
        for future in as_completed(names):
            if future.cancelled() or future.exception():
                failed = future
                break
            yield names.pop(future), future.result()
        if failed:
            yield from ((name, future.result()) for future, name in names.items() if _succeeded(future))
            failed.result()
    finally:
        for future in names:
            future.cancel()


def _succeeded(future: Any) -> bool:
    return bool(future.done() and not future.cancelled() and future.exception() is None)


def _connect(scheduler: str) -> Any:
    if not scheduler.strip():  # Dask would start a cluster of its own
        raise InputError("--scheduler is empty. Give an address such as tcp://HOST:8786.")
    try:
        import distributed
    except ImportError as error:
        raise InputError("--scheduler needs Dask: pip install 'dask[distributed]'") from error
    try:
        client = distributed.Client(scheduler.strip(), set_as_default=False)
    except (OSError, RuntimeError, TypeError, ValueError) as error:
        raise InputError(f"No Dask scheduler answers at {scheduler} ({error}). Check its address.") from error
    if not client.nthreads():
        print(f"Waiting for a worker. Start one in the checkout: python -m dask worker {scheduler}", file=sys.stderr)
    return client


def _start_worker() -> None:
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # Ctrl-C ends it at once and quietly, even in compiled code
    os.environ.update(OMP_NUM_THREADS="1", MKL_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")  # for libraries yet to load
    threadpool_limits(1)
    if "torch" in sys.modules:
        sys.modules["torch"].set_num_threads(1)
    threading.Thread(target=_exit_with_parent, daemon=True).start()


def _exit_with_parent() -> None:
    """A pool's workers would otherwise outlive a study that is killed."""
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)
