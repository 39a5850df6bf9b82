"""Read the level from the last column of a kernel's input."""

import torch
from torch import Tensor


def split_level(x: Tensor, num_levels: int | None = None) -> tuple[Tensor, Tensor]:
    """Split `x` of shape (..., n, d + 1) into its inputs (..., n, d) and its integer levels (..., n)."""
    if x.shape[-1] < 2:
        raise ValueError(f"x has shape {tuple(x.shape)}; give it the input columns, then the level as its last column.")
    level = x[..., -1].detach()
    valid = (level >= 0) & (level == level.round()) & (level < (torch.inf if num_levels is None else num_levels))
    if not valid.all():
        where = tuple((~valid).nonzero()[0])
        span = "from 0 up" if num_levels is None else f"from 0 to {num_levels - 1}"
        raise ValueError(
            f"The last column of x must be the level, a whole number {span}, but row {int(where[-1])} has "
            f"{level[where].item()}. Put the level last and do not scale it."
        )
    return x[..., :-1], level.long()
