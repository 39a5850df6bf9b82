"""Lin, Matta and Shanthikumar (2019), section 5: the assembly system, by EKR, kernel regression and kriging."""

import argparse
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

import mfgp
from experiments import designs, runner, scoring
from experiments import lin_figures as figures
from experiments.quiet_fits import fit_all
from experiments.simulators import assembly
from experiments.stylized import assembly_models

SIZES = (10, 20, 30, 50)
REGRESSIONS = {"KR": [], "EKR, CTMC": ["CTMC"], "EKR, bottleneck": ["bottleneck"], "EKR": ["CTMC", "bottleneck"]}
MEASURES = ["RMSE", "coverage", "half-width", "CTMC weight"]


def throughput(unit: runner.Unit, points: Any, pieces: int) -> Any:
    return assembly.simulate(points, seed=unit.rng, pieces=pieces + 200, warmup=200)[:, 0]


def check_points(unit: runner.Unit, rows: range, pieces: int) -> list[dict[str, Any]]:
    points = unit.rng.uniform(assembly.BOUNDS[0], assembly.BOUNDS[1], (len(rows), 4))
    return [{"x": x, "y": y} for x, y in zip(points, throughput(unit, points, pieces), strict=True)]


def design(sites: int, kind: str, rng: np.random.Generator) -> Any:
    if kind == "random":
        return designs.random_hypercube(sites, assembly.BOUNDS.T, rng)
    return mfgp.design.latin_hypercube(sites, assembly.BOUNDS.T, random_state=rng)


def score(
    unit: runner.Unit, sites: int, macros: range, hypercube: str, pieces: int, checks: Any, truth: Any
) -> Iterator[Any]:
    plans = [design(sites, hypercube, unit.rng) for _ in macros]
    datasets = [{"X": X, "y": throughput(unit, X, pieces), "trend": assembly_models(X)} for X in plans]
    trend = assembly_models(checks)

    def row(method: str, macro: int, posterior: Any) -> dict[str, Any]:
        lower, upper = posterior.interval(0.95)
        half_width = 100 * np.mean((upper - lower) / (2 * truth))
        return dict(method=method, macro=macro, **scoring.accuracy(posterior, truth)) | {"half-width": half_width}

    for method, names in REGRESSIONS.items():
        scaling = "multiplicative" if names else "additive"
        for macro, data in zip(macros, datasets, strict=True):
            model = mfgp.ExtendedKernelRegression(scaling=scaling, tied=[[0, 1], [2, 3]], device=unit.device)
            model.fit(data["X"], data["y"], trend=data["trend"][names] if names else None)
            posterior = model.posterior(checks, trend=trend[names] if names else None)
            weights = {"CTMC weight": posterior.weights[:, 0].mean(), "weights": posterior.weights[:, 0].round(3)}
            weights["coverages"] = figures.coverages(posterior, truth)
            yield row(method, macro, posterior) | (weights if method == "EKR" else {})
    # The paper's kriging interpolates. The default learns the noise.
    classic = fit_all(mfgp.Kriging.classic(device=unit.device), [data | {"noise_var": 0} for data in datasets])
    default = fit_all(mfgp.Kriging(device=unit.device), datasets)
    for method, fits in {"kriging": classic, "default": default}.items():
        for macro, fit in zip(macros, fits, strict=True):
            yield row(method, macro, fit.posterior(checks, trend=trend))


def arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--macros", type=int, default=50, help="designs of each size (default 50, as in the paper)")
    parser.add_argument("--checks", type=int, default=2000, help="test points (default 2,000; the paper has 10,000)")
    parser.add_argument("--pieces", type=int, default=50_000, help="in a run (default 50,000; the paper has 500,000)")
    kinds = "of Latin hypercube: random, as in the paper (the default), or optimised, as mfgp.design makes them"
    parser.add_argument("--hypercube", choices=["random", "optimised"], default="random", help=f"the kind {kinds}")


@runner.study("lin_assembly", arguments=arguments)
def main(study: runner.Study) -> pd.DataFrame:
    options = study.options
    macros, count, pieces = (1, 50, 5000) if study.quick else (options.macros, options.checks, options.pieces)
    test = study.map(check_points, runner.grid(rows=runner.blocks(count, 500)), pieces=pieces)
    checks, truth = np.stack(list(test["x"])), test["y"].to_numpy()
    cases = runner.grid(macros=runner.blocks(macros, 10), sites=[30] if study.quick else SIZES)
    raw = study.map(score, cases, hypercube=options.hypercube, pieces=pieces, checks=checks, truth=truth)
    study.csv(raw.drop(columns=["weights", "coverages"]))
    both = raw[raw["method"] == "EKR"]
    figures.weight_maps(study, both, checks[:, 2:], slots=min(30, round(np.sqrt(count / 11))))  # the paper's 11 a cell
    figures.errors_by_size(study, raw, ["method"], "figure14", "Mean RMSE (Figures 14 and 15)")
    figures.coverage(study, both, 16)
    table = scoring.filled(runner.compare(raw, MEASURES, ["sites", "method"])).drop(columns="paper")
    return study.table(table, title="The paper only plots these. Coverage and the relative half-width are in percent.")


if __name__ == "__main__":
    main()
