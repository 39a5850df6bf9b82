"""From each earlier format of a model file to the next. A step works on plain data, and never changes once released."""

from collections.abc import Iterator
from typing import Any

import numpy as np

_TRANSFORM = ("link", "power", "unit", "low", "high", "shift")


def migrate(content: dict[str, Any], kind: str, version: int) -> dict[str, Any]:
    """Bring the content of a file of any earlier version to the current format."""
    steps = _from_1_to_2, _from_2_to_3, _from_3_to_4, _from_4_to_5, _from_5_to_6, _from_6_to_7, _from_7_to_8
    for step in steps[version - 1 :]:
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


def _from_4_to_5(content: dict[str, Any], kind: str) -> dict[str, Any]:
    if kind == "kriging-columns":
        return content | {"models": [_from_4_to_5(one, "kriging") for one in content["models"]]}
    if kind != "kriging":
        return content
    refined = content["schema"]["refined"]
    content["outliers"] = content.pop("wild")
    _split_coarseness(content["observations"], refined)
    for surface in filter(None, content["noise_surfaces"].values()):
        surface["mixture"] = _mixture_from_4(surface["mixture"], refined=False)
    return content | {"mixture": _mixture_from_4(content["mixture"], refined)}


def _split_coarseness(rows: dict[str, Any], refined: bool) -> None:
    """Take the coarseness out of the last trend column."""
    rows["coarseness"] = rows["trend"][:, -1].copy() if refined else None
    rows["trend"] = rows["trend"][:, :-1].copy() if refined else rows["trend"]


def _mixture_from_4(mixture: dict[str, Any], refined: bool) -> dict[str, Any]:
    """Put the models that a "fusion" held in one list with the others. The best joint one stays the described one."""
    _split_coarseness(mixture["sites"], refined)
    fusion, candidates = mixture["fusion"], [_candidate_from_4(one, "joint") for one in mixture["candidates"]]
    if fusion and fusion["kind"] == "nonlinear":
        candidates += [_candidate_from_4(one, "fused") for one in fusion["tops"]]
    elif fusion:
        candidates += [
            _candidate_from_4(one, f"{side} the cut") | {"weight": one["weight"] / 2, "cut": fusion["agreement"]}
            for side in ("inside", "outside")
            for one in fusion[side]["candidates"]
        ]
    order = sorted(range(len(candidates)), key=lambda place: -candidates[place]["weight"])
    return {
        "sites": mixture["sites"],
        "candidates": [candidates[place] for place in order],
        "below": fusion and _mixture_from_4(fusion["below"], refined),
        "described": order.index(0),
    }


def _candidate_from_4(one: dict[str, Any], relation: str) -> dict[str, Any]:
    scaling, fused = one["scaling"], one.pop("fused")
    columns = zip(*(scaling.pop(f"trend_{name}") for name in ("transforms", "centre", "spread")), strict=True)
    scaling["trends"] = [
        {"link": link, "centre": float(centre), "spread": float(spread)} for link, centre, spread in columns
    ]
    scaling["below"] = scaling["trends"].pop() if fused else None  # it was the last trend column
    scaling["trend_kept"] = scaling["trend_kept"][: len(scaling["trends"])]
    factor, varying = fused and one["varying"], one["varying"] and (not fused or bool(scaling["trend_kept"].any()))
    return one | {"relation": relation, "cut": None, "order": None, "factor": factor, "varying": varying}


def _every_candidate(model: dict[str, Any]) -> Iterator[dict[str, Any]]:
    """Yield a model's candidates, with those of its lower levels and of its noise surfaces."""
    surfaces = filter(None, model.get("noise_surfaces", {}).values())
    for top in (model.get("mixture"), *(one["mixture"] for one in surfaces)):
        mixture = top
        while mixture is not None:
            yield from mixture["candidates"]
            mixture = mixture["below"]


def _from_5_to_6(content: dict[str, Any], kind: str) -> dict[str, Any]:
    for model in content["models"] if kind == "kriging-columns" else [content]:
        model["schema"]["ranks"] = []
        for one in _every_candidate(model):
            one |= {"parents": [], "finer_than": None, "integral": None}
    return content


def _from_6_to_7(content: dict[str, Any], kind: str) -> dict[str, Any]:
    for model in content["models"] if kind == "kriging-columns" else [content]:
        if "observations" in model:
            model["observations"] |= {"count": None, "run_variance": None}
    return content


def _from_7_to_8(content: dict[str, Any], kind: str) -> dict[str, Any]:
    for model in content["models"] if kind == "kriging-columns" else [content]:
        model["schema"]["failed"] = []
        for one in _every_candidate(model):
            one["spans"] = [[] for _ in one["kernels"]]
    if kind == "field":
        levels, link = content.pop("levels"), dict(zip(_TRANSFORM, ("box-cox", 1.0, 1.0, 1.0, 1.0, 0.0), strict=True))
        data = [one.pop("data") for one in levels]
        member = {"weight": 1.0, "widening": 1.0, "coding": {"name": "pointwise", "link": link}}
        return content | {
            "data": [one | {"trend": one["x"][:, :0]} for one in data],
            "members": [member | {"levels": [one | {"by_state": False} for one in levels]}],
            "options": {"transform": "auto", "limits": "auto", "random_state": 0},
            "limits": [None, None],
        }
    return content
