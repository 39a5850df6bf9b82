"""Limit a library's threads where fewer are faster.

Idle threads of torch and of OpenBLAS spin for a while after their work, and so slow the threads of any other pool.
"""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, ContextDecorator, ExitStack, nullcontext
from functools import cache
from pathlib import Path
from threading import Lock

import torch
from threadpoolctl import ThreadpoolController

from mfgp._inference.compiled.threads import Item, Result, on_threads
from mfgp._inference.solvers.linalg import goes_to_scipy

_FEWEST_SHARED_ENTRIES = 2**15
_LARGEST_BESIDE_SCIPY = 4500  # above this, the work between factorisations outlasts the spinning


@cache
def _openmp() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="openmp")


@cache
def _blas_of_numpy() -> ThreadpoolController:
    """Find the copy in NumPy's wheel. One that SciPy shares is left alone, since large factorisations need it."""
    pools = ThreadpoolController().select(user_api="blas")
    paths = [Path(pool["filepath"]) for pool in pools.info()]
    return pools.select(filepath=[str(path) for path in paths if path.parent.name == "numpy.libs"])


def _at_most(threads: int) -> AbstractContextManager[object]:
    """Return a context that limits torch's threads.

    OpenMP's limit belongs to the calling thread, so no other thread sees it.
    """
    # Asking also makes torch set this thread's limit now, rather than over ours.
    if torch.get_num_threads() <= threads:
        return nullcontext()
    limit: AbstractContextManager[object] = _openmp().limit(limits=threads)
    return limit


def _one_thread(wanted: bool) -> AbstractContextManager[object]:
    return _at_most(1) if wanted else nullcontext()


def two_at_a_time(call: Callable[[Item], Result], items: Sequence[Item], *, worthwhile: bool) -> list[Result]:
    """Make the calls in turn or, if `worthwhile`, two at once with half of torch's threads each.

    One call's serial steps then leave no core idle. The calls must need no gradient.
    """
    half, is_inference = torch.get_num_threads() // 2, torch.is_inference_mode_enabled()

    def with_half_the_threads(item: Item) -> Result:
        with _at_most(half), torch.inference_mode(is_inference), torch.no_grad():
            return call(item)

    together = worthwhile and half > 0 and len(items) > 1
    return on_threads(with_half_the_threads if together else call, items, 2 if together else 1)


def beside_scipy(size: int, device: torch.device) -> AbstractContextManager[object]:
    """Return a context that limits torch to one thread while SciPy does the factorisations.

    SciPy's threads spin for a tenth of a second after each call, and torch's run five times slower among them.
    """
    return _one_thread(size <= _LARGEST_BESIDE_SCIPY and goes_to_scipy(size, device))


def for_small_work(entries: int, device: torch.device) -> AbstractContextManager[object]:
    """Return a context that limits torch to one thread for small work, which is not worth waking others for."""
    return _one_thread(entries < _FEWEST_SHARED_ENTRIES and device.type == "cpu")


class _NumpyOnOneThread(ContextDecorator):
    """NumPy's limit belongs to the whole process, so the first thread to enter sets it, and the last one lifts it."""

    def __init__(self) -> None:
        self._lock, self._entered, self._limit = Lock(), 0, ExitStack()

    def __enter__(self) -> None:
        with self._lock:
            if not self._entered:
                self._limit.enter_context(_blas_of_numpy().limit(limits=1))
            self._entered += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._entered -= 1
            if not self._entered:
                self._limit.close()


numpy_on_one_thread = _NumpyOnOneThread()  # its arrays are small, and the heavy work between them is torch's
