"""Handing blocks of work to a `concurrent.futures.Executor`."""

import pickle
from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from typing import Any, TypeVar

from mfgp._base.errors import InputError

Result = TypeVar("Result")


def in_order(
    executor: Executor, calls: Iterable[Callable[[], Result]], ahead: int | None = None
) -> Generator[Future[Result], None, None]:
    """Each call's future, with at most `ahead` in hand. Closing the generator cancels those that remain."""
    waiting: deque[Future[Result]] = deque()
    try:
        for call in calls:
            waiting.append(executor.submit(call))
            if ahead is not None and len(waiting) >= ahead:
                yield waiting.popleft()
        while waiting:
            yield waiting.popleft()
    finally:
        for future in waiting:
            future.cancel()


def blame_kernel(kernel: Any, executor: Executor, error: Exception) -> None:
    """After a failure, say so if the kernel could not travel: it is the only code of the user's that is sent.

    This is not checked beforehand, because Dask can send more than `pickle` can.
    """
    if isinstance(executor, ThreadPoolExecutor) or not any(word in str(error).lower() for word in ("pickl", "serial")):
        return
    try:
        pickle.dumps(kernel)
    except (pickle.PicklingError, AttributeError, TypeError) as fault:
        raise InputError(
            f"kernel cannot be sent to another process ({fault}). Define its class and functions at the top level "
            "of a module, or use a ThreadPoolExecutor.",
            argument="kernel",
        ) from error
