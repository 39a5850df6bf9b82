"""A fitted kriging model of one response: its whole state, behind the interface of `FittedView`."""

import textwrap
from dataclasses import dataclass, replace
from functools import cached_property
from statistics import NormalDist
from typing import Any

import numpy as np
import torch
from torch import Tensor

from mfgp._base.arrays import Array, Indices, group_rows
from mfgp._base.errors import TrustWarning
from mfgp._data.links import Limited
from mfgp._data.observations import Observations
from mfgp._data.outside import Extent
from mfgp._data.schema import Schema
from mfgp._data.sites import Sites, subset_by_level
from mfgp._models import marginals, summary
from mfgp._models.candidate import Candidate
from mfgp._models.check import FEWEST_SITES, Check, check_of
from mfgp._models.fusion.model import every_candidate
from mfgp._models.leave_one_out import TooFewSitesError, leave_one_out
from mfgp._models.mixture import Mixture
from mfgp._models.noise import NewRunNoise
from mfgp._models.options import KrigingOptions
from mfgp._models.posterior import Posterior
from mfgp._models.queries import Query, read_query
from mfgp._models.runs import family_runs
from mfgp._models.solving import condition
from mfgp._models.view import HeldOut, Note

_HELD_SHARE, _MOST_HELD = 0.1, 500
_MOST_KEPT = 20_000  # to predict those from. More would double the cost of a fit, and fewer err on the safe side.


@dataclass(frozen=True)
class FittedKriging:
    schema: Schema
    observations: Observations
    options: KrigingOptions
    mixture: Mixture
    noise: NewRunNoise
    notes: tuple[Note, ...]
    wild: Indices  # the rows that were left out

    @cached_property
    def check(self) -> Check:
        return check_of(self, self.wild.tolist())

    @cached_property
    def extent(self) -> Extent:
        return Extent.of(self.sites)

    def checked(self) -> "FittedKriging":
        """With a note if it fails its check."""
        too_few = (self.sites.level == self.sites.level[-1]).sum() < FEWEST_SITES  # to fail, so the work can wait
        if too_few or self.check.verdict != "unreliable":
            return self
        noted = replace(self, notes=(Note(TrustWarning.__name__, self.check.text), *self.notes))
        vars(noted)["check"] = self.check
        return noted

    @property
    def log_inputs(self) -> tuple[str, ...]:
        return tuple(self.schema.axis_labels[axis] for axis in np.flatnonzero(self.leader.scaling.x_floor))

    @property
    def chosen_options(self) -> KrigingOptions:
        """The options with what the fit chose of the noise, the limits and the inputs' scales, for a refit like it."""
        family, limits = self.leader.family, self.leader.limits
        return replace(
            self.options, automatic=False, screens=False, family=family, limits=limits, log_inputs=self.log_inputs
        )

    def multiple_below(self, level: int) -> float:
        """The multiple of the level below that best explains this one, in y's units."""
        if self.leader.scaling.transform.power == 1 and not self.mixture.fusion:
            return float(self.leader.rho[level - 1])
        sites = self.sites.take(np.flatnonzero(self.sites.level >= level)[:_MOST_HELD])
        upper, lower = (
            self.mixture.mean(Query.of(sites.x, 0 * sites.level + one, sites.trend)).numpy()
            for one in (level, level - 1)
        )
        if len(np.unique(sites.x, axis=0)) < 3:  # too few to draw a line through
            return float(upper.mean() / lower.mean())
        return float(np.cov(upper, lower)[0, 1] / max(lower.var(ddof=1), 1e-300))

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
        return (
            self.leader.solver.work(rows) * (self.leader.architecture.inputs + 4) * len(every_candidate(self.mixture))
        )

    @property
    def x_span(self) -> Array:
        """The range of each input when the model was fitted; 1 for one with categories, and local for a logged one."""
        widths = np.maximum(self.sites.categories or [1] * self.schema.inputs, 1)
        scaling = self.leader.scaling
        span: Array = scaling.steps(10 * scaling.x_floor)[np.cumsum(widths) - 1]
        return span

    def query(self, X: Any, level: Any = None, trend: Any = None, coarseness: Any = None) -> Query:
        return read_query(self.schema, X, level, trend, self.x_span, coarseness=coarseness)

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
            means = [part.mean(chunk) for part in self.mixture.components]
            out[rows] = self.noise.variance(chunk, self.mixture, means).cpu().numpy()
        return out

    @torch.no_grad()
    def held_out(self, level: int, probability: float) -> HeldOut:
        if self.joint:
            loo = leave_one_out(self.mixture, self.schema, level)
            return HeldOut("leave_one_out", loo.y, loo.mean, loo.std, *loo.interval(probability))
        held, kept = self._split(level)
        rest, working = self.sites.take(kept), self.leader.working and self.leader.working.take(kept)
        candidate, _ = condition(replace(self.leader, working=working), rest, replace(self.options, progress=False))
        mixture, query = (
            Mixture(rest, [candidate], self.device),
            Query.of(held.x, held.level, held.trend).part(slice(None), self.device),
        )
        latents = mixture.latents(query, 0.0 if candidate.family else query.x.new_tensor(held.weight))
        if runs := family_runs(mixture, held, latents):
            bounds = (runs.quantile((1 + side * probability) / 2) for side in (-1, 1))
            return HeldOut("holdout", held.y, runs.mean, np.sqrt(runs.variance), *bounds)
        latents = [part._replace(transform=Limited(part.transform.link)) for part in latents]
        mean, variance = (part.cpu().numpy() for part in marginals.moments(latents, [1.0]))
        ends = np.array([marginals.quantile(latents, [1.0], (1 + side * probability) / 2).tolist() for side in (-1, 1)])
        below, above = np.sqrt((ends - mean) ** 2 + NormalDist().inv_cdf((1 + probability) / 2) ** 2 * held.noise)
        return HeldOut("holdout", held.y, mean, np.sqrt(variance + held.noise), mean - below, mean + above)

    def _split(self, level: int) -> tuple[Sites, Indices]:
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
        rest = np.setdiff1d(np.arange(len(sites)), out)
        return sites.take(out), rest[subset_by_level(sites.level[rest], _MOST_KEPT, 0)]

    def facts(self) -> dict[str, Any]:
        return summary.facts(self.schema, self.observations, self.options, self.mixture)

    def summary(self) -> str:
        text = summary.in_words(self.facts(), self.schema, self.leader.solver.title, self.notes)
        return f"{textwrap.fill(self.check.text, 100)}\n\n{text}"
