"""The part of every model file that says what new data must look like."""

from dataclasses import replace
from typing import Any

import numpy as np

from mfgp._base.errors import InputError
from mfgp._data.categories import MOST_CATEGORIES
from mfgp._data.schema import Origin, Schema, TrendBlock, trends_by_level
from mfgp._persist.conform import require


def read_shape(saved: dict[str, Any], trend: Any) -> tuple[Schema, dict[str, int]]:
    """Return the schema with the user's trend functions, and the sizes of the dimensions that it sets."""
    blocks = tuple(TrendBlock(**block) for block in saved["trends"])
    functions = trends_by_level(trend, saved["levels"], blocks[0].level if blocks else 0)
    if not all(map(callable, functions.values())) or functions.keys() - {block.level for block in blocks}:
        raise InputError("trend must be a function, for a level that was fitted with a trend.", argument="trend")
    titles = {key: str(name) for key, name in saved["column_names"].items()}
    units, origin = (
        {name: str(unit) for name, unit in saved["units"].items()},
        saved["origin"] and Origin(**saved["origin"]),
    )
    schema = replace(
        Schema(**saved), trends=blocks, functions=functions, column_names=titles, units=units, origin=origin
    )
    require({len(schema.input_names or ()), len(schema.categories)} <= {0, schema.inputs}, "the inputs differ")
    require(all(len(row) == schema.inputs for row in schema.failed), "the failed runs have other inputs")
    require(all(len(known) <= MOST_CATEGORIES for known in schema.categories), "an input has too many categories")
    require(all(block.level in range(len(schema.levels)) for block in blocks), "a trend's level is unknown")
    ranks = schema.ranks
    require(
        not ranks or (len(ranks) == len(schema.levels) and set(np.diff([-1, *ranks])) <= {0, 1}), "the ranks are bad"
    )
    axes = sum(len(known) or 1 for known in schema.categories) or schema.inputs
    return schema, {
        "inputs": schema.inputs,
        "axes": axes,
        "levels": len(schema.levels),
        "trends": len(schema.trend_names),
    }
