"""Which sites condition which, for the Vecchia solver. Searches run on the host; -1 marks an empty place."""

from itertools import pairwise

import numpy as np
import torch
from scipy.spatial import KDTree
from torch import Tensor

from mfgp._base.arrays import Array, Indices
from mfgp._inference.architecture import Architecture
from mfgp._inference.data import ScaledData
from mfgp.kernels._projection import direction_matrix
from mfgp.kernels._warp import warp

BLOCK = 64
_EARLIER_NEIGHBOURS = 64
_FAR_SITES = 64
_PREDICTION_NEIGHBOURS = 48
_FEWEST_FROM_A_LEVEL = 24
_ANCHORS = 512
_ANCHORED_COARSENESS = (1.0, 0.5)  # as shares of the largest. Two tell the leading error from the remainder.
_ANCHOR_POOL = 8192
_FEWEST_SHARED_POINTS = 200


def _distinct(rows: Indices) -> Indices:
    """Each row with its repeats emptied."""
    rows = np.sort(rows, axis=1)
    rows[:, 1:][rows[:, 1:] == rows[:, :-1]] = -1
    return rows


class Neighbourhoods:
    """A tree for each level, so that a sparse level is never crowded out by a dense one."""

    def __init__(self, architecture: Architecture, theta: Array, design: ScaledData) -> None:
        self._bend = theta[architecture.bend]
        self._x, self._refined = design.x, architecture.refined
        # Distance counts each input by how fast the process changes along it.
        rates, directions = np.zeros(architecture.inputs), [np.zeros((architecture.inputs, 0))]
        for term, slices in zip(architecture.terms, architecture.term_slices, strict=True):
            log_lengthscale = theta[slices.scale][: architecture.inputs] if term.radial else 0.0
            rates += np.exp(theta[slices.variance] - 2 * log_lengthscale)
            if term.spans:
                directions.append(
                    direction_matrix(theta[slices.geometry], term.spans, len(rates)).T
                    * np.exp(theta[slices.variance] / 2)
                )
        self._weights, self._directions = np.sqrt(rates / rates.max()), np.hstack(directions) / np.sqrt(rates.max())
        self._z = self._embed(design.x)
        self._edges = np.searchsorted(design.level, np.arange(architecture.levels + 1))
        self._trees = [
            KDTree(self._z[self._edges[level] : self._edges[level + 1]]) for level in range(architecture.levels)
        ]

    def _embed(self, x: Array) -> Array:
        if len(self._bend):
            x = warp(torch.from_numpy(x), torch.from_numpy(self._bend))[0].numpy()
        return np.hstack([x * self._weights, x @ self._directions])

    def _nearest(self, level: int, z: Array, count: int) -> Indices:
        tree = self._trees[level]
        workers = torch.get_num_threads() if len(z) >= _FEWEST_SHARED_POINTS else 1
        found: Indices = tree.query(z, list(range(1, min(count, tree.n) + 1)), workers=workers)[1]
        return found + self._edges[level]

    def around(self, x: Array) -> Indices:
        """(m, .): each point's nearest sites of every level."""
        z = self._embed(x.clip(-1e6, 1e6))
        return np.hstack([self._nearest(level, z, self._count) for level in range(len(self._trees))])

    @property
    def _count(self) -> int:
        return max(_FEWEST_FROM_A_LEVEL, _PREDICTION_NEIGHBOURS // len(self._trees))

    def around_in_torch(self, x: Tensor) -> Tensor:
        """Do as `around` does in tensor operations, by measuring the distance to every site."""
        x = x.detach().clamp(-1e6, 1e6)
        x = warp(x, x.new_tensor(self._bend))[0] if len(self._bend) else x
        z, sites = (
            torch.cat([x * x.new_tensor(self._weights), x @ x.new_tensor(self._directions)], 1),
            x.new_tensor(self._z),
        )
        nearness = 2 * z @ sites.T - sites.square().sum(1)
        ends = pairwise(self._edges.tolist())
        return torch.cat(
            [nearness[:, low:high].topk(min(self._count, high - low)).indices + low for low, high in ends], 1
        )

    def without_own(self, rows: Indices) -> Indices:
        """As `around` for some sites, with each site and its repeats at its level emptied."""
        near = self.around(self._x[rows])
        near_level, level = (np.searchsorted(self._edges, one, "right") for one in (near, rows[:, None]))
        return np.where((near_level == level) & (self._x[near] == self._x[rows, None]).all(-1), -1, near)

    def blocks(self, level: int, rng: np.random.Generator) -> Indices:
        """A row for each compact block of the level's sites: what it is conditioned on, then its own BLOCK places.

        Blocks come in a random order, after all lower levels. Each is conditioned on the nearest sites of earlier
        blocks, and on the nearest site in every lower level to each of those and of its own.
        """
        own = self._partition(level)
        own = own[rng.permutation(len(own))]
        present = own >= 0
        rank = np.empty(self._edges[-1], dtype=np.int64)
        rank[own[present]] = np.nonzero(present)[0]
        centres = (self._z[own] * present[..., None]).sum(1) / present.sum(1, keepdims=True)
        near = self._nearest(level, centres, BLOCK + 4 * _EARLIER_NEIGHBOURS)
        earlier = rank[near] < np.arange(len(own))[:, None]
        order = np.argsort(~earlier, axis=1, kind="stable")[:, :_EARLIER_NEIGHBOURS]
        same_level = np.hstack([np.take_along_axis(np.where(earlier, near, -1), order, 1), own])
        below = []
        for lower in range(level):
            partner = self._nearest(lower, self._z[self._edges[level] : self._edges[level + 1]], 1)[:, 0]
            below.append(_distinct(np.where(same_level >= 0, partner[(same_level - self._edges[level]).clip(0)], -1)))
        return np.hstack([*below, same_level])

    @staticmethod
    def with_far_sites(blocks: Indices, chosen: Indices, rng: np.random.Generator) -> Indices:
        """The chosen rows of `blocks`, each also conditioned on random sites of earlier blocks.

        Neighbours alone say little of long lengthscales and of the variance.
        """
        near, own = blocks[chosen], blocks[:, -BLOCK:].ravel()
        places = (rng.random((len(chosen), _FAR_SITES)) * BLOCK * chosen[:, None]).astype(np.int64)
        far = _distinct(np.where(chosen[:, None] > 0, own[places], -1))
        far[(far[:, :, None] == near[:, None, :]).any(-1)] = -1
        return np.hstack([far, near])

    def _partition(self, level: int) -> Indices:
        """Split along the widest input until every part fills about one block."""
        pending, done = [np.arange(self._edges[level], self._edges[level + 1])], []
        while pending:
            part = pending.pop()
            if len(part) <= BLOCK:
                done.append(np.pad(part, (0, BLOCK - len(part)), constant_values=-1))
                continue
            z, cut = self._z[part], BLOCK * (-(-len(part) // BLOCK) // 2)
            order = np.argpartition(z[:, np.ptp(z, axis=0).argmax()], cut)
            pending += [part[order[:cut]], part[order[cut:]]]
        return np.array(done)

    def anchors(self, rng: np.random.Generator) -> Array:
        """Choose rows of [x, any coarseness, level], far apart, at which the response's broad shape is carried.

        A site of an upper level is an anchor at the levels below too, which separates the discrepancy there.
        For the same reason, some are anchors at a large coarseness as well as at 0.
        """
        rows = []
        for level, tree in enumerate(self._trees):
            pool = self._edges[level] + rng.permutation(tree.n)[:_ANCHOR_POOL]
            z, distance = self._z[pool], np.full(len(pool), np.inf)
            chosen: list[int] = []
            while len(chosen) < (_ANCHORS // 4 if level else _ANCHORS) and distance.max() > 0:
                chosen.append(int(distance.argmax()))
                distance = np.minimum(distance, np.square(z - z[chosen[-1]]).sum(1))
            x = self._x[pool[chosen]]
            if self._refined:
                layers = [(x, 0.0)] + [(x[: _ANCHORS // 4], share) for share in _ANCHORED_COARSENESS if not level]
                x = np.vstack([np.column_stack([some, np.full(len(some), share)]) for some, share in layers])
            rows += [np.column_stack([x, np.full(len(x), lower)]) for lower in range(level + 1)]
        return np.unique(np.vstack(rows), axis=0)
