"""Describe a fitted model as JSON data. The keys are a public format: add to them, but never change one."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from mfgp._base.arrays import Array
from mfgp._data.schema import Schema
from mfgp._models.columns import Columns
from mfgp._models.field.views import FieldOutput
from mfgp._models.fitted import FittedKriging
from mfgp._models.view import FittedView

FORMAT = 1
_KINDS: dict[type, str] = {FittedKriging: "kriging", FieldOutput: "field"}


def model_facts(columns: Columns, views: Sequence[FittedView]) -> dict[str, Any]:
    """Collect what `summary()` says, without predicting or refitting. `responses` has an entry for each column of y."""
    schema = views[0].schema
    whole = isinstance(views[0], FieldOutput)  # a field is one response
    responses = [
        {
            "name": name,
            "unit": schema.units.get(name),
            **view.facts(),
            "warnings": [note._asdict() for note in view.notes],
        }
        for name, view in ([("field", views[0])] if whole else zip(columns.labels(schema), views, strict=True))
    ]
    facts: dict[str, Any] = json_safe(
        {
            "format": FORMAT,
            "kind": _KINDS.get(type(views[0]), "kernel_regression"),
            "inputs": _inputs(schema, views[0].sites.x),
            "origin": schema.origin and schema.origin._asdict(),
            "level_name": schema.column_names.get("level"),
            "responses": responses,
        }
    )
    return facts


def json_safe(value: Any) -> Any:
    """Convert to plain Python values, with None for each number that is not finite."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: json_safe(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [json_safe(entry) for entry in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _inputs(schema: Schema, x: Array) -> list[dict[str, Any]]:
    columns = zip(schema.input_labels, schema.categories or [()] * schema.inputs, x.T, strict=True)
    return [
        {"name": name, "range": None if known else [column.min(), column.max()], "categories": known or None}
        | {"unit": schema.units.get(name)}
        for name, known, column in columns
    ]
