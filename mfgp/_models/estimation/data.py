"""What a model is fitted to: sites with their noise, and the user's options."""

from collections.abc import Callable, Sequence, Set
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from mfgp._base.arrays import Array, Indices
from mfgp._base.features import Feature
from mfgp._data.limits import NO_LIMITS, Limits
from mfgp._data.observations import Observations, take_rows
from mfgp._data.scaling import Scaling, independent_columns
from mfgp._data.sites import Sites, collapse, lower_levels, merge_near_repeats
from mfgp._inference.solvers.base import Solver
from mfgp._inference.solvers.exact import ExactSolver
from mfgp._models.integration.share import Plan, plan_of
from mfgp._models.mixture.lower_levels import LowerLevels
from mfgp._models.spec.capabilities import features_of, is_tried
from mfgp._models.spec.hyperparameters import fixed_order
from mfgp._models.spec.kernel_option import KernelOption
from mfgp._models.spec.model_spec import Mean, ModelSpec
from mfgp._models.spec.options import KrigingOptions
from mfgp._models.spec.working import Family, first_guess


class KeptRuns(NamedTuple):
    """The user's rows less any outliers, and the sites that they collapse to."""

    rows: Observations
    numbers: Indices  # of each row among all the user's
    sites: Sites
    site: Indices  # of each row

    @classmethod
    def of(
        cls, observations: Observations, outliers: Indices, family: Family = None, replicated: Sequence[int] = ()
    ) -> "KeptRuns":
        """Collapse the rows. The levels in `replicated` take their noise from replications, however few those are."""
        numbers = np.delete(np.arange(len(observations.y)), outliers)
        rows = merge_near_repeats(take_rows(observations, numbers) if len(outliers) else observations)
        everywhere = family is not None and not family.measures  # its runs then need no variance from any
        return cls(
            rows, numbers, *collapse(rows, np.unique(rows.level).tolist() if everywhere else replicated, numbers)
        )


@dataclass(frozen=True)
class TrainingData:
    """The sites of all the levels, or of those that one part of a model is about."""

    sites: Sites
    trend_levels: Indices
    options: KrigingOptions
    family: Family = None
    limits: Limits = NO_LIMITS
    log_axes: tuple[int, ...] | None = ()  # None leaves them to the data
    solver: type[Solver] = ExactSolver  # the one that the chosen models will be used with
    mean: Mean = field(default_factory=Mean)  # of the models of these sites
    usable_trends: Any = True  # marks the trend columns that those models may have
    other_values: Array | None = None  # of y at the other levels, which a link must accept too
    lower: LowerLevels | None = None  # for a model that is given the prediction below
    # Where the family of noise is left to the data: the runs, and the same data with the noise of another family.
    runs: KeptRuns | None = None
    under: Callable[[Family], "TrainingData"] | None = None
    integrates: bool = False  # whether the options let a level of few sites be integrated
    ranks: tuple[int, ...] = ()  # of the levels, where some have no order among them
    known_features: Set[Feature] = frozenset()  # of the whole, where these sites are a subset
    _scalings: dict[Any, Scaling] = field(default_factory=dict, init=False, repr=False)

    @cached_property
    def features(self) -> set[Feature]:
        return features_of(self.sites, self.trend_levels, self.options) | self.known_features

    @cached_property
    def guessed(self) -> Sites:
        """The sites with a first guess of each mean in place of y, which differs only under a family of noise."""
        return replace(self.sites, y=first_guess(self.sites, self.family))

    @property
    def has_trends(self) -> bool:
        return bool(np.any(np.ones(len(self.trend_levels), dtype=bool) & self.usable_trends))

    def tries(self, feature: Feature) -> bool:
        """Whether the list of models for these data has entries with a feature."""
        return is_tried(feature, self.features, self.options, self.solver)

    @cached_property
    def plan(self) -> Plan:
        """The integrated model of the top level, with its share of the prediction."""
        plan = plan_of(self.sites, self.ranks)
        # Under an approximate solver, these sites may be a subset of the level's own.
        is_whole = self.solver.pilot_size is None or self.sites.levels > 1
        return plan if self.integrates and is_whole and self.tries(Feature.INTEGRATION) else plan._replace(share=0.0)

    def identifies(self, spec: ModelSpec) -> bool:
        """Whether each column of the trend of a model of one level adds something to those before it."""
        sites = self.sites
        columns = self.scaling(spec).basis(sites.trend, sites.coarseness, sites.below)[:, 1:]
        levels = np.zeros(columns.shape[1], dtype=np.int64)
        return bool(independent_columns(columns, sites.level, levels, levels == 0).all())

    def scaling(self, spec: ModelSpec) -> Scaling:
        """Measure the sites on the scales that a model declares."""
        key = spec.link, spec.kernel.log_axes, spec.mean.below_link
        if key not in self._scalings:
            logged = np.isin(np.arange(self.sites.axes.shape[1]), spec.kernel.log_axes)
            found = Scaling.of(self.guessed, self.trend_levels, spec.link, logged, self.usable_trends, key[2])
            self._scalings[key] = self.options.kernel.suited(found)
        return self._scalings[key]

    def without_top_level(self) -> "TrainingData":
        """Take the lower levels. The top one's trend columns stay, unused, so that all take the same queries."""
        below = self.trend_levels < self.sites.levels - 1
        return self._part(
            lower_levels(self.sites),
            self.options.kernel.without_top(self.sites.levels),
            trend_levels=self.trend_levels * below,
            usable_trends=below & self.usable_trends,
        )

    def without_finest_runs(self, mean: Mean) -> "TrainingData":
        """Take the sites of one level that are coarser than those of a model with this mean."""
        return self._part(self.sites.take(np.flatnonzero(~mean.is_own(self.sites))), self.options.kernel)

    def of_top_level(self, mean: Mean, log_axes: tuple[int, ...], lower: LowerLevels | None = None) -> "TrainingData":
        """Take the sites that a model of the top level with this mean is fitted to."""
        own_trends = self.trend_levels == self.sites.levels - 1  # the others are a part of the level below
        return self._part(
            lower.top_sites if lower else mean.own_sites(self.sites),
            self.options.kernel.top_alone(),
            trend_levels=0 * self.trend_levels,
            usable_trends=self.usable_trends & (own_trends | (mean.cut is not None)),
            mean=mean,
            log_axes=log_axes,
            other_values=self.guessed.y[~self.sites.on_top],
            lower=lower,
        )

    def _part(self, sites: Sites, kernel: KernelOption, **changes: Any) -> "TrainingData":
        fixed = fixed_order(self.options.fixed) if sites.refined else None
        options = replace(self.options, kernel=kernel, noise_settings=(), fixed=fixed)
        return replace(self, sites=sites, options=options, runs=None, under=None, known_features=frozenset(), **changes)
