"""Prediction at coarseness 0 from coarser runs: its error over that of the finest run, and its coverage."""

import warnings
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.stats import qmc

import mfgp
from experiments.benchmarks import harness
from experiments.benchmarks.harness import Array
from experiments.simulators import mms

LOGISTIC_BOUNDS = ([1, 0.05], [4, 0.3])  # the rate, and the start
# Each explicit Runge-Kutta method's nodes and weights, where a stage follows from the one before alone.
METHODS: dict[str, tuple[list[float], list[float]]] = {
    "euler": ([0], [1]),
    "heun": ([0, 1], [1, 1]),
    "rk4": ([0, 0.5, 0.5, 1], [1, 2, 2, 1]),
}


def logistic(x: Array, steps: Any, method: str = "euler") -> Array:
    """Logistic growth to time 1. Infinitely many steps give the exact answer."""
    (rate, y), (nodes, weights) = x.T, METHODS[method]
    steps = np.broadcast_to(steps, len(x))
    if np.isinf(steps).all():
        return np.asarray(1 / (1 + (1 / y - 1) * np.exp(-rate)))
    for step in range(int(steps.max())):
        slope = total = 0 * y
        for node, weight in zip(nodes, weights, strict=True):
            stage = y + node * slope / steps
            slope = rate * stage * (1 - stage)
            total = total + weight * slope / sum(weights)
        y = y + (step < steps) * total / steps
    return np.asarray(y)


def root_integral(x: Array, steps: Any) -> Array:
    """The midpoint rule for exp(-a t) / sqrt(t) + b t on (0, 1), whose pole makes it of order one half."""
    steps = np.broadcast_to(steps, len(x))
    nodes, weights = np.polynomial.legendre.leggauss(30)
    exact = np.exp(-x[:, :1] * ((nodes + 1) / 2) ** 2) @ weights + x[:, 1] / 2
    if np.isinf(steps).all():
        return np.asarray(exact)
    times = [(np.arange(count) + 0.5) / count for count in steps]
    return np.array([np.mean(np.exp(-a * t) / np.sqrt(t) + b * t) for (a, b), t in zip(x, times, strict=True)])


def disc_integral(x: Array, steps: Any) -> Array:
    """Integrate exp(-a u / 2) (1 + 5 b v) over a quarter disc, by the square cells whose centres lie inside it.

    Its error jumps about as the cells shrink, as that of a mesh does which is made afresh around a curved edge.
    """

    def rule(count: float) -> tuple[Array, Array, Array]:
        if np.isinf(count):
            nodes, weights = np.polynomial.legendre.leggauss(30)
            radius, angle = np.meshgrid(0.45 * (nodes + 1), np.pi / 4 * (nodes + 1))
            return (
                radius * np.cos(angle),
                radius * np.sin(angle),
                0.45 * np.pi / 4 * radius * np.outer(weights, weights),
            )
        u, v = np.meshgrid(*[(np.arange(count) + 0.5) / count] * 2)
        return u, v, (u**2 + v**2 < 0.81) / count**2

    rules = map(rule, np.broadcast_to(steps, len(x)))
    pairs = zip(x, rules, strict=True)
    return np.array([np.sum(weight * np.exp(-a * u / 2) * (1 + 5 * b * v)) for (a, b), (u, v, weight) in pairs])


class Problem(NamedTuple):
    solve: Callable[[Array, Any], Array]
    order: float
    steps: Sequence[int]  # at each site


PROBLEMS = {
    "Euler": Problem(logistic, 1, np.repeat([4, 8, 16], [32, 16, 8]).tolist()),
    "Euler, 4 to 31 steps": Problem(logistic, 1, [*range(4, 32)] * 2),
    "Heun": Problem(partial(logistic, method="heun"), 2, np.repeat([2, 4, 8], [32, 16, 8]).tolist()),
    "Runge-Kutta 4": Problem(partial(logistic, method="rk4"), 4, np.repeat([1, 2, 3], [32, 16, 8]).tolist()),
    "midpoint rule at a pole": Problem(root_integral, 0.5, np.repeat([4, 8, 16], [32, 16, 8]).tolist()),
    "a disc on square cells": Problem(disc_integral, np.nan, np.repeat([6, 9, 14], [32, 16, 4]).tolist()),
}


