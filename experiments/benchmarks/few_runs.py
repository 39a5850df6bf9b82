"""A handful of dear runs beside many cheap ones: coverage, verdicts, forecasts, misleading levels and time."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import qmc

import mfgp
from experiments.benchmarks import few_runs_problems, harness, synthetic
from experiments.benchmarks.cases import Task

Rows = list[dict[str, Any]]
_MISLED = ("forrester", "saturation", "bottleneck", "branin")  # the formulas with up to 15 top-level sites


def _fitted(data: dict[str, Any], device: str, **options: Any) -> tuple[mfgp.Kriging, bool]:
    """Fit, and say whether the fit warned."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        model = mfgp.Kriging(device=device, **options).fit(**data)
    return model, any(issubclass(one.category, mfgp.FitWarning) for one in caught)


def _error(model: mfgp.Kriging, task: Task) -> float:
    return harness.rmse(model.predict(task.points), task.truth) / float(task.truth.std())


def _drawn(seeds: range, device: str) -> pd.DataFrame:
    rows = []
    for problem in map(few_runs_problems.draw, seeds):
        (model, warned), task = _fitted(problem.task.data, device), problem.task
        lower, upper = model.posterior(task.points).interval()
        coverage, check = np.mean((lower <= task.truth) & (task.truth <= upper)), model.check()
        rows.append(
            {
                "noise": "exact" if "exact" in problem.noise else "noisy",
                "verdict": check.verdict,
                "error": _error(model, task),
                "expected": check.expected_error / task.truth.std(),
                "coverage": coverage,
                "silent": coverage < 0.5 and not warned,
            }
        )
    return pd.DataFrame(rows)


def coverage(seeds: range, device: str) -> Rows:
    """Score the intervals by the kind of noise, and then each verdict that rests on the model's own estimate."""
    table = _drawn(seeds, device)
    groups = [*table.groupby("noise"), ("all", table), *table.dropna().groupby("verdict")]
    return [
        {
            "problems": name,
            "count": len(part),
            "coverage (%)": 100 * part["coverage"].mean(),
            "under half, unwarned (%)": 100 * part["silent"].mean(),
            "median error": part["error"].median(),
            "error over 0.25 (%)": 100 * (part["error"] > 0.25).mean(),
            "median error over expected": (part["error"] / part["expected"]).dropna().median(),
        }
        for name, part in groups
    ]


def forecast_outcomes(seeds: range, device: str) -> Iterator[tuple[int, float]]:
    """Ask what would halve the error of exact problems, and run that. Yield the count, and the error over its goal."""
    for problem in (few_runs_problems.draw(seed, 2, 7) for seed in seeds):
        if "exact" not in problem.noise:
            continue
        task, (model, _) = problem.task, _fitted(problem.task.data, device)
        goal = model.check().expected_error / 2
        if (check := model.check(goal)).more_sites:
            model.update(check.where, problem.truth(check.where), noise_var=0.0 if "noise_var" in task.data else None)
            yield check.more_sites, harness.rmse(model.predict(task.points), task.truth) / goal


def forecast(seeds: range, device: str) -> Rows:
    counts, ratios = np.array(list(forecast_outcomes(seeds, device))).T
    low, middle, high = np.quantile(ratios, [0.1, 0.5, 0.9])
    figures = {
        "error over goal, median": middle,
        "10%": low,
        "90%": high,
        "within twice (%)": 100 * np.mean(ratios < 2),
    }
    return [{"forecasts": len(counts), "median sites more": np.median(counts), **figures}]


def misleading(seeds: range, device: str) -> Rows:
    """Compare the error with a misleading cheap level to that without one, on a tenth as many seeds."""
    rows = []
    for name in _MISLED:
        ratios = []
        for seed in seeds[: max(1, len(seeds) // 10)]:
            tasks = (synthetic.formula_task(name, cheap, seed) for cheap in ("misleading", None))
            misled, alone = (_error(_fitted(task.data, device)[0], task) for task in tasks)
            ratios.append(misled / alone)
        figures = {"median": np.median(ratios), "90%": np.quantile(ratios, 0.9), "worst": max(ratios)}
        rows.append({"formula": name, "seeds": len(ratios), "geometric mean": np.exp(np.log(ratios).mean()), **figures})
    return rows


def unordered(seeds: range, device: str) -> Rows:
    """Add an unrelated cheap model beside each problem's own, on a quarter as many seeds."""
    ratios = []
    for seed in seeds[: max(1, len(seeds) // 4)]:
        task = few_runs_problems.draw(seed, 3, 10).task
        both, _ = _fitted(few_runs_problems.with_useless_level(task.data, seed), device, levels=[{0, 2}, 1])
        ratios.append(_error(both, task) / _error(_fitted(task.data, device)[0], task))
    figures = {"geometric mean": np.exp(np.log(ratios).mean()), "90%": np.quantile(ratios, 0.9), "worst": max(ratios)}
    return [{"error with a useless model too": len(ratios), **figures}]


def time(seeds: range, device: str) -> Rows:
    """Time 10 dear sites and 120 cheap ones in 6 inputs, beside the cheap ones alone."""
    seconds = []
    for seed in seeds[:10]:
        x, level = qmc.LatinHypercube(6, seed=seed).random(130), np.repeat([0, 1], [120, 10])
        y = np.exp(np.sin(3 * x) @ np.linspace(0.1, 0.6, 6)) * (1 + 0.2 * level * x[:, 0])
        parts = {"X": x, "y": y, "level": level}, {"X": x[:120], "y": y[:120]}
        seconds.append([harness.timed(lambda data=data: _fitted(data, device), device)[0] for data in parts])  # type: ignore[misc]
    both, cheap = np.median(seconds, axis=0)
    return [{"seconds for both levels": both, "for the cheap one alone": cheap}]


PARTS: dict[str, Callable[[range, str], Rows]] = {
    one.__name__: one for one in (coverage, forecast, misleading, unordered, time)
}


def main(argv: Sequence[str] | None = None) -> dict[str, Rows]:
    parser = harness.parser(__doc__)
    parser.add_argument("--parts", nargs="+", choices=list(PARTS), default=list(PARTS))
    parser.add_argument("--seeds", type=int, default=400, help="how many problems to draw (default: 400)")
    parser.add_argument(
        "--first", type=int, default=1000, help="the first seed. The prior was chosen on those below 1000."
    )
    arguments = parser.parse_args(argv)
    seeds, tables = range(arguments.first, arguments.first + (2 if arguments.quick else arguments.seeds)), {}
    with warnings.catch_warnings(action="ignore", category=mfgp.FitWarning):
        for name in arguments.parts:
            tables[name] = PARTS[name](seeds, arguments.device)
            harness.print_table(tables[name])
    return tables


if __name__ == "__main__":
    main()
