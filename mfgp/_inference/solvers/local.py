"""The Vecchia posterior at some points, each predicted from its neighbours and from the anchors."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import torch
from torch import Tensor
from torch.nn.functional import embedding_bag

from mfgp._inference.covariance.strips import PriorAtPoints
from mfgp._inference.memory import entries_at_once
from mfgp._inference.solvers.linalg import row_squares

_BLOCK_ENTRIES_ON_CPU = 2**22


@dataclass(frozen=True)
class LocalProjection:
    """The Vecchia posterior at m points, whose prediction error has a local part and a shared part.

    The local part is a point's value less a weighted sum of its neighbours' observations, outside the anchors' span.
    The shared part is the error of the coefficients that all points share. The two are taken as independent.
    """

    prior: PriorAtPoints
    sites: Callable[[Tensor], tuple[PriorAtPoints, Tensor]]  # the prior at some rows of the data, and their noise
    neighbours: Tensor  # (m, k) rows of the data
    weights: Tensor  # (m, k)
    mean: Tensor  # (1, m)
    local: Tensor  # (m,): the variance of the first part
    anchored: Tensor  # (m, anchors): what that weighted difference has in the anchors' span
    broad: Tensor  # (m, anchors + p): a root of the covariance of the second part

    def variance(self) -> Tensor:
        return (self.local.clamp_min(0.0) + row_squares(self.broad))[None]

    def covariance(self, other: "LocalProjection | None" = None) -> Tensor:
        """Compute the covariance of these predictors' actual errors, which is therefore positive semi-definite.

        It costs a kernel term for each pair of a neighbour of these points and a neighbour of the others.
        """
        other = other or self
        rows, place = torch.unique(self.neighbours, return_inverse=True)
        own, noise = self.sites(rows)
        starts = place.shape[1] * torch.arange(len(place), device=place.device)

        def differences(prior: PriorAtPoints, their_rows: Tensor | None) -> Tensor:
            """Compute the (m, theirs) covariance of each point's weighted difference with values or observations."""
            block = own.covariance(prior)[0]
            if their_rows is not None:
                match = torch.searchsorted(rows, their_rows).clamp_max(len(rows) - 1)
                block[match, torch.arange(len(match), device=match.device)] += noise[match] * (
                    rows[match] == their_rows
                )
            near = embedding_bag(place.flatten(), block, starts, per_sample_weights=self.weights.flatten(), mode="sum")
            return self.prior.covariance(prior)[0] - near

        step = max(entries_at_once(rows.device, _BLOCK_ENTRIES_ON_CPU, copies=3) // (len(rows) + len(place)), 8)
        parts = [differences(prior, None).T for prior in other._in_parts(step)]
        total = torch.cat(parts) + other.broad @ self.broad.T - other.anchored @ self.anchored.T  # (theirs, m)
        theirs, order = other.neighbours.flatten().sort()
        distinct, column = torch.unique_consecutive(theirs, return_inverse=True)
        for first in range(0, len(distinct), step):
            some, used = distinct[first : first + step], ((column >= first) & (column < first + step)).nonzero()[:, 0]
            by_site = differences(self.sites(some)[0], some).T.contiguous()
            for part in used.split(max(step, 256)):
                terms = by_site[column[part] - first] * other.weights.flatten()[order[part], None]
                total.index_add_(0, order[part] // other.weights.shape[1], terms, alpha=-1)
        return total.T[None]

    def _in_parts(self, step: int) -> Iterator[PriorAtPoints]:
        prior = self.prior
        for first in range(0, max(prior.size, 1), step):
            yield PriorAtPoints(prior.architecture, prior.theta, prior.points.rows(slice(first, first + step)))
