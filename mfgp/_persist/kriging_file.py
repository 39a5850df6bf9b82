"""A fitted Kriging model as the content of an archive. docs/model-file.md describes the format."""

import copy
import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import fields
from numbers import Integral
from typing import Any

import gpytorch
import numpy as np
import torch

from mfgp._base.errors import InputError
from mfgp._data.boxcox import BoxCox
from mfgp._data.observations import Observations
from mfgp._data.scaling import Scaling
from mfgp._data.schema import Schema, TrendBlock, trends_by_level
from mfgp._data.sites import Sites
from mfgp._inference.architecture import Architecture, Term
from mfgp._inference.autograd_kernel import CustomKernel
from mfgp._inference.devices import resolve_device
from mfgp._models.candidate import Candidate
from mfgp._models.columns import Columns
from mfgp._models.fitted import FittedKriging
from mfgp._models.mixture import Mixture
from mfgp._models.noise_surface import NoiseSurface
from mfgp._models.notes import CATEGORIES, Note
from mfgp._models.options import KrigingOptions
from mfgp._models.structures import LevelKernel, Structure
from mfgp._persist.archive import write_archive
from mfgp._persist.kernel_file import decode_kernel, encode_kernel
from mfgp._persist.validation import check_mixture, check_schema

KINDS = _KIND, _KIND_WITH_COLUMNS = "kriging", "kriging-columns"


def _record(instance: Any, *omitted: str) -> dict[str, Any]:
    return {field.name: getattr(instance, field.name) for field in fields(instance) if field.name not in omitted}


def _plain(value: Any) -> Any:
    """An option's value as JSON data, which has null for NaN."""
    if isinstance(value, Mapping):
        return {name: _plain(entry) for name, entry in value.items()}
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, float) and math.isnan(value):
        return None
    return [_plain(entry) for entry in value] if isinstance(value, list | tuple | range) else value


def _restored(fixed: Any, inside: bool = False) -> Any:
    """`fixed` with its NaNs back. Outside a dict, null is a level with nothing fixed."""
    if isinstance(fixed, dict):
        return {name: _restored(entry, True) for name, entry in fixed.items()}
    if isinstance(fixed, list):
        return [_restored(entry, inside) for entry in fixed]
    return math.nan if fixed is None and inside else fixed


def write(
    path: str | os.PathLike[str], parameters: dict[str, Any], columns: Columns, states: Sequence[FittedKriging]
) -> None:
    models = [_content(parameters, fitted) for fitted in states]
    if columns.size == 1:
        write_archive(path, _KIND, models[0])
    else:
        write_archive(path, _KIND_WITH_COLUMNS, {"names": columns.names, "models": models})


def _content(parameters: dict[str, Any], fitted: FittedKriging) -> dict[str, Any]:
    """The options saved are those of the fit, whatever the estimator's have been set to since."""
    options = fitted.options
    kernels = options.kernel if isinstance(options.kernel, tuple) else (options.kernel,)
    customs = [kernel for kernel in kernels if not isinstance(kernel, str)]

    def refer(kernel: LevelKernel) -> str | int:
        return kernel if isinstance(kernel, str) else customs.index(kernel)

    def mixture_content(mixture: Mixture) -> dict[str, Any]:
        candidates = [
            {
                **_record(one),
                "structure": {**one.structure._asdict(), "kernels": list(map(refer, one.structure.kernels))},
                "scaling": _record(one.scaling),
                "architecture": {
                    **_record(one.architecture),
                    "terms": [{**_record(term), "kernel": refer(term.kernel)} for term in one.architecture.terms],
                },
            }
            for one in mixture.candidates
        ]
        return {"sites": _record(mixture.sites), "candidates": candidates}

    fitted.noise_surfaces()
    seed = parameters["random_state"]
    saved_options = {
        **_plain(_record(options, "device", "seed", "kernel", "power", "progress")),
        "kernel": list(map(refer, kernels)) if isinstance(options.kernel, tuple) else refer(options.kernel),
        "transform": {None: "auto", 1.0: "none", 0.0: "log"}.get(options.power, options.power),
        "random_state": int(seed) if isinstance(seed, Integral) and seed == options.seed else options.seed,
        "levels": None if parameters["levels"] is None else list(fitted.schema.levels),
    }
    return {
        "options": saved_options,
        "kernels": [encode_kernel(custom.kernel) for custom in customs],
        "schema": _record(fitted.schema, "functions"),
        "observations": _record(fitted.observations),
        "mixture": mixture_content(fitted.mixture),
        "noise_surfaces": [
            surface and {"levels": surface.levels, **mixture_content(surface.log_variance)}
            for surface in (fitted.surfaces[False], fitted.surfaces[True])
        ],
        "notes": fitted.notes,
    }


