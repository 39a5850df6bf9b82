"""The SK-i paper's Table 1: a production line whose simulation has the wrong distribution of service times.

The paper's scale is --macros 100 --real-runs 10000 --checks 1000.
"""

import argparse
import warnings
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import torch
from gpytorch.kernels import RBFKernel

import mfgp
from experiments import designs, runner, ski
from experiments.quiet_fits import fit_all
from experiments.simulators import line
from mfgp.design import latin_hypercube, two_stage

PAPER = {  # for X1, X2 and X3
    (7000, "GPR"): (0.752, 1.031, 2.425),
    (7000, "SK"): (0.555, 5.050, 17.27),
    (7000, "SK-i"): (0.461, 0.611, 1.643),
    (700, "GPR"): (0.782, 1.001, 2.431),
    (700, "SK"): (0.632, 5.872, 18.71),
    (700, "SK-i"): (0.573, 0.703, 1.726),
}
SITES, REAL_SITES, PILOT = 40, 20, 11
PAIRS = (("SK-i", "GPR"), ("SK-i", "SK"), ("GPR", "SK"))
QUICK = {
    "spaces": ["X3"],
    "budgets": [500],
    "macros": 1,
    "time": 500,
    "real_runs": 250,
    "checks": 20,
    "truth_runs": 100,
}


class OneTheta(RBFKernel):
    """The paper's correlation, with one theta in the inputs' own units. mfgp hands a kernel the unit cube."""

    def __init__(self, sites: np.ndarray) -> None:
        super().__init__()
        widths = np.ptp(sites, axis=0)
        self.register_buffer("widths", torch.tensor(widths / widths.max()))

    def forward(self, x1: torch.Tensor, x2: torch.Tensor, **options: Any) -> Any:
        return super().forward(x1 * self.widths, x2 * self.widths, **options)


def classic(unit: runner.Unit, x: np.ndarray) -> mfgp.Kriging:
    effort = {"n_starts": 1, "max_iter": 15} if unit.quick else {"n_starts": 2}  # such kernels fit slowly
    return mfgp.Kriging.classic(kernel=OneTheta(x), device=unit.device, **effort)


def truth(unit: runner.Unit, space: str, checks: int, runs: int, system: dict[str, Any]) -> Iterator[dict[str, Any]]:
    """A space's check points, which the macro-replications share, and the real response there."""
    points = latin_hypercube(checks, line.BOUNDS[space].T, random_state=unit.rng)
    y = line.simulate(points, runs, seed=unit.rng, real=True, **system)
    yield {"points": points, "values": y.mean(axis=1), "noise": y.var(axis=1, ddof=1).mean() / runs}


def experiment(
    unit: runner.Unit, space: str, macro: int, budgets: list[int], real_runs: int, system: dict[str, Any]
) -> Iterator[dict[str, Any]]:
    """A fresh design, its real values, and the simulation's runs under each budget, allocated by (22)."""
    sites = designs.random_hypercube(SITES, line.BOUNDS[space].T, unit.rng)
    real_x = sites[:REAL_SITES]

    def simulate(x: np.ndarray, real: bool = False) -> float:
        return float(line.simulate(x, seed=unit.rng, real=real, **system)[0])

    stages = partial(two_stage, pilot=PILOT, method="formula")
    with warnings.catch_warnings(action="ignore", category=mfgp.FitWarning):
        real = stages(partial(simulate, real=True), real_x, real_runs, model=classic(unit, real_x))
        z = np.array([real.y[(x == real.X).all(axis=1)].mean() for x in real_x])
        for budget in budgets:
            sim = stages(simulate, sites, budget, real=(real_x, z), model=classic(unit, sites))
            site = (sim.X[:, None] == sites).all(axis=2).argmax(axis=1)
            yield {"budget": budget, "sites": sites, "site": site, "y": sim.y, "z": z}


