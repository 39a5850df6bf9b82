"""Shen, Hong and Zhang (2018), section 4: three stylized models of the M/G/1 queue, and gradients in their place."""

import argparse
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from experiments import runner, scoring
from experiments.quiet_fits import fit_all
from experiments.simulators import mg1

RUNS, CHECKS = 20, np.linspace(0.05, 0.95, 91)
INSIDE, BEYOND = slice(15, 76), slice(76, None)  # from 0.2 to 0.8, and above
# The paper prints q2 as 3x^3, but made its figures with 3x^9.
TRENDS = {"q1": lambda x: x**2 / (1 - x), "q2": lambda x: 3 * x**9, "q3": lambda x: 10 * (x - 0.52) ** 2}
MEASURES = ["Z", "p", "K2", "AIC", "BIC", "RMSE inside", "RMSE beyond", "coverage"]
TABLE_1 = {
    ("classic", "none"): (None, None, None, 22.7, 20.9),
    ("classic", "q1"): (22.4, None, 1.00, -1.3, -3.8),
    ("classic", "q2"): (7.6, None, 0.95, 9.9, 7.4),
    ("classic", "q3"): (0.6, 0.54, 0.06, 24.4, 21.9),
}


def score(unit: runner.Unit, macros: range) -> Iterator[dict[str, Any]]:
    runs = [mg1.simulate_with_gradient(mg1.DESIGN, RUNS, seed=unit.rng) for _ in macros]
    truth = mg1.truth(CHECKS)
    for given in ("none", *TRENDS, "gradients"):
        datasets = [
            {"X": mg1.DESIGN.repeat(RUNS), "y": y.ravel(), "trend": TRENDS.get(given)}
            | ({"gradient": slopes.ravel()} if given == "gradients" else {})
            for y, slopes in runs
        ]
        for method, model in scoring.contenders(unit.device).items():
            for macro, fit in zip(macros, fit_all(model, datasets), strict=True):
                posterior = fit.posterior(CHECKS)
                row = {"method": method, "given": given, "macro": macro, "coverage": scoring.coverage(posterior, truth)}
                for name, part in {"RMSE inside": INSIDE, "RMSE beyond": BEYOND}.items():
                    row[name] = scoring.errors(posterior.mean[part], truth[part])["RMSE"]
                row |= scoring.statistics(fit) if method == "classic" and given != "gradients" else {}
                yield row | {"curve": scoring.curve(posterior)}


def draw_exact_mm1(panel: Any, device: str) -> None:
    x = np.linspace(0.1, 0.9, 5)
    data = {"X": x, "y": x / (1 - x), "noise_var": 0}
    curves = {name: fit_all(model, [data])[0].posterior(CHECKS) for name, model in scoring.contenders(device).items()}
    scoring.draw_curves(
        panel, CHECKS, CHECKS / (1 - CHECKS), {name: scoring.curve(one) for name, one in curves.items()}
    )
    panel.set(title="Exact M/M/1, no trend (Figure 1)", ylabel="mean number", ylim=(-2, 20))
    panel.legend()


def arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--macros", type=int, default=100, help="data sets (default 100; the paper has one)")


@runner.study("shen_mg1", arguments=arguments)
def main(study: runner.Study) -> pd.DataFrame:
    raw = study.map(score, runner.grid(macros=runner.blocks(1 if study.quick else study.options.macros, 25)))
    study.csv(raw.drop(columns="curve"))
    with study.figure(rows=2, columns=3, figsize=(10, 5.6), sharex=True, sharey=True) as axes:
        draw_exact_mm1(axes[0, 0], study.device)
        for panel, (given, part) in zip(
            axes.flat[1:], raw[raw["macro"] == 0].groupby("given", sort=False), strict=True
        ):
            scoring.draw_curves(panel, CHECKS, mg1.truth(CHECKS), dict(zip(part["method"], part["curve"], strict=True)))
            title = "gradients (Figure 3)" if given == "gradients" else f"trend: {given} (Figure 2)"
            panel.set(title=f"M/G/1, {title}")
        axes[1, 1].set(xlabel="arrival rate")
    return study.table(scoring.beside_one_data_set(raw, ["method", "given"], MEASURES, TABLE_1), title="Table 1")


if __name__ == "__main__":
    main()
