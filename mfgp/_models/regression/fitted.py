"""The state of a fitted model. It holds arrays alone, so it copies and travels freely."""

from dataclasses import dataclass

import torch

from mfgp._base.arrays import Array
from mfgp._data.observations import Observations
from mfgp._data.schema import Schema
from mfgp._models.notes import Note
from mfgp._models.regression.options import FALLBACK_NAME, RegressionOptions
from mfgp._models.regression.selection import MOST_SCORED_SITES, select
from mfgp._models.regression.site_means import SiteMeans, notes_on, site_means_of
from mfgp._models.regression.smoother import Smoother


@dataclass(frozen=True)
class FittedRegression:
    schema: Schema
    options: RegressionOptions
    design: SiteMeans
    theta1: Array
    theta2: float
    loo_score: float
    notes: tuple[Note, ...]
    device: torch.device

    @property
    def model_names(self) -> list[str]:
        names, constant = self.schema.trend_names, FALLBACK_NAME
        while constant in names:
            constant += "_"
        return names + [constant] * self.options.has_constant

    def summary(self) -> str:
        design, options, labels = self.design, self.options, self.schema.input_labels
        left_out = options.degree * len(labels) - len(design.terms)
        how = [*options.scalings, "plain kernel regression"]
        lines = [
            f"{'Extended kernel' if options.scalings else 'Kernel'} regression on {design.runs.sum():,} rows "
            f"at {len(design):,} sites",
            f"Inputs: {', '.join(labels)}",
            f"Degree: {options.degree}" + f", less {left_out} term(s) that the sites do not determine" * (left_out > 0),
            f"Models: {', '.join(f'{name} ({text})' for name, text in zip(self.model_names, how, strict=False))}",
            f"Leave-one-out mean squared error {self.loo_score:.4g}"
            + f", at {MOST_SCORED_SITES} of the sites" * (len(design) > MOST_SCORED_SITES),
            "",
        ]
        rows = [
            (f"theta1 of {', '.join(labels[k] for k in group)}", self.theta1[group[0]], options.theta1[group[0]])
            for group in options.groups
        ]
        if len(self.model_names) > 1:
            rows.append(("theta2", self.theta2, options.theta2))
        width = max(len(name) for name, _, _ in rows)
        lines += [f"  {name:<{width}}  {value:.4g}{' (fixed)' * (held is not None)}" for name, value, held in rows]
        if self.notes:
            lines += ["", *(f"{note.category}: {note.message}" for note in self.notes)]
        return "\n".join(lines)


def fit(schema: Schema, rows: Observations, options: RegressionOptions, device: torch.device) -> FittedRegression:
    design = site_means_of(rows, options, schema.trend_names)
    with torch.inference_mode(False):  # the search takes slopes, whatever mode the caller is in
        theta1, theta2, score = select(Smoother(design, options, device), options)
    notes = tuple(notes_on(design, options, schema.trend_names))
    return FittedRegression(schema, options, design, theta1, theta2, score, notes, device)
