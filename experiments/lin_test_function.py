"""Lin, Matta and Shanthikumar (2019), section 4: the worked example, main effects, weights, coverage, a wrong model."""

import argparse
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import mannwhitneyu

import mfgp
from experiments import lin_figures as figures
from experiments import lin_function as lin
from experiments import runner, scoring
from experiments.lin_figures import CHECKS, SHOWN
from experiments.lin_function import TRENDS
from experiments.quiet_fits import fit_all

FACTORIAL = runner.grid(scaling=["additive", "multiplicative"], models=["left", "right", "both"], degree=[0, 1, 2])
FACTORIAL_SIZES, SIZES = (10, 20), (10, 15, 20, 25, 50)
BY_SIZE = runner.grid(scaling=["additive"], models=["both", "none", "wrong", "wrong, constant"], degree=[1])
WORKED_THETAS: dict[str, Any] = {"theta1": 0.0028, "theta2": 0.5434}
WORKED = {  # section 4.2
    "estimate by left at 0.25": 5.301,
    "estimate by right at 0.25": 4.562,
    "WSE of left at 0.25": 0.0008,
    "WSE of right at 0.25": 0.0913,
    "WSE of left at 0.75": 0.3289,
    "WSE of right at 0.75": 0.0007,
    **WORKED_THETAS,
    "leave-one-out score": np.nan,
    "RMSE": np.nan,
}


def worked_example(device: str) -> pd.DataFrame:
    x, columns = np.array(lin.WORKED_DESIGN), {"paper": list(WORKED.values())}
    for name, thetas in {"ours, at its thetas": WORKED_THETAS, "ours, selected": {}}.items():
        model = mfgp.ExtendedKernelRegression(**thetas, device=device)
        at = model.fit(x, lin.high(x), trend=lin.low_models).posterior([0.25, 0.75])
        rmse = scoring.errors(model.predict(CHECKS), lin.high(CHECKS))["RMSE"]
        fitted = [*model.theta1_, model.theta2_, model.loo_score_, rmse]
        columns[name] = [*at.estimates[0], *at.squared_errors.ravel(), *fitted]
    return pd.DataFrame(columns, index=pd.Index(WORKED, name="quantity"))


def score(unit: runner.Unit, sites: int, macros: range) -> Iterator[dict[str, Any]]:
    designs, truth = [lin.design(sites, int(unit.rng.integers(2**32))) for _ in macros], lin.high(CHECKS)
    factorial = FACTORIAL[1::3] if unit.quick else FACTORIAL if sites in FACTORIAL_SIZES else []
    for case in factorial + [case for case in BY_SIZE if case not in factorial]:
        models = case["models"].removesuffix(", constant")
        options = {"scaling": case["scaling"], "degree": case["degree"], "fallback": models != case["models"]}
        for macro, x in zip(macros, designs, strict=True):
            model = mfgp.ExtendedKernelRegression(**options, device=unit.device)
            posterior = model.fit(x, lin.high(x), trend=TRENDS.get(models)).posterior(CHECKS)
            row = dict(
                case,
                method="EKR",
                macro=macro,
                factorial=case in factorial,
                theta1=model.theta1_[0],
                theta2=model.theta2_,
            )
            curves = {"weight": posterior.weights[SHOWN, 0], "errors": np.abs(posterior.mean - truth)[SHOWN]}
            yield row | curves | scoring.accuracy(posterior, truth) | {"coverages": figures.coverages(posterior, truth)}
    for models in ("both", "wrong"):
        datasets = [{"X": x, "y": lin.high(x), "noise_var": 0.0, "trend": TRENDS[models]} for x in designs]
        for macro, fit in zip(macros, fit_all(mfgp.Kriging(device=unit.device), datasets), strict=True):
            row = {"models": models, "method": "default", "macro": macro, "factorial": False}
            yield row | scoring.accuracy(fit.posterior(CHECKS), truth)


def main_effects(factorial: pd.DataFrame) -> pd.DataFrame:
    """A level's cells share their designs, so they are averaged within a macro-replication first."""
    long = factorial.astype({"degree": int}).astype({"degree": str, "sites": str})
    long = long.melt(["macro", "RMSE"], ["scaling", "models", "degree", "sites"], "factor", "level")
    means = long.groupby(["factor", "level", "macro"], sort=False)["RMSE"].mean().reset_index()
    return runner.compare(means, "RMSE", ["factor", "level"]).drop(columns="paper")


def mann_whitney(factorial: pd.DataFrame) -> pd.DataFrame:
    """Each factor's two extreme levels. Like the paper's test, it takes the cells as independent."""
    rows = {}
    for factor in ("scaling", "models", "degree", "sites"):
        groups = factorial.groupby(factor)["RMSE"]
        best, worst = groups.median().idxmin(), groups.median().idxmax()
        test = mannwhitneyu(groups.get_group(best), groups.get_group(worst))
        rows[factor] = {"best": str(best), "worst": str(worst), "U": test.statistic, "p": test.pvalue}
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("factor")


def draw(study: runner.Study, raw: pd.DataFrame, effects: pd.DataFrame, sizes: pd.DataFrame) -> None:
    additive = raw[raw["scaling"] == "additive"]
    figures.local_fits(study)
    figures.predictors(study)
    figures.main_effects(study, effects)
    figures.error_quartiles(study, additive.query("degree == 1 and sites == 20"))
    figures.by_degree(study, additive.query("models == 'both' and factorial"))
    figures.one_interval(study)
    figures.coverage(study, additive.query("models == 'both' and degree == 1"), 9)
    wrong = sizes[sizes["models"] != "both"]
    figures.errors_by_size(study, wrong, ["method", "models"], "figure11", "A wrong model (Figure 11)")


def arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--macros", type=int, default=50, help="designs of each size (default 50, as in the paper)")


@runner.study("lin_test_function", arguments=arguments)
def main(study: runner.Study) -> dict[str, pd.DataFrame]:
    macros = runner.blocks(1 if study.quick else study.options.macros, 10)
    raw = study.map(score, runner.grid(macros=macros, sites=[20] if study.quick else SIZES))
    study.csv(raw.drop(columns=["weight", "errors", "coverages"]))
    factorial = raw[raw["factorial"]]
    sizes = raw[(raw["method"] != "EKR") | raw[list(BY_SIZE[0])].apply(lambda row: dict(row) in BY_SIZE, axis=1)]
    effects = main_effects(factorial)
    by_size = runner.compare(sizes, ["RMSE", "coverage"], ["sites", "method", "models"])
    draw(study, raw, effects, sizes)
    return {
        "worked": study.table(worked_example(study.device), "worked", title="The worked example"),
        "effects": study.table(effects, "effects", title="Main effects on RMSE. The paper only plots them."),
        "tests": study.table(
            mann_whitney(factorial), "tests", title="Mann-Whitney. The paper has p = 0.000 for scaling."
        ),
        "sizes": study.table(scoring.filled(by_size).drop(columns="paper"), title="Additive scaling, degree 1"),
    }


if __name__ == "__main__":
    main()
