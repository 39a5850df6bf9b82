"""A fitted kernel regression, as a `FittedView`.

It holds only arrays, so it can be pickled and opened on any device.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor

from mfgp._base.arrays import Array
from mfgp._base.errors import InputError
from mfgp._data.observations import Observations
from mfgp._data.schema import Schema
from mfgp._data.sites import Sites
from mfgp._inference.devices import Portable
from mfgp._inference.memory import minding_memory
from mfgp._models.base_posterior import added_noise_variance, gaussian_held_out
from mfgp._models.queries import Query, read_query
from mfgp._models.regression.lack_of_fit import follow_site_means
from mfgp._models.regression.options import FALLBACK_NAME, RegressionOptions
from mfgp._models.regression.prediction import RESULTS, KernelPosterior, evaluate
from mfgp._models.regression.selection import MOST_SCORED_SITES, LeaveOneOutScore, select
from mfgp._models.regression.site_means import SiteMeans, notes_on, site_means_of
from mfgp._models.regression.smoother import Smoother, model_weights
from mfgp._models.view import HeldOut, Note


@dataclass(frozen=True)
class FittedRegression(Portable):
    schema: Schema
    options: RegressionOptions
    design: SiteMeans
    theta1: Array
    theta2: float
    loo_score: float
    notes: tuple[Note, ...]
    device: torch.device
    joint, log_inputs = False, ()

    @property
    def model_names(self) -> list[str]:
        names, constant = self.schema.trend_names, FALLBACK_NAME
        while constant in names:
            constant += "_"
        return [*names, constant] if self.options.has_constant else names

    @property
    def sites(self) -> Sites:
        design, count = self.design, len(self.design)
        variance = design.squares / (design.runs - 1).clip(min=1)
        noise, measured = variance / design.runs, np.where(design.runs > 1, variance, np.nan)
        level, rows = np.zeros(count, np.int64), np.arange(count)
        return Sites(design.x, design.y, level, design.trend, noise, 0 * noise, design.runs, measured, rows)

    @property
    def work(self) -> int:
        return len(self.design) * (self.schema.inputs + 4) ** 2

    def query(self, X: Any, level: Any = None, trend: Any = None) -> Query:
        schema = self.schema
        # The schema would refuse these too, but in terms of levels.
        if trend is not None and not schema.trends:
            raise InputError("trend was given, but the model was fitted without one. Leave it out.", argument="trend")
        if trend is None and schema.trends and not schema.functions:
            again = "the same function again (files do not hold functions)"
            raise InputError(
                f"trend is missing: the model was fitted with {schema.trend_names}. "
                f"Pass {again if schema.trends[0].computed else 'their values at X'} as trend=.",
                argument="trend",
            )
        return read_query(schema, X, level, trend, self.design.span, "ExtendedKernelRegression")

    @minding_memory("This prediction")
    def evaluate(self, query: Query, wanted: Sequence[str], include_noise: bool = False) -> list[Tensor]:
        smoother = Smoother(self.design, self.options, self.device)
        return evaluate(smoother, (self.theta1, self.theta2), query, wanted, include_noise)

    def mean(self, query: Query) -> Tensor:
        return self.evaluate(query, ["mean"])[0]

    def posterior(
        self, query: Query, include_noise: bool = False, device: torch.device | None = None
    ) -> KernelPosterior:
        return KernelPosterior(self.evaluate(query, RESULTS, include_noise), device)

    def run_variance(self, query: Query) -> Array:
        return added_noise_variance(self, query)

    @torch.no_grad()
    def held_out(self, level: int = 0, probability: float = 0.95) -> HeldOut:
        """Predict by leave-one-out at the sites that `loo_score` is computed from."""
        smoother = Smoother(self.design, self.options, self.device)
        scored, theta1, parts = LeaveOneOutScore(smoother).sites, smoother.x.new_tensor(self.theta1), []
        for rows in smoother.chunks(len(scored)):
            sites = scored[rows]
            fits = smoother.fit_at(smoother.x[sites], smoother.models[sites], theta1, left_out=sites)
            weights = model_weights(fits.errors, self.theta2)
            parts.append(torch.stack([(weights * fits.estimates).sum(-1), smoother.variance(fits, weights).sqrt()]))
        mean, std = torch.cat(parts, 1).cpu().numpy() * smoother.unit
        return gaussian_held_out(self.design.y[scored.cpu().numpy()], mean, std, probability)

    def facts(self) -> dict[str, Any]:
        design, options = self.design, self.options
        scalings = [*options.scalings, None]
        return {
            "rows": design.runs.sum(),
            "sites": len(design),
            "degree": options.degree,
            "terms_left_out": options.degree * self.schema.inputs - len(design.terms),
            "models": [{"name": name, "scaling": how} for name, how in zip(self.model_names, scalings, strict=False)],
            "theta1": self.theta1,
            "theta2": self.theta2 if len(self.model_names) > 1 else None,
            "loo_mse": self.loo_score,
        }

    def summary(self, details: bool = False) -> str:
        design, options, labels = self.design, self.options, self.schema.input_labels
        left_out = options.degree * len(labels) - len(design.terms)
        how = [*options.scalings, "plain kernel regression"]
        lines = [
            f"{'Extended kernel' if options.scalings else 'Kernel'} regression on {design.runs.sum():,} rows "
            f"at {len(design):,} sites",
            f"Inputs: {', '.join(labels)}",
            f"Degree: {options.degree}"
            + (f", less {left_out} term(s) that the sites do not determine" if left_out > 0 else ""),
            f"Models: {', '.join(f'{name} ({text})' for name, text in zip(self.model_names, how, strict=False))}",
            f"Leave-one-out mean squared error {self.loo_score:.4g}"
            + (f", at {MOST_SCORED_SITES} of the sites" if len(design) > MOST_SCORED_SITES else ""),
            "",
        ]
        rows = [
            (f"theta1 of {', '.join(labels[k] for k in group)}", self.theta1[group[0]], options.theta1[group[0]])
            for group in options.groups
        ]
        if len(self.model_names) > 1:
            rows.append(("theta2", self.theta2, options.theta2))
        width = max(len(name) for name, _, _ in rows)
        lines += [f"  {name:<{width}}  {value:.4g}{'' if held is None else ' (fixed)'}" for name, value, held in rows]
        if self.notes:
            lines += ["", *(f"{note.category}: {note.message}" for note in self.notes)]
        return "\n".join(lines)


def fit(schema: Schema, rows: Observations, options: RegressionOptions, device: torch.device) -> FittedRegression:
    design = site_means_of(rows, options, schema.trend_names)
    with torch.inference_mode(False):  # the search takes gradients, whatever mode the caller is in
        smoother = Smoother(design, options, device)
        theta1, theta2, score = select(smoother, options)
        theta1, score, misfit = follow_site_means(smoother, options, theta1, theta2, score)
    notes = (*notes_on(design, options, schema.trend_names), *misfit)
    return FittedRegression(schema, options, design, theta1, theta2, score, notes, device)
