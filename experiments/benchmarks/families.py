"""mfgp's defaults beside GPBoost and hetGPy, on the one-level problems of the honesty benchmark that have noise.

GPBoost is told the true family of the noise; the others are told nothing. Each cell is the median over problems of the
RMSE as a share of the truth's spread, and in brackets the mean bias. A problem on which any of them fails is left out.
"""

import sys
from collections import defaultdict
from collections.abc import Callable, Sequence
from importlib.util import find_spec
from typing import Any

import numpy as np

import mfgp
from experiments.benchmarks import harness
from experiments.benchmarks.harness import Array
from experiments.benchmarks.honesty_problems import NOISES, Problem, draw

_GPBOOST_FAMILIES = {
    "gaussian": "gaussian",
    "gamma-like": "gamma",
    "counts": "poisson",
    "yes-or-no": "bernoulli_logit",
    "heavy-tailed": "t",
}


def _in_unit_cube(problem: Problem) -> tuple[Array, Array]:
    sites = problem.data["X"]
    low, span = sites.min(axis=0), np.ptp(sites, axis=0)
    return (sites - low) / span, (problem.points - low) / span


def _mfgp(problem: Problem, device: str) -> Any:
    return mfgp.Kriging(device=device).fit(**problem.data).predict(problem.points)


def _gpboost(problem: Problem, _: str) -> Any:
    from gpboost import GPModel

    (x, points), y = _in_unit_cube(problem), np.asarray(problem.data["y"], float)
    family = "negative_binomial" if problem.law == "over-dispersed" else _GPBOOST_FAMILIES[problem.noise]
    centre, scale = (y.mean(), y.std()) if family in ("gaussian", "t") else (0.0, 1.0)
    model = GPModel(gp_coords=x, cov_function="matern_ard", cov_fct_shape=2.5, likelihood=family)
    model.fit(y=(y - centre) / scale, X=np.ones((len(x), 1)))
    return centre + scale * model.predict(gp_coords_pred=points, X_pred=np.ones((len(points), 1)))["mu"]


def _hetgpy(problem: Problem, _: str) -> Any:
    from hetgpy import hetGP

    (x, points), y, model = _in_unit_cube(problem), np.asarray(problem.data["y"], float), hetGP()
    model.mle(x, (y - y.mean()) / y.std(), covtype="Matern5_2")
    return y.mean() + y.std() * model.predict(points)["mean"]


_METHODS: dict[str, Callable[[Problem, str], Any]] = {"mfgp": _mfgp, "gpboost": _gpboost, "hetgpy": _hetgpy}


def main(argv: Sequence[str] | None = None) -> list[dict[str, Any]]:
    parser = harness.parser(__doc__)
    parser.add_argument("--seeds", type=int, default=300, metavar="N", help="how many seeds to draw (default: 300)")
    arguments = parser.parse_args(argv)
    methods = {name: method for name, method in _METHODS.items() if find_spec(name)}
    problems = [one for one in map(draw, range(arguments.seeds)) if one.levels == 1 and one.noise != "exact"]
    scores = defaultdict(list)
    for problem in problems[: 1 if arguments.quick else None]:
        try:
            means = np.array([method(problem, arguments.device) for method in methods.values()])
        except Exception as error:
            print(f"a {problem.law} problem is left out: {type(error).__name__}: {error}", file=sys.stderr)
            continue
        errors, truth = means - problem.truth, problem.truth
        size, bias = np.sqrt(np.mean(errors**2, axis=1)) / truth.std(), errors.mean(axis=1) / np.abs(truth).mean()
        scores[problem.noise].append((size, bias))
    rows = []
    for noise in filter(scores.__contains__, NOISES):
        size, bias = np.array(scores[noise]).transpose(1, 2, 0)
        cells = {name: f"{np.median(size[j]):.3f} ({bias[j].mean():+.1%})" for j, name in enumerate(methods)}
        rows.append({"noise": noise, "problems": size.shape[1], **cells})
    harness.print_table(rows)
    return rows


if __name__ == "__main__":
    main()
