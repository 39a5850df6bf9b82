"""Choose theta1 and theta2 by leave-one-out: a coarse search, and then L-BFGS from its best points."""

import math

import numpy as np
import torch
from torch import Tensor

from mfgp._base.arrays import Array
from mfgp._inference.optim.optimizers import minimise
from mfgp._models.regression.options import RegressionOptions
from mfgp._models.regression.smoother import Smoother, model_weights

MOST_SCORED_SITES = 512
_LARGEST_THETA1 = 1e3  # the kernel is flat across the design
_THETA2_RANGE = (0.2, 1e3)  # up to an even blend; a sharper choice of model follows the chance of a few sites
_LEAST_WIDTH = 0.5  # the kernel's least width, as a share of the gap between sites
_GRID = (32, 11)
_SCATTER, _WIDEST_SCATTERED = 64, 10.0
_STARTS, _MOST_STEPS, _TOLERANCE = 3, 60, 1e-4  # the tolerance is on the log of the score
_PERFECT = 1e-24  # a score below this share of y's squared range counts as a perfect fit


class Spacing:
    """The lower bounds on the kernel's widths, which keep at least one site in a cell of that size, on average.

    A kernel of widths w cuts input k into `_LEAST_WIDTH / w_k` cells, and their product may not exceed the n sites.
    So equal widths in d inputs stop at `_LEAST_WIDTH * n ** (-1 / d)`, and one input may be finer if others are flat.
    """

    def __init__(self, smoother: Smoother, held: Tensor) -> None:
        """Derive the bounds from the design. `held` is the (d,) log theta1, with NaN where it is free."""
        distinct = held.new_tensor([len(np.unique(column)) for column in smoother.design.x.T])
        self.least = 2 * (_LEAST_WIDTH / distinct).log()  # along each input alone
        self.free = held.isnan() & (distinct > 1)
        whole, taken = math.log(len(smoother.x)), self._log_cells(held.maximum(self.least)).nansum()
        self.budget = (whole - taken).maximum(whole * self.free.sum() / (distinct > 1).sum().clamp_min(1))

    @staticmethod
    def _log_cells(logs: Tensor) -> Tensor:
        return (math.log(_LEAST_WIDTH) - logs / 2).clamp_min(0.0)

    def widened(self, logs: Tensor) -> Tensor:
        """Widen the free entries of (B, d) logs of theta1 in proportion, where together they are too narrow."""
        cells = self._log_cells(logs) * self.free
        total = cells.sum(-1, keepdim=True).clamp_min(1e-12)
        return logs + 2 * cells * (1 - self.budget / total).clamp_min(0.0)

    def even(self) -> Tensor:
        """Compute the lowest log theta1 that is allowed when all the free inputs share it."""
        return 2 * (math.log(_LEAST_WIDTH) - self.budget / self.free.sum().clamp_min(1))


class LeaveOneOutScore:
    """The mean squared error of predicting each site from the others, as a function of theta1 and theta2."""

    def __init__(self, smoother: Smoother) -> None:
        self.smoother = smoother
        order = np.random.default_rng(0).permutation(len(smoother.x))
        self.sites = torch.tensor(np.sort(order[:MOST_SCORED_SITES]), device=smoother.device)

    def _part(self, theta1: Tensor, theta2: Tensor, rows: slice) -> Tensor:
        smoother, sites = self.smoother, self.sites[rows]
        fits = smoother.fit_at(smoother.x[sites], smoother.models[sites], theta1, left_out=sites, floor=False)
        predicted = (model_weights(fits.errors, theta2[..., None, None]) * fits.estimates).sum(-1)
        return (predicted - smoother.y[sites]).square().sum(-1) / len(self.sites)

    def score(self, theta1: Tensor, theta2: Tensor) -> Tensor:
        """Compute the score for `theta1` (B, d), and `theta2` that broadcasts with (B,).

        Values of `theta2` share the local fits.
        """
        chunks = self.smoother.chunks(len(self.sites), len(theta1))
        return torch.stack([self._part(theta1, theta2, rows) for rows in chunks]).sum(0)

    def score_and_slope(self, logs: Tensor, spacing: Spacing) -> tuple[Tensor, Tensor]:
        """Compute the score and its gradient, for (B, d + 1) logs of theta1, before widening, and theta2.

        Only one chunk's graph is alive at a time.
        """
        logs = logs.detach().requires_grad_()
        score, slope = logs.new_zeros(len(logs)), torch.zeros_like(logs)
        for rows in self.smoother.chunks(len(self.sites), len(logs)):
            with torch.enable_grad():
                part = self._part(spacing.widened(logs[:, :-1]).exp(), logs[:, -1].exp(), rows)
                slope += torch.autograd.grad(part.sum(), logs)[0]
            score += part.detach()
        return score, slope


