"""A weighted set of candidates conditioned on sites, and its predictions in chunks."""

from collections.abc import Iterator, Sequence
from contextlib import nullcontext
from functools import cached_property
from typing import Any, Protocol

import torch
from torch import Tensor
from tqdm import tqdm

from mfgp._data.sites import Sites
from mfgp._models.candidate import Candidate
from mfgp._models.component import Component, Latent, Member
from mfgp._models.queries import Query

_CHUNK_ENTRIES = {"cpu": 2**21}
_CHUNK_ENTRIES_ON_ACCELERATOR = 2**26
_CHUNK_ROWS = (512, 2**14)


class Fusion(Protocol):
    """Candidates whose top level is a function of the prediction below it. `fusion.model` has both kinds."""

    @property
    def weights(self) -> list[float]: ...

    def members(self, sites: Sites) -> list[Member]: ...


class Mixture:
    """Never changes once made. The factorisations are made on first use and are not part of its state.

    `candidates` are the linear models, heaviest first. The first describes the fit even where its weight is 0.
    """

    def __init__(
        self, sites: Sites, candidates: Sequence[Candidate], device: torch.device, fusion: Fusion | None = None
    ) -> None:
        self.sites, self.candidates, self.device, self.fusion = sites, tuple(candidates), device, fusion

    def __reduce__(self) -> tuple[Any, ...]:
        return Mixture, (self.sites, self.candidates, self.device, self.fusion)

    @cached_property
    def linear(self) -> list[Component]:
        """One for each of `candidates`."""
        return [Component(candidate, self.sites, self.device) for candidate in self.candidates]

    @cached_property
    def components(self) -> list[Member]:
        """One for each of `weights`."""
        fused = self.fusion.members(self.sites) if self.fusion else []
        return [*(self.linear if self.candidates[0].weight else ()), *fused]

    @property
    def weights(self) -> list[float]:
        return [one.weight for one in self.candidates if one.weight] + (self.fusion.weights if self.fusion else [])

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
        return out.clamp(*self.candidates[0].limits)

    def latents(self, chunk: Query, noise_weight: Tensor | float = 0.0) -> list[Latent]:
        with self.linear[0].solver.threads() if self.candidates[0].weight else nullcontext():
            return [component.project(chunk, noise_weight)[0] for component in self.components]
