"""Convert a fitted field model to and from the content of an archive."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import torch

from mfgp._base.checks import seed_of
from mfgp._data.fields import FieldLevel
from mfgp._data.limits import NO_LIMITS, read_limits
from mfgp._inference.devices import resolve_device
from mfgp._models.field.codings import Aligned, Coding, Components, Pointwise
from mfgp._models.field.fitted import FieldOptions, FittedField, field_sizes, on_kernel_scale, scaling_of
from mfgp._models.field.level import LevelModel
from mfgp._models.field.member import Member
from mfgp._models.field.shapes import Shape
from mfgp._models.spec.options import read_transform
from mfgp._models.view import Note
from mfgp._persist.conform import conform, record, require
from mfgp._persist.options import decode_link, decode_transform, encode_limits, encode_link, encode_shared
from mfgp._persist.schema import CODINGS, FIELD, FIELD_MEMBER, SHAPE
from mfgp._persist.shape import read_shape

_MOST_SITES, _MOST_PARTS = 100_000, 100  # far beyond any fit, so that a small file cannot ask for endless work


def encode(fitted: FittedField, names: tuple[str, ...] | None, names_levels: bool) -> tuple[str, dict[str, Any]]:
    content = record(
        fitted,
        {name: spec for name, spec in FIELD.items() if name != "members"},
        names=names,
        names_levels=names_levels,
        options=encode_shared(*fitted.options),
        limits=encode_limits(fitted.limits),
    )
    members = [record(one, FIELD_MEMBER, coding=_coding_content(one.coding)) for one in fitted.members]
    return "field", content | {"members": members}


def _coding_content(coding: Coding) -> dict[str, Any]:
    link = {"link": encode_link(coding.link)} if isinstance(coding, Pointwise) else {}
    return {"name": coding.name, **record(coding, CODINGS[coding.name], **link)}


def read(content: dict[str, Any], device: str | torch.device, trend: Any) -> tuple[dict[str, Any], FittedField, Any]:
    """Rebuild a field model. Returns the estimator's arguments, the model, and the outputs' names."""
    schema, sizes = read_shape(conform(content["schema"], SHAPE, {}), trend)
    saved = conform(content, FIELD, sizes | {"theta": 1 + 2 * sizes["axes"], "four": 4})
    data = tuple(FieldLevel(**one) for one in saved["data"])
    require(len(data) == len(schema.levels) and len({one.grid.shape[1] for one in data}) == 1, "its levels differ")
    require(saved["names"] is None or len(saved["names"]) == len(data[-1].grid), "its columns differ")
    require(all(2 <= len(one.x) <= _MOST_SITES for one in data), "a level's sizes are bad")
    weights = [one["weight"] for one in saved["members"]]
    require(len(weights) <= _MOST_PARTS and min(weights) >= 0 and math.isclose(sum(weights), 1), "the weights are bad")
    parameters = saved["options"] | {"transform": decode_transform(saved["options"]["transform"])}
    options = FieldOptions(
        read_transform(parameters["transform"]), read_limits(parameters["limits"]), seed_of(parameters["random_state"])
    )
    scaling, notes = replace(scaling_of(schema, data), **saved["scaling"]), tuple(Note(**one) for one in saved["notes"])
    bare = FittedField(schema, scaling, data, (), read_limits(saved["limits"]) or NO_LIMITS, options, notes)
    members = tuple(_member(one, bare, resolve_device(device, field_sizes(data))) for one in saved["members"])
    require(isinstance(members[0].coding, Pointwise), "no member is pointwise")
    parameters["levels"] = schema.levels if saved["names_levels"] else None
    return parameters, replace(bare, members=members), saved["names"]


def _member(saved: dict[str, Any], field: FittedField, device: torch.device) -> Member:
    coding, levels = _coding(saved["coding"], field.data[-1], saved["levels"][-1]["table"].shape[2]), list[LevelModel]()
    for data, one in zip(field.data, saved["levels"], strict=True):
        shapes, table, coded = (
            [Shape(**own) for own in one["shapes"]],
            one["table"],
            coding.encode(data, field.data[-1].grid),
        )
        require(
            len(shapes) == len(table) <= _MOST_PARTS and table.shape[2] == len(coded.grid), "a level's sizes are bad"
        )
        require(np.allclose(table[:, 0].sum(axis=0), 1) and table[:, 1:3].all(), "an output's estimates are bad")
        require(np.isfinite(coded.y).all(), "a number is not finite")
        x, below = on_kernel_scale(field.schema, field.scaling, data.x, data.trend), levels[-1] if levels else None
        levels.append(
            LevelModel(coded, x, len(field.scaling.x_span), below, device, tuple(shapes), table, one["by_state"])
        )
    require(1 <= saved["widening"] < math.inf, "a widening is bad")
    return Member(coding, tuple(levels), saved["weight"], saved["widening"])


def _coding(saved: dict[str, Any], top: FieldLevel, columns: int) -> Coding:
    name, given = saved["name"], {key: value for key, value in saved.items() if key != "name"}
    fields = conform(given, CODINGS[name], {"outputs": len(top.grid), "two": 2})
    if name == Aligned.name:
        require(fields["points"] == columns - 2 > 1 and np.diff(fields["reach"]) > 0, "an alignment is bad")
        return Aligned(**fields)
    return Components(**fields) if name == Components.name else Pointwise(decode_link(fields["link"]))
