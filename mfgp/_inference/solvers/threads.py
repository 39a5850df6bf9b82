"""Limit torch to one thread where that is faster than many."""

from contextlib import AbstractContextManager, nullcontext
from functools import cache

import torch
from threadpoolctl import ThreadpoolController

from mfgp._inference.solvers.linalg import goes_to_scipy

_FEWEST_SHARED_ENTRIES = 2**15
_LARGEST_BESIDE_SCIPY = 4500  # above this, the work between factorisations outlasts the spinning


@cache
def _openmp() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="openmp")


def _one_thread(wanted: bool) -> AbstractContextManager[object]:
    """Return a context that limits torch to one thread, if `wanted`.

    OpenMP's limit belongs to the calling thread, so no other thread sees it.
    """
    # Asking also makes torch set this thread's limit now, rather than over ours.
    if not wanted or torch.get_num_threads() == 1:
        return nullcontext()
    limit: AbstractContextManager[object] = _openmp().limit(limits=1)
    return limit


def beside_scipy(size: int, device: torch.device) -> AbstractContextManager[object]:
    """Return a context that limits torch to one thread while SciPy does the factorisations.

    SciPy's threads spin for a tenth of a second after each call, and torch's run five times slower among them.
    """
    return _one_thread(size <= _LARGEST_BESIDE_SCIPY and goes_to_scipy(size, device))


def for_small_work(entries: int, device: torch.device) -> AbstractContextManager[object]:
    """Return a context that limits torch to one thread for small work, which is not worth waking others for."""
    return _one_thread(entries < _FEWEST_SHARED_ENTRIES and device.type == "cpu")
