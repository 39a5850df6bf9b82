"""Convert a fitted kernel regression to and from the content of an archive."""

import os
from typing import Any

import torch

from mfgp._base.errors import InputError
from mfgp._models.regression.fitted import FittedRegression
from mfgp._models.regression.options import RegressionOptions
from mfgp._models.regression.site_means import SiteMeans
from mfgp._models.view import Note
from mfgp._persist.archive import write_archive
from mfgp._persist.conform import conform, record, require
from mfgp._persist.schema import REGRESSION, SHAPE
from mfgp._persist.shape import read_shape


def write(path: str | os.PathLike[str], fitted: FittedRegression) -> None:
    write_archive(path, "ekr", record(fitted, REGRESSION, options=fitted.options.parameters()))


def read(content: dict[str, Any], device: torch.device, trend: Any) -> FittedRegression:
    schema, sizes = read_shape(conform(content["schema"], SHAPE, {}), trend)
    saved = conform(content, REGRESSION, sizes)
    try:
        options = RegressionOptions.check(saved["options"], schema)
    except InputError as error:
        raise ValueError(str(error)) from error
    design = SiteMeans(**saved["design"])
    require(len(schema.levels) == 1 and 0 < saved["theta2"] < float("inf"), "its levels or theta2 are wrong")
    require(len(design.terms) + 2 <= len(design), "the terms do not suit the sites")
    for index, power in design.terms:
        require(0 <= index < schema.inputs and 1 <= power <= options.degree, "a term is unknown")
    for values, multiplies in zip(design.trend.T, options.multiplicative, strict=False):
        require(not multiplies or values.all(), "a multiplicative model is 0 at a site")
    notes = tuple(Note(**note) for note in saved["notes"])
    return FittedRegression(
        schema, options, design, saved["theta1"], saved["theta2"], saved["loo_score"], notes, device
    )
