"""Searches under limits, with two objectives, with failing runs and over mixed inputs.

Loss is (true value of the choice - best) / (typical - best), and 1 if the choice is infeasible or fails. For two
objectives it is the share of the true hypervolume that the front misses. Noise is normal, or with --skewed it is
exponential with the same standard deviation.
"""

import time
import warnings
from collections.abc import Callable, Sequence
from math import cos, exp, log1p, log10, pi, sin
from typing import Any, NamedTuple

import numpy as np
from scipy.stats import poisson

import mfgp
from experiments.benchmarks import contest, harness

Outputs = dict[str, float] | None


class Problem(NamedTuple):
    mean: Callable[[dict[str, Any]], Outputs]
    sd: dict[str, float]
    arguments: dict[str, Any]
    best: float  # or the hypervolume
    typical: Any  # or the reference point
    relative: bool = False  # the noise is log-normal, with `sd` as a share of the mean


def gramacy(x: dict[str, Any]) -> Outputs:
    a, b = x["a"], x["b"]
    return {"f": a + b, "wave": 1.5 - a - 2 * b - 0.5 * sin(2 * pi * (a**2 - 2 * b)), "disc": a**2 + b**2}


def branin_currin(x: dict[str, Any]) -> Outputs:
    a, b, u, v = x["a"], x["b"], 15 * x["a"] - 5, 15 * x["b"]
    branin = (v - 5.1 * u**2 / (4 * pi**2) + 5 * u / pi - 6) ** 2 + 10 * (1 - 1 / (8 * pi)) * cos(u) + 10
    ratio = (2300 * a**3 + 1900 * a**2 + 2092 * a + 60) / (100 * a**3 + 500 * a**2 + 4 * a + 20)
    return {"f": branin, "g": (1 - exp(-1 / (2 * max(b, 1e-9)))) * ratio}


def hartmann(x: dict[str, Any]) -> Outputs:
    rates = np.array([[3, 10, 30], [0.1, 10, 35], [3, 10, 30], [0.1, 10, 35]])
    centres = np.array([[3689, 1170, 2673], [4699, 4387, 7470], [1091, 8732, 5547], [381, 5743, 8828]]) / 1e4
    value = -np.exp(-(rates * (np.array(list(x.values())) - centres) ** 2).sum(1)) @ [1, 1.2, 3, 3.2]
    return None if x["b"] + x["c"] > 1.35 else {"f": value}


def mixed(x: dict[str, Any]) -> Outputs:
    floor, servers, power, width = {"fifo": (0.6, 20, -1.5, 1.5), "spt": (0, 9, -2.8, 0.7), "edd": (1, 15, -2, 2)}[
        x["rule"]
    ]
    return {"f": floor + log1p((((x["servers"] - servers) / 8) ** 2 + (log10(x["rate"]) - power) ** 2) / width**2)}


def _queue_wait(servers: int, load: float) -> float:
    """Give the mean wait of an M/M/c queue in service times. In overload it is that of a shift of finite length."""
    busy = min(load, 0.97 * servers)
    blocking = poisson.pmf(servers, busy) / poisson.cdf(servers, busy)
    return float(blocking / (1 - busy / servers * (1 - blocking)) / (servers - busy) + 4 * (load - busy) / servers)


def staffing(x: dict[str, Any]) -> Outputs:
    stages = {"desk": (2.6, 4.0, 2.0), "nurses": (5.2, 8.0, 3.0), "doctors": (3.9, 12.0, 7.0)}  # load, minutes, wage
    return {
        "f": sum(wage * x[name] for name, (_, _, wage) in stages.items()),
        "wait": sum(minutes * _queue_wait(x[name], load) for name, (load, minutes, _) in stages.items()),
    }


def _cube(names: str, budget: int, **more: Any) -> dict[str, Any]:
    return {"bounds": dict.fromkeys(names, (0, 1)), "budget": budget, "objective": "f", **more}


