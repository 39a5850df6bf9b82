"""A fitted kriging model as the content of an archive. A file whose parts disagree fails on opening, and not later."""

import math
import os
from collections.abc import Sequence
from typing import Any

import numpy as np

from mfgp._base.arrays import Indices
from mfgp._base.errors import InputError, ModelFileError
from mfgp._data.limits import keep_to, read_limits
from mfgp._data.observations import Observations
from mfgp._data.scaling import Scaling
from mfgp._data.sites import Sites
from mfgp._inference.devices import on_host
from mfgp._models.candidate import Candidate
from mfgp._models.columns import Columns
from mfgp._models.fitted import FittedKriging
from mfgp._models.level_kernels import named_kernel
from mfgp._models.mixture import Mixture
from mfgp._models.noise import NewRunNoise
from mfgp._models.noise_surface import NoiseSurface
from mfgp._models.options import FAMILIES, KrigingOptions
from mfgp._models.scaled_data import scaled_data
from mfgp._models.solving import SOLVERS
from mfgp._models.structures import Structure
from mfgp._models.view import Note
from mfgp._models.working import Working
from mfgp._persist.archive import write_archive
from mfgp._persist.conform import conform, record, require
from mfgp._persist.options import decode_link, decode_options, encode_limits, encode_link, encode_options
from mfgp._persist.schema import CANDIDATE, KRIGING, MIXTURE, OBSERVATIONS, SCALING, SOLVER_STATES
from mfgp._persist.shape import read_shape

# Far beyond any fit, so that no saved model is refused, yet a small file cannot ask for endless memory or time.
LIMITS = {"inputs": 100_000, "levels": 1_000, "candidates": 1_000, "sites under the exact solver": 100_000}
_SURFACES = {"given": False, "replicated": True}


def write(path: str | os.PathLike[str], columns: Columns, fits: Sequence[FittedKriging], names_levels: bool) -> None:
    """The options saved are those of the fit, whatever the estimator's have been set to since."""
    models = [_content(fitted, names_levels) for fitted in fits]
    if columns.size == 1:
        write_archive(path, "kriging", models[0])
    else:
        write_archive(path, "kriging-columns", {"names": columns.names, "models": models})


def _content(fitted: FittedKriging, names_levels: bool) -> dict[str, Any]:
    surfaces = {name: fitted.noise.surface(from_runs) for name, from_runs in _SURFACES.items()}
    return record(
        fitted,
        KRIGING,
        options=encode_options(fitted.options) | {"levels": fitted.schema.levels if names_levels else None},
        observations=record(fitted.observations, OBSERVATIONS),
        mixture=_mixture_content(fitted.mixture),
        noise_surfaces={
            name: one and {"levels": one.levels, "mixture": _mixture_content(one.log_variance)}
            for name, one in surfaces.items()
        },
    )


def _mixture_content(mixture: Mixture) -> dict[str, Any]:
    def content(one: Candidate) -> dict[str, Any]:
        kernels, warped, varying = one.structure
        named = [None if kernel.parts else kernel.name for kernel in kernels]
        form = {"kernels": named, "warped": warped, "varying": varying, "learned_levels": one.architecture.noisy_levels}
        links = {
            "transform": encode_link(one.scaling.transform),
            "trend_transforms": list(map(encode_link, one.scaling.trend_transforms)),
        }
        scaling = record(one.scaling, SCALING, **links)
        return record(one, CANDIDATE, solver=one.solver.name, scaling=scaling, limits=encode_limits(one.limits), **form)

    return record(mixture, MIXTURE, candidates=list(map(content, mixture.candidates)))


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
    mixture = _mixture(saved["mixture"], sizes, counts, schema.trend_levels, options)
    rows = Observations(**conform(saved["observations"], OBSERVATIONS, dict(sizes)), categories=counts)
    _check_rows(rows, rows.gradient_var, sizes["levels"])
    require(np.isin(saved["wild"], range(len(rows.y))).all(), "a wild row is unknown")
    inside = keep_to(np.delete(rows.y, saved["wild"]), mixture.candidates[0].limits)
    noise = NewRunNoise(mixture.sites, options, inside, dict.fromkeys(_SURFACES.values()))
    for name, one in saved["noise_surfaces"].items():
        if one:
            own = sizes | {"levels": len(one["levels"]), "trends": 0}
            logs = _mixture(one["mixture"], own, counts, schema.trend_levels[:0], options)
            noise.made[_SURFACES[name]] = NoiseSurface(one["levels"], logs)
    notes = tuple(Note(**note) for note in saved["notes"])
    return parameters, FittedKriging(schema, rows, options, mixture, noise, notes, saved["wild"])


