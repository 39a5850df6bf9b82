"""Predict with many small kriging models at once, in batches of the exact solver."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from mfgp._data.categories import with_indicators
from mfgp._data.links import Limited
from mfgp._data.log_inputs import stretched
from mfgp._inference.data import Points, stack, to_device
from mfgp._inference.memory import entries_at_once
from mfgp._inference.solvers.exact import ExactSolver
from mfgp._models.fitted import FittedKriging
from mfgp._models.mixture import marginals
from mfgp._models.mixture.candidate import Candidate
from mfgp._models.mixture.component import Latent
from mfgp._models.spec.model_spec import Relation
from mfgp._models.spec.scaled_data import scaled_data

_MOST_SITES = 1000  # a larger model fills a card by itself
_ENTRIES_ON_CPU, _COPIES = 2**21, 16


class _Member(NamedTuple):
    model: int
    view: FittedKriging
    candidate: Candidate


class JitterNeededError(Exception):
    """A member needs more jitter than a batch has."""


def can_share_a_batch(view: Any) -> bool:
    """Whether a model is small, and averages only exact joint models with no columns but the constants."""
    if not isinstance(view, FittedKriging) or view.schema.trends or view.schema.refined or view.sites.gradient_count:
        return False
    return len(view.sites) <= _MOST_SITES and all(
        one.spec.relation is Relation.JOINT
        and one.solver is ExactSolver
        and all(term.radial for term in one.architecture.terms)
        for one in view.mixture.candidates
    )


class _Batch:
    """Candidates of the same architecture and the same inputs, conditioned together."""

    def __init__(self, members: Sequence[_Member], device: torch.device) -> None:
        candidates = [one.candidate for one in members]
        architecture, scalings = candidates[0].architecture, [one.scaling for one in candidates]
        designs = [scaled_data(view.sites, one.scaling, architecture, one.working) for _, view, one in members]

        def table(rows: Any) -> Tensor:
            return to_device(np.array(rows), device)

        theta = table([one.theta + one.widening for one in candidates])
        self._solver = ExactSolver(architecture, theta, stack(designs, architecture.levels, device))
        if self._solver.failed.any():
            raise JitterNeededError
        if spreads := [one.spread for one in candidates if one.spread is not None]:
            most = max(one.shape[1] for one in spreads)
            self._solver.carry(table([np.pad(one, ((0, 0), (0, most - one.shape[1]))) for one in spreads]))
        self._categories, self._floor = members[0].view.sites.categories, scalings[0].x_floor
        self._x_centre, self._x_span = (
            table([[one.x_centre] for one in scalings]),
            table([[one.x_span] for one in scalings]),
        )
        self._y_centre = table([one.y_centre[-1:] for one in scalings])
        self._mix = table([np.diag(one.y_spread)[-1:] for one in scalings])
        self._transforms = [Limited(one.scaling.transform, one.limits) for one in candidates]
        self.shares = table([[one.weight] for one in candidates])
        self.models = torch.tensor([one.model for one in members], device=device)
        self.width = len(members) * (self._solver.data.size + 8 * theta.shape[1] + 32)

    def _runs(self) -> Iterator[tuple[Limited, slice]]:
        """Yield each stretch of members that have the same link."""
        first = 0
        for transform, alike in groupby(self._transforms):
            yield transform, slice(first, first := first + len(list(alike)))

    def moments(self, x: Tensor, with_variance: bool) -> Tensor:
        """Give each member's median and, if wanted, its mean and variance, as (1 or 3, members, points)."""
        scaled = (stretched(with_indicators(x, self._categories), self._floor) - self._x_centre) / self._x_span
        mix = self._mix.expand(-1, len(x), -1)
        points = Points(scaled, mix, torch.ones_like(mix), (0,) * mix.shape[-1])
        if not with_variance:
            mean = self._solver.mean(points) + self._y_centre
            return torch.cat([transform.inverse(mean[rows]) for transform, rows in self._runs()])[None]
        projection = self._solver.project(points)
        mean, variance = projection.mean + self._y_centre, projection.variance()
        latents = (
            Latent(mean[rows].flatten(), variance[rows].flatten(), transform) for transform, rows in self._runs()
        )
        return torch.cat([torch.stack(marginals.own_moments(one)) for one in latents], 1).view(3, -1, len(x))


def _batches(views: Sequence[FittedKriging], device: torch.device) -> list[_Batch]:
    groups: dict[Any, list[_Member]] = defaultdict(list)
    for model, view in enumerate(views):
        for one in view.mixture.candidates:
            key = one.architecture, one.scaling.x_floor.tobytes(), one.spread is None
            groups[key].append(_Member(model, view, one))
    return [
        _Batch(sorted(group, key=lambda one: one.candidate.scaling.transform.power != 1), device)
        for group in groups.values()
    ]


@torch.no_grad()
def predict_together(views: Sequence[FittedKriging], x: Tensor, device: torch.device, with_std: bool) -> Tensor:
    """Predict the top level of models that have the same inputs, as (1 or 2, models, points) on the device of x."""
    batches, out = _batches(views, device), x.new_empty(1 + with_std, len(views), len(x))
    models, shares = (torch.cat([getattr(one, name) for one in batches]) for name in ("models", "shares"))
    low, high = to_device(np.array([one.mixture.candidates[0].limits for one in views]).T[..., None], device)
    step = max(entries_at_once(device, _ENTRIES_ON_CPU, _COPIES) // max(one.width for one in batches), 1)

    def by_model(values: Tensor) -> Tensor:
        return values.new_zeros(len(views), values.shape[1]).index_add_(0, models, shares * values)

    for first in range(0, len(x), step):
        chunk = x[first : first + step].to(device)
        median, *rest = torch.cat([one.moments(chunk, with_std) for one in batches], 1)
        results = [by_model(median).clamp(low, high)]
        if with_std:
            results.append(marginals.root(by_model(rest[1] + (rest[0] - results[0][models]).square())))
        out[..., first : first + step] = torch.stack(results).to(out.device)
    return out