def read(
    content: dict[str, Any], device: str | torch.device, kernel: Any, trend: Any
) -> tuple[dict[str, Any], Columns, list[FittedKriging]]:
    """From an archive of one of `KINDS`: the estimator's parameters, its response's columns, and each one's state."""
    if content["kind"] == _KIND:
        models, columns = [content], Columns()
    else:
        models, names = content["models"], content["names"]
        columns = Columns(len(models), None if names is None else tuple(map(str, names)))
        if columns.size < 2 or (columns.names is not None and len(set(columns.names)) != len(models)):
            raise ValueError("its columns and its models do not match")
    parameters, states = zip(*(_model(one, device, kernel, trend) for one in models), strict=True)
    if any(state.schema != states[0].schema for state in states[1:]):
        raise ValueError("its columns differ in their inputs")
    return parameters[0], columns, list(states)


def _model(
    content: dict[str, Any], device: str | torch.device, kernel: Any, trend: Any
) -> tuple[dict[str, Any], FittedKriging]:
    place = resolve_device(device)
    customs = _kernels(content["kernels"], kernel)
    named = content["options"]["kernel"]
    listed = [customs[one] if isinstance(one, int) else one for one in np.array(named, dtype=object).ravel()]
    parameters = {
        "coefficients": "auto",  # optional in the file
        **content["options"],
        "kernel": listed if isinstance(named, list) else listed[0],
        "fixed": _restored(content["options"]["fixed"]),
        "device": device,
    }
    try:
        options = KrigingOptions.check(parameters)
    except InputError as error:
        raise ValueError(str(error)) from error
    checked = options.kernel if isinstance(options.kernel, tuple) else (options.kernel,)
    own = [one for one in checked if isinstance(one, CustomKernel)]
    schema = read_schema(content["schema"], trend)
    mixture, observations = _mixture(content["mixture"], own, place), Observations(**content["observations"])
    check_schema(schema, observations, mixture)
    surfaces = {
        from_runs: saved and NoiseSurface(tuple(saved["levels"]), _mixture(saved, own, place))
        for from_runs, saved in zip((False, True), content["noise_surfaces"], strict=True)
    }
    notes = tuple(Note(CATEGORIES[category].__name__, str(message)) for category, message in content["notes"])
    return parameters, FittedKriging(schema, observations, options, mixture, notes, surfaces)


def _kernels(saved: list[dict[str, Any]], given: Any) -> list[gpytorch.kernels.Kernel]:
    supplied = given if isinstance(given, list | tuple) else [given] * len(saved)
    supplied = [one for one in supplied if not isinstance(one, str)]
    if len(supplied) != len(saved) or not all(
        one is None or isinstance(one, gpytorch.kernels.Kernel) for one in supplied
    ):
        raise InputError(
            f"kernel must be as it was for the fit, with {len(saved)} GPyTorch kernel(s).", argument="kernel"
        )
    return [decode_kernel(one, copy.deepcopy(kernel)) for one, kernel in zip(saved, supplied, strict=True)]


def read_schema(saved: dict[str, Any], trend: Any) -> Schema:
    levels, names = tuple(saved["levels"]), saved["input_names"]
    blocks = tuple(TrendBlock(level, tuple(columns), *flags) for level, columns, *flags in saved["trends"])
    functions = trends_by_level(trend, levels, blocks[0].level if blocks else 0)
    if not all(map(callable, functions.values())) or functions.keys() - {block.level for block in blocks}:
        raise InputError("trend must be a function, for a level that was fitted with a trend.", argument="trend")
    categories = tuple(tuple(map(str, known)) for known in saved.get("categories", ()))
    titles = {key: str(name) for key, name in saved.get("column_names", {}).items()}
    names = names and tuple(names)
    return Schema(saved["inputs"], names, levels, blocks, saved["container"], functions, categories, titles)


def _mixture(saved: dict[str, Any], customs: list[CustomKernel], device: torch.device) -> Mixture:
    def resolve(kernel: str | int) -> LevelKernel:
        return kernel if isinstance(kernel, str) else customs[kernel]

    def candidate(one: dict[str, Any]) -> Candidate:
        structure, scaling, form = one["structure"], one["scaling"], one["architecture"]
        transforms = {
            "transform": BoxCox(*scaling["transform"]),
            "trend_transforms": tuple(BoxCox(*entry) for entry in scaling["trend_transforms"]),
        }
        form = {name: tuple(value) if isinstance(value, list) else value for name, value in form.items()}
        form["terms"] = tuple(Term(**{**term, "kernel": resolve(term["kernel"])}) for term in form["terms"])
        parts = {
            "structure": Structure(**{**structure, "kernels": tuple(map(resolve, structure["kernels"]))}),
            "scaling": Scaling(**{**scaling, **transforms}),
            "architecture": Architecture(**form),
        }
        return Candidate(**{**one, **parts})

    mixture = Mixture(Sites(**saved["sites"]), list(map(candidate, saved["candidates"])), device)
    check_mixture(mixture)
    return mixture