def select(smoother: Smoother, options: RegressionOptions) -> tuple[Array, float, float]:
    """Select theta1 and theta2, and return them with their leave-one-out score in y's units squared."""
    loo, new = LeaveOneOutScore(smoother), smoother.x.new_tensor
    theta2 = 1.0 if options.theta2 is None and len(options.multiplicative) == 1 else options.theta2
    given = new([math.nan if value is None else value for value in (*options.theta1, theta2)])
    theta = given
    if given.isnan().any():
        theta = torch.where(given.isnan(), _search(loo, options.groups, given.log()).exp(), given)
    score = loo.score(theta[None, :-1], theta[-1:]).item() * smoother.unit * smoother.unit
    return theta[:-1].cpu().numpy(), theta[-1].item(), score


def _search(loo: LeaveOneOutScore, groups: tuple[tuple[int, ...], ...], given: Tensor) -> Tensor:
    """Minimise the score over the logs of theta1 and theta2 where `given` is NaN. Tied inputs share one variable."""
    members = [*groups, (len(given) - 1,)]
    spread = given.new_tensor([[place in group for place in range(len(given))] for group in members])
    held = given[[group[0] for group in members]]
    spacing = Spacing(loo.smoother, given[:-1])
    ranges = given.new_tensor([(1.0, _LARGEST_THETA1)] * len(groups) + [_THETA2_RANGE]).log()
    ranges[:-1, 0] = torch.stack([spacing.least[list(group)].min() for group in groups])
    lower, upper = torch.where(held.isnan(), ranges.T, held)

    def objective(theta: Tensor, _: Tensor) -> tuple[Tensor, Tensor]:
        score, slope = loo.score_and_slope(theta @ spread, spacing)
        value, gradient = (score + _PERFECT).log(), slope @ spread.T / (score + _PERFECT)[:, None]
        return value.nan_to_num(math.inf, math.inf), gradient.nan_to_num(0.0, 0.0, 0.0)

    starts = _starts(loo, spacing, spread, lower, upper)
    ends, values = minimise(objective, starts, (lower, upper), _TOLERANCE, _MOST_STEPS)
    best = ends[values.argmin()] @ spread
    return torch.cat([spacing.widened(best[:-1]), best[-1:]])


def _starts(loo: LeaveOneOutScore, spacing: Spacing, spread: Tensor, lower: Tensor, upper: Tensor) -> Tensor:
    """Pick starts: the best local minima of a grid with one theta1 for all free inputs, and the best random points."""
    free = lower < upper
    narrow = torch.where(free, lower.maximum(spacing.even()), lower)[:-1]

    def steps(count: int, wanted: Tensor) -> Tensor:
        return torch.linspace(0, 1, count if wanted.any() else 1, dtype=lower.dtype, device=lower.device)[:, None]

    def scored(theta1: Tensor) -> Tensor:
        return (
            loo.score(spacing.widened(theta1 @ spread[:-1, :-1]).exp(), theta2.exp())
            .nan_to_num(math.inf)
            .clamp_min(_PERFECT)
        )

    def lowest(theta1: Tensor, scores: Tensor, count: int) -> Tensor:
        best, row = scores.min(0)
        columns = best.argsort(stable=True)[:count]
        return torch.cat([theta1[columns], theta2[row[columns]]], 1)

    # Widest first, so that ties go to the smoothest.
    theta2 = torch.lerp(upper[-1:], lower[-1:], steps(_GRID[1], free[-1:]))
    equal = torch.lerp(upper[:-1], narrow, steps(_GRID[0], free[:-1]))
    scores = scored(equal)
    valleys = scores <= -torch.nn.functional.max_pool2d(-scores[None], 3, stride=1, padding=1)[0]
    starts = lowest(equal, scores.masked_fill(~valleys, math.inf), min(_STARTS, int(valleys.any(0).sum())))
    if free[:-1].sum() < 2:
        return starts
    scatter = lower.new_tensor(np.random.default_rng(0).random((_SCATTER, len(narrow))))
    unequal = torch.lerp(
        torch.where(free, math.log(_WIDEST_SCATTERED), upper)[:-1], lower[:-1].maximum(narrow - 1), scatter
    )
    return torch.cat([starts, lowest(unequal, scored(unequal), _STARTS)])
