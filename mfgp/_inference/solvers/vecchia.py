"""The Vecchia posterior, for designs too large to factorise.

Neighbours alone cannot average the noise of a million sites. So the process is split: its projection on a few hundred
anchors is estimated from all the sites, and only the rest is conditioned on neighbours, in batches of small Cholesky
factors. With every site a neighbour, or every site an anchor, this is the exact posterior.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import ClassVar, NamedTuple, NoReturn, Self

import numpy as np
import torch
from torch import Tensor
from torch.linalg import solve_triangular

from mfgp._base.arrays import Array, Indices
from mfgp._base.errors import InputError
from mfgp._inference.covariance.strips import PriorAtPoints
from mfgp._inference.data import DataBatch, Points, stack, to_device
from mfgp._inference.solvers.base import Conditioning, Solver
from mfgp._inference.solvers.blocks import add_noise, block_gradient, gather, own_rows_of_inverse
from mfgp._inference.solvers.likelihood import HALF_LOG_TWO_PI
from mfgp._inference.solvers.neighbours import BLOCK, Neighbourhoods

_EQUIVALENT_SITES = 30_000  # a point costs about what it does with this many sites under the exact solver
_CHEAP_BLOCKS, _UPPER_BLOCKS = 8, 1  # in a gradient's estimate; every level has its share, however small it is
_ANCHOR_JITTER = 1e-8
_MOST_KEPT_FEATURES = 2**26
_BATCH_ROWS = {"cpu": 2**10}
_BATCH_ROWS_ON_ACCELERATOR = 2**16
_POINTS_AT_ONCE = {"cpu": 64}
_POINTS_AT_ONCE_ON_ACCELERATOR = 2**12


def require_factorised(failures: Tensor) -> None:
    if failures.item():
        raise InputError(
            "A neighbourhood's covariance is not positive definite. Give the exact sites a small noise_var, "
            "or use a rougher kernel.",
            argument="solver",
        )


class LocalProjection(NamedTuple):
    mean: Tensor
    marginal: Tensor

    def variance(self) -> Tensor:
        return self.marginal

    def covariance(self, other: object = None) -> NoReturn:
        raise InputError(
            "The Vecchia solver predicts each point apart, so it has no joint covariance or sample paths. "
            "Use solver='exact'.",
            argument="solver",
        )


class VecchiaSolver(Solver):
    """Without a saved `state`, making one takes a pass over all the sites. It takes the hyperparameters as known."""

    name, title = "vecchia", "Vecchia"
    pilot_size: ClassVar[int] = 1_100

    def __init__(self, task: Conditioning, saved: Mapping[str, Array] | None) -> None:
        architecture, design, device = task.architecture, task.data, task.device
        self.architecture, self.theta = architecture, to_device(task.theta[None], device)
        self.problem = stack([design], architecture.levels, device)
        self._neighbourhoods = Neighbourhoods(architecture, task.theta, design)
        rng = np.random.default_rng(task.seed)
        anchors = saved["anchors"] if saved else self._neighbourhoods.anchors(rng)
        x, mix = to_device(anchors[None, :, :-1], device), np.eye(architecture.levels)[anchors[:, -1].astype(int)]
        self._anchors = self._prior_at(Points(x, to_device(mix[None], device), x[..., :0], (0,) * architecture.levels))
        among_anchors = self._anchors.covariance(self._anchors)[0]
        among_anchors.diagonal().mul_(1 + _ANCHOR_JITTER)
        self._anchor_factor, info = torch.linalg.cholesky_ex(among_anchors)
        require_factorised(info)
        if saved:
            gram, self._log_pivots = to_device(saved["gram"], device), x.new_full((), torch.nan)
        else:
            gram, self._log_pivots = self._condense(rng, task.tick)
        self._state = {"anchors": anchors, "gram": gram.cpu().numpy()}
        precision = gram[:-1, :-1].clone()
        precision.diagonal()[: len(anchors)] += 1  # the anchors' prior; the trend's is flat
        self._root, info = torch.linalg.cholesky_ex(precision)
        require_factorised(info)
        self._coefficients = torch.cholesky_solve(gram[:-1, -1:], self._root)[:, 0]
        self._squares = gram[-1, -1] - gram[-1, :-1] @ self._coefficients
        self.beta = self._coefficients[None, len(anchors) :]
        size = len(design.y) * (len(design.y) * len(precision) <= _MOST_KEPT_FEATURES)
        self._kept, self._is_kept = x.new_empty(size, len(precision)), np.zeros(size, dtype=bool)

    @classmethod
    def condition(
        cls, task: Conditioning, saved: Mapping[str, Array] | None = None, spread: Array | None = None
    ) -> Self:
        return cls(task, saved)

    @staticmethod
    def gradients(task: Conditioning, beta: Array, steps: int) -> Callable[[Tensor], Tensor]:
        """Each call takes a few blocks of every level, and scales their sum to the whole."""
        architecture, device, rng = task.architecture, task.device, np.random.default_rng(task.seed)
        problem, coefficients = stack([task.data], architecture.levels, device), to_device(beta, device)
        neighbourhoods, schedules = Neighbourhoods(architecture, task.theta, task.data), []
        for level in range(architecture.levels):
            blocks = neighbourhoods.blocks(level, rng)
            count = min(len(blocks), _UPPER_BLOCKS if level else _CHEAP_BLOCKS)
            rows = neighbourhoods.with_far_sites(blocks, np.resize(rng.permutation(len(blocks)), steps * count), rng)
            schedules.append((iter(torch.from_numpy(rows).to(device).split(count)), len(blocks) / count))

        def estimate(theta: Tensor) -> Tensor:
            total = torch.zeros_like(theta)
            for batches, share in schedules:
                total += share * block_gradient(architecture, theta, coefficients, gather(problem, next(batches)))
            return total

        return estimate

    @staticmethod
    def work(rows: int) -> int:
        return _EQUIVALENT_SITES

    def state(self) -> dict[str, Array]:
        """The anchors, as rows of [x, level], and the Gram matrix of the whitened [anchor features, trend, y]."""
        return self._state

    def log_likelihood(self) -> Tensor:
        """Of the approximate model. It needs the pass over the sites."""
        anchor_pivots = self._root.diagonal()[: self._anchors.size].log().sum()
        total = self._log_pivots + anchor_pivots + self._squares / 2
        return -total[None] - HALF_LOG_TWO_PI * self.problem.y.shape[1]

    def _prior_at(self, points: Points) -> PriorAtPoints:
        return PriorAtPoints(self.architecture, self.theta, points)

    def _features(self, points: Points) -> Tensor:
        """(rows, anchors + p): features whose products are the anchors' part of the covariance, then the trend."""
        flat = self._prior_at(
            replace(points, **{name: getattr(points, name).flatten(0, 1)[None] for name in ("x", "mix", "basis")})
        )
        whitened = solve_triangular(self._anchor_factor, flat.covariance(self._anchors)[0].T, upper=False).T
        return torch.cat([whitened, flat.trend()[0]], -1)

    def _residual_factor(self, part: DataBatch, features: Tensor) -> tuple[PriorAtPoints, Tensor, Tensor]:
        prior, explained = self._prior_at(part.points), features[..., : self._anchors.size]
        residual = prior.lower_covariance().baddbmm_(explained, explained.mT, alpha=-1)
        add_noise(residual, prior, part)
        factor, info = torch.linalg.cholesky_ex(residual)
        return prior, factor, info.count_nonzero()

    def _batches(self, rng: np.random.Generator) -> Iterator[Tensor]:
        device = self.theta.device
        for level in range(self.architecture.levels):
            blocks = torch.from_numpy(self._neighbourhoods.blocks(level, rng)).to(device)
            yield from blocks.split(max(1, _BATCH_ROWS.get(device.type, _BATCH_ROWS_ON_ACCELERATOR) // blocks.shape[1]))

    def _condense(self, rng: np.random.Generator, tick: Callable[[], object]) -> tuple[Tensor, Tensor]:
        width = self._anchors.size + len(self.architecture.column_levels) + 1
        gram, log_pivots, failures = self.theta.new_zeros(width, width), *self.theta.new_zeros(2)
        for index in self._batches(rng):
            part = gather(self.problem, index)
            features = self._features(part.points).unflatten(0, index.shape)
            _, factor, failed = self._residual_factor(part, features)
            whitened = own_rows_of_inverse(factor) @ torch.cat([features, part.y[..., None]], -1)
            gram.addmm_(whitened.flatten(0, 1).T, whitened.flatten(0, 1))
            log_pivots = log_pivots + factor.diagonal(dim1=-2, dim2=-1)[:, -BLOCK:].log().sum()
            failures = failures + failed
            tick()
        require_factorised(failures)
        return gram, log_pivots

    def _predict(self, points: Points, with_variance: bool) -> Iterator[tuple[Tensor, Tensor]]:
        neighbours = self._neighbourhoods.around(points.x[0].detach().cpu().numpy())
        device = self.theta.device
        step = _POINTS_AT_ONCE.get(device.type, _POINTS_AT_ONCE_ON_ACCELERATOR)
        failures = self.theta.new_zeros(())
        for first in range(0, max(len(neighbours), 1), step):
            rows = slice(first, first + step)
            x, mix, basis = (part[0, rows, None] for part in (points.x, points.mix, points.basis))
            here = Points(x, mix, basis, (0,) * self.architecture.levels)
            part, features = self._neighbours(neighbours[rows])
            prior, factor, failed = self._residual_factor(part, features)
            own, target, size = self._features(here), self._prior_at(here), self._anchors.size
            cross = prior.covariance(target) - features[..., :size] @ own[:, :size, None]
            whitened = solve_triangular(factor, cross, upper=False)
            weights = solve_triangular(factor.mT, whitened, upper=True).mT
            unexplained = own - (weights @ features)[:, 0]
            mean = (weights[:, 0] * part.y).sum(-1) + unexplained @ self._coefficients
            variance = torch.zeros_like(mean)
            if with_variance:
                local = target.variance()[:, 0] - own[:, :size].square().sum(-1) - whitened.square().sum((1, 2))
                broad = solve_triangular(self._root, unexplained.T, upper=False).square().sum(0)
                variance = local.clamp_min(0.0) + broad
            failures = failures + failed
            yield mean, variance
        require_factorised(failures)

    def _neighbours(self, neighbours: Indices) -> tuple[DataBatch, Tensor]:
        """The sites and their features. Those are most of the work, so they are kept if they all fit."""
        device = self.theta.device
        index = torch.from_numpy(neighbours).to(device)
        distinct, place = np.unique(neighbours, return_inverse=True)
        keeping = len(self._kept) > 0
        wanted = distinct[~self._is_kept[distinct]] if keeping else distinct
        rows = torch.from_numpy(wanted).to(device)
        features = self._features(gather(self.problem, rows[None]).points)
        if not keeping:
            return gather(self.problem, index), features[torch.from_numpy(place).to(device).view_as(index)]
        self._kept[rows] = features
        self._is_kept[wanted] = True
        return gather(self.problem, index), self._kept[index]

    def mean(self, points: Points) -> Tensor:
        return torch.cat([mean for mean, _ in self._predict(points, with_variance=False)])[None]

    def project(self, points: Points) -> LocalProjection:
        means, variances = zip(*self._predict(points, with_variance=True), strict=True)
        return LocalProjection(torch.cat(means)[None], torch.cat(variances)[None])