_STAFF = {"desk": (2, 9), "nurses": (4, 13), "doctors": (3, 10)}
_MIXED = {"servers": (1, 30), "rate": (1e-4, 1), "rule": ["fifo", "spt", "edd"]}
PROBLEMS = {
    "limits": Problem(
        gramacy,
        dict.fromkeys(["f", "wave", "disc"], 0.1),
        _cube("ab", 50, subject_to={"wave": (None, 0), "disc": (None, 1.5)}),
        0.5998,
        1.252,
    ),
    "staffing": Problem(
        staffing,
        {"f": 0.0, "wait": 0.4},
        _cube("", 60, bounds=_STAFF, integer=True, subject_to={"wait": (None, 6)}),
        71.0,
        97.0,
        relative=True,
    ),
    "front": Problem(branin_currin, {"f": 2, "g": 0.2}, _cube("ab", 40, objective=["f", "g"]), 59.36, (18, 6)),
    "failures": Problem(hartmann, {"f": 0.1}, _cube("abc", 50), -3.7819, -0.387),
    "mixed": Problem(mixed, {"f": 0.15}, _cube("", 50, bounds=_MIXED, integer=["servers"], log=["rate"]), 0.0, 1.506),
}


def loss(problem: Problem, result: mfgp.search.Result) -> float:
    if len(result.objectives) > 1:
        values = np.array([list((problem.mean(row) or {}).values()) for row in result.front.to_dict("records")])
        first, second = np.minimum(values[np.argsort(values[:, 0])], problem.typical).T
        area = np.diff(first, append=problem.typical[0]) @ (problem.typical[1] - np.minimum.accumulate(second))
        return float(1 - area / problem.best)
    true = problem.mean(result.x)
    if true is None or any(true[name] > high for name, (_, high) in problem.arguments.get("subject_to", {}).items()):
        return 1.0
    return float((true["f"] - problem.best) / (problem.typical - problem.best))


def search(problem: Problem, seed: int, skewed: bool = False, **changes: Any) -> mfgp.search.Result:
    def simulate(x: dict[str, Any], seed: int) -> Outputs:
        rng, mean = np.random.default_rng(seed), problem.mean(x)
        if mean and problem.relative:
            return {name: mean[name] * rng.lognormal(-(sd**2) / 2, sd) for name, sd in problem.sd.items()}
        return mean and {
            name: mean[name] + sd * (rng.exponential() - 1 if skewed else rng.normal())
            for name, sd in problem.sd.items()
        }

    with warnings.catch_warnings(action="ignore", category=mfgp.FitWarning):
        return mfgp.minimize(simulate, **problem.arguments | changes, random_state=seed)


def _row(name: str, seeds: range, skewed: bool, **changes: Any) -> contest.Row:
    began = time.process_time()
    losses = np.array([loss(PROBLEMS[name], search(PROBLEMS[name], seed, skewed, **changes)) for seed in seeds])
    row: contest.Row = {"problem": name, "mean loss": losses.mean(), "median": np.median(losses), "worst": losses.max()}
    return row | {"CPU-seconds a search": (time.process_time() - began) / len(seeds)}


def main(argv: Sequence[str] | None = None) -> list[contest.Row]:
    parser = harness.parser(__doc__)
    parser.add_argument("--problems", nargs="+", choices=PROBLEMS, default=list(PROBLEMS))
    parser.add_argument("--seeds", type=int, nargs=2, default=[0, 10], metavar=("FIRST", "END"))
    parser.add_argument("--skewed", action="store_true")
    given = parser.parse_args(argv)
    changes = {"options": {"model": mfgp.Kriging(device=given.device)}} | ({"budget": 9} if given.quick else {})
    seeds = range(1) if given.quick else range(*given.seeds)
    return contest.report(_row(name, seeds, given.skewed, **changes) for name in given.problems)


if __name__ == "__main__":
    main()
