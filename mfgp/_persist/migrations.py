"""From each earlier format of a model file to the next. A step works on plain data, and never changes once released."""

from typing import Any

import numpy as np

_TRANSFORM = ("link", "power", "unit", "low", "high", "shift")


def migrate(content: dict[str, Any], kind: str, version: int) -> dict[str, Any]:
    """Bring the content of a file of any earlier version to the current format."""
    for step in (_from_1_to_2, _from_2_to_3, _from_3_to_4)[version - 1 :]:
        content = step(content, kind)
    return content


def _from_1_to_2(content: dict[str, Any], kind: str) -> dict[str, Any]:
    if kind == "kriging-columns":
        return content | {"models": [_from_1_to_2(one, "kriging") for one in content["models"]]}
    trends = [
        dict(zip(("level", "names", "named", "computed"), one, strict=True)) for one in content["schema"]["trends"]
    ]
    content["schema"] = {"categories": [], "column_names": {}, **content["schema"], "trends": trends}
    content["notes"] = [{"category": category, "message": message} for category, message in content["notes"]]
    if kind != "kriging":
        return content
    modules, named = content.pop("kernels"), content["options"]["kernel"]
    listed = [one if isinstance(one, str) else modules[one] for one in (named if isinstance(named, list) else [named])]
    content["options"] = {"coefficients": "auto", **content["options"], "likelihood": "auto"}
    content["options"] |= {"limits": "auto", "log_inputs": "auto"}
    content["wild"] = np.zeros(0, dtype=np.int64)
    content["options"]["kernel"] = listed if isinstance(named, list) else listed[0]
    content["observations"].pop("categories", None)
    content["observations"]["weight"] = None
    surfaces = [one and {"levels": one["levels"], "mixture": _mixture_from_1(one)} for one in content["noise_surfaces"]]
    content["noise_surfaces"] = dict(zip(("given", "replicated"), surfaces, strict=True))
    return content | {"mixture": _mixture_from_1(content["mixture"])}


def _mixture_from_1(mixture: dict[str, Any]) -> dict[str, Any]:
    sites = mixture["sites"]
    sites.pop("categories", None)
    sites["dispersion"] = None
    sites["weight"] = 1.0 * sites.pop("learned")
    for one in mixture["candidates"]:
        structure, scaling, condensed = one.pop("structure"), one["scaling"], one.pop("condensed")
        one["kernels"] = [kernel if isinstance(kernel, str) else None for kernel in structure["kernels"]]
        one |= {"warped": structure["warped"], "varying": structure.get("varying", False)}
        one["learned_levels"] = one.pop("architecture")["noisy_levels"]
        one["solver"] = "vecchia" if condensed else "exact"
        one["solver_state"] = dict(zip(("anchors", "gram"), condensed or (), strict=False))
        listed = [scaling["transform"], *scaling["trend_transforms"]]
        scaling["transform"], *scaling["trend_transforms"] = (
            dict(zip(_TRANSFORM, ("box-cox", *t), strict=True)) for t in listed
        )
        del scaling["trend_levels"]
        scaling["x_floor"] = np.zeros_like(scaling["x_span"])
        one |= {"family": None, "limits": [None, None], "working": None, "trend_doubt": 0.0}
    return {"sites": sites, "candidates": mixture["candidates"]}


def _from_2_to_3(content: dict[str, Any], kind: str) -> dict[str, Any]:
    if kind == "kriging-columns":
        return content | {"models": [_from_2_to_3(one, "kriging") for one in content["models"]]}
    content["schema"]["refined"] = False
    if kind != "kriging":
        return content
    content["options"]["fusion"] = "auto"
    for mixture in (content["mixture"], *(one["mixture"] for one in content["noise_surfaces"].values() if one)):
        mixture["fusion"] = None
        for one in mixture["candidates"]:
            one |= {"assumes": [], "fused": False, "response": False}
            one["scaling"]["coarsest"] = 0.0
    return content


def _from_3_to_4(content: dict[str, Any], kind: str) -> dict[str, Any]:
    for model in content["models"] if kind == "kriging-columns" else [content]:
        model["schema"] |= {"units": {}, "origin": None}
    return content
