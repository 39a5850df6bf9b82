"""The fast path on a CPU, in C. It is optional: where it could not be compiled, torch does the same work."""

import importlib
import logging
from typing import Any

import torch
from torch import Tensor

from mfgp._inference.memory import is_in_one_piece
from mfgp.kernels._registry import maker_of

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


def beats_lapack() -> bool:
    """Whether the processor has the wide vectors without which the compiled linear algebra is slower than LAPACK."""
    return fastest_engine() > 0


def takes(*tensors: Tensor) -> bool:
    """Whether the compiled code may work on these tensors. It leaves no trace for autograd or for a recording."""
    return (
        native is not None
        and all(one.is_cpu and one.dtype == torch.float64 and one.numel() and not one.requires_grad for one in tensors)
        and not is_in_one_piece()
        and not torch._C._are_functorch_transforms_active()
    )
