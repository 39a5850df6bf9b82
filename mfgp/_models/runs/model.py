"""What a fitted model says of single runs. Each level's shape is tested, and learned, when it is first asked for."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import torch

from mfgp._base.arrays import Array, Indices, group_rows
from mfgp._data.observations import Observations, take_rows
from mfgp._models.assumed_runs import RunDistribution
from mfgp._models.mixture.mixture import Mixture
from mfgp._models.noise import NewRunNoise
from mfgp._models.posterior import mean_and_variance
from mfgp._models.queries import Query
from mfgp._models.runs.learned import LearnedRuns, Predicted
from mfgp._models.runs.shape import FEWEST_RUNS, MOST_LEVERAGE, MOST_RUNS, RunShape, worst_miss


@dataclass(frozen=True)
class RunModel:
    mixture: Mixture
    noise: NewRunNoise
    observations: Observations
    outliers: Indices
    _shapes: dict[int, RunShape] = field(default_factory=dict, init=False, repr=False)

    @property
    def assumed_name(self) -> str:
        family = self.mixture.candidates[0].family
        return family.name if family else "Gaussian"

    @torch.no_grad()
    def variance(self, query: Query) -> Array:
        """Predict the variance of one new run about the mean."""
        out = np.empty(len(query))
        for rows, chunk in self.mixture.chunks(query):
            means = [part.mean(chunk) for part in self.mixture.components]
            out[rows] = self.noise.variance(chunk, self.mixture, means).cpu().numpy()
        return out

    @torch.no_grad()
    def log_variance_sd(self, query: Query) -> Array:
        """Say how well that variance is known, as the sd of its log."""
        sites, level = self.mixture.sites, query.level.cpu().numpy()
        learners = np.bincount(sites.level, sites.learned)[level]
        variance = np.where(learners > 0, 3 / learners.clip(min=1), 0.0)  # a chi-square's, less what the mean took
        for rows, chunk in self.mixture.chunks(query):
            variance[rows] += sum(one.log_moments(chunk)[1].cpu().numpy() for one in self.noise.surfaces)
        return np.sqrt(variance)

    @torch.no_grad()
    def predicted(self, query: Query) -> Predicted:
        mean, variance = (part.cpu().numpy() for part in mean_and_variance(self.mixture, query))
        return Predicted(query.x.detach().cpu().numpy(), mean, variance, self.variance(query).clip(min=1e-300))

    def assumed(self, mean: Array, variance: Array, level: Any) -> RunDistribution:
        """Give the likelihood's distribution with these moments. Learned Gaussian noise is on its link's scale."""
        best, sites = self.mixture.candidates[0], self.mixture.sites
        link = best.spec.link if sites.learned[np.isin(sites.level, level)].all() and not best.family else None
        return RunDistribution(best.family, mean, variance, self.noise.family_levels[level], link=link)

    def shape(self, level: int) -> RunShape:
        if level not in self._shapes:
            with torch.inference_mode(False):
                self._shapes[level] = self._tested(level)
        return self._shapes[level]

    def _tested(self, level: int) -> RunShape:
        rows, options = self.observations, self.noise.options
        usable = np.setdiff1d(np.flatnonzero(rows.are_lone_runs & (rows.level == level)), self.outliers)
        if len(usable) < FEWEST_RUNS or self.mixture.sites.noise_cov is not None:  # the test needs independent runs
            return RunShape()
        rows = take_rows(rows, usable[np.lexsort([rows.y[usable], *rows.x[usable].T])])  # whatever the user's order
        rows = take_rows(rows, np.random.default_rng(options.seed).permutation(len(usable))[:MOST_RUNS])
        site, first = group_rows(rows.places)
        sites = take_rows(rows, first)
        at = self.predicted(Query.of(sites.x, sites.level, sites.trend, sites.coarseness))
        is_steady = (at.mean_variance < MOST_LEVERAGE * at.run_variance)[site]
        at, y = Predicted(*(part[site[is_steady]] for part in at)), rows.y[is_steady]
        if len(y) < FEWEST_RUNS or len(np.unique(y)) < 3:
            return RunShape()
        # The fit has seen these runs, so they lie nearer to it than to the true mean.
        miss = worst_miss(self.assumed(at.mean, at.run_variance - at.mean_variance, level), y)
        if miss is None or not options.automatic:
            return RunShape(len(y), miss, None, miss)
        learned = LearnedRuns.of(at, y, tuple(rows.categories), options)
        return RunShape(len(y), miss, learned, worst_miss(learned.about(at, learned.centre(at)), y))
