"""Shen, Hong and Zhang (2018), section 6.2.1: trucks' mean wait, with two stylized models of the dock."""

import argparse
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial.distance import pdist

from experiments import runner, scoring
from experiments.quiet_fits import fit_all
from experiments.simulators import dock
from experiments.stylized import dock_models

SITES, RUNS = 40, 30
TRENDS = {"none": [], "stationary": ["stationary"], "fluid": ["fluid"], "both": ["stationary", "fluid"]}
SLICE = np.array([[6, docks, 10, 95 - docks] for docks in range(62, 75)])  # that of Figure 6
MEASURES = ["Z", "K2", "AIC", "BIC", "RMSE", "MAPE", "coverage", "Z of stationary", "Z of fluid", "Wald"]
TABLE_7 = {
    ("classic", "none"): (None, None, 305.3, 315.5, 9.6, 10.7),
    ("classic", "stationary"): (21.1, 0.62, 260.0, 271.9, 4.3, 4.4),
    ("classic", "fluid"): (74.2, 0.86, 208.9, 220.7, 2.3, 2.6),
    ("classic", "both"): (44.1, 0.99, 137.5, 151.0, 1.0),
    ("no kriging", "stationary"): (None, None, None, None, 44.6, 68.7),
    ("no kriging", "fluid"): (None, None, None, None, 21.8, 22.5),
}
TABLE_8 = {  # the means over designs
    ("classic", trend, measure): value
    for trend, row in {"none": (9.8, 10.7), "stationary": (3.6, 3.4), "fluid": (2.5, 2.7)}.items()
    for measure, value in zip(["RMSE", "MAPE"], row, strict=True)
}


def long_runs(unit: runner.Unit, tolerance: float) -> dock.Table:
    if unit.quick:
        return dock.tabulate(seed=unit.rng, tolerance=50, days=3, warmup=1)
    return dock.tabulate(seed=unit.rng, tolerance=tolerance)


def tabulate(unit: runner.Unit) -> Iterator[dict[str, Any]]:
    yield vars(long_runs(unit, 0.2))


def true_values(study: runner.Study) -> dock.Table:
    return dock.Table(**{name: np.array(lists) for name, lists in study.map(tabulate).iloc[0].items()})


def observe(unit: runner.Unit) -> dict[str, Any]:
    """The most spread out of 1,000 random designs, and a mean and its variance at each site.

    The paper spends more effort where a standard error exceeds a minute. More 8-day runs would not do: those are the
    plans that have not settled by then. So they get long runs, which they share, as the authors' sites do.
    """
    tries = (unit.rng.choice(dock.PLANS, SITES, replace=False) for _ in range(1000))
    X = max(tries, key=lambda plans: pdist(plans).min())
    days, warmup = (3, 1) if unit.quick else (8, 5)
    runs = dock.simulate(X, RUNS, seed=unit.rng, days=days, warmup=warmup)
    y, variance, table = runs.mean(axis=1), runs.var(axis=1, ddof=1) / RUNS, long_runs(unit, 1)
    noisy = variance > 1
    y[noisy], variance[noisy] = table.mean(X[noisy]), table.standard_error(X[noisy]) ** 2
    return {"X": X, "y": y, "noise_var": variance}


def score(unit: runner.Unit, macros: range, checks: Any, truth: Any) -> Iterator[dict[str, Any]]:
    observed, at_checks, at_slice = [observe(unit) for _ in macros], dock_models(checks), dock_models(SLICE)
    for trend, names in TRENDS.items():
        datasets = [data | {"trend": dock_models(data["X"])[names] if names else None} for data in observed]
        for method, model in scoring.contenders(unit.device).items():
            for macro, fit in zip(macros, fit_all(model, datasets), strict=True):
                row = {"method": method, "trend": trend, "macro": macro}
                row |= scoring.statistics(fit) if method == "classic" else {}
                row |= scoring.accuracy(fit.posterior(checks, trend=at_checks[names] if names else None), truth)
                yield row | {"curve": scoring.curve(fit.posterior(SLICE, trend=at_slice[names] if names else None))}


def arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--macros", type=int, default=40, help="designs (default 40, as in the paper)")


@runner.study("shen_dock", arguments=arguments)
def main(study: runner.Study) -> pd.DataFrame:
    true, checks = true_values(study), dock.PLANS[:: 50 if study.quick else 1]
    truth, macros = true.mean(checks), runner.blocks(1 if study.quick else study.options.macros, 5)
    raw = study.map(score, runner.grid(macros=macros), checks=checks, truth=truth)
    with study.figure(rows=2, columns=2, figsize=(8, 5.6), sharex=True, sharey=True) as axes:
        for panel, (trend, part) in zip(axes.flat, raw[raw["macro"] == 0].groupby("trend", sort=False), strict=True):
            curves = dict(zip(part["method"], part["curve"], strict=True))
            scoring.draw_curves(panel, SLICE[:, 1], true.mean(SLICE), curves)
            panel.set(title=f"Trend: {trend} (Figure 6)")
        axes[1, 0].set(xlabel="docks for general bulk", ylabel="mean wait (minutes)")
        axes[0, 0].legend()
    alone = [
        {"method": "no kriging", "trend": name} | scoring.errors(q, truth) for name, q in dock_models(checks).items()
    ]
    raw = pd.concat([raw.drop(columns="curve"), pd.DataFrame(alone)], ignore_index=True)
    study.csv(raw)
    by = ["method", "trend"]
    study.table(scoring.beside_one_data_set(raw, by, MEASURES, TABLE_7), "table7", title="Table 7, of one design")
    table = scoring.filled(runner.compare(raw, ["RMSE", "MAPE", "coverage"], by, TABLE_8))
    return study.table(table, title="Table 8, of means over designs")


if __name__ == "__main__":
    main()
