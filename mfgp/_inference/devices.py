"""Choosing a device, and refusing work that its memory cannot hold."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import torch

from mfgp._base.errors import InputError

_CGROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def resolve_device(name: str | torch.device) -> torch.device:
    if name == "auto":
        return torch.device("cuda", torch.cuda.current_device()) if torch.cuda.is_available() else torch.device("cpu")
    try:
        device = torch.device(name)
    except (RuntimeError, TypeError) as error:
        raise InputError(
            f"device={name!r} is not a device. Use 'auto', 'cpu', 'cuda' or 'cuda:N'.", argument="device"
        ) from error
    if device.type == "cpu":
        return torch.device("cpu")
    if device.type != "cuda":
        raise InputError(f"device={name!r} is not supported. Use 'auto', 'cpu' or 'cuda'.", argument="device")
    if (device.index or 0) >= torch.cuda.device_count():
        raise InputError(
            f"device={name!r} is not available: PyTorch sees {torch.cuda.device_count()} CUDA devices. "
            "Use device='cpu' or 'auto'.",
            argument="device",
        )
    return device


@contextmanager
def on_host() -> Iterator[None]:
    """Build GPyTorch modules on the CPU and fit for autograd, whatever torch's defaults are at the caller."""
    with torch.device("cpu"), torch.inference_mode(False):
        yield


def memory_bytes(device: torch.device) -> float:
    """The most memory that the device could give this process."""
    if device.type == "cuda":
        return float(torch.cuda.get_device_properties(device).total_memory)
    limits = [float(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))] if hasattr(os, "sysconf") else []
    for path in map(Path, _CGROUP_LIMITS):
        if path.exists() and (text := path.read_text().strip()).isdigit():
            limits.append(float(text))
    return min(limits, default=64e9)


def require_memory(size: int, matrices: int, device: torch.device, subject: str, remedy: str) -> None:
    """Refuse at once what needs more size-by-size matrices than fit."""
    needed = 8.0 * matrices * size**2
    if needed > 1e9 and needed > (available := memory_bytes(device)):
        raise InputError(
            f"{subject} needs about {needed / 1e9:,.0f} GB of memory, and {device} has {available / 1e9:,.0f} GB. "
            f"{remedy}"
        )
