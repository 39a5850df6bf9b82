"""Pairs and triples of levels that are related nonlinearly, most of them from the literature, on the unit cube."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.stats import qmc

from experiments.benchmarks.cases import Task
from experiments.benchmarks.harness import Array


class Levels(NamedTuple):
    inputs: int
    sites: tuple[int, ...]
    formula: Callable[[Array], list[Array]]  # cheapest first


def _squared(x: Array) -> list[Array]:
    """Perdikaris, Raissi, Damianou, Lawrence and Karniadakis (2017)."""
    low = np.sin(8 * np.pi * x[:, 0])
    return [low, (x[:, 0] - np.sqrt(2)) * low**2]


def _exponential(x: Array) -> list[Array]:
    """Cutajar, Pullin, Damianou, Lawrence and González (2019)."""
    low = np.cos(15 * x[:, 0])
    return [low, x[:, 0] * np.exp(np.cos(15 * (x[:, 0] - 0.02))) - 1]


def _wavy(x: Array) -> Array:
    return np.asarray(np.sin(9 * x[:, 0]) * np.cos(5 * x[:, 1]) + x[:, 1])


def _currin(x: Array) -> list[Array]:
    """Xiong, Qian and Wu (2013): the cheap level is a local average."""

    def exact(a: Array, b: Array) -> Array:
        ratio = (2300 * a**3 + 1900 * a**2 + 2092 * a + 60) / (100 * a**3 + 500 * a**2 + 4 * a + 20)
        return np.asarray(-np.expm1(-0.5 / b.clip(min=1e-9)) * ratio)

    return [
        np.mean([exact(x[:, 0] + a, x[:, 1] + b) for a in (-0.05, 0.05) for b in (-0.05, 0.05)], axis=0),
        exact(*x.T),
    ]


PROBLEMS = {
    "squared": Levels(1, (50, 14), _squared),
    "exponential": Levels(1, (40, 14), _exponential),
    "saturating": Levels(2, (80, 16), lambda x: [_wavy(x), np.tanh(2 * _wavy(x)) + 0.2 * x[:, 0]]),
    "varying factor": Levels(2, (80, 16), lambda x: [_wavy(x), (2 * x[:, 0] - 0.6) * _wavy(x)]),
    "own link": Levels(2, (80, 10), lambda x: [_wavy(x), np.exp(1.5 * _wavy(x) + 0.3 * x[:, 0])]),
    "few cheap runs": Levels(2, (30, 15), lambda x: [_wavy(x), _wavy(x) ** 2]),
    "three levels": Levels(2, (80, 24, 8), lambda x: [_wavy(x), _wavy(x) ** 2, 1.3 * _wavy(x) ** 2 + x[:, 0]]),
    "currin": Levels(2, (30, 8), _currin),
}


def task(name: str, seed: int) -> Task:
    """Even seeds are exact, and nested. Odd ones have 2% noise that is not declared, and a design for each level."""
    inputs, counts, formula = PROBLEMS[name]
    rng = np.random.default_rng(seed)
    designs = [qmc.Sobol(inputs, seed=rng).random(128)[:count] for count in counts]
    designs = designs if seed % 2 else [designs[0][:count] for count in counts]
    y = [formula(x)[level] for level, x in enumerate(designs)]
    y = [rng.normal(values, 0.02 * values.std() * (seed % 2)) for values in y]
    data = {"X": np.vstack(designs), "y": np.concatenate(y), "level": np.repeat(range(len(counts)), counts)}
    points = rng.random((400, inputs))
    return Task(data | ({} if seed % 2 else {"noise_var": 0.0}), points, formula(points)[-1])
