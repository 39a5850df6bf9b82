"""A fitted kriging model of one response: its whole state, behind the interface of `FittedView`."""

import textwrap
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, TypeVar

import numpy as np
import torch
from torch import Tensor

from mfgp._base.arrays import Array, Indices
from mfgp._base.errors import TrustWarning
from mfgp._data.observations import Observations
from mfgp._data.outside import Extent
from mfgp._data.schema import Schema
from mfgp._data.sites import Sites, subset_by_level
from mfgp._inference.devices import CPU, Portable, resolve_device
from mfgp._inference.memory import or_on_cpu
from mfgp._inference.solvers.threads import numpy_on_one_thread
from mfgp._models import outlook, overview, summary
from mfgp._models.check import FEWEST_SITES, Check, check_of
from mfgp._models.few_runs_check import few_runs_check, with_forecast
from mfgp._models.geometry_in_words import geometry_lines
from mfgp._models.leave_one_out import LeaveOneOut, held_out_of, leave_one_out
from mfgp._models.mixture.candidate import Candidate, information_criteria
from mfgp._models.mixture.description import Description, describe
from mfgp._models.mixture.mixture import Mixture
from mfgp._models.noise import NewRunNoise
from mfgp._models.posterior import Posterior
from mfgp._models.queries import Query, read_query
from mfgp._models.runs.model import RunModel
from mfgp._models.runs.posterior import RunPosterior
from mfgp._models.spec.capabilities import omissions
from mfgp._models.spec.options import KrigingOptions
from mfgp._models.view import HeldOut, Note

Result = TypeVar("Result")

_MOST_REGRESSED, _MOST_PROBED = 500, 200
_DRAWS_LIKE_A_CANDIDATE = 4  # in their work: they have fewer sites
_FEWEST_PAIRS_FOR_CARD = 2_000_000  # of a point and a site. A CPU takes a few hundredths of a second for these.


