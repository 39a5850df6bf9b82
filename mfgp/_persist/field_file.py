"""Convert a fitted field model to and from the content of an archive."""

from dataclasses import replace
from typing import Any

import numpy as np
import torch

from mfgp._data.fields import FieldLevel
from mfgp._inference.devices import resolve_device
from mfgp._models.field.fitted import FittedField, field_sizes, on_kernel_scale, scaling_of
from mfgp._models.field.level import LevelModel
from mfgp._models.field.shapes import Shape
from mfgp._models.view import Note
from mfgp._persist.conform import conform, record, require
from mfgp._persist.schema import FIELD, SHAPE
from mfgp._persist.shape import read_shape

_MOST_SITES, _MOST_SHAPES = 100_000, 100  # far beyond any fit, so that a small file cannot ask for endless work


def encode(fitted: FittedField, names: tuple[str, ...] | None, names_levels: bool) -> tuple[str, dict[str, Any]]:
    return "field", record(fitted, FIELD, names=names, names_levels=names_levels)


def read(content: dict[str, Any], device: str | torch.device) -> tuple[FittedField, tuple[str, ...] | None, bool]:
    """Rebuild a field model. Returns it, the outputs' names, and whether the user listed the levels."""
    schema, sizes = read_shape(conform(content["schema"], SHAPE, {}), None)
    saved = conform(content, FIELD, sizes | {"theta": 1 + 2 * sizes["axes"], "four": 4})
    data, levels = [FieldLevel(**one["data"]) for one in saved["levels"]], list[LevelModel]()
    require(len(data) == len(schema.levels) and len({one.grid.shape[1] for one in data}) == 1, "its levels differ")
    require(saved["names"] is None or len(saved["names"]) == data[-1].y.shape[1], "its columns differ")
    scaling = replace(scaling_of(schema, data), **saved["scaling"])
    place = resolve_device(device, field_sizes(data))
    for own, one in zip(data, saved["levels"], strict=True):
        shapes, table = tuple(Shape(**shape) for shape in one["shapes"]), one["table"]
        require(2 <= len(own.x) <= _MOST_SITES and len(shapes) == len(table) <= _MOST_SHAPES, "a level's sizes are bad")
        require(np.allclose(table[:, 0].sum(axis=0), 1) and table[:, 1:3].all(), "an output's estimates are bad")
        x = on_kernel_scale(schema, scaling, own.x)
        levels.append(LevelModel(own, x, levels[-1] if levels else None, place, shapes, table))
    notes = tuple(Note(**note) for note in saved["notes"])
    return FittedField(schema, scaling, tuple(levels), notes), saved["names"], saved["names_levels"]
