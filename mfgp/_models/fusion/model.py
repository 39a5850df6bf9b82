"""What a fit keeps of the top level's dependence on the lower ones, where that is not the linear model's."""

from dataclasses import dataclass, replace

import torch

from mfgp._data.sites import Sites, top_level
from mfgp._models.candidate import Candidate
from mfgp._models.component import Member
from mfgp._models.fusion.agreement import Agreement
from mfgp._models.fusion.base import Base
from mfgp._models.fusion.gated import GatedMember
from mfgp._models.fusion.member import FusedMember
from mfgp._models.mixture import Mixture


@dataclass(frozen=True)
class NonlinearFusion:
    below: Mixture  # of the lower levels, fitted without the top one
    tops: tuple[Candidate, ...]  # each a model of one level, on `Base.sites`; heaviest first

    @property
    def weights(self) -> list[float]:
        return [top.weight for top in self.tops]

    def members(self, sites: Sites) -> list[Member]:
        base = Base(self.below, sites)
        return [FusedMember(top, base) for top in self.tops]

    def on(self, device: torch.device) -> "NonlinearFusion":
        return replace(self, below=self.below.on(device))


@dataclass(frozen=True)
class PartialFusion:
    below: Mixture
    agreement: Agreement
    inside: Mixture  # of `Agreement.pooled`
    outside: Mixture  # of `top_sites`

    @property
    def weights(self) -> list[float]:
        return [1.0]

    @property
    def tops(self) -> tuple[Candidate, ...]:
        return (*self.inside.candidates, *self.outside.candidates)

    def members(self, sites: Sites) -> list[Member]:
        return [GatedMember(Base(self.below, sites), self.agreement, self.inside, self.outside)]

    def on(self, device: torch.device) -> "PartialFusion":
        return PartialFusion(self.below.on(device), self.agreement, self.inside.on(device), self.outside.on(device))


def top_sites(sites: Sites) -> Sites:
    """As the only level."""
    top = top_level(sites)
    return replace(top, level=0 * top.level)


def fusion_of(mixture: Mixture) -> NonlinearFusion | PartialFusion | None:
    assert mixture.fusion is None or isinstance(mixture.fusion, NonlinearFusion | PartialFusion)
    return mixture.fusion


def every_candidate(mixture: Mixture) -> list[Candidate]:
    """Those of the lower levels included."""
    fusion = fusion_of(mixture)
    return [*mixture.candidates, *((*fusion.tops, *every_candidate(fusion.below)) if fusion else ())]


def listed_candidates(mixture: Mixture) -> list[tuple[Candidate, str]]:
    """The top level's models with their names, heaviest first. The two sides of a cut have half the weight each."""
    fusion, named = fusion_of(mixture), [(one, one.describe()) for one in mixture.candidates]
    if isinstance(fusion, PartialFusion):
        sides = {"where the levels agree": fusion.inside, "of the top level alone": fusion.outside}
        for words, side in sides.items():
            named += [(replace(one, weight=one.weight / 2), f"{one.describe()}, {words}") for one in side.candidates]
    elif fusion:
        named += [(one, one.describe()) for one in fusion.tops]
    return sorted(named, key=lambda pair: -pair[0].weight)
