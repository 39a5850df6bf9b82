"""A monotone warp of an input, which lets the lengthscale grow or shrink along it."""

import torch
from torch import Tensor


def warp(x: Tensor, bend: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """Return u, du/dx and du/dbend for du/dx = exp(bend * x) on [-1/2, 1/2], and u(0) = 0.

    Outside that range u is linear, so that distance keeps growing, at a bounded rate.
    """
    bend = bend + 2e-7 * (bend.abs() < 1e-7)  # the formula is 0/0 at no bend
    inside = x.clamp(-0.5, 0.5)
    growth = torch.expm1(bend * inside)
    slope = growth + 1
    curved = growth / bend
    straight = slope * (x - inside)
    return curved + straight, slope, torch.addcmul((inside * slope - curved) / bend, inside, straight)
