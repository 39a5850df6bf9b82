"""A fitted kriging model of one response: its whole state, behind the interface of `FittedView`."""

from dataclasses import dataclass, replace
from statistics import NormalDist
from typing import Any

import numpy as np
import torch
from torch import Tensor

from mfgp._base.arrays import Array, group_rows
from mfgp._data.observations import Observations
from mfgp._data.schema import Schema
from mfgp._data.sites import Sites
from mfgp._models import marginals, summary
from mfgp._models.candidate import Candidate
from mfgp._models.leave_one_out import TooFewSitesError, leave_one_out
from mfgp._models.mixture import Mixture
from mfgp._models.noise import NewRunNoise
from mfgp._models.options import KrigingOptions
from mfgp._models.posterior import Posterior
from mfgp._models.queries import Query, read_query
from mfgp._models.solving import condition
from mfgp._models.view import HeldOut, Note

_HELD_SHARE, _MOST_HELD = 0.1, 500


@dataclass(frozen=True)
class FittedKriging:
    schema: Schema
    observations: Observations
    options: KrigingOptions
    mixture: Mixture
    noise: NewRunNoise
    notes: tuple[Note, ...]

    @property
    def sites(self) -> Sites:
        return self.mixture.sites

    @property
    def device(self) -> torch.device:
        return self.mixture.device

    @property
    def leader(self) -> Candidate:
        return self.mixture.candidates[0]

    @property
    def joint(self) -> bool:
        return self.leader.solver.joint

    @property
    def work(self) -> int:
        rows = (len(self.sites) + self.sites.gradient_count) * len(self.schema.levels)
        return self.leader.solver.work(rows) * (self.leader.architecture.inputs + 4) * len(self.mixture.candidates)

    @property
    def x_span(self) -> Array:
        """The range of each input when the model was fitted; 1 for one with categories."""
        widths = np.maximum(self.sites.categories or [1] * self.schema.inputs, 1)
        span: Array = self.leader.scaling.x_span[np.cumsum(widths) - 1]
        return span

    def query(self, X: Any, level: Any = None, trend: Any = None) -> Query:
        return read_query(self.schema, X, level, trend, self.x_span)

    def mean(self, query: Query) -> Tensor:
        if query.less_below is None:
            return self.mixture.mean(query)
        return self.mixture.mean(query) - query.less_below * self.mixture.mean(replace(query, level=query.level - 1))

    def posterior(
        self, query: Query, include_noise: bool = False, device: torch.device | None = None, progress: bool = False
    ) -> Posterior:
        return Posterior(self.mixture, query, self.noise if include_noise else None, device, progress)

    @torch.no_grad()
    def run_variance(self, query: Query) -> Array:
        out = np.empty(len(query))
        for rows, chunk in self.mixture.chunks(query):
            total, share = self.noise.known_variance(chunk), self.noise.learned_weight(chunk)
            for weight, part in zip(self.mixture.weights, self.mixture.components, strict=True):
                total += weight * share * part.learned_noise[chunk.level] / part.transform.slope(part.mean(chunk)) ** 2
            out[rows] = total.cpu().numpy()
        return out

    @torch.no_grad()
    def held_out(self, level: int, probability: float) -> HeldOut:
        if self.joint:
            loo = leave_one_out(self.mixture, self.schema, level)
            return HeldOut("leave_one_out", loo.y, loo.mean, loo.std, *loo.interval(probability))
        held, rest = self._split(level)
        candidate, _ = condition(self.leader, rest, replace(self.options, progress=False))
        query = Query.of(held.x, held.level, held.trend).part(slice(None), self.device)
        latents = Mixture(rest, [candidate], self.device).latents(query, query.x.new_tensor(held.weight))
        mean, variance = (part.cpu().numpy() for part in marginals.moments(latents, [1.0]))
        ends = np.array([marginals.quantile(latents, [1.0], (1 + side * probability) / 2).tolist() for side in (-1, 1)])
        below, above = np.sqrt((ends - mean) ** 2 + NormalDist().inv_cdf((1 + probability) / 2) ** 2 * held.noise)
        return HeldOut("holdout", held.y, mean, np.sqrt(variance + held.noise), mean - below, mean + above)

    def _split(self, level: int) -> tuple[Sites, Sites]:
        """With no closed form for leaving one out, a random share of the level's sites goes out at once."""
        sites = self.sites
        here = np.flatnonzero(sites.level == level)
        group, first = group_rows(sites.x[here])
        count = min(int(_HELD_SHARE * len(first)), _MOST_HELD)
        if not count:
            raise TooFewSitesError(
                f"Level {self.schema.levels[level]!r} has {len(first)} site(s), too few to hold a tenth of them out, "
                "and the Vecchia solver has no leave-one-out. Add sites, or fit with solver='exact'.",
                argument="level",
            )
        out = here[np.isin(group, np.random.default_rng(0).permutation(len(first))[:count])]
        return sites.take(out), sites.take(np.setdiff1d(np.arange(len(sites)), out))

    def facts(self) -> dict[str, Any]:
        return summary.facts(self.schema, self.observations, self.options, self.mixture)

    def summary(self) -> str:
        return summary.in_words(self.facts(), self.schema, self.leader.solver.title, self.notes)
