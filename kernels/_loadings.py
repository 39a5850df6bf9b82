"""How strongly each level's own process shows in every level above it."""

import torch
from torch import Tensor


def loading_table(rho: Tensor) -> Tensor:
    """Return T with T[i, l] = rho_(l+1) * ... * rho_i, so that Y_i = sum_l T[i, l] M_l.

    `rho` has shape (..., L - 1) and T has shape (..., L, L), lower triangular with a unit diagonal.
    """
    levels = rho.shape[-1] + 1
    unit = torch.eye(levels, dtype=rho.dtype, device=rho.device)
    rows = [unit[0].expand(*rho.shape[:-1], levels)]
    for level in range(1, levels):
        rows.append(torch.addcmul(unit[level], rho[..., level - 1 : level], rows[-1]))
    return torch.stack(rows, dim=-2)
