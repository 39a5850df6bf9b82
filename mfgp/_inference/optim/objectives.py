"""The objective that a batch of jobs minimises: ML, REML or MAP, of the observations or of two levels' differences."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import torch
from torch import Tensor

from mfgp._inference.architecture import Architecture
from mfgp._inference.data import DataBatch
from mfgp._inference.solvers.likelihood import negative_log_likelihood


@dataclass(frozen=True)
class BatchObjective:
    architecture: Architecture
    problem: DataBatch
    name: str
    centre: Tensor  # (B, P)
    precision: Tensor  # (B, P, P)
    densities: tuple[Callable[[Tensor], Tensor], ...]
    below: Tensor | None = None  # (B, 3, n): the fields of `Below`

    @property
    def has_closed_form(self) -> bool:
        return self.architecture.is_fast and self.problem.points.direction is None

    def members(self, index: Tensor) -> "BatchObjective":
        return replace(
            self,
            problem=self.problem.members(index),
            centre=self.centre[index],
            precision=self.precision[index],
            below=None if self.below is None else self.below[index],
        )

    def __call__(self, theta: Tensor) -> tuple[Tensor, Tensor]:
        own, problem = self.problem_at(theta)
        value, gradient, by_y, by_noise = negative_log_likelihood(
            self.architecture, own, problem, restricted=self.name != "ml"
        )
        if self.below is not None:
            y, noise, shared = self.below.unbind(1)
            by_rho = 2 * by_noise * (theta[:, -1:] * noise - shared) - by_y * y
            gradient = torch.cat([gradient, by_rho.sum(-1, keepdim=True).nan_to_num()], -1)
        if self.name != "map":
            return value, gradient
        penalty, penalty_gradient = self.penalty(theta)
        return value + penalty, gradient + penalty_gradient

    def problem_at(self, theta: Tensor) -> tuple[Tensor, DataBatch]:
        """Split off the kernel's and noise's part of `theta`, and return it with the data that it is to explain."""
        if self.below is None:
            return theta, self.problem
        rho = theta[:, -1:]
        y, noise, shared = self.below.unbind(1)
        difference_noise = self.problem.noise + rho * (rho * noise - 2 * shared)
        return theta[:, :-1], replace(self.problem, y=self.problem.y - rho * y, noise=difference_noise)

    def penalty(self, theta: Tensor) -> tuple[Tensor, Tensor]:
        """Compute the negative log prior, up to a constant, and its gradient."""
        offset = theta - self.centre
        gradient = (self.precision @ offset[..., None])[..., 0]
        value = 0.5 * torch.linalg.vecdot(offset, gradient)
        for density in self.densities:
            with torch.enable_grad():
                traced = theta.detach().requires_grad_()
                log_density = density(traced)
                gradient = gradient - torch.autograd.grad(log_density.sum() + 0 * traced.sum(), traced)[0]
            value = value - log_density.detach()
        return value, gradient
