"""Drawn problems with a handful of dear runs beside many cheap ones.

The truth is one of several shapes. The cheap level is mostly the same shape with one to three faults of random sizes.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.stats import qmc

from experiments.benchmarks.cases import Task
from experiments.benchmarks.harness import Array

Function = Callable[[Array], Array]  # on the unit cube, and a little beyond
Normal = Callable[..., Array]  # gives standard normal numbers of a shape, from which a function's constants are made

_CHECKPOINTS = 300
NOISES = ("exact", "exact", "declared exact", "noisy", "declared noisy", "replicated")
RELATIONS = {  # of the cheap level to the truth, with their shares of the problems
    "faulty": 0.48,
    "other constants": 0.2,
    "missing physics": 0.1,
    "missing detail": 0.1,
    "other units": 0.05,
    "unrelated": 0.07,
}


def _wave(normal: Normal, inputs: int, frequency: float = 4.5) -> Function:
    rates, phases = frequency / np.sqrt(inputs) * normal(inputs, 12) * np.exp(0.5 * normal(inputs, 1)), 2 * normal(12)
    return lambda x: np.cos(x @ rates + phases).sum(axis=1) / np.sqrt(6)


def _polynomial(normal: Normal, inputs: int) -> Function:
    """A sum of squares of quadratics, which has valleys inside and steep walls."""
    constant, linear, square = normal(2), normal(inputs, 2), 0.7 * normal(inputs, 2)
    return lambda x: ((constant + (2 * x - 1) @ linear + (2 * x - 1) ** 2 @ square) ** 2).sum(axis=1)


def _peaks(normal: Normal, inputs: int) -> Function:
    centres, widths, heights = 0.5 + 0.25 * normal(3, inputs), np.exp(0.4 * normal(3, inputs)), np.exp(0.5 * normal(3))
    widths = 0.25 * np.sqrt(inputs) * widths
    return lambda x: np.exp(-(((x[:, None] - centres) / widths) ** 2).sum(axis=2)) @ heights


def _power_law(normal: Normal, inputs: int) -> Function:
    """Two competing products of powers, as in a beam or a pipe."""
    powers, ranges = 1.3 * normal(inputs, 2), np.exp(0.4 * normal(inputs))
    return lambda x: np.exp((ranges * np.log(1 + x.clip(min=-0.6))) @ powers).sum(axis=1)


def _saturation(normal: Normal, inputs: int) -> Function:
    direction, tilt, place = 4 * normal(inputs) / np.sqrt(inputs), 0.2 * normal(inputs), 0.7 * normal()
    return lambda x: np.tanh((x - 0.5) @ direction + place) + x @ tilt


def _queue(normal: Normal, inputs: int) -> Function:
    loads, slack = np.exp(normal(inputs)), 0.2 * np.exp(0.4 * normal())
    return lambda x: 1 / (slack + np.logaddexp(0, 10 * (1 - x @ loads / loads.sum())) / 10)


SHAPES = {one.__name__[1:]: one for one in (_wave, _polynomial, _peaks, _power_law, _saturation, _queue)}


def _with_fault(cheap: Function, fault: str, size: float, inputs: int, rng: np.random.Generator) -> Function:
    """Distort a function. A `size` of 1 changes it by about its own spread."""

    def normal(*shape: int) -> Array:
        return rng.standard_normal(shape)

    values = cheap(rng.random((200, inputs)))
    centre, spread, wave = values.mean(), values.std(), _wave(normal, inputs, rng.uniform(1.5, 5))
    a, b, vector, matrix = normal(), normal(), normal(inputs) / np.sqrt(inputs), normal(inputs, inputs) / inputs
    steps, pivot = 0.25 * np.sqrt(size) * np.eye(inputs), rng.choice([0.0, 0.5])
    faults: dict[str, Function] = {
        "factor": lambda x: cheap(x) * np.exp(0.7 * size * a),
        "factor and offset": lambda x: cheap(x) * np.exp(0.7 * size * a) + 2 * size * spread * b,
        "linear gap": lambda x: cheap(x) + size * spread * (3.5 * (x - 0.5) @ vector + b),
        "quadratic gap": lambda x: cheap(x) + size * spread * 8 * (((x - pivot) @ matrix) * (x - 0.5)).sum(axis=1),
        "smooth gap": lambda x: cheap(x) + size * spread * wave(x),
        "varying factor": lambda x: cheap(x) * np.exp(size * wave(x) * spread / np.hypot(centre, spread)),
        "curve": lambda x: centre + spread * np.arcsinh(3 * size * (cheap(x) - centre) / spread + a) / (2 * size),
        "shift": lambda x: cheap(x + 0.2 * size * vector),
        "stretch": lambda x: cheap(pivot + (x - pivot) * np.exp(0.5 * size * vector)),
        "blur": lambda x: np.mean([cheap(x + sign * step) for step in steps for sign in (-1, 1)], axis=0),
    }
    return faults[fault]


FAULTS = (
    *("factor", "factor and offset", "linear gap", "quadratic gap", "smooth gap", "smooth gap"),
    *("varying factor", "curve", "shift", "stretch", "blur"),
)


class Problem(NamedTuple):
    shape: str
    relation: str  # one of RELATIONS
    noise: str
    dear_sites: int
    task: Task
    truth: Function


def _with_more(cheap: Function, relation: str, size: float, inputs: int, rng: np.random.Generator) -> Function:
    """Add what the cheap level knows nothing of: another shape, which may dwarf it, or fine ripples."""

    def normal(*shape: int) -> Array:
        return rng.standard_normal(shape)

    points, is_detail = rng.random((200, inputs)), relation == "missing detail"
    more = _wave(normal, inputs, 25.0) if is_detail else SHAPES[rng.choice(list(SHAPES))](normal, inputs)
    factor = (0.3 if is_detail else 8.0) * size * cheap(points).std() / more(points).std()
    return lambda x: cheap(x) + factor * more(x)


def _pair(shape: str, relation: str, inputs: int, rng: np.random.Generator) -> tuple[Function, Function]:
    """Draw the truth and its cheap version."""
    seed, size = rng.integers(2**32), float(np.exp(rng.uniform(np.log(0.03), 0)))

    def of_shape(doubt: float) -> Function:
        own = np.random.default_rng(seed)
        return SHAPES[shape](lambda *sizes: own.standard_normal(sizes) + doubt * rng.standard_normal(sizes), inputs)

    truth = of_shape(0.0)
    if relation == "unrelated":
        values, other = truth(rng.random((200, inputs))), _wave(lambda *sizes: rng.standard_normal(sizes), inputs)
        return truth, lambda x: values.mean() + values.std() * other(x)
    if relation in ("missing physics", "missing detail"):
        return _with_more(truth, relation, size, inputs, rng), truth
    cheap = of_shape(0.4 * size * (relation == "other constants"))
    for fault in rng.choice(FAULTS, rng.integers(1, 4) - (relation == "other constants")):
        cheap = _with_fault(cheap, fault, min(1.0, size * np.exp(0.7 * rng.normal())), inputs, rng)
    factor = rng.choice([-1, 1, 1]) * 10 ** rng.uniform(-3, 3) if relation == "other units" else 1.0
    return truth, lambda x: factor * cheap(x)


def draw(seed: int, fewest: int = 2, most: int = 12, cheap_level: bool = True) -> Problem:
    """Draw a problem with 1 to 6 inputs. Without `cheap_level`, the same dear runs stand alone."""
    rng = np.random.default_rng([seed, 24])
    shape, noise, inputs = rng.choice(list(SHAPES)), rng.choice(NOISES), int(rng.choice([1, 1, 2, 2, 2, 3, 4, 6]))
    relation = rng.choice(list(RELATIONS), p=list(RELATIONS.values()))
    truth, cheap = _pair(shape, relation, inputs, rng)
    dear_sites, points = int(rng.integers(fewest, most + 1)), rng.random((_CHECKPOINTS, inputs))
    low_x = qmc.LatinHypercube(inputs, seed=rng).random(max(int(rng.integers(10, 21)) * inputs, 2 * dear_sites))
    top_x = low_x[:dear_sites] if rng.random() < 0.5 else qmc.LatinHypercube(inputs, seed=rng).random(dear_sites)
    runs = 4 if noise == "replicated" else 1
    x, level = np.vstack([low_x, top_x]), np.repeat([0, 1], [len(low_x), dear_sites])
    shares = np.exp(rng.uniform(np.log(0.01), np.log(0.2), 2)) * [rng.random() < 0.7, 1] * ("exact" not in noise)
    sd = (shares * [cheap(points).std(), truth(points).std()])[level] * np.sqrt(runs)
    y = np.r_[cheap(low_x), truth(top_x)]
    data: dict[str, Any] = {"X": x, "y": y, "level": level} | ({"noise_var": sd**2} if "declared" in noise else {})
    rows = np.repeat(np.flatnonzero(level >= (not cheap_level)), runs)
    data = {name: column[rows] for name, column in data.items()}
    data["y"] = data["y"] + (sd.repeat(runs) * rng.standard_normal(runs * len(y)))[-len(rows) :]
    return Problem(str(shape), str(relation), str(noise), dear_sites, Task(data, points, truth(points)), truth)


def with_useless_level(data: dict[str, Any], seed: int) -> dict[str, Any]:
    """Add a level 2, at the cheap level's sites and of its size, that has nothing to do with the others."""
    rng, cheap = np.random.default_rng([seed, 2]), data["level"] == 0
    rows, y = {name: column[cheap] for name, column in data.items()}, data["y"][cheap]
    wave = _wave(lambda *sizes: rng.standard_normal(sizes), data["X"].shape[1])
    rows |= {"y": y.mean() + y.std() * wave(rows["X"]), "level": np.full(len(y), 2)}
    return {name: np.concatenate([column, rows[name]]) for name, column in data.items()}
