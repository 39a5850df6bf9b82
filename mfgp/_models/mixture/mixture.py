"""A weighted set of candidates conditioned on sites, and its predictions in chunks."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import torch
from torch import Tensor
from tqdm import tqdm

from mfgp._data.sites import Sites
from mfgp._inference import compiled
from mfgp._inference.devices import CPU, reachable
from mfgp._inference.memory import entries_at_once
from mfgp._inference.solvers.threads import two_at_a_time
from mfgp._models.mixture.candidate import Candidate
from mfgp._models.mixture.component import Component, Latent, Member
from mfgp._models.mixture.cut_member import CutMember, Side
from mfgp._models.mixture.draws import GROUP
from mfgp._models.mixture.fused_member import FusedMember
from mfgp._models.mixture.integrated.member import IntegratedMember
from mfgp._models.mixture.integrated.sources import Parents
from mfgp._models.mixture.lower_levels import LowerLevels
from mfgp._models.queries import Query
from mfgp._models.spec.model_spec import Relation

_CHUNK_ENTRIES_ON_CPU = 2**21
_CHUNK_ROWS = {"cpu": (512, 2**14), "cuda": (1, 2**18)}


class Mixture:
    """It never changes once made. The factorisations are made on first use and are not part of its state.

    Attributes:
        candidates: Heaviest first. They share a family of noise and limits. One is always a joint model of all the
            levels, since the trend tests and `allocate` need one. It alone may have no weight.
        below: The mixture of the lower levels, if any candidate is a model of the top level only. With one level and
            a coarseness, it is that of the coarser runs.
        described: The place of the candidate that `kernel_`, `rho_` and the like describe.
    """

    def __init__(
        self,
        sites: Sites,
        candidates: Sequence[Candidate],
        device: torch.device,
        below: "Mixture | None" = None,
        described: int | None = None,
    ) -> None:
        self.sites, self.candidates, self.device, self.below = sites, tuple(candidates), device, below
        self.described = _to_describe(self.candidates) if described is None else described

    @classmethod
    def of_one(cls, candidate: Candidate, sites: Sites, device: torch.device) -> "Mixture":
        """Take one candidate as a whole model of the sites that it was fitted to, whatever its relation."""
        spec = candidate.spec._replace(mean=candidate.spec.mean._replace(relation=Relation.JOINT))
        return cls(sites, [replace(candidate, spec=spec, weight=1.0)], device)

    def __reduce__(self) -> tuple[Any, ...]:
        return _where_possible, (self.sites, self.candidates, self.device, self.below, self.described)

    def on(self, device: torch.device) -> "Mixture":
        return Mixture(self.sites, self.candidates, device, self.below and self.below.on(device), self.described)

    def thinned(self, most: int) -> "Mixture":
        """Keep only the heaviest candidates of each relation, which then share all its weight."""
        kept = []
        for group in map(self.having, Relation):
            factor = sum(one.weight for one in group) / (sum(one.weight for one in group[:most]) or 1.0)
            kept += [replace(one, weight=factor * one.weight) for one in group[:most]]
        return Mixture(self.sites, sorted(kept, key=lambda one: -one.weight), self.device, self.below)

    def having(self, *relations: Relation) -> list[Candidate]:
        return [one for one in self.candidates if one.spec.relation in relations]

    @property
    def best_joint(self) -> Candidate:
        return self.having(Relation.JOINT)[0]

    @property
    def every_candidate(self) -> list[Candidate]:
        """Its own, and those of the lower levels' mixture."""
        return [*self.candidates, *(self.below.every_candidate if self.below else ())]

    @property
    def listed(self) -> list[Candidate]:
        """The candidates that a user is shown: those with weight. A file of format 4 may describe one without."""
        return [one for place, one in enumerate(self.candidates) if one.weight or place == self.described]

    @property
    def joint_weight(self) -> float:
        return sum(one.weight for one in self.having(Relation.JOINT))

    @cached_property
    def joint(self) -> list[Component]:
        """The joint candidates, conditioned on the sites."""
        return [Component(candidate, self.sites, self.device) for candidate in self.having(Relation.JOINT)]

    @cached_property
    def _lower(self) -> LowerLevels:
        assert self.below is not None
        return LowerLevels(self.below, self.sites)

    def sites_of(self, candidate: Candidate) -> Sites:
        """Give the sites that a candidate is a model of."""
        if candidate.spec.relation is Relation.FUSED:
            return self._lower.with_unit_slope(candidate.scaling, candidate.family)
        return candidate.spec.mean.own_sites(self.sites)

    @cached_property
    def components(self) -> list[Member]:
        """What predictions average, in the order of `weights`. A cut is one member, and an integral is several."""
        members: list[Member] = list(self.joint) if self.best_joint.weight else []
        members += [FusedMember(one, self._lower) for one in self.having(Relation.FUSED, Relation.ALONE)]
        sides = self.having(Relation.INSIDE_CUT), self.having(Relation.OUTSIDE_CUT)
        if sides[0] and (cut := sides[0][0].spec.mean.cut):
            members.append(
                CutMember(self._lower, cut, *(Side.of(one, self.sites_of(one[0]), self.device) for one in sides))
            )
        if integrated := self.having(Relation.INTEGRATED):
            parents = Parents(self.below, integrated[0].spec.mean, self.sites, self.best_joint.scaling)
            for one in integrated:
                members += IntegratedMember.all_of(one, parents, self.sites, self.device)
        return members

    @cached_property
    def weights(self) -> list[float]:
        singles = [one.weight for one in (*self.having(Relation.JOINT), *self.having(Relation.FUSED, Relation.ALONE))]
        of_cut = sum(one.weight for one in self.having(Relation.INSIDE_CUT, Relation.OUTSIDE_CUT))
        groups = [(one.weight, one.draw_count // GROUP) for one in self.having(Relation.INTEGRATED)]
        of_groups = [weight / count for weight, count in groups for _ in range(count)]
        return [weight for weight in (*singles, of_cut, *of_groups) if weight]

    def chunks(self, query: Query, progress: bool = False) -> Iterator[tuple[slice, Query]]:
        with _progress_bar(query, progress) as bar:
            for rows in self._spans(query):
                yield rows, query.part(rows, self.device)
                bar.update(rows.stop - rows.start)

    def _spans(self, query: Query) -> list[slice]:
        best, (fewest, most) = self.best_joint, _CHUNK_ROWS[self.device.type]
        # The components come first, since the chunks are sized by the memory that they leave.
        copies = 4 * len(self.components) * (1 + 2 * query.x.requires_grad)
        width = best.solver.width(len(self.sites)) + 8 * len(best.theta) + 32
        width += sum(one.draw_count * len(self.sites_of(one)) for one in self.having(Relation.INTEGRATED))
        step = min(max(entries_at_once(self.device, _CHUNK_ENTRIES_ON_CPU, copies) // width, fewest), most)
        return [slice(first, min(first + step, len(query))) for first in range(0, len(query), step)]

    def by_chunks(self, work: Callable[[Query], Tensor], query: Query, width: int, progress: bool = False) -> Tensor:
        """Gather the (width, m) results of `work` on each chunk of the points, on the points' own device."""
        out = query.x.new_empty(width, len(query))
        with _progress_bar(query, progress) as bar:

            def fill(rows: slice) -> None:
                out[:, rows] = work(query.part(rows, self.device)).to(out.device)
                bar.update(rows.stop - rows.start)

            two_at_a_time(fill, self._spans(query), worthwhile=self._threads_may_share(query))
        return out

    def _threads_may_share(self, query: Query) -> bool:
        """Whether predictions change no state. A GPyTorch kernel has its parameters swapped in place, for one."""
        is_plain = all(one.spec.relation is Relation.JOINT and one.architecture.is_fast for one in self.candidates)
        return is_plain and self.device == CPU and compiled.takes(query.x) and not query.trend.requires_grad

    def mean(self, query: Query, progress: bool = False) -> Tensor:
        def at(chunk: Query) -> Tensor:
            parts = (weight * part.mean(chunk) for weight, part in zip(self.weights, self.components, strict=True))
            return sum(parts, chunk.x.new_zeros(()))

        return self.by_chunks(at, query, 1, progress)[0].clamp(*self.candidates[0].limits)

    def latents(self, chunk: Query, noise_weight: Tensor | float = 0.0) -> list[Latent]:
        return [component.project(chunk, noise_weight)[0] for component in self.components]


def _progress_bar(query: Query, is_shown: bool) -> Any:
    return tqdm(total=len(query), desc="predict", unit=" points", delay=2, leave=False, disable=not is_shown)


def _to_describe(candidates: Sequence[Candidate]) -> int:
    """Find the heaviest candidate of the heaviest relation. The outside of a cut stands for both its sides."""
    shares: dict[Relation, float] = defaultdict(float)
    for one in candidates:
        if one.spec.mean.finer_than is None:  # a model of the finest runs says nothing of the order of convergence
            shares[Relation.OUTSIDE_CUT if one.spec.mean.cut else one.spec.relation] += one.weight
    return [one.spec.relation for one in candidates].index(max(shares, key=shares.__getitem__))


def _where_possible(sites: Sites, candidates: Sequence[Candidate], device: torch.device, *rest: Any) -> Mixture:
    return Mixture(sites, candidates, reachable(device), *rest)
