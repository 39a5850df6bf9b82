"""Size work to a device's memory, and recover when a GPU's memory runs out."""

import gc
import os
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import wraps
from pathlib import Path
from typing import ParamSpec, TypeVar

import torch

from mfgp._base.errors import FitWarning, InputError

Result = TypeVar("Result")
Arguments = ParamSpec("Arguments")

_OWN_CGROUPS, _CGROUP_ROOT = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
_LIMIT_FILES = {"": "memory.max", "memory": "memory.limit_in_bytes"}  # by the controller: of version 2, and of 1
_MOST_ENTRIES_ON_CARD = 2**26  # larger chunks keep a GPU no busier
_SHARES = (0.4, 0.04)  # the share of the free memory for one chunk: at first, and on a second try
_share = ContextVar("share", default=_SHARES[0])
_is_whole = ContextVar("is_whole", default=False)
# cuBLAS, cuSOLVER and the driver allocate outside torch, and report a full card as a plain RuntimeError.
_FULL_CARD_WORDS = ("_STATUS_ALLOC_FAILED", "CUDA error: out of memory")


class CardFullError(InputError):
    """The work does not fit in the GPU's memory, even in small chunks."""


def memory_bytes(device: torch.device) -> float:
    """Find the most memory that the device could give this process. On a GPU, that is what is free now."""
    if device.type == "cuda":
        cached = torch.cuda.memory_reserved(device) - torch.cuda.memory_allocated(device)
        return float(torch.cuda.mem_get_info(device)[0] + cached)
    limits = [float(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))] if hasattr(os, "sysconf") else []
    return min(limits + _cgroup_limits(), default=64e9)


def _cgroup_limits() -> list[float]:
    """Read the limits of this process's control group and of those above it. A scheduler sets one for each job."""
    groups, limits = dict.fromkeys(_LIMIT_FILES, "/"), []
    with suppress(OSError, ValueError):
        for _, controllers, group in (line.split(":", 2) for line in _OWN_CGROUPS.read_text().splitlines()):
            groups |= dict.fromkeys(groups.keys() & controllers.split(","), group)
    for controller, group in groups.items():
        for folder in (own := Path(group.lstrip("/")), *own.parents):
            with suppress(OSError, ValueError):  # "max" is no limit
                limits.append(float((_CGROUP_ROOT / controller / folder / _LIMIT_FILES[controller]).read_text()))
    return limits


def entries_at_once(device: torch.device, on_cpu: int, copies: int) -> int:
    """Choose the number of entries in a chunk, of which the work holds `copies`.

    A CPU takes `on_cpu`, to suit its caches.
    """
    if _is_whole.get():
        return sys.maxsize
    if device.type == "cpu":
        return on_cpu
    return max(1, min(int(_share.get() * memory_bytes(device) / (8 * copies)), _MOST_ENTRIES_ON_CARD))


@contextmanager
def in_one_piece() -> Iterator[None]:
    """Keep all work in torch and cut none into chunks, so that its steps can be recorded for any number of points."""
    token = _is_whole.set(True)
    try:
        yield
    finally:
        _is_whole.reset(token)


def is_in_one_piece() -> bool:
    return _is_whole.get()


def in_bytes(count: float) -> str:
    return f"{count / 1e9:,.0f} GB" if count >= 9.5e9 else f"{count / 1e6:,.0f} MB"


def require_memory(size: int, matrices: int, device: torch.device, subject: str, remedy: str) -> None:
    """Refuse at once any work that needs more size-by-size matrices than fit in the device's memory."""
    needed, on_card = 8.0 * matrices * size**2, device.type == "cuda"
    if (needed > 1e9 or on_card) and needed > (available := memory_bytes(device)):
        raise (CardFullError if on_card else InputError)(
            f"{subject} needs about {in_bytes(needed)} of memory, and {device} has {in_bytes(available)}"
            + (f" free. {remedy} Or use device='cpu'." if on_card else f". {remedy}")
        )


def is_card_full(error: object) -> bool:
    return isinstance(error, CardFullError) or _ran_out(error)


def _ran_out(error: object) -> bool:
    is_said = isinstance(error, RuntimeError) and any(words in str(error) for words in _FULL_CARD_WORDS)
    return is_said or isinstance(error, torch.OutOfMemoryError)


def retrying(call: Callable[[], Result], subject: str, remedy: str = "Use device='cpu'.") -> Result:
    """Call a function, and again with smaller chunks if the GPU's memory runs out.

    A second failure is a `CardFullError`.
    """
    for share in _SHARES:
        token = _share.set(min(share, _share.get()))
        try:
            return call()
        except RuntimeError as error:  # its traceback holds the tensors, so nothing is freed until this block is left
            if not _ran_out(error):
                raise
        finally:
            _share.reset(token)
        gc.collect()
        torch.cuda.empty_cache()
    free = in_bytes(memory_bytes(torch.device("cuda"))) if torch.cuda.is_available() else "too little"
    raise CardFullError(
        f"{subject} does not fit in the GPU's memory, of which {free} is free. {remedy}", argument="device"
    )


def or_on_cpu(on_card: Callable[[], Result], on_cpu: Callable[[], Result] | None, subject: str) -> Result:
    """Call `on_card` through `retrying`. If it still does not fit, warn and call `on_cpu`, unless that is None."""
    try:
        return retrying(on_card, subject)
    except CardFullError:
        if on_cpu is None:
            raise
    warnings.warn(moved_to_cpu(subject), FitWarning, stacklevel=4)
    return on_cpu()


def moved_to_cpu(subject: str) -> str:
    return f"{subject} did not fit in the GPU's free memory, so the CPU was used. Choose with device='cpu'."


def minding_memory(subject: str) -> Callable[[Callable[Arguments, Result]], Callable[Arguments, Result]]:
    """Make a decorator that runs a function through `retrying`. The function must have no side effects."""

    def decorate(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
        @wraps(function)
        def guarded(*arguments: Arguments.args, **options: Arguments.kwargs) -> Result:
            return retrying(lambda: function(*arguments, **options), subject)

        return guarded

    return decorate
