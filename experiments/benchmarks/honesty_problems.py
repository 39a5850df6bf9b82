"""Ordinary simulation studies, each drawn from its seed alone, whose true mean response is known.

Kinds of noise take turns, then shapes, then the laws within a kind, so any 30 seeds in a row pair each kind with each
shape once. Everything else is random. Nothing here uses mfgp.
"""

from collections.abc import Callable
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.special import expit, logit
from scipy.stats import qmc

from experiments.benchmarks.harness import Array

Surface = Callable[[Array], Array]  # on the unit cube
Sampler = Callable[[Array, Array, Generator], Array]  # one run at each row of the unit cube, given its mean

LAWS = {
    "exact": ("declared", "undeclared"),
    "gaussian": ("constant", "varying"),
    "gamma-like": ("exponential", "gamma", "log-normal"),
    "counts": ("poisson", "over-dispersed"),
    "yes-or-no": ("bernoulli",),
    "heavy-tailed": ("student",),
}
NOISES = tuple(LAWS)

_CHECKPOINTS = 400
_MOST_SITES = 200
_MOST_TOP_SITES = {1: 200, 2: 80, 3: 60}  # by the number of levels, so that each cheaper one can have more
_REPLICATIONS = (1, 1, 2, 3, 5, 10)
_LEAST_RUNS_PER_INPUT = {"gamma-like": 30, "counts": 20, "yes-or-no": 80}  # one such run says little
_RANGES = ((0, 1), (-1, 1), (0.5, 0.95), (1, 10), (5, 60), (-20, 40), (273, 373), (100, 5000), (0.001, 0.02))


class Problem(NamedTuple):
    noise: str
    law: str
    shape: str
    inputs: int
    levels: int
    top_sites: int
    sites: int
    replications: int
    data: dict[str, Any]  # the arguments of `Kriging.fit`
    points: Array  # inside the box of the top level's sites
    truth: Array  # the top level's mean response at `points`
    simulate: Callable[[Array, int, Generator], Array]  # one run at each row of X, at a level


def _wave(rng: Generator, inputs: int, frequency: float) -> Surface:
    """A random smooth function with a variance of about 1, which leans on the first inputs."""
    weights = rng.uniform(0.5, 0.9) ** np.arange(inputs)
    rates = frequency * rng.normal(size=(inputs, 8)) * (weights / np.linalg.norm(weights))[:, None]
    phases = rng.uniform(0, 2 * np.pi, 8)
    return lambda u: np.cos(u @ rates + phases).sum(axis=1) / 2


def _ramp(rng: Generator, inputs: int) -> Surface:
    """A plane from 0 at one corner to 1 at the opposite one, which leans on the first inputs."""
    weights, falling = rng.uniform(0.3, 0.7) ** np.arange(inputs), rng.random(inputs) < 0.5
    return lambda u: np.where(falling, 1 - u, u) @ weights / weights.sum()


def _smooth(rng: Generator, inputs: int) -> Surface:
    return _wave(rng, inputs, rng.uniform(2.5, 5))


def _peaked(rng: Generator, inputs: int) -> Surface:
    """One peak on a gentle slope. It is wider where there are more inputs, so that the sites can find it."""
    centre, slope = rng.uniform(0.25, 0.75, inputs), _ramp(rng, inputs)
    widths = rng.uniform(0.08, 0.16) * np.sqrt(inputs) * 1.4 ** np.arange(inputs)
    bell = rng.random() < 0.5

    def surface(u: Array) -> Array:
        squared = (((u - centre) / widths) ** 2).sum(axis=1)
        return (np.exp(-squared / 2) if bell else 1 / (1 + squared)) + 0.15 * slope(u)

    return surface


def _saturating(rng: Generator, inputs: int) -> Surface:
    dose, rate, middle = _ramp(rng, inputs), rng.uniform(4, 10), rng.uniform(0.3, 0.6)
    curves: list[Surface] = [
        lambda u: 1 - 1 / (1 + rate * dose(u)),
        lambda u: 1 - np.exp(-rate * dose(u)),
        lambda u: expit(2 * rate * (dose(u) - middle)),
    ]
    return curves[rng.integers(len(curves))]


