"""Shen, Hong and Zhang (2018), section 6.2.2: the search for the best dock plan, by GPS, SEGPS and mfgp's default."""

import argparse
from collections.abc import Iterator
from typing import Any

import pandas as pd

import mfgp
from experiments import runner
from experiments.shen_dock import true_values
from experiments.simulators import dock
from experiments.stylized import dock_models

AFTER = (15, 30, 75, 150, 300, 450)
FIGURE_7 = {  # from the authors' archive
    (method, runs, "estimate"): value
    for method, row in {"gps": (36.6, 32.8, 29.6, 28.7), "segps": (31.8, 29.6, 28.0, 27.0)}.items()
    for runs, value in zip(AFTER[2:], row, strict=True)
}


def search(unit: runner.Unit, method: str, macro: int, after: tuple[int, ...]) -> Iterator[dict[str, Any]]:
    noise = unit.rng.spawn(1)[0]
    state = mfgp.search.Search(
        budget=after[-1],
        candidates=dock.PLANS,
        trend=None if method == "gps" else dock_models(dock.PLANS)["fluid"].to_numpy(),
        method=method,
        options={"model": mfgp.Kriging(device=unit.device)} if method == "kriging" else None,
        random_state=unit.rng,
    )
    state.run(lambda plan: dock.simulate(plan, seed=noise)[0])
    for runs in after:
        result = state.result(after=runs)
        yield {"runs": runs, "plan": result.x, "estimate": result.estimate}


def arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--macros", type=int, default=40, help="searches by GPS and SEGPS (default 40, as in the paper)"
    )
    parser.add_argument("--kriging-macros", type=int, default=10, help="searches by the default method (default 10)")


@runner.study("shen_search", arguments=arguments)
def main(study: runner.Study) -> pd.DataFrame:
    options = study.options
    if options.macros < 1:
        raise mfgp.InputError(f"--macros is {options.macros}, but must be at least 1.")
    true = true_values(study)
    macros, kriging_macros, after = (
        (2, 1, AFTER[:1]) if study.quick else (options.macros, options.kriging_macros, AFTER)
    )
    cases = runner.grid(method=["gps", "segps"], macro=range(macros))
    raw = study.map(search, cases + runner.grid(method=["kriging"], macro=range(kriging_macros)), after=after)
    raw["true value"] = true.mean(list(raw["plan"]))
    study.csv(raw)
    paper = {key: value for key, value in FIGURE_7.items() if key[1] in after}
    table = runner.compare(raw, ["estimate", "true value"], ["method", "runs"], paper)
    with study.figure(columns=2, sharey=True) as axes:
        for panel, (measure, curves) in zip(axes, table.reset_index().groupby("measure"), strict=True):
            for method, part in curves.groupby("method", sort=False):
                line = panel.errorbar(part["runs"], part["ours"], part["se"], marker=".", label=method)[0]
                panel.plot(part["runs"], part["paper"], "x", color=line.get_color())
            panel.axhline(true.mean().min(), color="gray", linestyle=":", label="optimum")
            panel.set(title=f"The chosen plan's {measure}", xlabel="runs")
        axes[0].set(ylabel="mean wait (minutes)")
        axes[0].legend(title="x: the paper's Figure 7")
    best = dock.PLANS[true.mean().argmin()]
    optimum = f"{best.tolist()}, at {true.mean(best):.2f} with a standard error of {true.standard_error(best):.2f}"
    return study.table(table, title=f"Figure 7. The best plan is {optimum}.")


if __name__ == "__main__":
    main()
