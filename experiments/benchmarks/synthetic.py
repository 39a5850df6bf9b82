"""Prediction tasks of 1 to 15 inputs made from formulas, and draws from the model itself."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist
from scipy.stats import qmc

from experiments.benchmarks.cases import Task
from experiments.benchmarks.harness import Array

_CHECKPOINTS = 400
_CHEAP_SITES_PER_TOP_SITE = 4


class Function(NamedTuple):
    inputs: int
    top_sites: int
    formula: Callable[[Array], Array]  # on the unit cube


def _forrester(x: Array) -> Array:
    return (6 * x[:, 0] - 2) ** 2 * np.sin(12 * x[:, 0] - 4)


def _branin(x: Array) -> Array:
    a, b = 15 * x[:, 0] - 5, 15 * x[:, 1]
    return (b - 5.1 * a**2 / (4 * np.pi**2) + 5 * a / np.pi - 6) ** 2 + 10 * (1 - 1 / (8 * np.pi)) * np.cos(a) + 10


def _ishigami(x: Array) -> Array:
    a, b, c = (2 * np.pi * (x - 0.5)).T
    return np.sin(a) * (1 + 0.1 * c**4) + 7 * np.sin(b) ** 2


def _tandem_queue(x: Array) -> Array:
    """Time through three M/M/1 stations, by arrival rate and service rates."""
    return (1 / (1.0 + x[:, 1:] - (0.5 + 0.45 * x[:, :1]))).sum(axis=1)


def _friedman(x: Array) -> Array:
    return 10 * np.sin(np.pi * x[:, 0] * x[:, 1]) + 20 * (x[:, 2] - 0.5) ** 2 + 10 * x[:, 3] + 5 * x[:, 4]


def _borehole(x: Array) -> Array:
    low, high = [0.05, 100, 63070, 990, 63.1, 700, 1120, 9855], [0.15, 50000, 115600, 1110, 116, 820, 1680, 12045]
    well, reach, upper, head, lower, tail, length, conductivity = qmc.scale(x, low, high).T
    log = np.log(reach / well)
    resistance = log * (1 + 2 * length * upper / (log * well**2 * conductivity) + upper / lower)
    return 2 * np.pi * upper * (head - tail) / resistance


def _fading_weights(x: Array) -> Array:
    return 1 / (1 + np.arange(x.shape[1]))


FUNCTIONS = {
    "forrester": Function(1, 6, _forrester),
    "saturation": Function(1, 5, lambda x: 3 * x[:, 0] / (0.15 + x[:, 0]) - 1),
    "branin": Function(2, 15, _branin),
    "bottleneck": Function(2, 12, lambda x: np.minimum(0.5 + 2 * x[:, 0], 1 + x[:, 1])),
    "ishigami": Function(3, 50, _ishigami),
    "bump": Function(3, 25, lambda x: np.exp(-6 * ((x - [0.3, 0.6, 0.5]) ** 2).sum(axis=1)) - 0.2),
    "tandem queue": Function(4, 20, _tandem_queue),
    "friedman": Function(6, 30, _friedman),
    "borehole": Function(8, 20, _borehole),
    "ridge": Function(10, 40, lambda x: np.sin(3 * (x - 0.4) @ _fading_weights(x))),
    "product": Function(15, 50, lambda x: np.prod(1 + (np.sin(3 * x) - 0.6) * _fading_weights(x), axis=1)),
}


def _wave(rng: np.random.Generator, inputs: int, frequency: float) -> Callable[[Array], Array]:
    """A random smooth function with a variance of about 1."""
    rates, phases = rng.normal(0, frequency / np.sqrt(inputs), (inputs, 30)), rng.uniform(0, 2 * np.pi, 30)
    return lambda x: np.cos(x @ rates + phases).sum(axis=1) / np.sqrt(15)


def formula_task(name: str, cheap: str | None, seed: int) -> Task:
    """`cheap` is None, "helpful", or "misleading": an unrelated function, or one that is right on half the space.

    The top level's data are the same in all three. Even seeds have more noise; every third does not declare it.
    """
    inputs, sites, formula = FUNCTIONS[name]
    rng = np.random.default_rng(seed)
    points = rng.random((_CHECKPOINTS, inputs))
    truth = formula(points)
    sd = (0.01 if seed % 2 else 0.07) * truth.std()
    x = qmc.LatinHypercube(inputs, seed=rng).random(sites)
    y, level = rng.normal(formula(x), sd), np.zeros(sites, dtype=int)
    if cheap:
        low_x = qmc.LatinHypercube(inputs, seed=rng).random(_CHEAP_SITES_PER_TOP_SITE * sites)
        low_y, other = formula(low_x), _wave(rng, inputs, 2.5 if cheap == "helpful" else 5)(low_x)
        if cheap == "helpful":
            low_y = 0.8 * low_y * (1 + 0.1 * other) + 0.1 * truth.std() * low_x[:, -1]
        else:
            wrong = 1.0 if seed % 4 < 2 else 1 / (1 + np.exp(-12 * (low_x[:, 0] - 0.5)))
            low_y = (1 - wrong) * low_y + wrong * (truth.mean() + truth.std() * other)
        x, y = np.vstack([low_x, x]), np.r_[rng.normal(low_y, sd), y]
        level = np.repeat([0, 1], [len(low_x), sites])
    return Task({"X": x, "y": y, "level": level, **({"noise_var": sd**2} if seed % 3 else {})}, points, truth)


def model_draw(seed: int) -> Task:
    """One or two levels of Matérn 5/2 processes, with 1 to 8 inputs, 5 to 50 top-level sites and known noise."""
    rng = np.random.default_rng(seed)
    inputs, sites, two_levels = int(rng.choice([1, 2, 3, 5, 8])), int(rng.integers(5, 51)), seed % 2
    level = np.repeat([0, two_levels], [two_levels * 3 * sites, sites])
    x = rng.random((len(level) + 100, inputs))

    def process() -> Array:
        scaled = x / (0.4 * np.sqrt(inputs) * np.exp(0.4 * rng.normal(size=inputs)))
        s = np.sqrt(5) * cdist(scaled, scaled)
        return np.linalg.cholesky((1 + s + s**2 / 3) * np.exp(-s) + 1e-10 * np.eye(len(x))) @ rng.normal(size=len(x))

    low = process()
    top = rng.uniform(0.6, 1.4) * low + rng.uniform(0.1, 0.5) * process() if two_levels else low
    noise_var = rng.uniform(0.02, 0.2) ** 2 * rng.uniform(0.5, 2, len(level))
    y = rng.normal(np.where(level == two_levels, top[:-100], low[:-100]), np.sqrt(noise_var))
    return Task({"X": x[:-100], "y": y, "level": level, "noise_var": noise_var}, x[-100:], top[-100:])