def _check_rows(rows: Observations | Sites, gradient_variance: Any, levels: int) -> None:
    require(np.array_equal(np.unique(rows.level), range(levels)), "the numbers of levels differ")
    require(
        len({part is None for part in (rows.gradient, gradient_variance, rows.trend_slope)}) == 1, "slopes are lost"
    )
    for column, count in zip(rows.x.T, rows.categories, strict=False):
        require(not count or np.isin(column, range(count)).all(), "a category is unknown")


def _mixture(
    content: dict[str, Any],
    sizes: dict[str, int],
    counts: Sequence[int],
    trend_levels: Indices,
    options: KrigingOptions,
) -> Mixture:
    saved = conform(content, MIXTURE, dict(sizes))
    sites, candidates = Sites(**saved["sites"], categories=counts), saved["candidates"]
    whole = len(sites) * any(SOLVERS[one["solver"]].pilot_size is None for one in candidates)
    for (what, most), count in zip(
        LIMITS.items(), (sizes["axes"], sizes["levels"], len(candidates), whole), strict=True
    ):
        if count > most:
            raise ModelFileError(f"The model file has {count:,} {what}, and may have {most:,}. Fit the model again.")
    _check_rows(sites, sites.gradient_noise, sizes["levels"])
    require((np.diff(sites.level) >= 0).all(), "the sites are not sorted by level")
    mixture = Mixture(sites, [_candidate(one, sites, trend_levels, options) for one in candidates], options.device)
    require(min(mixture.weights) > 0 and math.isclose(sum(mixture.weights), 1), "the weights do not sum to 1")
    return mixture


@on_host()
def _family(saved: dict[str, Any], options: KrigingOptions) -> Any:
    return options.family or FAMILIES[saved["name"]](*[saved["shape"]] * (saved["shape"] is not None))


def _candidate(saved: dict[str, Any], sites: Sites, trend_levels: Indices, options: KrigingOptions) -> Candidate:
    scales = saved.pop("scaling")
    scales["trend_transforms"] = tuple(decode_link(one) for one in scales["trend_transforms"])
    scaling = Scaling(**scales | {"transform": decode_link(scales["transform"])}, trend_levels=trend_levels)
    names = saved.pop("kernels")
    kernels: Any = [
        named_kernel(name) if name else options.kernel.by_level(len(names))[level] for level, name in enumerate(names)
    ]
    structure = Structure(tuple(kernels), saved.pop("warped"), saved.pop("varying"))
    form, state = structure.architecture(scaling, saved.pop("learned_levels")), saved["solver_state"]
    found = (len(kernels), len(saved["theta"]), len(saved["beta"]), len(scaling.trend_transforms))
    require(
        found == (form.levels, len(form.keys), len(form.column_levels), len(trend_levels)), "a candidate's sizes differ"
    )
    require(set(form.noisy_levels) <= set(range(form.levels)), "a noise's level is unknown")
    require(not sites.gradient_count or structure.takes_gradients, "a kernel is rough")
    features = len(state.get("anchors", ())) + len(saved["beta"]) + 1
    conform(state, SOLVER_STATES[saved["solver"]], {"axes+1": form.inputs + 1, "features": features})
    require(not state or set(state["anchors"][:, -1]) <= set(range(form.levels)), "an anchor's level is unknown")
    require(not state or not structure.varying, "a coefficient varies")
    saved["working"], saved["limits"] = saved["working"] and Working(**saved["working"]), read_limits(saved["limits"])
    if family := saved["family"]:
        require(saved["working"] and sites.dispersion is not None, "a family has no working data")
        saved["family"] = _family(family, options)
    with np.errstate(all="ignore"):
        parts = (*scaled_data(sites, scaling, form, saved["working"]), saved["log_likelihood"])
    require(all(part is None or np.isfinite(part).all() for part in parts), "a number is not finite")
    return Candidate(structure, scaling, form, solver=SOLVERS[saved.pop("solver")], **saved)
