"""A fitted kernel regression as the content of an archive. docs/model-file.md describes the format."""

import os
from typing import Any

import numpy as np
import torch

from mfgp._base.errors import InputError
from mfgp._models.notes import CATEGORIES, Note
from mfgp._models.regression.fitted import FittedRegression
from mfgp._models.regression.options import RegressionOptions
from mfgp._models.regression.site_means import SiteMeans
from mfgp._persist.archive import write_archive
from mfgp._persist.kriging_file import read_schema
from mfgp._persist.validation import require

KIND = "ekr"


def write(path: str | os.PathLike[str], fitted: FittedRegression) -> None:
    content = {
        "options": fitted.options.parameters(),
        "schema": {name: value for name, value in vars(fitted.schema).items() if name != "functions"},
        "design": vars(fitted.design),
        "theta1": fitted.theta1,
        "theta2": fitted.theta2,
        "loo_score": fitted.loo_score,
        "notes": fitted.notes,
    }
    write_archive(path, KIND, content)


def read(content: dict[str, Any], device: torch.device, trend: Any) -> FittedRegression:
    schema, design = read_schema(content["schema"], trend), SiteMeans(**content["design"])
    require(design.x.shape[1:] == (schema.inputs,), "the numbers of inputs differ")
    try:
        options = RegressionOptions.check(content["options"], schema)
    except InputError as error:
        raise ValueError(str(error)) from error
    notes = tuple(Note(CATEGORIES[category].__name__, str(message)) for category, message in content["notes"])
    numbers = float(content["theta2"]), float(content["loo_score"])
    fitted = FittedRegression(schema, options, design, content["theta1"], *numbers, notes, device)
    _check(fitted)
    return fitted


def _check(fitted: FittedRegression) -> None:
    """So that a bad file fails on opening and not later."""
    schema, design, sites = fitted.schema, fitted.design, len(fitted.design.x)
    require(schema.container in ("array", "pandas", "polars", "tensor"), "the container is unknown")
    require(len(schema.levels) == 1 and not schema.trend_levels.any(), "it has more than one level")
    require(len(schema.input_labels) == schema.inputs, "the numbers of inputs differ")
    require(design.y.shape == design.runs.shape == design.squares.shape == (sites,), "the sites' columns differ")
    require(design.trend.shape == (sites, len(schema.trend_names)), "the trend columns differ")
    require(fitted.theta1.shape == (schema.inputs,), "theta1 has the wrong size")
    numbers = (design.x, design.y, design.trend, fitted.theta1, fitted.theta2)
    require(all(np.asarray(part).dtype.kind == "f" and np.isfinite(part).all() for part in numbers), "a number is bad")
    require(min(*fitted.theta1, fitted.theta2, design.runs.min()) > 0, "a theta or a count is not positive")
    require((design.squares >= 0).all(), "a noise variance is negative")
    require(design.terms.dtype.kind == "i" and len(design.terms) + 2 <= sites, "the terms do not suit the sites")
    for index, power in design.terms:
        require(0 <= index < schema.inputs and 1 <= power <= fitted.options.degree, "a term is unknown")
    for values, multiplies in zip(design.trend.T, fitted.options.multiplicative, strict=False):
        require(not multiplies or values.all(), "a multiplicative model is 0 at a site")
