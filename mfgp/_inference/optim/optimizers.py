"""Minimisers within bounds for a batch of problems, each converging on its own.

A step costs one evaluation of the objective. Everything stays on the device.
"""

import math
from collections.abc import Callable
from typing import Protocol

import torch
from torch import Tensor
from torch.linalg import solve_triangular, vecdot

_MEMORY = 40
_LONGEST_MOVE = 2.0  # in any one hyperparameter; they are logs, so this is a factor of 7
_LAST_GAIN, _NEXT_GAIN = 20, 0.1  # in tolerances


class Objective(Protocol):
    def __call__(self, theta: Tensor) -> tuple[Tensor, Tensor]:
        """Compute the (B,) values, which are infinite where undefined, and the (B, P) gradients."""


class Minimiser:
    """The state of a batch of minimisations. `theta` and `value` are the best so far, and `done` marks convergence."""

    def __init__(self, objective: Objective, theta: Tensor, lower: Tensor, upper: Tensor, tolerance: Tensor) -> None:
        self.lower, self.upper, self.tolerance = lower, upper, tolerance
        self.theta = theta.clamp(lower, upper)
        self.value, self.gradient = objective(self.theta)
        self.done = self.value.isinf()

    def step(self, objective: Objective) -> None:
        raise NotImplementedError

    def keep(self, index: Tensor) -> None:
        """Keep these members of the batch, and drop the others."""
        for name, state in vars(self).items():
            if isinstance(state, Tensor):
                setattr(self, name, state[index])


class Lbfgs(Minimiser):
    """Projected L-BFGS in compact form, with backtracking. `metric` (B, P, P) is a guess at the inverse Hessian."""

    def __init__(
        self,
        objective: Objective,
        theta: Tensor,
        lower: Tensor,
        upper: Tensor,
        tolerance: Tensor,
        metric: Tensor | None = None,
    ) -> None:
        super().__init__(objective, theta, lower, upper, tolerance)
        self.metric = metric
        self.moves = self.changes = theta.new_zeros(len(theta), 0, theta.shape[1])
        self.free = self._free()
        self.length = torch.ones_like(self.value)
        steepest = (self.gradient * self.free).abs().amax(-1).clamp_min(1.0)
        self.scale = steepest.reciprocal() if metric is None else self.length
        self.uphill = self._direction()

    def _free(self) -> Tensor:
        downhill_bound = torch.where(self.gradient > 0, self.lower, self.upper)
        return (self.theta != downhill_bound).to(self.theta.dtype)

    def _apply_metric(self, columns: Tensor) -> Tensor:
        return columns if self.metric is None else self.metric @ columns

    def _direction(self) -> Tensor:
        gradient = (self.gradient * self.free)[..., None]
        products = self.moves @ self.changes.mT
        curvatures = products.diagonal(dim1=-2, dim2=-1)
        curvatures.masked_fill_(curvatures == 0, 1.0)  # an empty slot
        first = solve_triangular(products, self.moves @ gradient, upper=True)
        rough = self._apply_metric(torch.baddbmm(gradient, self.changes.mT, first, alpha=-1))
        rough = rough * self.scale[:, None, None]
        right = torch.baddbmm(curvatures[..., None] * first, self.changes, rough, alpha=-1)
        second = solve_triangular(products.mT, right, upper=False)
        return torch.baddbmm(rough, self.moves.mT, second)[..., 0] * self.free

    def step(self, objective: Objective) -> None:
        uphill = self.uphill
        promised = vecdot(uphill, self.gradient)
        length = self.length * (_LONGEST_MOVE / uphill.abs().amax(-1)).clamp_max(1.0)
        trial = torch.addcmul(self.theta, length[:, None], uphill, value=-1).clamp(self.lower, self.upper)
        move = trial - self.theta
        value, gradient = objective(trial)
        gain, expected = self.value - value, -vecdot(move, self.gradient)
        # A finished member stands still, so that its result does not depend on the rest of its batch.
        accepted = (gain > 1e-4 * expected.abs()) & ~self.done
        settled = torch.where(accepted, torch.maximum(gain, promised), length * promised * 100) < self.tolerance
        self.done = self.done | settled

        change = gradient - self.gradient
        self.theta = torch.where(accepted[:, None], trial, self.theta)
        self.value = torch.where(accepted, value, self.value)
        self.gradient = torch.where(accepted[:, None], gradient, self.gradient)
        parabola = (0.5 * expected / (expected - gain)).nan_to_num(0.1).clamp(0.1, 0.5)
        self.length = torch.where(accepted, 1.0, self.length * parabola)
        self.free = self._free()
        self._remember(move, change * self.free, accepted)
        self.uphill = self._direction()
        if self.metric is not None:
            # With real curvature to go by, a step that promises next to nothing need not be tried.
            spent = torch.maximum(vecdot(self.uphill, self.gradient) / _NEXT_GAIN, gain / _LAST_GAIN) < self.tolerance
            self.done = self.done | (spent & accepted)

    def _remember(self, move: Tensor, change: Tensor, accepted: Tensor) -> None:
        curvature = vecdot(move, change)
        size = vecdot(change, self._apply_metric(change[..., None])[..., 0])
        convex = accepted & (curvature > 1e-8 * size)
        # Without curvature to learn from, the only cure for short steps is a longer one.
        self.scale = torch.where(convex, curvature / size, self.scale * (1 + 2 * accepted))
        usable = convex[:, None, None]
        self.moves = torch.cat([self.moves[:, 1 - _MEMORY :], move[:, None] * usable], 1)
        self.changes = torch.cat([self.changes[:, 1 - _MEMORY :], change[:, None] * usable], 1)


