"""Check the measurements of the real system."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mfgp._base.arrays import Array, Indices, as_floats
from mfgp._base.errors import InputError
from mfgp._data.names import by_name, place_of
from mfgp.calibration._emulator import Emulator

_MOST_VALUES = 2000


class Measurements(NamedTuple):
    rows: Array  # (n, known inputs)
    outputs: Indices  # those of the model that were measured
    y: Array  # (n, outputs), with NaN where there is no value
    noise: Array  # the same shape, with NaN where it is unknown
    total: int  # how many values were given
    correlation: Array | None = None  # of the errors of the values that are `present`, if they are not independent

    @property
    def present(self) -> Indices:
        """The positions of the measured values in the flattened table."""
        return np.flatnonzero(~np.isnan(self.y))


def known_inputs(X: Any) -> list[Any]:
    if X is None:
        return []
    if (given := by_name(X)) is None:
        raise InputError(
            "X must name the known inputs, so that the others can be inferred. Give a frame, or a dict such as "
            "{'time': times}. A model without names takes positions, as in {0: times}.",
            argument="X",
        )
    return list(given)


def read_measurements(emulator: Emulator, measured: Any, X: Any, noise_var: Any) -> Measurements:
    rows, names = emulator.read_rows(X), emulator.outputs
    y = _table(measured, "measured", names, len(rows))
    if len(rows) not in (1, len(y)):
        raise InputError(f"measured has {len(y)} rows, but X has {len(rows)}. Give one for each.", argument="measured")
    noise_var, correlation = _split_covariance(noise_var, y)
    noise = np.full((1, 1), np.nan) if noise_var is None else _table(noise_var, "noise_var", names, len(y), True)
    if len(noise) not in (1, len(y)) or (noise < 0).any():
        raise InputError(
            "noise_var must be a variance, 0 or more: one in all, one for each output, or one for each measurement.",
            argument="noise_var",
        )
    if not (total := int(np.sum(~np.isnan(y)))):
        raise InputError("measured has no values.", argument="measured")
    used, outputs = (np.flatnonzero(~np.isnan(y).all(axis=axis)) for axis in (1, 0))
    if emulator.grid is not None and len(used) * len(outputs) > _MOST_VALUES:
        outputs = outputs[np.linspace(0, len(outputs) - 1, max(_MOST_VALUES // len(used), 1)).astype(np.int64)]
    if len(used) * len(outputs) > _MOST_VALUES:
        raise InputError(
            f"measured has {len(used) * len(outputs):,} values, and infer takes {_MOST_VALUES:,}. Average those that "
            "are close together, and give the variances of the averages.",
            argument="measured",
        )
    kept = np.ix_(used, outputs)
    rows = np.broadcast_to(rows, (len(y), rows.shape[1]))[used]
    data = Measurements(rows, outputs, y[kept], np.broadcast_to(noise, y.shape)[kept], total)
    if correlation is None:
        return data
    places = (np.cumsum(~np.isnan(y)).reshape(y.shape) - 1)[kept].ravel()[data.present]
    return data._replace(correlation=correlation[np.ix_(places, places)])


def is_covariance(noise_var: Any, values: int) -> bool:
    return values > 1 and getattr(noise_var, "keys", None) is None and np.shape(noise_var) == (values, values)


def _split_covariance(noise_var: Any, y: Array) -> tuple[Any, Array | None]:
    """Split a covariance matrix of the measured values into a table of their variances, and their correlations.

    It has a row for each cell of `y`, or for each that has a value. Anything else is returned as it is.
    """
    present, given = ~np.isnan(y), noise_var.to_numpy() if isinstance(noise_var, pd.DataFrame) else noise_var
    if not any(is_covariance(given, size) for size in (y.size, present.sum())) or np.shape(given) == y.shape:
        return noise_var, None
    matrix = as_floats(given, "noise_var")
    matrix = matrix[np.ix_(present.ravel(), present.ravel())] if len(matrix) == y.size else matrix
    sd = np.sqrt(matrix.diagonal().clip(min=1e-300))
    correlation, variances = matrix / sd / sd[:, None], np.full(y.shape, np.nan)
    if not (np.isfinite(matrix).all() and np.allclose(correlation, correlation.T, atol=1e-6)) or not _is_semidefinite(
        correlation
    ):
        raise InputError(
            "noise_var is square, so it must be the covariance matrix of the measured values: symmetric, finite and "
            "positive semi-definite.",
            argument="noise_var",
        )
    variances[present] = matrix.diagonal()
    return variances, correlation


def _is_semidefinite(correlation: Array) -> bool:
    try:
        np.linalg.cholesky(correlation + 1e-8 * np.eye(len(correlation)))
    except np.linalg.LinAlgError:
        return False
    return True


def _table(values: Any, argument: str, names: list[str], rows: int, shared: bool = False) -> Array:
    """Convert values to a table with a column for each output. If `shared`, one column may serve for them all."""
    named = by_name(values)
    if named is not None and len(names) == 1 and (len(named) == 1 or names[0] in named):
        values, named = named.get(names[0], next(iter(named.values()))), None
    elif named is not None and len(named) == 1 and not isinstance(values, dict) and np.ndim(values) == 1:
        named = named if named.keys() <= set(names) else None  # a series whose name is no output's
    if named is not None:
        columns = {place_of(key, names, argument): as_floats(one, argument).ravel() for key, one in named.items()}
        if len(lengths := {len(column) for column in columns.values()} - {1}) > 1:
            raise InputError(f"{argument} has columns of different lengths. Pad with NaN.", argument=argument)
        table = np.full((max(lengths, default=1), len(names)), np.nan)
        for place, column in columns.items():
            table[:, place] = column
    else:
        table = as_floats(values, argument)
        if table.ndim < 2:
            table = table.reshape((1, -1) if table.size == len(names) else (-1, 1))
        elif table.shape == (len(names), rows) and rows != len(names):
            table = table.T
    if table.ndim != 2 or not (table.shape[1] == len(names) or (shared and table.shape[1] == 1)):
        raise InputError(
            f"{argument} has shape {np.shape(values)}, but the model has {len(names):,} output(s). Give a row for "
            "each measurement and a column for each output, with NaN where there is no value.",
            argument=argument,
        )
    if np.isinf(table).any():
        raise InputError(f"{argument} has an infinite value. Give NaN where there is none.", argument=argument)
    return table
