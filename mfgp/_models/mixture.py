"""A weighted set of candidates conditioned on sites, and its predictions in chunks."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor
from tqdm import tqdm

from mfgp._data.boxcox import BoxCox
from mfgp._data.categories import with_indicators
from mfgp._data.links import Limited
from mfgp._data.sites import Sites
from mfgp._inference.data import Points, to_device
from mfgp._inference.solvers.base import Conditioning, Projection
from mfgp._models.candidate import Candidate
from mfgp._models.hyperparameters import learned_noise
from mfgp._models.queries import Query
from mfgp._models.scaled_data import scaled_data

_CHUNK_ENTRIES = {"cpu": 2**21}
_CHUNK_ENTRIES_ON_ACCELERATOR = 2**26
_CHUNK_ROWS = (512, 2**14)


class Latent(NamedTuple):
    """One candidate's Gaussian posterior, on the scale where `transform.inverse` leads to the user's units."""

    mean: Tensor
    variance: Tensor
    transform: Limited


class Component:
    """A candidate on a device, with its covariance factorised."""

    def __init__(self, candidate: Candidate, sites: Sites, device: torch.device) -> None:
        self.candidate, scaling, architecture = candidate, candidate.scaling, candidate.architecture
        with torch.inference_mode(False), torch.no_grad():
            theta = candidate.theta + candidate.widening
            data = scaled_data(sites, scaling, architecture, candidate.working)
            task = Conditioning(architecture, theta, data, device, trend_doubt=candidate.trend_doubt)
            self.solver = candidate.solver.condition(task, candidate.solver_state, candidate.spread)
            self._y_centre, self._mixes = (
                to_device(scaling.y_centre, device),
                to_device(np.diag(scaling.y_spread), device),
            )
            self.learned_noise = to_device(learned_noise(architecture, scaling, theta), device)
        self.transform, self._categories = Limited(scaling.transform, candidate.limits), sites.categories

    def points(self, query: Query, mix: Tensor | None = None) -> Points:
        """In the solver's units. `mix` weighs the levels, and by default picks each point's own."""
        scaling, mix = self.candidate.scaling, self._mixes[query.level] if mix is None else mix
        x = scaling.inputs(with_indicators(query.x, self._categories))
        return Points(x[None], mix[None], scaling.basis(query.trend)[None], (0,) * scaling.levels)

    def mean(self, query: Query) -> Tensor:
        """The point prediction in the user's units, with no variance work."""
        return self.transform.inverse(self.solver.mean(self.points(query))[0] + self._y_centre[query.level])

    def project(self, query: Query, noise_weight: Tensor | float = 0.0) -> tuple[Latent, Projection]:
        """`noise_weight` is how much of its level's learned noise each point gets."""
        level = query.level
        if query.less_below is None:
            projection = self.solver.project(self.points(query))
            variance = projection.variance()[0] + noise_weight * self.learned_noise[level]
            return Latent(projection.mean[0] + self._y_centre[level], variance, self.transform), projection
        # A difference of levels is in the user's units, so the transform is linearised at each level's prediction.
        upper, lower = self.mean(query), self.mean(replace(query, level=level - 1))
        mix = self._mixes[level] / self.transform.slope(upper)[:, None]
        mix = mix - query.less_below * self._mixes[level - 1] / self.transform.slope(lower)[:, None]
        projection = self.solver.project(self.points(query, mix))
        return Latent(upper - query.less_below * lower, projection.variance()[0], Limited(BoxCox())), projection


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

    def latents(self, chunk: Query, noise_weight: Tensor | float = 0.0) -> list[Latent]:
        with self.components[0].solver.threads():
            return [component.project(chunk, noise_weight)[0] for component in self.components]