@dataclass(frozen=True)
class FittedKriging(Portable):
    schema: Schema
    observations: Observations
    options: KrigingOptions
    mixture: Mixture
    noise: NewRunNoise
    notes: tuple[Note, ...]
    outliers: Indices  # the rows that were left out
    joint = True

    @cached_property
    def runs(self) -> RunModel:
        return RunModel(self.mixture, self.noise, self.observations, self.outliers)

    @cached_property
    def check(self) -> Check:
        shape, check = self.runs.shape(self.sites.levels - 1), self._check_of_mean
        text = f"{check.text} {shape.in_words(self.runs.assumed_name)}".rstrip()
        return replace(check, text=text, runs_agree=shape.miss is None if shape.count else None)

    @cached_property
    def _check_of_mean(self) -> Check:
        held_out = check_of(self, self.outliers.tolist())
        return few_runs_check(held_out, self._outlook, self.mixture, self.schema) if self.judges_itself else held_out

    @property
    def judges_itself(self) -> bool:
        """Whether the sites are too few to hold out, but the model is integrated, so that its own estimate is sound."""
        is_integrated = any(one.integral for one in self.mixture.candidates)
        return is_integrated and 1 < self.sites.on_top.sum() < FEWEST_SITES

    @cached_property
    def _outlook(self) -> outlook.Outlook:
        return outlook.outlook_of(self.mixture, outlook.points_in_range(self.mixture, self.extent, outlook.POINTS))

    def check_for(self, error: float) -> Check:
        """Add to the check how many more sites, each with as many runs as those so far, would reach a typical error."""
        points = outlook.points_in_range(self.mixture, self.extent, 2 * outlook.POINTS)
        points, runs = (
            outlook.with_places_to_run(points, self.sites),
            round(np.median(self.sites.runs[self.sites.on_top])),
        )
        noise = self.run_variance(points.part(slice(outlook.POINTS), CPU)) / runs
        forecast = outlook.forecast_of(self.mixture, points, noise, error)
        return with_forecast(
            replace(self.check, expected_error=self._outlook.error), error, forecast, runs, self.schema
        )

    @cached_property
    @numpy_on_one_thread
    def extent(self) -> Extent:
        return Extent.of(self.sites)

    def checked(self) -> "FittedKriging":
        """With a note if it fails its check."""
        too_few = self.sites.on_top.sum() < FEWEST_SITES and not self.judges_itself  # to fail, so the work can wait
        if too_few or self._check_of_mean.verdict != "unreliable":
            return self
        noted = replace(self, notes=(Note(TrustWarning.__name__, self._check_of_mean.text), *self.notes))
        vars(noted)["_check_of_mean"] = self._check_of_mean
        return noted

    @property
    def log_inputs(self) -> tuple[str, ...]:
        return tuple(self.schema.axis_labels[axis] for axis in np.flatnonzero(self.best_joint.scaling.x_floor))

    @property
    def chosen_options(self) -> KrigingOptions:
        """The options with what the fit chose of the noise, the limits and the inputs' scales, for a refit like it."""
        family, limits = self.best_joint.family, self.best_joint.limits
        return replace(
            self.options, automatic=False, screens=False, family=family, limits=limits, log_inputs=self.log_inputs
        )

    def for_refit(self, options: KrigingOptions) -> KrigingOptions:
        """Keep the unit cube for a kernel of the user's, so that a period or a lengthscale that it holds stays put."""
        if not options.kernel.custom or options.log_inputs != self.options.log_inputs:
            return options
        return replace(options, kernel=options.kernel._replace(cube=self.best_joint.scaling))

    def multiple_below(self, level: int) -> float:
        """The multiple of the level below that best explains this one, in y's units."""
        if self.best_joint.scaling.transform.power == 1 and self.mixture.below is None:
            return float(self.best_joint.rho[level - 1])
        sites = self.sites.take(np.flatnonzero(self.sites.level >= level)[:_MOST_REGRESSED])
        upper, lower = (
            self.mixture.mean(Query.at(replace(sites, level=0 * sites.level + one))).numpy()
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
    def best_joint(self) -> Candidate:
        return self.mixture.best_joint

    @cached_property
    def description(self) -> Description:
        return describe(self.mixture)

    @property
    def information_criteria(self) -> tuple[float, float]:
        """AIC and BIC of the described candidate."""
        return information_criteria(self.description.joint.log_likelihood, self.description.parameter_count, self.sites)

    @property
    def work(self) -> int:
        rows = (len(self.sites) + self.sites.gradient_count) * len(self.schema.levels)
        return (
            self.best_joint.solver.work(rows)
            * (self.best_joint.architecture.inputs + 4)
            * sum(max(1, one.draw_count // _DRAWS_LIKE_A_CANDIDATE) for one in self.mixture.every_candidate)
        )

    @property
    def x_span(self) -> Array:
        """The range of each input when the model was fitted; 1 for one with categories, and local for a logged one."""
        widths = np.maximum(self.sites.categories or [1] * self.schema.inputs, 1)
        scaling = self.best_joint.scaling
        span: Array = scaling.steps(10 * scaling.x_floor)[np.cumsum(widths) - 1]
        return span

    def query(self, X: Any, level: Any = None, trend: Any = None, coarseness: Any = None) -> Query:
        return read_query(self.schema, X, level, trend, self.x_span, coarseness=coarseness)

    def on(self, device: torch.device) -> "FittedKriging":
        """The same model, with none of its factorisations made yet."""
        options = replace(self.options, device=device)
        moved = replace(self, options=options, mixture=self.mixture.on(device), noise=self.noise.on(device))
        vars(moved).update(
            {name: vars(self)[name] for name in vars(self).keys() & {"check", "_check_of_mean", "extent"}}
        )
        return moved

    @cached_property
    def _on_card(self) -> "FittedKriging":
        return self.on(resolve_device("auto"))

    def at_points(self, count: int, call: Callable[["FittedKriging"], Result]) -> Result:
        """Do work at so many points on the device that suits it, within that device's memory."""
        roams, subject = self.options.roams, f"A prediction at {count:,} points from {len(self.sites):,} sites"
        large = roams and self.device == CPU and count * len(self.sites) >= _FEWEST_PAIRS_FOR_CARD
        here = self._on_card if large and torch.cuda.is_available() else self
        return or_on_cpu(lambda: call(here), (lambda: call(self.on(CPU))) if roams else None, subject)

    def mean(self, query: Query) -> Tensor:
        if query.less_below is None:
            return self.at_points(len(query), lambda here: here.mixture.mean(query))
        plain = replace(query, less_below=None)
        return self.mean(plain) - query.less_below * self.mean(replace(plain, level=query.level - 1))

    def posterior(
        self, query: Query, include_noise: bool = False, device: torch.device | None = None, progress: bool = False
    ) -> Posterior:
        if include_noise:
            return self.at_points(len(query), lambda here: RunPosterior(here.runs, query, device, progress))
        return self.at_points(len(query), lambda here: Posterior(here.mixture, query, None, device, progress))

    def run_variance(self, query: Query) -> Array:
        return self.at_points(len(query), lambda here: here.runs.variance(query))

    def leave_one_out(self, level: int, most: int | None = None) -> LeaveOneOut:
        on_cpu = partial(leave_one_out, self.mixture.on(CPU), self.schema, level, most) if self.options.roams else None
        subject = f"Leave-one-out on {len(self.sites):,} sites"
        return or_on_cpu(partial(leave_one_out, self.mixture, self.schema, level, most), on_cpu, subject)

    def held_out(self, level: int, probability: float) -> HeldOut:
        return held_out_of(self.leave_one_out(level, self.best_joint.solver.most_checked), probability)

    def facts(self) -> dict[str, Any]:
        return summary.facts(self.schema, self.observations, self.options, self.mixture, self.description)

    def summary(self, details: bool = False, *, with_importance: bool = True) -> str:
        schema, mixture, streams = self.schema, self.mixture, self.observations.stream is not None
        paragraphs = [
            *overview.relation_lines(mixture, schema),
            *([overview.importance_line(mixture, schema)] if with_importance else []),
            *geometry_lines(mixture, schema),
            overview.noise_line(mixture, schema, self._typical_run_sd()),
            self.check.text,
            *omissions(self.sites, schema.trend_levels, self.options, self.best_joint.solver, streams),
        ]
        opening = "\n".join(textwrap.fill(one, 100) for one in paragraphs)
        return (
            f"{opening}\n\n{summary.in_words(self.facts(), schema, self.best_joint.solver.title, self.notes, details)}"
        )

    def _typical_run_sd(self) -> Array:
        """Give the median standard deviation of one run at each level's sites."""
        sites = self.sites.take(subset_by_level(self.sites.level, _MOST_PROBED, 0))
        sd = np.sqrt(self.run_variance(Query.at(sites))) * sites.noisy
        return np.array([np.median(sd[sites.level == level]) for level in range(sites.levels)])
