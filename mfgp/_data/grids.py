"""Interpolate a field's outputs from one level's grid to another's."""

from typing import Any

import numpy as np
import scipy.sparse
from scipy.spatial import KDTree

from mfgp._base.arrays import Array, Indices, as_floats, group_rows
from mfgp._base.errors import InputError

_NEIGHBOURS_A_DIMENSION = 3
_RIDGE = 1e-9


def interpolation(source: Array, target: Array) -> scipy.sparse.csr_array:
    """Build the (targets, sources) matrix that interpolates from one grid to another. Grids are (outputs, dimensions).

    It is a local cubic along a curve, and a local plane over more dimensions. Past the source's ends it is flat.
    """
    if source.shape == target.shape and (source == target).all():
        return scipy.sparse.eye_array(len(source), format="csr")
    kept = group_rows(source)[1]  # sorted, and a node that is listed twice counts once
    low, span = source.min(axis=0), np.ptp(source, axis=0)
    nodes, points = ((grid - low) / np.where(span > 0, span, 1.0) for grid in (source[kept], target))
    points = points.clip(0.0, 1.0 * (span > 0))
    near, weights = _along_curve(nodes[:, 0], points[:, 0]) if source.shape[1] == 1 else _on_plane(nodes, points)
    rows = np.repeat(np.arange(len(target)), near.shape[1])
    return scipy.sparse.csr_array((weights.ravel(), (rows, kept[near].ravel())), shape=(len(target), len(source)))


def nearest(source: Array, target: Array) -> scipy.sparse.csr_array:
    """Build the (targets, sources) matrix that takes each target's value from the nearest source."""
    span = np.where(np.ptp(source, axis=0) > 0, np.ptp(source, axis=0), 1.0)
    rows, near = np.arange(len(target)), KDTree(source / span).query(target / span)[1]
    return scipy.sparse.csr_array((np.ones(len(target)), (rows, near)), shape=(len(target), len(source)))


def read_places(places: Any, grid: Array) -> Array:
    """Check coordinates at which a field is wanted, and return them as (places, dimensions)."""
    values, dimensions = as_floats(places, "grid"), grid.shape[1]
    values = values.reshape(-1, 1) if dimensions == 1 and values.ndim < 2 else np.atleast_2d(values)
    if values.ndim != 2 or values.shape[1] != dimensions or not len(values) or not np.isfinite(values).all():
        raise InputError(f"grid must hold finite places, each with {dimensions} coordinate(s).", argument="grid")
    low, high, rounding = grid.min(axis=0), grid.max(axis=0), 1e-9 * np.ptp(grid, axis=0)
    if (outside := (values < low - rounding) | (values > high + rounding)).any():
        row, axis = np.argwhere(outside)[0]
        raise InputError(
            f"grid has {values[row, axis]:g}, but the model's outputs lie from {low[axis]:g} to {high[axis]:g}. "
            "A field answers between its outputs, and not beyond them.",
            argument="grid",
        )
    return values


def _along_curve(nodes: Array, points: Array) -> tuple[Indices, Array]:
    count = min(4, len(nodes))
    near = (np.searchsorted(nodes, points) - 2).clip(0, len(nodes) - count)[:, None] + np.arange(count)
    at, own = nodes[near], np.eye(count, dtype=bool)
    gaps = np.where(own, 1.0, at[:, :, None] - at[:, None])
    weights = np.where(own, 1.0, (points[:, None] - at)[:, None] / gaps).prod(axis=2)
    # On uneven nodes a cubic can overshoot, so there the interpolation is linear.
    upper = np.searchsorted(nodes, points).clip(1, len(nodes) - 1)
    share = ((points - nodes[upper - 1]) / np.maximum(nodes[upper] - nodes[upper - 1], 1e-300))[:, None]
    line = (near == upper[:, None]) * share + (near == upper[:, None] - 1) * (1 - share)
    return near, np.where(np.abs(weights).sum(axis=1, keepdims=True) > 2, line, weights)


def _on_plane(nodes: Array, points: Array) -> tuple[Indices, Array]:
    count = min(_NEIGHBOURS_A_DIMENSION * nodes.shape[1], len(nodes))
    distance, near = KDTree(nodes).query(points, list(range(1, count + 1)))
    reach = distance[:, -1:] + 1e-300
    closeness = 1 / ((distance / reach) ** 2 + 1e-12)  # so that a node that both grids have keeps its value
    closeness /= closeness.sum(axis=1, keepdims=True)
    offsets = (nodes[near] - points[:, None]) / reach[..., None]
    centre = np.einsum("tn,tnd->td", closeness, offsets)
    offsets -= centre[:, None]
    moments = np.einsum("tn,tnd,tne->tde", closeness, offsets, offsets) + _RIDGE * np.eye(nodes.shape[1])
    plane = closeness * (1 - (offsets @ np.linalg.solve(moments, centre[..., None]))[..., 0])
    return near, np.where(np.abs(plane).sum(axis=1, keepdims=True) > 3, closeness, plane)