def _near_a_pole(rng: Generator, inputs: int) -> Surface:
    """The time in a queue whose load comes close to 1."""
    ramp, least, most = _ramp(rng, inputs), rng.uniform(0.2, 0.5), rng.uniform(0.88, 0.97)
    return lambda u: 1 / (1 - least - (most - least) * ramp(u))


def _with_a_jump(rng: Generator, inputs: int) -> Surface:
    """A smooth surface that steps where one input passes a threshold."""
    base, column = _normalised(_wave(rng, inputs, 2.5), rng, inputs), rng.integers(inputs)
    threshold, step = rng.uniform(0.3, 0.7), rng.choice([-1, 1]) * rng.uniform(0.4, 1.2)
    return lambda u: base(u) + step * (u[:, column] > threshold)


SHAPES = {
    "smooth": _smooth,
    "peaked": _peaked,
    "saturating": _saturating,
    "near a pole": _near_a_pole,
    "with a jump": _with_a_jump,
}


def _normalised(surface: Surface, rng: Generator, inputs: int) -> Surface:
    """Rescaled to run from about 0 to about 1."""
    values = surface(np.vstack([rng.random((1000, inputs)), list(product([0.0, 1.0], repeat=inputs))]))
    least, span = values.min(), np.ptp(values)
    return lambda u: (surface(u) - least) / span


def _top_mean(rng: Generator, noise: str, shape: Surface) -> Surface:
    """The shape in a response's units. It is the shape of the mean itself, so no link is right by construction."""
    unit = 10 ** rng.uniform(-1, 3)
    if noise == "yes-or-no":
        low, high = rng.uniform(0.02, 0.25), rng.uniform(0.6, 0.98)
        return lambda u: np.clip(low + (high - low) * shape(u), 0.001, 0.999)
    if noise in ("gamma-like", "counts"):
        high = 10 ** rng.uniform(0.6, 2) if noise == "counts" else unit
        low = high / 10 ** rng.uniform(0.5, 1.5)
        return lambda u: np.maximum(low + (high - low) * shape(u), low / 10)
    offset = rng.choice([rng.uniform(-0.7, -0.1), rng.uniform(0.02, 0.3), rng.uniform(0.5, 3)])
    return lambda u: unit * (offset + shape(u))


def _cheaper(rng: Generator, noise: str, above: Surface, inputs: int, spread: float) -> Surface:
    """A scaled and biased version of a level's mean, which the same kind of noise can have."""
    scale, shift, size = rng.uniform(0.6, 1.3), rng.uniform(-0.5, 0.5), rng.uniform(0.05, 0.3)
    wave = _wave(rng, inputs, 2)
    if noise == "yes-or-no":
        return lambda u: expit(scale * logit(above(u)) + shift + size * wave(u))
    if noise not in ("gamma-like", "counts"):
        return lambda u: scale * above(u) + spread * (shift + size * wave(u))
    if rng.random() < 0.5:
        return lambda u: scale * above(u) * np.exp(size * wave(u) / 2)
    return lambda u: scale * above(u) + spread * size * np.logaddexp(0, 2 * wave(u))


