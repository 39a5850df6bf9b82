"""Convert, check and join the per-row values that likelihoods are given."""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

Values = Tensor | Sequence[Any] | float


def as_float64(values: Values, device: torch.device | None = None) -> Tensor:
    """Convert without passing through float32. A tensor stays where it is unless `device` is given."""
    if isinstance(values, Tensor):
        return values.to(device=device, dtype=torch.float64)
    return torch.tensor(values, dtype=torch.float64, device=device)


def require(valid: Tensor, values: Tensor, rule: str) -> None:
    """Raise a ValueError that states `rule` and the first entry to break it."""
    if not valid.all():
        where = (~valid).nonzero()[0].tolist()
        raise ValueError(f"{rule}; found {values[tuple(where)].item()}" + (f" at index {where}." if where else "."))


def non_negative(name: str, values: Values, device: torch.device | None = None) -> Tensor:
    tensor = as_float64(values, device)
    require(tensor.isfinite() & (tensor >= 0), tensor, f"{name} must be finite and not negative")
    return tensor


def per_row(name: str, values: Values, device: torch.device | None = None) -> Tensor:
    """Check one non-negative value for each row, and return a detached copy of shape (..., n)."""
    tensor = non_negative(name, values, device)
    if tensor.ndim == 0:
        raise ValueError(f"{name} must have one value for each row, not a single number.")
    return tensor.detach().clone()


def for_rows(name: str, values: Values, rows: int, device: torch.device) -> Tensor:
    """Check the values passed for some rows, and return them with shape (..., rows). One number is repeated."""
    tensor = non_negative(name, values, device)
    return tensor.expand(rows) if tensor.ndim == 0 else sized(name, tensor, rows)


def sized(name: str, values: Tensor, rows: int) -> Tensor:
    if values.shape[-1] != rows:
        raise ValueError(f"{name} is for {values.shape[-1]} rows but there are {rows}; give it for every row.")
    return values


def fantasy_noise(noise: Values | None, device: torch.device) -> Tensor:
    if noise is None:
        raise ValueError("The new rows' variances are unknown; pass them to get_fantasy_model as noise=.")
    return per_row("noise", noise, device)


def append(old: Tensor, new: Tensor) -> Tensor:
    """Join (..., n) and (..., m) into (..., n + m), broadcasting the batch."""
    batch = torch.broadcast_shapes(old.shape[:-1], new.shape[:-1])
    return torch.cat([old.expand(*batch, -1), new.to(old).expand(*batch, -1)], dim=-1)
