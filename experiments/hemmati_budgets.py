"""Where co-kriging beats one level on Hemmati's M/M/1 queue, over budgets and the length of the short runs.

Runs start empty, so a short one is biased. Each design spends the whole budget, which is counted in customers.
"""

import argparse
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from experiments import hemmati, runner
from experiments.hemmati import RUNS, SITES
from experiments.hemmati_mm1 import QUEUE

BUDGETS = (25_000, 100_000, 400_000, 1_600_000, 5_650_000)  # the last is the thesis's
SHORT_SHARES = (0.05, 0.22, 0.6)  # of the budget; 0.22 is the thesis's
MANY, FEW = f"one level, {SITES * RUNS} runs", "one level, 28 runs"
FITS = ("paper", "default")


def designs(budget: int, rng: np.random.Generator) -> Iterator[tuple[str, dict[str, Any]]]:
    def means(x: np.ndarray, share: float) -> list[float]:
        return [QUEUE.series(one, round(share * budget / len(x)), "empty", rng).mean() for one in x]

    sites = np.linspace(*QUEUE.bounds, SITES)
    many, few, high = sites.repeat(RUNS), sites[::4].repeat(4), sites[::8].repeat(QUEUE.long_runs)
    yield MANY, {"X": many, "y": means(many, 1)}
    yield FEW, {"X": few, "y": means(few, 1)}
    for share in SHORT_SHARES:
        yield (
            f"two levels, {share:.0%} short",
            hemmati.two_levels(many, means(many, share), high, means(high, 1 - share)),
        )


def score(unit: runner.Unit, budget: int, macros: range) -> Iterator[dict[str, Any]]:
    cases = [
        (macro, design, fit, data) for macro in macros for design, data in designs(budget, unit.rng) for fit in FITS
    ]
    errors = hemmati.squared_errors(unit, QUEUE, [(fit, data) for *_, fit, data in cases])
    for (macro, design, fit, _), squares in zip(cases, errors, strict=True):
        yield {"macro": macro, "design": design, "fit": fit, "ermse": np.sqrt(squares.mean())}


def flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--macros", type=int, default=40, help="macro-replications (default 40)")


@runner.study("hemmati_budgets", arguments=flags)
def main(study: runner.Study) -> pd.DataFrame:
    macros, budgets = (1, BUDGETS[:1]) if study.quick else (study.options.macros, BUDGETS)
    raw = study.map(score, runner.grid(macros=runner.blocks(macros, 10), budget=budgets))
    study.csv(raw)
    table = runner.compare(raw, "ermse", ["fit", "design", "budget"]).drop(columns="paper").sort_index()
    with study.figure(columns=2, figsize=(8, 3.2), sharey=True) as panels:
        for axes, fit in zip(panels, FITS, strict=True):
            for design, part in table.loc[fit].reset_index().groupby("design"):
                style = "--" if design in (MANY, FEW) else "-"
                axes.errorbar(part["budget"], part["ours"], part["se"], linestyle=style, marker=".", label=design)
            axes.set(title=f"{fit} method", xlabel="budget, in customers", xscale="log", yscale="log")
        panels[0].set_ylabel("ERMSE")
        panels[0].legend(fontsize=7)
    return study.table(table)


if __name__ == "__main__":
    main()