def _sampler(rng: Generator, law: str, inputs: int, spread: float) -> Sampler:
    """Every law has exactly the mean that it is given."""
    sd, ramp, growth = spread * 10 ** rng.uniform(-1.3, -0.3), _ramp(rng, inputs), rng.uniform(3, 10)
    gamma_shape, log_sd = rng.uniform(2, 10), rng.uniform(0.25, 0.9)
    count_shape, freedom = rng.uniform(2, 10), rng.uniform(3, 5)
    samplers: dict[str, Sampler] = {
        "declared": lambda u, mean, runs: mean,
        "undeclared": lambda u, mean, runs: mean,
        "constant": lambda u, mean, runs: runs.normal(mean, sd),
        "varying": lambda u, mean, runs: runs.normal(mean, sd * growth ** (ramp(u) - 0.5)),
        "exponential": lambda u, mean, runs: runs.exponential(mean),
        "gamma": lambda u, mean, runs: runs.gamma(gamma_shape, mean / gamma_shape),
        "log-normal": lambda u, mean, runs: runs.lognormal(np.log(mean) - log_sd**2 / 2, log_sd),
        "poisson": lambda u, mean, runs: runs.poisson(mean).astype(float),
        "over-dispersed": lambda u, mean, runs: runs.poisson(runs.gamma(count_shape, mean / count_shape)).astype(float),
        "bernoulli": lambda u, mean, runs: (runs.random(len(mean)) < mean).astype(float),
        "student": lambda u, mean, runs: mean + sd * np.sqrt(1 - 2 / freedom) * runs.standard_t(freedom, len(mean)),
    }
    return samplers[law]


def _sizes(rng: Generator, noise: str, inputs: int, levels: int) -> tuple[list[int], int]:
    """The sites at each level, cheapest first, and the runs at each site."""
    per_input = rng.integers(30, 121) if noise == "yes-or-no" else rng.integers(10, 31)
    top = min(int(per_input) * inputs, _MOST_TOP_SITES[levels])
    extra = top * (rng.uniform(1.5, 3) ** np.arange(levels)[::-1] - 1)
    extra *= min(1, (_MOST_SITES - levels * top) / max(extra.sum(), 1))
    enough = [runs for runs in _REPLICATIONS if runs * top >= _LEAST_RUNS_PER_INPUT.get(noise, 0) * inputs]
    return [top + int(more) for more in extra], 1 if noise == "exact" else int(rng.choice(enough))


def noise_of(seed: int) -> str:
    return NOISES[seed % len(NOISES)]


def draw(seed: int) -> Problem:
    rng, noise = np.random.default_rng(seed), noise_of(seed)
    lap, turn = divmod(seed // len(NOISES), len(SHAPES))
    shape, law = list(SHAPES)[turn], LAWS[noise][(lap + turn) % len(LAWS[noise])]
    inputs = 1 + int(rng.choice(6, p=[0.25, 0.25, 0.2, 0.1, 0.1, 0.1]))
    levels = 1 + int(rng.choice(3, p=[0.5, 0.3, 0.2]))

    means = [_top_mean(rng, noise, _normalised(SHAPES[shape](rng, inputs), rng, inputs))]
    spread = float(means[0](rng.random((1000, inputs))).std())
    while len(means) < levels:
        means.insert(0, _cheaper(rng, noise, means[0], inputs, spread))
    sample = _sampler(rng, law, inputs, spread)

    low, high = rng.choice(np.array(_RANGES), inputs).T
    order = rng.permutation(inputs)  # the input that matters most may be in any column

    def on_cube(X: Array) -> Array:
        return ((X - low) / (high - low))[:, order]

    def simulate(X: Array, level: int, runs: Generator) -> Array:
        u = on_cube(X)
        return sample(u, means[level](u), runs)

    sites, replications = _sizes(rng, noise, inputs, levels)
    designs = [qmc.scale(qmc.LatinHypercube(inputs, seed=rng).random(count), low, high) for count in sites]
    rows = [np.repeat(design, replications, axis=0) for design in designs]
    data: dict[str, Any] = {
        "X": np.vstack(rows),
        "y": np.concatenate([simulate(X, level, rng) for level, X in enumerate(rows)]),
    }
    if levels > 1:
        data["level"] = np.repeat(np.arange(levels), [len(X) for X in rows])
    if law == "declared":
        data["noise_var"] = 0.0
    points = rng.uniform(designs[-1].min(axis=0), designs[-1].max(axis=0), (_CHECKPOINTS, inputs))
    truth = means[-1](on_cube(points))
    return Problem(
        noise, law, shape, inputs, levels, sites[-1], sum(sites), replications, data, points, truth, simulate
    )
