"""A fitted kriging model as the content of an archive. A file whose parts disagree fails on opening, and not later."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from mfgp._base.errors import InputError
from mfgp._data.levels import grouped
from mfgp._data.limits import keep_to
from mfgp._data.observations import Observations
from mfgp._inference.devices import resolve_device
from mfgp._models.columns import Columns
from mfgp._models.fitted import FittedKriging
from mfgp._models.noise import NewRunNoise
from mfgp._models.noise_surface import NoiseSurface
from mfgp._models.spec.options import KrigingOptions
from mfgp._models.view import Note
from mfgp._persist.conform import conform, record, require
from mfgp._persist.mixtures import Frame, check_rows, mixture_content, read_mixture
from mfgp._persist.options import decode_options, encode_options
from mfgp._persist.schema import KRIGING, OBSERVATIONS
from mfgp._persist.shape import read_shape

_SURFACES = {"given": False, "replicated": True}


def encode(columns: Columns, fits: Sequence[FittedKriging], names_levels: bool) -> tuple[str, dict[str, Any]]:
    """With its kind. The options saved are those of the fit, whatever the estimator's have been set to since."""
    models = [_content(fitted, names_levels) for fitted in fits]
    if columns.size == 1:
        return "kriging", models[0]
    return "kriging-columns", {"names": columns.names, "models": models}


def _content(fitted: FittedKriging, names_levels: bool) -> dict[str, Any]:
    surfaces = {name: fitted.noise.surface(from_runs) for name, from_runs in _SURFACES.items()}
    order = grouped(fitted.schema.levels, fitted.schema.ranks)
    return record(
        fitted,
        KRIGING,
        options=encode_options(fitted.options) | {"levels": order if names_levels else None},
        observations=record(fitted.observations, OBSERVATIONS),
        mixture=mixture_content(fitted.mixture),
        noise_surfaces={
            name: one and {"levels": one.levels, "mixture": mixture_content(one.log_variance)}
            for name, one in surfaces.items()
        },
    )


def read(kind: str, content: dict[str, Any], **given: Any) -> tuple[dict[str, Any], Columns, list[FittedKriging]]:
    """Return the estimator's arguments, its response's columns, and each one's fit. `given` is what `load` took."""
    models, columns = [content], Columns()
    if kind == "kriging-columns":
        models, names = content["models"], content["names"]
        columns = Columns(len(models), None if names is None else tuple(map(str, names)))
        require(
            columns.size > 1 and (names is None or len(set(columns.names or ())) == len(models)), "its columns differ"
        )
    parameters, fits = zip(*(_model(conform(one, KRIGING, {}), **given) for one in models), strict=True)
    require(all(one.schema == fits[0].schema for one in fits), "its columns differ in their inputs")
    limits = [one["limits"] for one in parameters]
    if any(own != limits[0] for own in limits):
        parameters[0]["limits"] = dict(zip(columns.names or range(len(limits)), limits, strict=True))
    return parameters[0], columns, list(fits)


def _model(
    saved: dict[str, Any], device: Any, kernel: Any, likelihood: Any, trend: Any
) -> tuple[dict[str, Any], FittedKriging]:
    schema, sizes = read_shape(saved["schema"], trend)
    parameters = decode_options(saved["options"], kernel, likelihood) | {"device": device}
    try:
        options = KrigingOptions.check(parameters)
        options.kernel.by_level(len(schema.levels))
    except InputError as error:
        raise ValueError(str(error)) from error
    counts = tuple(map(len, schema.categories))
    mixture = read_mixture(saved["mixture"], Frame(sizes, counts, schema.trend_levels, options))
    rows = Observations(**conform(saved["observations"], OBSERVATIONS, dict(sizes)), categories=counts)
    require(
        schema.refined == (rows.coarseness is not None) == (mixture.sites.coarseness is not None),
        "the coarseness is lost",
    )
    check_rows(rows, rows.gradient_var, sizes["levels"])
    require(np.isin(saved["outliers"], range(len(rows.y))).all(), "an outlier is unknown")
    inside = keep_to(np.delete(rows.y, saved["outliers"]), mixture.candidates[0].limits)
    noise = NewRunNoise(mixture.sites, options, inside, dict.fromkeys(_SURFACES.values()))
    for name, one in saved["noise_surfaces"].items():
        if one:
            columns = one["mixture"]["sites"]["trend"].shape[1] * schema.refined  # the log of the coarseness
            own = sizes | {"levels": len(one["levels"]), "trends": columns}
            logs = read_mixture(one["mixture"], Frame(own, counts, np.zeros(columns, dtype=np.int64), options))
            noise.made[_SURFACES[name]] = NoiseSurface(one["levels"], logs)
    notes = tuple(Note(**note) for note in saved["notes"])
    fitted = FittedKriging(schema, rows, options, mixture, noise, notes, saved["outliers"])
    return parameters, fitted.on(resolve_device(device, [len(mixture.sites)]))
