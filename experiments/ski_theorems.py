"""The SK-i paper's Theorem 2 (SK-i beats GPR and SK) and Theorem 4 (three effects of common random numbers)."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

import mfgp
from experiments import runner, ski
from experiments.quiet_fits import fit_all
from experiments.ski import CHECKS, POINTS, REAL, RUNS, SIM, SITES

MODELS = {"close": ski.Fields(10, 1, (1, 0.1)), "far": ski.Fields(10, 0.8, (1, 1))}
SIM_NOISE, REAL_NOISE = 1.0, 0.1
OMEGAS = np.r_[0, 1e-6, np.arange(1, 50) / 50, 1 - 1e-6, 1]  # near a threshold, the peak is next to an end
REGIMES = ("falls", "rises, then falls", "rises")


def known(fields: ski.Fields) -> Iterator[tuple[str, np.ndarray, float]]:
    """Each method's weights on all the data, and its MSE, which is (14), (16) or (12)."""
    covariance, errors = fields.covariance(), ski.noise(SIM_NOISE / RUNS, REAL_NOISE)
    of_simulation = CHECKS - len(ski.GRID)
    for method, sites, targets in [("GPR", REAL, CHECKS), ("SK", SIM, of_simulation), ("SK-i", SITES, CHECKS)]:
        used, w = np.isin(SITES, sites), np.zeros((len(SITES), len(CHECKS)))
        w[used] = ski.weights(covariance, errors[np.ix_(used, used)], sites, targets)
        yield method, w, ski.mse(covariance, errors, SITES, CHECKS, w)


def dominance(unit: runner.Unit, model: str, macros: range) -> Iterator[dict[str, Any]]:
    """On drawn surfaces: with every parameter known, as the theorem has it, and with every one estimated."""
    surfaces = MODELS[model].draw(len(macros), unit.rng)
    runs, z = ski.observe(surfaces, SIM_NOISE, REAL_NOISE, 0, int(unit.rng.integers(2**31)))
    for method, w, _ in known(MODELS[model]):
        models = fit_all(
            mfgp.Kriging(device=unit.device), [ski.datasets(*d)[method] for d in zip(runs, z, strict=True)]
        )
        fits = {"known": np.c_[runs.mean(axis=2), z] @ w, "default": [one.predict(POINTS[CHECKS, 0]) for one in models]}
        for fit, predictions in fits.items():
            for macro, errors in zip(macros, predictions - surfaces[:, CHECKS], strict=True):
                yield {"macro": macro, "fit": fit, "method": method, "mse": np.mean(errors**2)}


def two_points(unit: runner.Unit, settings: range) -> Iterator[dict[str, Any]]:
    """Random two-point models. The target is as far from one site as from the other, as Assumption 5 needs."""
    for setting in settings:
        m, w, v, theta, rho = 10 ** unit.rng.uniform(-0.5, 0.5, 5)
        zeta, r12 = 10 ** unit.rng.uniform(-2.5, 1.5), np.exp(-theta)
        points = np.array([[0, 0, 0], [1, 0, 0], [0, 0, 1], [0.5, unit.rng.uniform(0, 0.5), 1]])
        covariance, sites, target = ski.Fields(theta, rho, (m, w)).covariance(points), np.arange(3), np.array([3])
        noises = [ski.noise(v, zeta, omega, (2, 1)) for omega in OMEGAS]
        curve = np.array(
            [ski.mse(covariance, e, sites, target, ski.weights(covariance, e, sites, target)) for e in noises]
        )
        thresholds = m * w * r12 * (1 - r12) / (m * (1 - r12) + v), w * r12 + v * (rho**2 + w / m)
        peak = curve.argmax()
        one_peak = (np.diff(curve[: peak + 1]) > 0).all() and (np.diff(curve[peak:]) < 0).all()
        found = REGIMES[int(peak > 0) + int(peak == len(curve) - 1)] if one_peak else "other"
        regime = REGIMES[int(np.searchsorted(thresholds, zeta))]
        yield {
            "setting": setting,
            "regime": regime,
            "found": found,
            "agrees": found == regime,
            "curve": curve / curve[0],
        }


@runner.study("ski_theorems")
def main(study: runner.Study) -> tuple[pd.DataFrame, pd.DataFrame]:
    names = ["far"] if study.quick else list(MODELS)
    raw = study.map(dominance, runner.grid(model=names, macros=runner.blocks(4 if study.quick else 100, 50)))
    curves = study.map(two_points, runner.grid(settings=runner.blocks(15 if study.quick else 1000, 250)))
    study.csv(raw)
    study.csv(curves.drop(columns="curve"), "two_points")
    with study.figure(columns=3, figsize=(8, 2.8)) as panels:
        for axes, regime in zip(panels, REGIMES, strict=True):
            for curve in curves.loc[curves["regime"] == regime, "curve"][:8]:
                axes.plot(OMEGAS, curve)
            axes.set(title=regime, xlabel="correlation ω")
        panels[0].set_ylabel("MSE over that at ω = 0")
    exact = {(name, "known", method): mse for name in names for method, _, mse in known(MODELS[name])}
    second = runner.compare(raw, "mse", ["model", "fit", "method"], exact).sort_index()
    fourth = runner.compare(curves, "agrees", "regime").assign(paper=1.0)
    return study.table(second, title="Theorem 2"), study.table(fourth, "two_points", title="Theorem 4")


if __name__ == "__main__":
    main()
