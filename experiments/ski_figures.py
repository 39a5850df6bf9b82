"""The SK-i paper's Figures 1 and 2: the EMSE with common random numbers, over that without them."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

import mfgp
from experiments import runner, ski
from experiments.quiet_fits import fit_all
from experiments.ski import CHECKS, POINTS, REAL, RUNS, SIM, SITES

# The paper states run noises of 1 and 10. Its panels look like those for a tenth of each.
THETAS, SIM_NOISES, REAL_NOISES, OMEGAS = (5, 10, 20, 30), (0.1, 1, 10), (0.01, 0.1, 10), np.arange(11) / 10
TABLE_THETA, TABLE_OMEGA = 20, 0.9


def known(unit: runner.Unit, theta: float, sim: float, real: float) -> Iterator[dict[str, Any]]:
    """Formula (24) for each pair of surfaces, with known parameters."""
    instances, macros = (100, 2) if unit.quick else (100, 100)
    fields, seed = ski.Fields(theta), int(unit.rng.integers(2**31))
    covariance, surfaces = fields.covariance(), fields.draw(instances, unit.rng).repeat(macros, axis=0)
    emse = []
    for omega in OMEGAS:
        runs, z = ski.observe(surfaces, sim, real, omega, seed)
        w = ski.weights(covariance, ski.noise(sim / RUNS, real, omega), SITES, CHECKS)
        errors = np.c_[runs.mean(axis=2), z] @ w - surfaces[:, CHECKS]
        emse.append((errors**2).reshape(instances, -1).mean(axis=1))
        for value, without in zip(emse[-1], emse[0], strict=True):
            yield {"fit": "known", "omega": omega, "ratio": value / without, "emse": value}


def formula(theta: float, sim: float, real: float, omega: float) -> float:
    """The MSE (12), averaged over the check points."""
    setting = ski.Fields(theta).covariance(), ski.noise(sim / RUNS, real, omega), SITES, CHECKS
    return ski.mse(*setting, ski.weights(*setting))


def estimated(unit: runner.Unit, theta: float, sim: float, real: float) -> Iterator[dict[str, Any]]:
    """The default's EMSE when it is told the streams, over that when it is not, on the same correlated runs.

    Each pair of surfaces is observed once, so this is a ratio of means.
    """
    surfaces, seed = ski.Fields(theta).draw(2 if unit.quick else 50, unit.rng), int(unit.rng.integers(2**31))
    observed = list(zip(*ski.observe(surfaces, sim, real, TABLE_OMEGA, seed), strict=True))
    emse = []
    for streams in (None, [*range(RUNS)] * len(SIM) + [None] * len(REAL)):
        datasets = [dict(ski.datasets(*one)["SK-i"], replicate=streams) for one in observed]
        predictions = [
            model.predict(POINTS[CHECKS, 0]) for model in fit_all(mfgp.Kriging(device=unit.device), datasets)
        ]
        emse.append(((predictions - surfaces[:, CHECKS]) ** 2).mean(axis=1))
    ratio = emse[1].mean() / emse[0].mean()
    # By the delta method, these have the ratio's mean and standard error.
    for value in ratio + (emse[1] - ratio * emse[0]) / emse[0].mean():
        yield {"fit": "default, replicate given over not", "omega": TABLE_OMEGA, "ratio": value}


@runner.study("ski_figures")
def main(study: runner.Study) -> pd.DataFrame:
    thetas, sims = ([TABLE_THETA], [10]) if study.quick else (THETAS, SIM_NOISES)
    curves = study.map(known, runner.grid(theta=thetas, sim=sims, real=REAL_NOISES))
    reals = REAL_NOISES[: 1 if study.quick else None]
    raw = pd.concat([curves, study.map(estimated, runner.grid(theta=[TABLE_THETA], sim=sims[-2:], real=reals))])
    study.csv(raw)
    means = curves.groupby(["sim", "theta", "real", "omega"])["ratio"].mean()
    with study.figure(rows=len(sims), columns=len(thetas), figsize=(8, 5.5), sharex=True, squeeze=False) as panels:
        for axes, ((sim, theta), part) in zip(panels.flat, means.groupby(["sim", "theta"]), strict=True):
            axes.axhline(1, color="0.8")
            for real in REAL_NOISES:
                axes.plot(OMEGAS, part[sim, theta, real], label=f"real noise {real}")
            axes.set_title(f"run noise {sim}, θ = {theta}", fontsize=9)
        panels[0, 0].figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=3)
        panels[0, 0].figure.supxlabel("correlation ω", fontsize=10)
        panels[0, 0].figure.supylabel("EMSE over that at ω = 0", fontsize=10)
    shown = raw[(raw["theta"] == TABLE_THETA) & (raw["omega"] == TABLE_OMEGA)]
    exact = {
        (sim, real, "known"): formula(TABLE_THETA, sim, real, TABLE_OMEGA) / formula(TABLE_THETA, sim, real, 0)
        for sim in sims
        for real in REAL_NOISES
    }
    title = f"The ratio at θ = {TABLE_THETA} and ω = {TABLE_OMEGA}. The paper prints none, so its column is from (12)."
    return study.table(runner.compare(shown, "ratio", ["sim", "real", "fit"], exact).sort_index(), title=title)


if __name__ == "__main__":
    main()
