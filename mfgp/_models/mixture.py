"""A weighted set of candidates conditioned on sites, and its predictions in chunks."""

from collections.abc import Iterator, Sequence
from contextlib import nullcontext
from functools import cached_property
from typing import Any, Protocol

import torch
from torch import Tensor
from tqdm import tqdm

from mfgp._data.sites import Sites
from mfgp._inference.devices import reachable
from mfgp._inference.memory import entries_at_once
from mfgp._models.candidate import Candidate
from mfgp._models.component import Component, Latent, Member
from mfgp._models.queries import Query

_CHUNK_ENTRIES_ON_CPU = 2**21
_CHUNK_ROWS = {"cpu": (512, 2**14), "cuda": (1, 2**18)}


class Fusion(Protocol):
    """Candidates whose top level is a function of the prediction below it. `fusion.model` has both kinds."""

    @property
    def weights(self) -> list[float]: ...

    def members(self, sites: Sites) -> list[Member]: ...

    def on(self, device: torch.device) -> "Fusion": ...


class Mixture:
    """Never changes once made. The factorisations are made on first use and are not part of its state.

    `candidates` are the linear models, heaviest first. The first describes the fit even where its weight is 0.
    """

    def __init__(
        self, sites: Sites, candidates: Sequence[Candidate], device: torch.device, fusion: Fusion | None = None
    ) -> None:
        self.sites, self.candidates, self.device, self.fusion = sites, tuple(candidates), device, fusion

    def __reduce__(self) -> tuple[Any, ...]:
        return _where_possible, (self.sites, self.candidates, self.device, self.fusion)

    def on(self, device: torch.device) -> "Mixture":
        return Mixture(self.sites, self.candidates, device, self.fusion and self.fusion.on(device))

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
        leader, (fewest, most) = self.candidates[0], _CHUNK_ROWS[self.device.type]
        # The components come first, since the chunks are sized by the memory that they leave.
        copies = 4 * len(self.components) * (1 + 2 * query.x.requires_grad)
        width = leader.solver.width(len(self.sites)) + 8 * len(leader.theta) + 32
        step = min(max(entries_at_once(self.device, _CHUNK_ENTRIES_ON_CPU, copies) // width, fewest), most)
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


def _where_possible(
    sites: Sites, candidates: Sequence[Candidate], device: torch.device, fusion: Fusion | None
) -> Mixture:
    return Mixture(sites, candidates, reachable(device), fusion)
