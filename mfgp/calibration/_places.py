"""Measurements that lie between the outputs of a field."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from mfgp._base.arrays import Array, as_floats
from mfgp._base.errors import InputError
from mfgp._data.grids import read_places
from mfgp._data.names import by_name
from mfgp._estimators.base import response_names
from mfgp._estimators.field import FieldKriging, field_of, with_more_outputs
from mfgp._roles.responses import grid_in
from mfgp.calibration._measurements import is_covariance


def places_named(model: Any, names: Iterable[Any]) -> dict[str, float]:
    """Find the names that are not those of a field's outputs, but are formed like them, with the place in each."""
    outputs = response_names(model) if isinstance(model, FieldKriging) else []
    if not outputs or not np.array_equal(grid_in(outputs), model.grid_):  # type: ignore[arg-type]
        return {}
    # Each is read beside two outputs in turn, since it may be another spelling of one's place.
    grids = {name: [grid_in([one, name]) for one in outputs[:2]] for name in map(str, names) if name not in outputs}
    return {name: float(grid[1]) for name, pair in grids.items() for grid in pair if grid is not None}


def at_measured_places(model: Any, measured: Any, noise_var: Any, grid: Any) -> tuple[Any, Any, Any]:
    """Give a field an output at each measured place. Return it, and the measurements and their variances by output."""
    if grid is None:
        named = places_named(model, by_name(measured) or ())
        places = read_places(list(named.values()), field_of(model).data[-1].grid) if named else None
        return model if places is None else with_more_outputs(model, places, list(named)), measured, noise_var
    if not isinstance(model, FieldKriging):
        raise InputError("grid is for a FieldKriging. Give this model's known inputs in X.", argument="grid")
    places, first = read_places(grid, field_of(model).data[-1].grid), len(model.grid_)
    model = with_more_outputs(model, places, [f"measured {place}" for place in range(len(places))])
    if noise_var is not None and np.size(noise_var) > 1 and not is_covariance(noise_var, np.size(measured)):
        noise_var = _by_place(noise_var, "noise_var", places, first)
    return model, _by_place(measured, "measured", places, first), noise_var


def _by_place(values: Any, argument: str, places: Array, first: int) -> dict[int, Array]:
    table = np.atleast_2d(as_floats(values, argument))
    if table.ndim != 2 or table.shape[1] != len(places):
        raise InputError(
            f"{argument} must have a column for each of the {len(places)} places in grid.", argument=argument
        )
    return dict(enumerate(table.T, first))
