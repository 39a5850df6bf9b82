"""Domain-filling designs for the first runs, before there is a model."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.stats import qmc

from mfgp._base.arrays import Array, Indices
from mfgp._base.checks import count_of, require_choice
from mfgp._base.errors import InputError
from mfgp._data.bounds import DeclaredSpace
from mfgp._data.categories import Categories
from mfgp._data.constraints import Constraint
from mfgp._data.region import Region, box_of, distinct_rows, generator_of, read_points
from mfgp.design._large import add_farthest, push_apart
from mfgp.design._spread import Spread, is_large, maximin_rows

_POOL = 4096
_MOST_OPTIMISED = 2000  # sites of a Latin hypercube; beyond, a plain one is about as even
_PERTURBATIONS, _PERTURBATION_ROUNDS = 16, 12


def latin_hypercube(
    n: int,
    bounds: Any,
    *,
    integer: Any = False,
    log: Any = False,
    constraint: Constraint | None = None,
    random_state: Any = 0,
) -> Any:
    """Place n distinct sites, one in each of n equal slices of every input.

    Up to 2,000 sites are arranged for a low centred discrepancy. A site that breaks the constraint, or repeats another,
    is replaced by the feasible point farthest from the rest, so the slices may then be uneven. Otherwise a whole-number
    input repeats no value if it has n or more.

    Args:
        n: The number of sites.
        bounds: A `Space`; a (low, high) pair for each input; or a dict by name, in which a list gives an input's
            categories or its only values.
        integer: The inputs that are whole numbers: True for all, or their names, positions or mask.
        log: The positive inputs to spread evenly in their logs, given as `integer` is.
        constraint: A rule such as `"a + 2*b <= 10"`, or a function that gives True for each feasible row of a table of
            points. That table is a frame if the inputs have names.
        random_state: A seed, a NumPy generator, or None for a fresh design.

    Returns:
        The (n, d) sites: a frame if the inputs have names, and otherwise an array.

    Raises:
        InputError: If an argument is not valid, or fewer than `n` distinct feasible points are found.

    Examples:
        >>> from mfgp.design import latin_hypercube
        >>> sites = latin_hypercube(4, {"load": (0.5, 0.9), "servers": (1, 4)}, integer=["servers"])
        >>> sorted(sites["servers"].astype(int))
        [1, 2, 3, 4]
    """
    region = Region.of(bounds, integer, constraint, log=log)
    return _as_table(_latin(count_of("n", n), region, generator_of(random_state)), region, bounds)


def maximin(
    n: int,
    bounds: Any = None,
    *,
    candidates: Any = None,
    integer: Any = False,
    log: Any = False,
    constraint: Constraint | None = None,
    random_state: Any = 0,
) -> Any:
    """Place n distinct sites so that the closest two are far apart.

    Every input is scaled to the same range. The search is exact for one input and local for more. It favours the faces
    of the box, so prefer `latin_hypercube` for many inputs.

    Args:
        n: The number of sites.
        bounds: A `Space`; a (low, high) pair for each input; or a dict by name, in which a list gives an input's
            categories or its only values. With `candidates` it is optional, and may name only some inputs.
        candidates: An array or frame of the only points allowed. Text columns are categories.
        integer: The inputs that are whole numbers: True for all, or their names, positions or mask.
        log: The positive inputs to spread evenly in their logs, given as `integer` is.
        constraint: A rule such as `"a + 2*b <= 10"`, or a function that gives True for each feasible row of a table of
            points. That table is a frame if the inputs have names.
        random_state: A seed, a NumPy generator, or None for a fresh design.

    Returns:
        The (n, d) sites: a frame if the inputs have names, and otherwise an array.

    Raises:
        InputError: If an argument is not valid, or fewer than `n` distinct feasible points are found.

    Examples:
        >>> from mfgp.design import maximin
        >>> maximin(3, [(0, 10)]).tolist()
        [[0.0], [5.0], [10.0]]
    """
    options = {"integer": integer, "log": log, "constraint": constraint, "random_state": random_state}
    return nested([count_of("n", n)], bounds, candidates=candidates, **options)[0]


def maximin_subset(n: int, candidates: Any, *, random_state: Any = 0) -> Indices:
    """Choose n rows of a table so that the closest two are far apart.

    Args:
        n: The number of sites.
        candidates: An array or frame of points. Text columns are categories.
        random_state: A seed, a NumPy generator, or None for a fresh design.

    Returns:
        The (n,) row numbers, counted from 0, in rising order.

    Raises:
        InputError: If an argument is not valid, or `candidates` has fewer than `n` distinct rows.

    Examples:
        >>> from mfgp.design import maximin_subset
        >>> maximin_subset(3, [[0.0], [0.1], [0.5], [0.9], [1.0]]).tolist()
        [0, 2, 4]
    """
    x, _, categories = read_points(candidates)
    rows = distinct_rows(x)
    return rows[_subset(count_of("n", n), x[rows], categories, generator_of(random_state))]


def nested(
    sizes: Sequence[int],
    bounds: Any = None,
    *,
    candidates: Any = None,
    method: str = "maximin",
    integer: Any = False,
    log: Any = False,
    constraint: Constraint | None = None,
    random_state: Any = 0,
) -> list[Any]:
    """Make a design for each level, each a maximin subset of the one before.

    Args:
        sizes: Each level's number of sites, cheapest first and never growing.
        bounds: A `Space`; a (low, high) pair for each input; or a dict by name, in which a list gives an input's
            categories or its only values. With `candidates` it is optional, and may name only some inputs.
        candidates: An array or frame of the only points allowed. Text columns are categories.
        method: "maximin" or "latin_hypercube", for the first design. Only the former can choose among `candidates`.
        integer: The inputs that are whole numbers: True for all, or their names, positions or mask.
        log: The positive inputs to spread evenly in their logs, given as `integer` is.
        constraint: A rule such as `"a + 2*b <= 10"`, or a function that gives True for each feasible row of a table of
            points. That table is a frame if the inputs have names.
        random_state: A seed, a NumPy generator, or None for a fresh design.

    Returns:
        The sites of each level, cheapest first: frames if the inputs have names, and otherwise arrays.

    Raises:
        InputError: If an argument is not valid, or too few distinct feasible points are found.

    Examples:
        >>> from mfgp.design import nested
        >>> low, high = nested([5, 3], [(0, 1)])
        >>> low.ravel().tolist(), high.ravel().tolist()
        ([0.0, 0.25, 0.5, 0.75, 1.0], [0.0, 0.5, 1.0])
    """
    require_choice("method", method, ("maximin", "latin_hypercube"))
    counts = [count_of("sizes", size) for size in sizes] if np.iterable(sizes) else []
    if not counts or any(above > below for below, above in pairwise(counts)):
        raise InputError(
            f"sizes must list each level's number of sites, cheapest first and never growing, not {sizes!r}.",
            argument="sizes",
        )
    generator = generator_of(random_state)
    if candidates is None:
        region = Region.of(bounds, integer, constraint, log=log)
        first = (_maximin if method == "maximin" else _latin)(counts[0], region, generator)
    elif method == "maximin":
        x, names, categories = read_points(candidates)
        region = Region.of(bounds, integer, constraint, log=log, box=box_of(x), names=names, categories=categories)
        x = x[region.feasible_rows(x)]
        first = x[_subset(counts[0], region.scaled(x), categories, generator)]
    else:
        raise InputError("A Latin hypercube cannot be chosen from candidates. Use maximin.", argument="method")
    return [_as_table(design, region, bounds) for design in _with_subsets(first, counts[1:], region, generator)]


def nested_hypercubes(counts: Sequence[int], region: Region, generator: np.random.Generator) -> list[Array]:
    """Make the designs of `nested` from a Latin hypercube, with each category as its code."""
    return _with_subsets(_latin(counts[0], region, generator), counts[1:], region, generator)


def _with_subsets(first: Array, counts: Sequence[int], region: Region, generator: np.random.Generator) -> list[Array]:
    designs = [first]
    for count in counts:
        designs.append(designs[-1][_subset(count, region.scaled(designs[-1]), region.categories, generator)])
    return designs


def _as_table(x: Array, region: Region, bounds: Any) -> Any:
    """Listed whole numbers, and all those of a `Space`, become integers, which a simulator can count with."""
    table = region.table(x)
    for place, name in enumerate(region.names or ()):
        if region.integer[place] and (place in region.listed or isinstance(bounds, DeclaredSpace)):
            table[name] = table[name].astype(np.int64) if table[name].dtype.kind == "f" else table[name]
    return table


def _require_enough(n: int, found: int) -> None:
    if found < n:
        raise InputError(
            f"{n:,} sites were asked for, but only {found:,} distinct feasible points were found. "
            "Ask for fewer sites, and replicate them.",
            argument="n",
        )


def _subset(n: int, x: Array, categories: Categories, generator: np.random.Generator) -> Indices:
    _require_enough(n, len(x))
    return maximin_rows(Region.of(None, box=box_of(x), categories=categories).in_cube(x), n, generator)


def _latin(n: int, region: Region, generator: np.random.Generator) -> Array:
    optimization = "random-cd" if region.inputs > 1 and 2 < n <= _MOST_OPTIMISED else None
    x = _in_slices(qmc.LatinHypercube(region.inputs, optimization=optimization, seed=generator).random(n), region)
    x = x[region.allows(x)]
    kept = x[distinct_rows(x)]
    if len(kept) == n:
        return kept
    large = is_large(n, 4 * n)
    pool = np.vstack([kept, region.sample(max(_POOL, n + 2 * (n - len(kept)) if large else 4 * n), generator)])
    pool = pool[distinct_rows(pool)]
    _require_enough(n, len(pool))
    cube, rows = region.in_cube(pool), np.arange(len(kept))
    return pool[add_farthest(cube, rows, n) if large else Spread(cube, rows).grow(n).rows]


def _in_slices(cube: Array, region: Region) -> Array:
    """Map a Latin hypercube from the unit cube to the region.

    The slices of a whole-number input end on whole numbers, or two slices could round to the same value.
    """
    n, x = len(cube), region.from_cube(cube)
    steps, slices = np.arange(n + 1), cube.argsort(axis=0).argsort(axis=0)
    centres = region.from_cube((slices + 0.5) / n)
    edges = region.unscaled(np.linspace(region.scaled(region.low), region.scaled(region.high + 1), n + 1)).round()
    # On a log scale, the lowest slices are widened to hold a number each.
    edges = np.maximum.accumulate(edges - steps[:, None]) + steps[:, None]
    own = x.clip(np.take_along_axis(edges, slices, 0), np.take_along_axis(edges, slices + 1, 0) - 1) + 0.0
    x = np.where(region.integer, np.where(region.high - region.low + 1 >= n, own, centres), x)
    x[:, list(region.listed)] = centres[:, list(region.listed)]
    return x


def _maximin(n: int, region: Region, generator: np.random.Generator) -> Array:
    if region.inputs == 1 and n > 1 and not region.discrete[0]:
        even = (np.geomspace if region.log[0] else np.linspace)(region.low, region.high, n)
        if region.allows(even).all():
            return even
    pool = region.sample(max(_POOL, 4 * n), generator, faces=True)
    _require_enough(n, len(pool))
    x = pool[maximin_rows(region.in_cube(pool), n, generator)]
    # The pool is coarse, so each site is then refined by ever smaller random moves.
    reach = (region.scaled(region.high) - region.scaled(region.low)) * n ** (-1 / region.inputs) / 2

    def perturb(points: Array, share: float) -> Array:
        near = region.unscaled(region.scaled(points) + generator.normal(size=points.shape) * reach * share)
        near = region.snapped(near)
        return np.where(region.allows(near)[:, None], near, points)

    if is_large(n, len(pool)):
        x = push_apart(x, region.in_cube, perturb, generator)
    for turn in range(_PERTURBATION_ROUNDS if n > 1 and not is_large(n, len(pool)) else 0):
        pool = np.vstack([x, perturb(np.repeat(x, _PERTURBATIONS, axis=0), 0.7**turn)])
        x = pool[Spread(region.in_cube(pool), np.arange(n)).exchange(sweeps=1).rows]
    return x[np.lexsort(x.T[::-1])]
