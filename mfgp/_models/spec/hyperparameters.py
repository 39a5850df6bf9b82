"""Hyperparameters and trend coefficients in the user's units."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from mfgp._base.arrays import Array, as_floats
from mfgp._base.columns import BELOW, COARSENESS, CONSTANT
from mfgp._base.errors import InputError
from mfgp._data.scaling import Scaling
from mfgp._inference.architecture import Architecture
from mfgp.kernels._terms import Key

Fixed = Mapping[str, Any] | Sequence[Mapping[str, Any] | None] | None
_VECTORS = ("lengthscale", "bend", "raw", "direction")  # the kinds that are arrays even with one entry


def name_of(key: Key) -> str:
    return f"{key.role}_{key.kind}" if key.role else key.kind


def is_logged(key: Key) -> bool:
    return key.kind not in ("rho", "bend", "raw", "direction", "boundary")


def to_theta(key: Key, scaled: Array) -> Array:
    return np.log(scaled.clip(min=1e-100)) if is_logged(key) else scaled


def unit_of(key: Key, scaling: Scaling) -> float:
    spread = scaling.y_spread * scaling.transform.to_plain()[1]
    if key.kind == "lengthscale" and key.entry == len(scaling.x_span):  # along a named input
        below = scaling.below if key.role == "response" else None
        return below.spread * below.link.to_plain()[1] if below else scaling.coarsest
    if key.kind == "lengthscale":
        return float(scaling.x_span[key.entry])
    if key.kind == "rho":
        return float(spread[key.level] / spread[key.level - 1])
    return float(spread[key.level] ** 2) if key.kind in ("variance", "noise") else 1.0


def _places(architecture: Architecture) -> list[dict[str, list[int]]]:
    places: list[dict[str, list[int]]] = [{} for _ in range(architecture.levels)]
    for place, key in enumerate(architecture.keys):
        places[key.level].setdefault(name_of(key), []).append(place)
    return places


def in_user_units(architecture: Architecture, scaling: Scaling, theta: Array) -> Array:
    return np.array(
        [
            (np.exp(value) if is_logged(key) else value) * unit_of(key, scaling)
            for key, value in zip(architecture.keys, theta, strict=True)
        ]
    )


def by_level(architecture: Architecture, scaling: Scaling, theta: Array) -> list[dict[str, Any]]:
    values = in_user_units(architecture, scaling, theta)

    def entry(places: list[int]) -> Any:
        scalar = len(places) == 1 and architecture.keys[places[0]].kind not in _VECTORS
        return float(values[places[0]]) if scalar else values[places]

    return [{name: entry(places) for name, places in level.items()} for level in _places(architecture)]


def learned_noise(architecture: Architecture, scaling: Scaling, theta: Array) -> Array:
    """Give each level's learned noise variance on the scale of the link, or 0 where it has none."""
    learned = np.zeros(scaling.levels)
    learned[list(architecture.noisy_levels)] = np.exp(theta[architecture.noise])
    return learned * scaling.y_spread**2


def fixed_names(fixed: Fixed) -> set[str]:
    parts = [fixed] if fixed is None or isinstance(fixed, Mapping) else fixed
    if not isinstance(parts, list | tuple) or not all(part is None or isinstance(part, Mapping) for part in parts):
        raise InputError(
            f"fixed must be a dict such as {{'lengthscale': 0.3}}, or a list of them by level, not {fixed!r}.",
            argument="fixed",
        )
    return {name for part in parts for name in part or ()}


def fixed_order(fixed: Fixed) -> Fixed:
    """Keep only the order of convergence from the option `fixed`."""
    parts = [fixed] if fixed is None or isinstance(fixed, Mapping) else fixed
    return next(({"order": part["order"]} for part in parts if part and "order" in part), None)


def fixed_theta(fixed: Fixed, architecture: Architecture, scaling: Scaling) -> Array:
    """Turn the option `fixed` into `theta`, with NaN for each free hyperparameter."""
    theta = np.full(len(architecture.keys), np.nan)
    if fixed is None:
        return theta
    places = _places(architecture)
    shared = isinstance(fixed, Mapping)
    parts = [fixed] * architecture.levels if isinstance(fixed, Mapping) else fixed
    if len(parts) != architecture.levels:
        raise InputError(
            f"fixed has {len(parts)} entries, but the data have {architecture.levels} levels.", argument="fixed"
        )
    for level, part in enumerate(parts):
        allowed = {name for one in places for name in one} if shared else set(places[level])
        for name, value in (part or {}).items():
            if name not in allowed:
                owner = "This model" if shared else f"Level {level}, counted from the cheapest,"
                raise InputError(f"fixed names {name!r}. {owner} has only {sorted(allowed)}.", argument="fixed")
            if name in places[level]:
                keys = [architecture.keys[place] for place in places[level][name]]
                theta[places[level][name]] = _scaled(name, value, keys, scaling)
    return theta


def _scaled(name: str, value: Any, keys: list[Key], scaling: Scaling) -> Array:
    values = as_floats(value, "fixed").ravel()
    if len(values) not in (1, len(keys)):
        raise InputError(f"fixed[{name!r}] needs 1 or {len(keys)} values, but has {len(values)}.", argument="fixed")
    too_low = values < 0 if keys[0].kind in ("variance", "noise") else values <= 0
    if np.isinf(values).any() or (is_logged(keys[0]) and too_low.any()):
        wanted = "finite and positive" if is_logged(keys[0]) else "finite"
        raise InputError(f"fixed[{name!r}] must be {wanted}, but is {value!r}.", argument="fixed")
    return to_theta(keys[0], values / np.array([unit_of(key, scaling) for key in keys]))


def beta_map(architecture: Architecture, scaling: Scaling, theta: Array) -> tuple[Array, Array]:
    """Give A and b, such that A @ beta + b are the coefficients in the user's units.

    They are each level's constant and then its trend columns, and last any factor on the prediction below. A column
    that was left out as redundant has the coefficient 0.
    """
    offset, factor = scaling.transform.to_plain()
    centre, spread = offset + factor * scaling.y_centre, factor * scaling.y_spread
    rho = in_user_units(architecture, scaling, theta)[architecture.rho]
    rows = [
        (level, name)
        for level in range(scaling.levels)
        for name in (CONSTANT, *np.flatnonzero(scaling.trend_levels == level).tolist())
    ]
    rows += [(0, BELOW)] if scaling.below else []
    matrix, shift = np.zeros((len(rows), len(scaling.columns))), np.zeros(len(rows))
    for place, (level, name) in enumerate(scaling.columns):
        constant = rows.index((level, CONSTANT))
        if name == CONSTANT:
            matrix[constant, place] = spread[level]
            shift[constant] = centre[level] - (rho[level - 1] * centre[level - 1] if level else 0.0)
        elif name != COARSENESS:
            column = scaling.trends[name] if isinstance(name, int) else scaling.below
            assert column is not None
            column_offset, column_factor = column.link.to_plain()
            slope = spread[level] / (column.spread * column_factor)
            matrix[rows.index((level, name)), place] = slope
            matrix[constant, place] = -slope * (column_offset + column_factor * column.centre)
    return matrix, shift
