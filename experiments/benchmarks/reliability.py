"""Chances of failure on published problems, beside a plain AK-MCS.

Each truth is computed here from the limit state itself, by importance sampling with 2**18 quasi-random draws. The error
is |estimate / truth - 1|. With --cheap, there is also a biased level at a twentieth of the cost.
"""

import time
import warnings
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy import stats
from sklearn.gaussian_process import GaussianProcessRegressor, kernels

import mfgp
from experiments.benchmarks import contest, harness
from mfgp.diagnostics._rare import proposal_for

_POPULATION, _CHEAP_COST = 2**16, 0.05


class Problem(NamedTuple):
    margin: Callable[[Any], Any]  # of (d, ...) inputs. It fails below 0.
    laws: list[Any]
    budget: int = 100

    def from_normal(self, u: Any) -> Any:
        return np.array([law.ppf(stats.norm.cdf(one.clip(-7, 7))) for law, one in zip(self.laws, u.T, strict=True)])


def four_branch(reach: float, width: float) -> Callable[[Any], Any]:
    def margin(x: Any) -> Any:
        along, across = (x[0] + x[1]) / 2**0.5, x[0] - x[1]
        return np.minimum(reach + 0.1 * across**2 - np.abs(along), width / 2**0.5 - np.abs(across))

    return margin


def oscillator(x: Any) -> Any:
    mass, first, second, resistance, force, duration = x
    frequency = np.sqrt((first + second) / mass)
    return 3 * resistance - np.abs(2 * force / (mass * frequency**2) * np.sin(frequency * duration / 2))


def _normals(*pairs: tuple[float, float]) -> list[Any]:
    return [stats.norm(*pair) for pair in pairs]


_STANDARD = _normals((0, 1), (0, 1))
PROBLEMS = {
    "four-branch": Problem(four_branch(3, 6), _STANDARD),  # Waarts (2000); Echard et al. (2011)
    "four-branch, rare": Problem(four_branch(5, 11), _STANDARD),  # the same, with its limits moved out
    "multimodal": Problem(  # Bichon et al. (2008)
        lambda x: 2 + np.sin(2.5 * x[0]) - (x[0] ** 2 + 4) * (x[1] - 1) / 20, _normals((1.5, 1), (2.5, 1))
    ),
    "cubic": Problem(lambda x: 0.5 * (x[0] - 2) ** 2 - 1.5 * (x[1] - 5) ** 3 - 3, _STANDARD),  # Echard et al. (2013)
    "parabola": Problem(lambda x: 5 - x[1] - 0.5 * (x[0] - 0.1) ** 2, _STANDARD),  # Der Kiureghian, Dakessian (1998)
    "hyperbola": Problem(lambda x: 12.5 - np.abs(x[0] * x[1]), _STANDARD),  # Breitung; problem 111 of the RPrepo
    "oscillator": Problem(  # Echard et al. (2013), with the lighter load
        oscillator, _normals((1, 0.05), (1, 0.1), (0.1, 0.01), (0.5, 0.05), (0.6, 0.1), (1, 0.2)), 150
    ),
}


@cache
def truth(name: str) -> float:
    problem, generator = PROBLEMS[name], np.random.default_rng(0)
    proposal = proposal_for(lambda u: problem.margin(problem.from_normal(u)), len(problem.laws), 2**13, generator)
    points, weights, _ = proposal.draw(2**18, generator)
    return float(weights[problem.margin(problem.from_normal(points)) < 0].sum())


def estimate(problem: Problem, seed: int, cheap: bool = False, **options: Any) -> mfgp.search.Reliability:
    middle, sd = np.array([[law.mean(), law.std()] for law in problem.laws]).T
    size = abs(problem.margin(middle))

    def with_levels(x: Any, level: str) -> float:
        u = (x - middle) / sd
        return float(problem.margin(x) if level == "fine" else 0.9 * problem.margin(x) + size * (0.1 + 0.02 * u[0]))

    if cheap:
        options["cost"] = {"coarse": _CHEAP_COST, "fine": 1}
    with warnings.catch_warnings(action="ignore", category=mfgp.FitWarning):
        simulate: Any = with_levels if cheap else problem.margin
        return mfgp.reliability(simulate, problem.laws, below=0, random_state=seed, **options)


def ak_mcs(problem: Problem, seed: int, budget: int) -> float:
    """Run Echard's method: the point of least |mean| / sd in a Monte Carlo population, until that is over 2.

    It goes on while no point is predicted to fail, or it would often stop at once.
    """
    u = np.random.default_rng(seed).standard_normal((_POPULATION, len(problem.laws)))
    values, run = problem.margin(problem.from_normal(u)), list(range(12))
    kernel = kernels.ConstantKernel() * kernels.RBF(np.ones(u.shape[1]), (0.1, 100))
    while True:
        with warnings.catch_warnings(action="ignore"):
            model = GaussianProcessRegressor(kernel, alpha=1e-8, normalize_y=True).fit(u[run], values[run])
            mean, sd = model.predict(u, return_std=True)
        certainty = np.abs(mean) / sd.clip(min=1e-12)
        certainty[run] = np.inf
        if len(run) >= budget or (certainty.min() > 2 and (mean < 0).any()):
            return float(np.mean(mean < 0))
        run.append(int(certainty.argmin()))


def _row(name: str, seeds: range, given: Any) -> contest.Row:
    problem, began = PROBLEMS[name], time.process_time()
    budget = given.budget or problem.budget
    options = {"budget": budget, "model": mfgp.Kriging(device=given.device)}
    results, true = [estimate(problem, seed, given.cheap, **options) for seed in seeds], truth(name)
    row: contest.Row = {
        "problem": name,
        "chance": true,
        "median error": np.median([abs(one.probability / true - 1) for one in results]),
        "held": np.mean([one.interval()[0] <= true <= one.interval()[1] for one in results]),
        "cost": np.median([one.history.spent[-1] for one in results]),
        "CPU-seconds": (time.process_time() - began) / len(seeds),
    }
    if given.peer:
        row["AK-MCS's median error"] = np.median([abs(ak_mcs(problem, seed, budget) / true - 1) for seed in seeds])
    return row


def main(argv: Sequence[str] | None = None) -> list[contest.Row]:
    parser = harness.parser(__doc__)
    parser.add_argument("--problems", nargs="+", choices=PROBLEMS, default=list(PROBLEMS))
    parser.add_argument("--seeds", type=int, nargs=2, default=[0, 10], metavar=("FIRST", "END"))
    parser.add_argument("--budget", type=int)
    parser.add_argument("--cheap", action="store_true")
    parser.add_argument("--peer", action="store_true", help="also run AK-MCS")
    given = parser.parse_args(argv)
    if given.quick:
        given.problems, given.seeds, given.budget = ["parabola"], [0, 1], 13
    return contest.report(_row(name, range(*given.seeds), given) for name in given.problems)


if __name__ == "__main__":
    main()