def solver_task(problem: Problem, seed: int) -> tuple[dict[str, Any], Array, Array, Array]:
    """The data, the test points, and the exact answer and the finest run there. Odd seeds nest the designs."""
    rng, steps = np.random.default_rng(seed), np.array(problem.steps)
    sequence = qmc.scale(qmc.Sobol(2, seed=rng).random(64), *LOGISTIC_BOUNDS)
    rank = np.array([(steps[:row] == count).sum() for row, count in enumerate(steps)])
    nested = seed % 2 and len(set(steps)) < 10
    x, points = sequence[rank if nested else np.arange(len(steps))], rng.uniform(*LOGISTIC_BOUNDS, (300, 2))
    data = {"X": x, "y": problem.solve(x, steps), "coarseness": 1 / steps, "noise_var": 0.0}
    return data, points, problem.solve(points, np.inf), problem.solve(points, steps.max())


def queue_task(seed: int) -> tuple[dict[str, Any], Array, Array, Array]:
    """The M/M/1 queue's steady-state wait, from 200 runs each of 25, 50 and 100 customers at 8 loads, from empty."""
    rng, rates, points = np.random.default_rng(seed), np.linspace(1.3, 2, 8), np.linspace(1.3, 2, 29)
    runs = {length: mms.simulate(1, rates, 200, seed=rng, customers=length, start="empty") for length in (25, 50, 100)}
    data = {
        "X": np.tile(rates.repeat(200), 3),
        "y": np.ravel([*runs.values()]),
        "coarseness": 1 / np.repeat([*runs], 1600),
    }
    finest = mms.simulate(1, points, 1000, seed=0, customers=100, start="empty").mean(axis=1)
    return data, points, 1 / (points * (points - 1)), finest


def scores(tasks: Sequence[tuple[dict[str, Any], Array, Array, Array]], device: str) -> dict[str, Any]:
    """Errors are over that of running the finest solver at every test point."""
    rows = []
    with warnings.catch_warnings(action="ignore", category=mfgp.FitWarning):
        models: list[Any] = mfgp.fit_many(mfgp.Kriging(device=device), [task[0] for task in tasks])
        for model, (data, points, truth, finest) in zip(models, tasks, strict=True):
            lower, upper = model.posterior(points).interval()
            errors = [harness.rmse(model.predict(points, coarseness=h), truth) for h in (data["coarseness"].min(), 0)]
            covered = 100 * np.mean((lower <= truth) & (truth <= upper))
            rows.append([model.order_, *np.divide(errors, harness.rmse(finest, truth)), covered])
    names = ("learned order", "error at the finest value", "error at 0", "coverage (%)")
    return dict(zip(names, np.mean(rows, axis=0).tolist(), strict=True))


def main(argv: Sequence[str] | None = None) -> list[dict[str, Any]]:
    parser = harness.parser(__doc__)
    parser.add_argument("--seeds", type=int, default=10, help="designs for each problem (default: 10)")
    arguments = parser.parse_args(argv)
    seeds, rows = range(1 if arguments.quick else arguments.seeds), []
    for name, problem in list(PROBLEMS.items())[: 1 if arguments.quick else None]:
        found = scores([solver_task(problem, seed) for seed in seeds], arguments.device)
        rows.append({"problem": name, "order": problem.order, **found})
    if not arguments.quick:
        rows.append({"problem": "M/M/1", "order": 1, **scores(list(map(queue_task, seeds)), arguments.device)})
    harness.print_table(rows)
    return rows


if __name__ == "__main__":
    main()
