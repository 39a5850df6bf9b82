"""Kernels of the kind that a user writes, with NumPy twins for the dense formulas."""

import gpytorch
import torch


class CauchyKernel(gpytorch.kernels.Kernel):
    """1 / (1 + r^2), with a lengthscale to fit."""

    has_lengthscale = True

    def forward(self, x1, x2, diag=False, **params):
        return 1 / (1 + self.covar_dist(x1 / self.lengthscale, x2 / self.lengthscale, diag=diag, square_dist=True))


class TiltedKernel(gpytorch.kernels.Kernel):
    """Not stationary, so its diagonal varies and it notices a shift of the inputs. It has nothing to fit."""

    def forward(self, x1, x2, diag=False, **params):
        if not diag:
            x1, x2 = x1.unsqueeze(-2), x2.unsqueeze(-3)
        return (1 + (x1 * x2).sum(-1)) * torch.exp(-4 * (x1 - x2).square().sum(-1))


def on_unit_cube(function, sites):
    """Wrap a function of broadcast pairs of points so that it sees them scaled as a user's kernel does."""
    lower, width = sites.min(0), sites.max(0) - sites.min(0)
    return lambda A, B: function(((A - lower) / width)[:, None], ((B - lower) / width)[None])
