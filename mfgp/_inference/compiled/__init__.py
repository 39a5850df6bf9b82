"""The fast path on a CPU, in C. It is optional: where it could not be compiled, torch does the same work."""

import importlib
import logging
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import torch

from mfgp.kernels._registry import maker_of

Item = TypeVar("Item")
Result = TypeVar("Result")

try:
    native: Any = importlib.import_module("mfgp._inference.compiled._native")
except ImportError:
    native = None
    # pip hides a failed build, so this is where the user hears of it.
    logging.getLogger("mfgp").warning(
        "mfgp was installed without its C, so small fits are several times slower. Install it again with gcc or clang "
        "at hand; 'pip install -v' shows why a build fails."
    )

# The kernels that it has, in the order of problem.h. Any other is computed by torch, from its own `profile`.
PROFILES: list[object] = [maker_of(name) for name in ("gaussian", "exponential", "matern32", "matern52")]


def fastest_engine() -> int:
    """Return the number of the fastest engine that this processor has.

    Engines are numbered from the one that runs on any processor to the one with the widest vectors.
    """
    return int(native.engines) - 1


def on_threads(call: Callable[[Item], Result], items: Sequence[Item], worthwhile: bool) -> list[Result]:
    """Map `call` over the items, on as many threads as torch may use if that is `worthwhile`.

    No result depends on the number of threads.
    """
    threads = min(torch.get_num_threads(), len(items))
    if threads < 2 or not worthwhile:
        return list(map(call, items))
    with ThreadPoolExecutor(threads) as pool:
        return list(pool.map(call, items))
