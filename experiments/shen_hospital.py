"""Shen, Hong and Zhang (2018), section 6.1: patients' mean stay, with and without a stylized model of the hospital."""

import argparse
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

import mfgp
from experiments import runner, scoring
from experiments.quiet_fits import fit_all
from experiments.simulators import hospital
from experiments.stylized import hospital_models

SLICE = np.array([[4, 8, 5, beds, 14, 4, 4, 10, 6] for beds in range(8, 29)])  # that of Figure 4
MEASURES = ["Z", "K2", "AIC", "BIC", "RMSE", "MAPE", "coverage"]
TABLE_5 = {
    ("classic", "none"): (None, None, 49.8, 62.3, 3.7, 7.4),
    ("classic", "stylized"): (12.9, 0.82, 15.7, 29.3, 1.3, 2.7),
    ("no kriging", "stylized"): (None, None, None, None, 2.3, 5.4),
}


def stays(unit: runner.Unit, plans: Any, runs: int) -> Any:
    hours = 12_000 if unit.quick else 50_000
    return hospital.simulate(plans, runs, seed=unit.rng, hours=hours, warmup=hours / 5, censored=True)


def true_values(unit: runner.Unit, rows: range, plans: Any, runs: int) -> list[dict[str, float]]:
    return [{"truth": y.mean(), "variance": y.var(ddof=1) / runs} for y in stays(unit, plans[rows], runs)]


def score(unit: runner.Unit, macros: range, checks: Any, truth: Any) -> Iterator[dict[str, Any]]:
    runs = 3 if unit.quick else 10
    X, outputs = hospital.DESIGN.repeat(runs, axis=0), [stays(unit, hospital.DESIGN, runs).ravel() for _ in macros]
    for trend in ("none", "stylized"):
        at_sites, at_checks, at_slice = (None if trend == "none" else hospital_models(x) for x in (X, checks, SLICE))
        datasets = [{"X": X, "y": y, "trend": at_sites} for y in outputs]
        for method, model in scoring.contenders(unit.device).items():
            for macro, fit in zip(macros, fit_all(model, datasets), strict=True):
                row: dict[str, Any] = {"method": method, "trend": trend, "macro": macro}
                row |= scoring.statistics(fit) if method == "classic" else {}
                row |= scoring.accuracy(fit.posterior(checks, trend=at_checks), truth)
                yield row | {"curve": scoring.curve(fit.posterior(SLICE, trend=at_slice))}


def arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--macros", type=int, default=20, help="data sets (default 20; the paper has one)")
    parser.add_argument("--truth-runs", type=int, default=6, help="at each of the 1,152 test plans (default 6)")


@runner.study("shen_hospital", arguments=arguments)
def main(study: runner.Study) -> pd.DataFrame:
    macros, runs = (1, 2) if study.quick else (study.options.macros, study.options.truth_runs)
    if runs < 2:
        raise mfgp.InputError(f"--truth-runs is {runs}, but a standard error needs at least 2.")
    checks = (
        study.rng("checks").permutation(hospital.EVALUATION_PLANS)[:30] if study.quick else hospital.EVALUATION_PLANS
    )
    plans = np.r_[checks, SLICE]
    true = study.map(true_values, runner.grid(rows=runner.blocks(len(plans), 100)), plans=plans, runs=runs)
    truth, on_slice = np.split(true["truth"].to_numpy(), [len(checks)])
    raw = study.map(score, runner.grid(macros=runner.blocks(macros, 5)), checks=checks, truth=truth)
    with study.figure(columns=2, sharey=True) as axes:
        for panel, (trend, part) in zip(axes, raw[raw["macro"] == 0].groupby("trend", sort=False), strict=True):
            scoring.draw_curves(panel, SLICE[:, 3], on_slice, dict(zip(part["method"], part["curve"], strict=True)))
            panel.set(title=f"Trend: {trend} (Figure 4)", xlabel="beds in unit 4", xticks=range(8, 29, 4))
        axes[0].set(ylabel="mean stay (hours)")
        axes[0].legend()
    stylized = hospital_models(checks)["decomposition"]
    alone = {"method": "no kriging", "trend": "stylized"} | scoring.errors(stylized, truth)
    raw = pd.concat([raw.drop(columns="curve"), pd.DataFrame([alone])], ignore_index=True)
    study.csv(raw)
    title = f"Table 5. The true values have a root mean square error of {true['variance'].mean() ** 0.5:.2f} hours."
    return study.table(scoring.beside_one_data_set(raw, ["method", "trend"], MEASURES, TABLE_5), title=title)


if __name__ == "__main__":
    main()