def score(unit: runner.Unit, space: str, macro: int, truths: Any, runs: pd.DataFrame) -> Iterator[dict[str, Any]]:
    points, values, noise = (np.array(truths[space][key]) for key in ("points", "values", "noise"))

    def emse(prediction: Any) -> float:
        return float(np.mean((prediction - values) ** 2))

    for row in runs[(runs["space"] == space) & (runs["macro"] == macro)].to_dict("records"):
        budget, sites, z = row["budget"], np.array(row["sites"]), np.array(row["z"])
        data = ski.by_method(sites[row["site"]], np.array(row["y"]), sites[:REAL_SITES], z)
        paper = [fit_all(classic(unit, one["X"]), [one])[0] for one in data.values()]
        default = fit_all(mfgp.Kriging(device=unit.device), [*data.values()])
        for fit, models in [("paper", paper), ("default", default)]:
            for method, model in zip(data, models, strict=True):
                yield {"budget": budget, "method": method, "fit": fit, "emse": emse(model.predict(points))}
        yield {"budget": budget, "method": "constant", "fit": "mean of z", "emse": emse(z.mean())}
        yield {"budget": budget, "method": "floor", "fit": "noise of the truth", "emse": float(noise)}


def leads(raw: pd.DataFrame) -> pd.DataFrame:
    """Each pair of methods on the same data: the first one's EMSE less the second's, and how often it is lower."""
    keys = ["space", "budget", "fit"]
    wide = raw[raw["fit"].isin(["paper", "default"])].pivot_table("emse", [*keys, "macro"], "method")
    gaps = pd.DataFrame({f"{one} - {other}": wide[one] - wide[other] for one, other in PAIRS})
    long = gaps.reset_index().melt(keys, list(gaps), "pair", "gap")
    table = runner.compare(long, "gap", [*keys, "pair"]).drop(columns="paper")
    return table.assign(lower=(long["gap"] < 0).groupby([long[key] for key in (*keys, "pair")]).sum()).sort_index()


def flags(parser: argparse.ArgumentParser) -> None:
    parser.formatter_class = argparse.ArgumentDefaultsHelpFormatter
    parser.add_argument("--spaces", nargs="+", choices=line.BOUNDS, default=list(line.BOUNDS), help="design spaces")
    parser.add_argument("--budgets", nargs="+", type=int, default=[7000, 700], help="runs of the simulation")
    parser.add_argument("--macros", type=int, default=15, help="macro-replications")
    parser.add_argument("--time", type=float, default=60_000, help="the length of a run")
    parser.add_argument("--real-runs", type=int, default=600, help="runs of the real system, at 20 sites")
    parser.add_argument("--checks", type=int, default=100, help="check points")
    parser.add_argument("--truth-runs", type=int, default=40, help="runs of the real system at each check point")
    parser.add_argument("--when-full", choices=["wait", "lost"], default="wait", help="a part at a full first station")


@runner.study("ski_line", arguments=flags)
def main(study: runner.Study) -> pd.DataFrame:
    scale = argparse.Namespace(**vars(study.options) | (QUICK if study.quick else {}))
    system = {"time": scale.time, "when_full": scale.when_full}
    found = study.map(truth, runner.grid(space=scale.spaces), checks=scale.checks, runs=scale.truth_runs, system=system)
    cases = runner.grid(macro=range(scale.macros), space=scale.spaces)
    runs = study.map(experiment, cases, budgets=scale.budgets, real_runs=scale.real_runs, system=system)
    raw = study.map(score, cases, truths=found.set_index("space").to_dict("index"), runs=runs)
    study.table(leads(raw), "leads", title="Paired differences of EMSE")
    study.csv(raw)
    table = runner.compare(raw, "emse", ["space", "budget", "method", "fit"])
    paper = {(space, *key, "paper"): x for key, row in PAPER.items() for space, x in zip(line.BOUNDS, row, strict=True)}
    table["paper"] = [paper.get(key, np.nan) for key in table.index]
    with study.figure(columns=len(scale.spaces), figsize=(8, 3), sharey=True, squeeze=False) as panels:
        for axes, space in zip(panels.flat, scale.spaces, strict=True):
            part = table.xs((space, scale.budgets[0]))
            for fit in ("paper", "default"):
                rows = part.xs(fit, level="fit")
                axes.errorbar(rows.index, rows["ours"], rows["se"], fmt="o", label=f"ours, {fit}")
            axes.plot(part.xs("paper", level="fit")["paper"], "kx", label="Table 1")
            axes.axhline(part.loc[("constant", "mean of z"), "ours"], color="0.7", label="a constant")
            axes.axhline(part.loc[("floor", "noise of the truth"), "ours"], color="0.7", linestyle=":", label="floor")
            axes.set(title=f"{space}, N = {scale.budgets[0]}", yscale="log", xmargin=0.2)
        panels[0, 0].set_ylabel("EMSE")
        panels[0, 0].figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=5)
    return study.table(table)


if __name__ == "__main__":
    main()
