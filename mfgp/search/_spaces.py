"""The spaces that a search may choose from: a box, or a finite set of points.

Both offer a starting design (`start`), points that cover the space (`survey`), a smaller random set that is denser near
some centres (`pool`), and a Metropolis proposal (`step`).
"""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from mfgp._base.arrays import Array, Indices, group_rows
from mfgp._data.region import Mask, Region, distinct_rows, generator_of
from mfgp.design import nested
from mfgp.design._starting import nested_hypercubes

_FAR, _NEAR = 500, 300  # how many points of a pool lie anywhere, and how many near its centres
_SURVEY, _MOST_LISTED = 4096, 2**15
_FINEST_STEP, _WIDEST_STEP, _SWITCHES = 1e-3, 0.3, 0.15


def distinct(x: Array) -> Array:
    return x[distinct_rows(x)]


def among(x: Array, others: Array) -> Mask:
    """Say for each row of x whether it is also a row of `others`."""
    group = group_rows(np.vstack([x, others]))[0]
    return np.isin(group[: len(x)], group[len(x) :])


def categorical_inputs(region: Region) -> list[int]:
    return [place for place, labels in enumerate(region.categories) if labels]


def input_names(region: Region) -> tuple[str, ...]:
    return region.names or tuple(f"x{place}" for place in range(region.inputs))


def _some(x: Array, most: int, rng: np.random.Generator) -> Array:
    return x if len(x) <= most else x[rng.choice(len(x), most, replace=False)]


class Box:
    size: float = math.inf
    is_surveyed = False  # whether `survey` has every point

    def __init__(self, region: Region, survey: Array) -> None:
        self.region, self.inputs, self._survey = region, region.inputs, survey

    def contains(self, x: Array) -> Mask:
        return self.region.allows(x)

    def start(self, sizes: list[int], rng: np.random.Generator) -> list[Array]:
        region = self.region
        as_numbers = replace(region, names=None, constraints=(region.allows,), categories=(), barred=())
        return nested_hypercubes(sizes, as_numbers, generator_of(rng))

    def survey(self, rng: np.random.Generator) -> Array:
        return self._survey

    def pool(self, rng: np.random.Generator, centres: Array | None = None) -> Array:
        region = self.region
        x = region.from_cube(rng.random((_FAR, self.inputs)))
        if centres is not None:
            step = np.exp(rng.uniform(math.log(_FINEST_STEP), math.log(_WIDEST_STEP), (_NEAR, 1)))
            start = centres[rng.integers(len(centres), size=_NEAR)]
            reach = step * (region.scaled(region.high) - region.scaled(region.low))
            reach = np.maximum(reach, 0.7 * region.integer / np.where(region.log, start, 1.0))
            moved = rng.random((_NEAR, self.inputs)) < max(0.7, 1 / self.inputs)
            near = region.unscaled(region.scaled(start) + reach * rng.normal(size=moved.shape))
            if region.categories:  # a category has no neighbours, so it is kept or drawn afresh
                coded, switched = np.array(list(map(bool, region.categories))), rng.random(moved.shape) < _SWITCHES
                near, moved = np.where(coded, x[:_NEAR], near), np.where(coded, switched, moved)
            for place, values in region.listed.items():  # a step along the list, however uneven its gaps
                order = np.searchsorted(values, start[:, place]) + rng.normal(0, 0.7, _NEAR).round().astype(int)
                near[:, place] = values[order.clip(0, len(values) - 1)]
            near = np.where(moved, near, start)
            x = np.vstack([x, region.snapped(near)])
        allowed = region.allows(x)
        # Under a tight constraint, points that are known to be feasible make up the number.
        return distinct(np.vstack([x[allowed], _some(self._survey, int((~allowed).sum()), rng)]))

    def step(self, x: Array, rng: np.random.Generator) -> Array:
        """Make a symmetric Metropolis proposal, by drawing one input afresh."""
        axis, other = rng.integers(self.inputs), x.copy()
        other[axis] = self.region.from_cube(rng.random(self.inputs))[axis]
        return other if self.region.allows(other[None])[0] else x


class Finite:
    def __init__(self, region: Region, points: Array) -> None:
        self.region, self.inputs, self.size = region, region.inputs, len(points)
        self.points = points[group_rows(points)[1]]  # sorted, so that the order given changes nothing
        self.is_surveyed = self.size <= _MOST_LISTED

    def contains(self, x: Array) -> Mask:
        return among(x, self.points)

    def start(self, sizes: list[int], rng: np.random.Generator) -> list[Array]:
        # Choose among only a few points for each site, or the maximin sites would all be corners.
        return nested(sizes, candidates=_some(self.points, 8 * sizes[0], rng), log=self.region.log, random_state=rng)

    def survey(self, rng: np.random.Generator) -> Array:
        return _some(self.points, _MOST_LISTED, rng)

    @cached_property
    def _cube(self) -> Array:
        return self.region.in_cube(self.points)

    def pool(self, rng: np.random.Generator, centres: Array | None = None) -> Array:
        if self.size <= _FAR + _NEAR:
            return self.points
        parts = [_some(self.points, _FAR, rng)]
        if centres is not None:
            count = max(_NEAR // len(centres), 2)
            for centre in self.region.in_cube(centres):
                parts.append(self.points[np.argpartition(((self._cube - centre) ** 2).sum(1), count)[:count]])
        return distinct(np.vstack(parts))

    @cached_property
    def _lines(self) -> Indices | None:
        """The (d, n) index of the axis-parallel line through each point. None if such lines do not connect the set."""
        keys = (self.points * (np.arange(self.inputs) != axis) for axis in range(self.inputs))
        groups = [group_rows(key) for key in keys]
        links = np.tile(np.arange(self.size), self.inputs), np.concatenate([first[line] for line, first in groups])
        graph = coo_array((np.ones(len(links[0])), links), shape=(self.size, self.size))
        return np.array([line for line, _ in groups]) if connected_components(graph, directed=False)[0] == 1 else None

    @cached_property
    def _rows(self) -> dict[bytes, int]:
        return {point.tobytes(): row for row, point in enumerate(self.points)}

    def step(self, x: Array, rng: np.random.Generator) -> Array:
        """Make a symmetric Metropolis proposal, by changing one input. Without a lattice, any point may be proposed."""
        if self._lines is None:
            return np.array(self.points[rng.integers(self.size)])
        line, row = self._lines[rng.integers(self.inputs)], self._rows[x.tobytes()]
        others = np.flatnonzero(line == line[row])
        others = others[others != row]
        return self.points[others[rng.integers(len(others))]] if len(others) else x


def space_within(region: Region) -> Box | Finite:
    """Build a region's space. A box with few enough points becomes a finite set."""
    whole = region.discrete.all()
    found = region.sample(_MOST_LISTED if whole else _SURVEY, np.random.default_rng(0))
    return Finite(region, found) if whole and len(found) < _MOST_LISTED else Box(region, found[:_SURVEY])