class Adam(Minimiser):
    """Adam that returns to the best point at a lower rate whenever progress stalls."""

    _PATIENCE = 12

    def __init__(self, objective: Objective, theta: Tensor, lower: Tensor, upper: Tensor, tolerance: Tensor) -> None:
        super().__init__(objective, theta, lower, upper, tolerance)
        self.current = self.theta
        self.moments = Moments(theta)
        self.rate = torch.full_like(self.value, 0.2)
        self.stalled = torch.zeros_like(self.value)

    def keep(self, index: Tensor) -> None:
        super().keep(index)
        self.moments.mean, self.moments.square = self.moments.mean[index], self.moments.square[index]

    def step(self, objective: Objective) -> None:
        move = self.rate[:, None] * self.moments.advance(self.gradient)
        self.current = (self.current - move).clamp(self.lower, self.upper)
        value, self.gradient = objective(self.current)
        gain = self.value - value
        better = (gain > 0) & ~self.done
        self.theta = torch.where(better[:, None], self.current, self.theta)
        self.value = torch.where(better, value, self.value)
        self.stalled = torch.where(gain > self.tolerance, 0.0, self.stalled + 1)
        restart = (self.stalled >= self._PATIENCE) | value.isinf()
        self.current = torch.where(restart[:, None], self.theta, self.current)
        self.rate = torch.where(restart, 0.5 * self.rate, self.rate)
        self.stalled = self.stalled.masked_fill(restart, 0.0)
        self.done = self.done | (self.rate < 2e-3)


class Moments:
    """Adam's running moments, which turn gradients into steps of about unit size."""

    def __init__(self, like: Tensor) -> None:
        self.mean, self.square, self.steps = torch.zeros_like(like), torch.zeros_like(like), 0

    def advance(self, gradient: Tensor) -> Tensor:
        self.steps += 1
        self.mean = self.mean.lerp(gradient, 0.1)
        self.square = self.square.lerp(gradient.square(), 0.05)
        correction = math.sqrt(1 - 0.95**self.steps) / (1 - 0.9**self.steps)
        return correction * self.mean / (self.square.sqrt() + 1e-12)


def minimise(
    objective: Callable[[Tensor, Tensor], tuple[Tensor, Tensor]],
    starts: Tensor,
    bounds: tuple[Tensor, Tensor],
    tolerance: float,
    most_steps: int,
) -> tuple[Tensor, Tensor]:
    """Run L-BFGS from each start, and return the final points and values.

    `objective` also takes the indices of the starts that are still running.
    """
    alive, (lower, upper) = torch.arange(len(starts), device=starts.device), (one.expand_as(starts) for one in bounds)

    def of_those_left(theta: Tensor) -> tuple[Tensor, Tensor]:
        return objective(theta, alive)

    search = Lbfgs(of_those_left, starts, lower, upper, starts.new_full((len(starts),), tolerance))
    ends, values = search.theta.clone(), search.value.clone()
    for _ in range(most_steps):
        search.step(of_those_left)
        ends[alive], values[alive] = search.theta, search.value
        going = ~search.done
        if not going.any():
            break
        alive = alive[going]
        search.keep(going)
    return ends, values
