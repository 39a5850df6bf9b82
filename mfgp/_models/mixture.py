"""A weighted set of candidates conditioned on sites, and its predictions in chunks."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import torch
from torch import Tensor
from tqdm import tqdm

from mfgp._data.boxcox import BoxCox
from mfgp._data.categories import with_indicators
from mfgp._data.sites import Sites
from mfgp._inference.data import Points, stack, to_device
from mfgp._inference.solvers.exact import ExactPosterior, Projection
from mfgp._inference.solvers.threads import beside_scipy
from mfgp._inference.solvers.vecchia import Condensed, LocalProjection, VecchiaPosterior
from mfgp._models.candidate import Candidate
from mfgp._models.structures import design_of

_CHUNK_ENTRIES = {"cpu": 2**21}
_CHUNK_ENTRIES_ON_ACCELERATOR = 2**26
_CHUNK_ROWS = (512, 2**14)


@dataclass(frozen=True)
class Query:
    """Checked points in the user's units. They may lie on any device, and move to the model's a chunk at a time."""

    x: Tensor
    level: Tensor
    trend: Tensor
    less_below: float | None = None  # ask for Y_l - less_below * Y_(l-1)
    include_noise: bool = False

    def __len__(self) -> int:
        return len(self.x)

    def part(self, rows: slice, device: torch.device) -> "Query":
        x, level, trend = (column[rows].to(device) for column in (self.x, self.level, self.trend))
        return Query(x, level, trend, self.less_below, self.include_noise)


class Latent(NamedTuple):
    """One candidate's Gaussian posterior, on the scale where `transform.inverse` leads to the user's units."""

    mean: Tensor
    variance: Tensor
    transform: BoxCox


class Component:
    """A candidate on a device, with its covariance factorised."""

    def __init__(self, candidate: Candidate, sites: Sites, device: torch.device) -> None:
        self.candidate, scaling, architecture = candidate, candidate.scaling, candidate.architecture
        with torch.inference_mode(False), torch.no_grad():
            design, theta = design_of(sites, scaling, architecture), candidate.theta + candidate.widening
            self._spread = None if candidate.spread is None else to_device(candidate.spread[None], device)
            self.solver: ExactPosterior | VecchiaPosterior
            if candidate.condensed is None:
                problem = stack([design], architecture.levels, device)
                self.solver = ExactPosterior(architecture, to_device(theta[None], device), problem)
                self.solver.prepare(self._spread)
            else:
                self.solver = VecchiaPosterior(architecture, theta, design, device, Condensed(*candidate.condensed))
            self._x_centre, self._x_span, self._y_centre, self._y_spread = (
                to_device(part, device)
                for part in (scaling.x_centre, scaling.x_span, scaling.y_centre, scaling.y_spread)
            )
            self._mixes = torch.diag(self._y_spread)
            self._learned_noise = torch.zeros_like(self._y_spread)
            for place, level in enumerate(architecture.noisy_levels):
                variance = self.solver.theta[0, architecture.noise][place].exp()
                self._learned_noise[level] = variance * self._y_spread[level] ** 2
        self.transform, self._categories = scaling.transform, sites.categories

    def points(self, query: Query, mix: Tensor) -> Points:
        scaling, one = self.candidate.scaling, query.x.new_ones(len(query))
        columns: list[Any] = [
            one if column is None else scaling.basis_column(query.trend, column)  # type: ignore[arg-type]
            for _, column in scaling.basis_columns
        ]
        x = (with_indicators(query.x, self._categories) - self._x_centre) / self._x_span
        return Points(x[None], mix[None], torch.stack(columns, -1)[None], (0,) * scaling.levels)

    def _level_mean(self, query: Query, level: Tensor) -> Tensor:
        latent = self.solver.mean(self.points(query, self._mixes[level]))[0] + self._y_centre[level]
        return self.transform.inverse(latent)

    def mean(self, query: Query) -> Tensor:
        """The point prediction in the user's units, with no variance work."""
        return self._level_mean(query, query.level)

    def project(self, query: Query) -> tuple[Latent, Projection | LocalProjection]:
        level = query.level
        if query.less_below is None:
            projection = self.solver.project(self.points(query, self._mixes[level]), self._spread)
            variance = projection.variance()[0] + self.learned_noise(query)
            return Latent(projection.mean[0] + self._y_centre[level], variance, self.transform), projection
        # A difference of levels is in the user's units, so the transform is linearised at each level's prediction.
        upper, lower = self._level_mean(query, level), self._level_mean(query, level - 1)
        mix = self._mixes[level] / self.transform.slope(upper)[:, None]
        mix = mix - query.less_below * self._mixes[level - 1] / self.transform.slope(lower)[:, None]
        projection = self.solver.project(self.points(query, mix), self._spread)
        return Latent(upper - query.less_below * lower, projection.variance()[0], BoxCox()), projection

    def learned_noise(self, query: Query) -> Tensor:
        return self._learned_noise[query.level] * float(query.include_noise)


class Mixture:
    """Never changes once made. The factorisations are made on first use and are not part of its state."""

    def __init__(self, sites: Sites, candidates: Sequence[Candidate], device: torch.device) -> None:
        self.sites, self.candidates, self.device = sites, tuple(candidates), device

    def __reduce__(self) -> tuple[Any, ...]:
        return Mixture, (self.sites, self.candidates, self.device)

    @cached_property
    def components(self) -> list[Component]:
        return [Component(candidate, self.sites, self.device) for candidate in self.candidates]

    @property
    def weights(self) -> list[float]:
        return [candidate.weight for candidate in self.candidates]

    def chunks(self, query: Query, progress: bool = False) -> Iterator[tuple[slice, Query]]:
        entries = _CHUNK_ENTRIES.get(self.device.type, _CHUNK_ENTRIES_ON_ACCELERATOR)
        step = min(max(entries // len(self.sites), _CHUNK_ROWS[0]), _CHUNK_ROWS[1])
        with tqdm(total=len(query), desc="predict", unit=" points", delay=2, leave=False, disable=not progress) as bar:
            for first in range(0, len(query), step):
                rows = slice(first, min(first + step, len(query)))
                yield rows, query.part(rows, self.device)
                bar.update(rows.stop - first)

    def mean(self, query: Query, progress: bool = False) -> Tensor:
        out = query.x.new_zeros(len(query))
        for rows, chunk in self.chunks(query, progress):
            parts = (weight * part.mean(chunk) for weight, part in zip(self.weights, self.components, strict=True))
            out[rows] = sum(parts, chunk.x.new_zeros(())).to(out.device)
        return out

    def latents(self, chunk: Query) -> list[Latent]:
        components = self.components
        exact = self.candidates[0].condensed is None
        with beside_scipy(len(self.sites) * exact, self.device):
            return [component.project(chunk)[0] for component in components]
