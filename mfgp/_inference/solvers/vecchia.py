"""The Vecchia posterior, for designs too large to factorise.

Neighbours alone cannot average the noise of a million sites. So the process is split: its projection on a few hundred
anchors is estimated from all the sites, and only the rest is conditioned on neighbours, in batches of small Cholesky
factors. With every site a neighbour, or every site an anchor, this is the exact posterior.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from typing import ClassVar, Self

import numpy as np
import torch
from torch import Tensor

from mfgp._base.arrays import Array, Indices
from mfgp._base.columns import COARSENESS
from mfgp._base.errors import InputError
from mfgp._base.features import Feature
from mfgp._inference import compiled
from mfgp._inference.architecture import Architecture
from mfgp._inference.covariance.strips import LevelLoadings, PriorAtPoints
from mfgp._inference.data import DataBatch, Points, send, stack, to_device
from mfgp._inference.memory import entries_at_once, is_in_one_piece
from mfgp._inference.solvers.base import Conditioning, Solver
from mfgp._inference.solvers.blocks import (
    add_noise,
    block_gradient,
    gather,
    noise_of,
    own_rows_of_inverse,
    regress_on_neighbours,
)
from mfgp._inference.solvers.likelihood import HALF_LOG_TWO_PI
from mfgp._inference.solvers.linalg import row_squares, try_cholesky
from mfgp._inference.solvers.local import LocalProjection
from mfgp._inference.solvers.neighbours import BLOCK, Neighbourhoods
from mfgp._inference.solvers.whitener import Whitener

_EQUIVALENT_SITES = 10_000  # a point costs about what it does with this many sites under the exact solver
_CHEAP_BLOCKS, _UPPER_BLOCKS = 8, 1  # in a gradient's estimate; every level has its share, however small it is
_ANCHOR_JITTER = 1e-8
_MOST_KEPT_FEATURES = 2**26
_BATCH_ROWS_ON_CPU = 2**10
_POINTS_ON_CPU = (64, 384)  # where their neighbours' features are copied, and where they are read in place
_CACHE_LINE = 8  # in numbers
_FEATURES = 640  # about, for sizing chunks


def require_factorised(failures: Tensor) -> None:
    if failures.item():
        raise InputError(
            "A neighbourhood's covariance is not positive definite. Give the exact sites a small noise_var, "
            "or use a rougher kernel.",
            argument="solver",
        )


def _one_by_one(points: Points) -> Points:
    """As a batch with one point in each member."""
    x, mix, basis = (one[0, :, None] for one in (points.x, points.mix, points.basis))
    return Points(x, mix, basis, (0,) * len(points.starts))


def _anchor_points(anchors: Array, architecture: Architecture, device: torch.device) -> Points:
    x, mix = anchors[:, : architecture.inputs], np.eye(architecture.levels)[anchors[:, -1].astype(int)]
    basis = np.zeros((len(anchors), len(architecture.columns)))
    if architecture.refined:
        basis[:, architecture.place(COARSENESS)] = anchors[:, -2]
    return Points(*(to_device(part[None], device) for part in (x, mix, basis)), (0,) * architecture.levels)  # type: ignore[call-arg, arg-type]


class VecchiaSolver(Solver):
    """Without a saved `state`, making one takes a pass over all the sites. It takes the hyperparameters as known."""

    name, title = "vecchia", "Vecchia"
    unsupported = (
        Feature.CORRELATED_NOISE,
        Feature.GRADIENTS,
        Feature.VARYING,
        Feature.CUT,
        Feature.LEVELWISE,
        Feature.LBFGS,
        Feature.FULL_UNCERTAINTY,
    )
    pilot_size: ClassVar[int] = 1_100
    most_checked: ClassVar[int] = 1_000

    def __init__(self, task: Conditioning, saved: Mapping[str, Array] | None) -> None:
        architecture, design, device = task.architecture, task.data, task.device
        self.architecture, self.theta = architecture, to_device(task.theta[None], device)
        self.problem = stack([design], architecture.levels, device)
        self._neighbourhoods = Neighbourhoods(architecture, task.theta, design)
        rng = np.random.default_rng(task.seed)
        anchors = saved["anchors"] if saved else self._neighbourhoods.anchors(rng)
        self._anchors = self._prior_at(_anchor_points(anchors, architecture, device))
        among_anchors = self._anchors.covariance(self._anchors)[0]
        among_anchors.diagonal().mul_(1 + _ANCHOR_JITTER)
        anchor_factor, is_singular = try_cholesky(among_anchors)
        require_factorised(is_singular)
        self._whiten_by_anchors = Whitener(anchor_factor[None])
        if saved:
            gram, self._log_pivots = to_device(saved["gram"], device), self.theta.new_full((), torch.nan)
        else:
            gram, self._log_pivots = self._condense(rng, task.tick)
        self._state = {"anchors": anchors, "gram": gram.cpu().numpy()}
        precision = gram[:-1, :-1].clone()
        precision.diagonal()[: len(anchors)] += 1  # the anchors' prior; the trend's is flat
        self._root, is_singular = try_cholesky(precision)
        require_factorised(is_singular)
        self._whiten_by_root = Whitener(self._root[None])
        self._coefficients = torch.cholesky_solve(gram[:-1, -1:], self._root)[:, 0]
        self._squares = gram[-1, -1] - gram[-1, :-1] @ self._coefficients
        self.beta = self._coefficients[None, len(anchors) :]
        size = len(design.y) + 1  # the last row stands for an empty place
        size *= size * len(precision) <= entries_at_once(device, _MOST_KEPT_FEATURES, copies=2)
        spare = -len(precision) % _CACHE_LINE  # rows that start on one are read a quarter faster
        self._kept, self._is_kept = self.theta.new_empty(size, len(precision) + spare), np.zeros(size, dtype=bool)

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
            schedules.append((iter(send(torch.from_numpy(rows), device).split(count)), len(blocks) / count))

        def estimate(theta: Tensor) -> Tensor:
            total = torch.zeros_like(theta)
            for batches, share in schedules:
                total += share * block_gradient(architecture, theta, coefficients, gather(problem, next(batches)))
            return total

        return estimate

    @staticmethod
    def work(rows: int) -> int:
        return _EQUIVALENT_SITES

    @staticmethod
    def width(rows: int) -> int:
        return _FEATURES

    def state(self) -> dict[str, Array]:
        """Give the anchors, as [x, any coarseness, level], and the Gram matrix of the whitened [features, trend, y]."""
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
        return torch.cat([self._whiten_by_anchors(flat.covariance(self._anchors)), flat.trend()], -1)[0]

    def _residual_factor(self, part: DataBatch, features: Tensor) -> tuple[PriorAtPoints, Tensor, Tensor]:
        prior, explained = self._prior_at(part.points), features[..., : self._anchors.size]
        residual = prior.lower_covariance().baddbmm_(explained, explained.mT, alpha=-1)
        add_noise(residual, prior, part)
        factor, is_singular = try_cholesky(residual)
        return prior, factor, is_singular.count_nonzero()

    def _batches(self, rng: np.random.Generator) -> Iterator[Tensor]:
        device = self.theta.device
        for level in range(self.architecture.levels):
            blocks = self._on_device(self._neighbourhoods.blocks(level, rng))
            yield from blocks.split(
                max(
                    1, entries_at_once(device, _BATCH_ROWS_ON_CPU * _FEATURES, copies=8) // _FEATURES // blocks.shape[1]
                )
            )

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

    def _known_features(self, neighbours: Indices) -> tuple[Tensor, Tensor]:
        """A table of features, and each neighbour's row in it. They are slow to make, and are kept if all fit."""
        if not len(self._kept):
            distinct, place = np.unique(neighbours, return_inverse=True)
            return self._features_of_sites(distinct), self._on_device(place.reshape(neighbours.shape))
        missing = np.unique(neighbours[~self._is_kept[neighbours]])
        step = max(entries_at_once(self.theta.device, _BATCH_ROWS_ON_CPU * _FEATURES, copies=4) // _FEATURES, 1)
        for rows in (missing[first : first + step] for first in range(0, len(missing), step)):
            self._kept[self._on_device(rows), : len(self._root)] = self._features_of_sites(rows)
            self._is_kept[rows] = True  # only now, since another thread may be looking
        return self._kept, self._on_device(neighbours % len(self._kept))

    @torch.no_grad()
    def _features_of_sites(self, rows: Indices) -> Tensor:
        return self._features(gather(self.problem, self._on_device(rows)[None]).points)

    @cached_property
    def _all_features(self) -> Tensor:
        return self._features(replace(self.problem.points, starts=(0,) * self.architecture.levels))

    def _on_device(self, neighbours: Indices | Tensor) -> Tensor:
        return neighbours if isinstance(neighbours, Tensor) else send(torch.from_numpy(neighbours), self.theta.device)

    def _regress(self, points: Points, neighbours: Indices | Tensor) -> tuple[Tensor, ...]:
        """Each point's weights, their sum of y, the features that they leave, and its local variance."""
        part, size = gather(self.problem, self._on_device(neighbours)), self._anchors.size
        table, place = (
            (self._all_features, neighbours) if isinstance(neighbours, Tensor) else self._known_features(neighbours)
        )
        own, prior = self._features(points), self._prior_at(part.points)
        target = self._prior_at(_one_by_one(points))
        among, cross = prior.lower_covariance(), target.covariance(prior)[:, 0]
        add_noise(among, prior, part)
        weights, explained, left, failures = regress_on_neighbours(among, cross, table, place, own, size)
        require_factorised(failures)
        local = target.variance()[:, 0] - row_squares(own[:, :size]) - explained
        return weights, (weights * part.y).sum(-1), left, local

    def _regressions(self, points: Points, neighbours: Indices | Tensor) -> list[Tensor]:
        each = neighbours.shape[1] * _FEATURES
        on_cpu = _POINTS_ON_CPU[bool(compiled.native and len(self._kept)) and not points.x.requires_grad]
        step = max(entries_at_once(self.theta.device, on_cpu * each, copies=4) // each, 1)
        chunks = (slice(first, first + step) for first in range(0, max(len(neighbours), 1), step))
        parts = [self._regress(points.rows(rows), neighbours[rows]) for rows in chunks]
        return [torch.cat(column) for column in zip(*parts, strict=True)]

    def _neighbours(self, points: Points) -> Indices | Tensor:
        if is_in_one_piece():
            return self._neighbourhoods.around_in_torch(points.x[0])
        return self._neighbourhoods.around(points.x[0].detach().cpu().numpy())

    def _sites(self, rows: Tensor) -> tuple[PriorAtPoints, Tensor]:
        part = gather(self.problem, rows[None])
        prior = self._prior_at(part.points)
        return prior, noise_of(prior, part)[0]

    def mean(self, points: Points) -> Tensor:
        _, near, left, _ = self._regressions(points, self._neighbours(points))
        return (near + left @ self._coefficients)[None]

    def project(self, points: Points, neighbours: Indices | Tensor | None = None) -> LocalProjection:
        neighbours = self._neighbours(points) if neighbours is None else neighbours
        weights, near, left, local = self._regressions(points, neighbours)
        index, mean = self._on_device(neighbours), (near + left @ self._coefficients)[None]
        broad = self._whiten_by_root(left[None].clone())[0]
        if self.architecture.refined:
            beyond = self.refinement_error(self.architecture, points, mean, self.problem.points.basis.amin(1))
            broad = torch.cat([broad, beyond[0]], -1)
        anchored = left[:, : self._anchors.size]
        return LocalProjection(self._prior_at(points), self._sites, index, weights, mean, local, anchored, broad)

    def leave_one_out(self, level: int, chosen: Indices) -> Tensor:
        """A site is predicted from its other neighbours, and its influence on the shared coefficients is taken back."""
        rows, device = np.flatnonzero(self.problem.points.mix[0, :, level].cpu().numpy())[chosen], self.theta.device
        basis = torch.linalg.qr(LevelLoadings(self.architecture, self.theta, self.problem.points).trend()[0].cpu()).Q
        step, parts = max(entries_at_once(device, 2**22, copies=8) // _FEATURES, 1), []
        for first in range(0, len(rows), step):
            some = rows[first : first + step]
            part = gather(self.problem, self._on_device(some[None]))
            found = self.project(part.points, self._neighbourhoods.without_own(some))
            own, shared = found.local.clamp_min(0.0) + noise_of(found.prior, part)[0], row_squares(found.broad)
            # The pass over the sites conditioned this one on other neighbours, so its leverage here can pass 1.
            rest = torch.where(shared < own, 1 - shared / own, own / (own + shared))
            error = (part.y - found.mean)[0] / torch.where(shared < own, rest, 1.0)
            parts.append(torch.stack([part.y[0] - error, own / rest]).cpu())
        self._is_kept[:] = False  # so that the last digits of a prediction do not depend on whether this was done
        return torch.cat([torch.cat(parts, 1), 1 - basis[rows].square().sum(-1)[None]])

    def beta_covariance(self) -> Tensor:
        return torch.cholesky_inverse(self._root[self._anchors.size :, self._anchors.size :])[None]

    def noise_free_weights(self, points: Points, level: int) -> Tensor:
        """From each point's neighbours alone."""
        index = self._on_device(self._neighbours(points))
        part = gather(self.problem, index)
        noisy = 1 - part.points.mix[..., level]
        part = replace(part, noise=part.noise * noisy, noise_weight=part.noise_weight * noisy[..., None])
        prior = self._prior_at(part.points)
        among = prior.covariance(prior)
        add_noise(among, prior, part)
        target = _one_by_one(points)
        local = torch.linalg.solve(among, prior.covariance(self._prior_at(target)))[..., 0]
        weights: Tensor = local.new_zeros(len(index), self.problem.y.shape[1]).scatter_(1, index, local)
        return weights.T[self.problem.points.mix[0, :, level] > 0]
