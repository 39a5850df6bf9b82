"""Read the coarseness, which is fidelity as a number: a mesh size, a time step, or 1 / run length."""

from typing import Any

import numpy as np

from mfgp._base.arrays import Array, Indices, as_column, require_finite, row_error
from mfgp._base.errors import InputError

_WIDEST_RANGE = 1e30


def read_coarseness(coarseness: Any, rows: int, refined: bool) -> Array | None:
    """Check each row's coarseness, which is 0 by default. A model that is not `refined` has none."""
    if coarseness is not None and not refined:
        raise InputError(
            "coarseness was given, but the model was fitted without it. Leave it out.", argument="coarseness"
        )
    if coarseness is None:
        return np.zeros(rows) if refined else None
    values = as_column(coarseness, "coarseness", rows, scalar=True)
    require_finite(values, "coarseness")
    if (bad := (values < 0) | (values > _WIDEST_RANGE)).any():
        remedy = "It is a size such as a time step or 1 / run length, and 0 is the exact answer."
        raise row_error("coarseness", int(bad.argmax()), f"is {values[bad][0]:g}", remedy)
    return values.copy()


def require_several(values: Array, level: Indices) -> None:
    if not np.ptp(values[level == 0]):
        where = " at the cheapest level" * bool(level.any())
        raise InputError(
            f"coarseness has one value{where}, which says nothing of how the error shrinks. Add runs at two or more "
            "other values, or leave it out.",
            argument="coarseness",
        )
