"""From the user's rows to the data that models are fitted to: sites with their noise, under one family or another."""

from collections.abc import Sequence

import numpy as np

from mfgp._base.arrays import Indices, row_error
from mfgp._base.errors import InputError
from mfgp._base.features import Feature
from mfgp._data.common_numbers import with_common_numbers
from mfgp._data.limits import NO_LIMITS, Limits, plain_limits, require_within
from mfgp._data.log_inputs import named_axes
from mfgp._data.observations import Observations
from mfgp._data.schema import Schema
from mfgp._data.sites import Sites
from mfgp._data.skew import are_skewed
from mfgp._inference.solvers.exact import ExactSolver
from mfgp._models.estimation.data import KeptRuns, TrainingData
from mfgp._models.estimation.solving import choose_solver
from mfgp._models.noise_surface import NoiseSurface, smooth_noise, steadied, with_dispersion
from mfgp._models.selection.families import family_shown_by
from mfgp._models.spec.capabilities import features_of, is_tried, require_unordered_supported
from mfgp._models.spec.options import KrigingOptions
from mfgp._models.spec.working import Family


class Preparation:
    """The rows that are not outliers. Making one refuses what cannot be fitted, before any slow work."""

    def __init__(
        self,
        schema: Schema,
        observations: Observations,
        outliers: Indices,
        options: KrigingOptions,
        replicated: Sequence[int] = (),
    ) -> None:
        self.schema, self.observations, self.outliers, self.options = schema, observations, outliers, options
        self._replicated = replicated
        self.runs = KeptRuns.of(observations, outliers, options.family, replicated)
        self.features = features_of(self.runs.sites, schema.trend_levels, options, self.runs.rows.stream is not None)
        if schema.ranks:
            require_unordered_supported(self.runs.sites, self.features, options)
        self.solver = choose_solver(self.runs.sites, options, self.features)
        self.surfaces: dict[Family, dict[bool, NoiseSurface | None]] = {}  # as `NewRunNoise.made`, of each `under`
        self._data: dict[Family, TrainingData] = {}
        _require_allowed(options.family, self.runs)

    @property
    def family_is_open(self) -> bool:
        if self.observations.count is not None:  # means do not show the shape of one run's noise
            return False
        return self.options.automatic and is_tried(Feature.FAMILY, self.features, self.options, ExactSolver)

    def data(self) -> TrainingData:
        """Give the data under the family that the user named, or that the runs show, or else Gaussian noise."""
        return self.under(family_shown_by(self.runs) if self.family_is_open else self.options.family)

    def under(self, family: Family) -> TrainingData:
        if family not in self._data:
            options, is_own = self.options, family is self.options.family
            runs = self.runs if is_own else KeptRuns.of(self.observations, self.outliers, family, self._replicated)
            sites, self.surfaces[family] = self._with_noise(runs, family)
            log_axes = None if options.log_inputs is None else named_axes(options.log_inputs, self.schema, sites)
            self._data[family] = TrainingData(
                sites,
                self.schema.trend_levels,
                options,
                family,
                _limits(runs, family, options),
                log_axes,
                self.solver,
                runs=runs,
                integrates=options.integrates,
                ranks=self.schema.ranks,
                under=self.under if self.family_is_open and family is None else None,
            )
        return self._data[family]

    def _with_noise(self, runs: KeptRuns, family: Family) -> tuple[Sites, dict[bool, NoiseSurface | None]]:
        options, surfaces = self.options, {}
        sites = steadied(runs.sites, options) if self.family_is_open else runs.sites
        if family:
            sites, surfaces[True] = with_dispersion(sites, family, options)
        elif options.noise == "smooth":
            sites, surfaces[True] = smooth_noise(sites, options, are_skewed(runs.rows.y, runs.site, sites))
        return with_common_numbers(sites, runs.site, runs.rows), surfaces


def _require_allowed(family: Family, runs: KeptRuns) -> None:
    """Require runs of unknown noise to be of the family, and the others to be possible means."""
    if family is None:
        return
    rows = runs.rows
    inside = (rows.y >= family.limits[0]) & (rows.y <= family.limits[1])
    if (wrong := ~np.where(rows.are_lone_runs, family.allows(rows.y), inside)).any():
        row = int(wrong.argmax())
        remedy = f"Under likelihood={family.name!r}, every run must be {family.runs_are}."
        raise row_error("y", runs.numbers[row], f"is {rows.y[row]:g}", remedy)


def _limits(runs: KeptRuns, family: Family, options: KrigingOptions) -> Limits:
    own = NO_LIMITS if family is None else family.limits
    if options.limits is not None:
        require_within(runs.sites, options.limits)
    low, high = options.limits or plain_limits(runs.sites.y, runs.rows.y)
    if max(low, own[0]) >= min(high, own[1]):
        raise InputError("limits leave no room for a mean of this likelihood. Widen them.", argument="limits")
    return max(low, own[0]), min(high, own[1])
