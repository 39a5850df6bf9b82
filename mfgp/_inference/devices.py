"""Choose the device to compute on, and move pickled models between devices."""

import threading
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import torch

from mfgp._base.caller import option
from mfgp._base.errors import FitWarning, InputError
from mfgp._inference.memory import is_card_full

CPU = torch.device("cpu")
# With less work, a GPU spends its time on launches. This is one fit to 400 sites, or to 40 small data sets.
_FEWEST_ENTRIES_FOR_CARD, _SMALLEST_COUNTED = 400**2, 64
_PROBING, _faults = threading.Lock(), dict[int, str]()


def resolve_device(name: str | torch.device, sizes: Iterable[int] | None = None) -> torch.device:
    """Check the `device` option. "auto" gives a GPU if there is one, unless the `sizes` of the designs are small."""
    if name == "auto":
        wanted = torch.cuda.is_available() and (sizes is None or is_large(sizes)) and _works_or_warns()
        return torch.device("cuda", torch.cuda.current_device()) if wanted else CPU
    try:
        device = torch.device(name)
    except (RuntimeError, TypeError) as error:
        raise InputError(
            f"device={name!r} is not a device. Use 'auto', 'cpu', 'cuda' or 'cuda:N'.", argument="device"
        ) from error
    if device.type == "cpu":
        return CPU
    if device.type != "cuda":
        raise InputError(f"device={name!r} is not supported. Use 'auto', 'cpu' or 'cuda'.", argument="device")
    if reachable(device) != device:
        raise InputError(
            f"device={name!r} is not available: PyTorch sees {torch.cuda.device_count()} CUDA devices. "
            f"Use {option('device', 'cpu')} or {option('device', 'auto')}.",
            argument="device",
        )
    if fault := card_fault(device):
        raise InputError(f"device={name!r} cannot be used: {fault} Use {option('device', 'cpu')}.", argument="device")
    return device


def card_fault(device: torch.device) -> str:
    """Try a card once, and say what is wrong with it, or give "".

    PyTorch may see a card for which it has no kernels. Its linear algebra also loads on first use, which fails if
    several threads get there at once.
    """
    with _PROBING:
        if (index := device.index or 0) not in _faults:
            try:
                matrix = torch.ones(1, 1, dtype=torch.float64, device=device)
                torch.linalg.cholesky_ex(matrix @ matrix).L.item()
                _faults[index] = ""
            except RuntimeError as error:
                if is_card_full(error):  # which may pass, and is met where it happens
                    return ""
                _faults[index] = str(error).strip().partition("\n")[0].rstrip(".") + "."
        return _faults[index]


def _works_or_warns() -> bool:
    index = torch.cuda.current_device()
    is_first, fault = index not in _faults, card_fault(torch.device("cuda", index))
    if fault and is_first:
        warnings.warn(f"The GPU cannot be used, so the CPU is: {fault}", FitWarning, stacklevel=2)
    return not fault


def is_large(sizes: Iterable[int]) -> bool:
    return sum(max(size, _SMALLEST_COUNTED) ** 2 for size in sizes) >= _FEWEST_ENTRIES_FOR_CARD


def reachable(device: torch.device) -> torch.device:
    """Return the device if this process has it, and otherwise the CPU."""
    return device if device.type == "cpu" or (device.index or 0) < torch.cuda.device_count() else CPU


class Portable:
    """A dataclass that pickles its fields and none of its caches, and opens on the CPU where its GPU is absent."""

    def __getstate__(self) -> dict[str, Any]:
        return {name: vars(self)[name] for name in self.__dataclass_fields__}  # type: ignore[attr-defined]

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({key: reachable(one) if isinstance(one, torch.device) else one for key, one in state.items()})


@contextmanager
def on_host() -> Iterator[None]:
    """Build GPyTorch modules on the CPU and fit for autograd, whatever torch's defaults are at the caller."""
    with torch.device("cpu"), torch.inference_mode(False):
        yield
