"""`infer` against surmise, on the flyer plate runs of Walters and others (11 parameters, 10 outputs).

Random runs are held out as measurements, with noise of 1% of each output's spread, which both are told.
Errors and widths are shares of each parameter's range. surmise uses PCGP, and PTLMC with 8 chains at 4 temperatures.
"""

import warnings
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import mfgp
from experiments.benchmarks import contest, harness
from experiments.benchmarks.contest import Row
from experiments.benchmarks.harness import Array

Calibrate = Callable[[Array, Array], Array]  # from a measurement and its variances, to posterior samples
_INPUTS, _HELD_OUT, _NOISE = 11, 50, 0.01


def fit_mfgp(x: Array, y: Array, samples: int, kind: Any, device: str) -> Calibrate:
    model = kind(device=device).fit(x, y)
    return lambda measured, noise: mfgp.calibration.infer(model, measured, None, noise, n_samples=samples).samples


def fit_surmise(x: Array, y: Array, samples: int) -> Calibrate:
    import surmise

    rng, outputs = np.random.default_rng(0), np.arange(y.shape[1])[:, None]
    surmise.set_RNG(rng)
    unit = y.std(axis=0)  # it refuses small variances
    emulator = surmise.emulator(x=outputs, theta=x, f=(y / unit).T, method="PCGP")

    class Uniform:
        @staticmethod
        def lpdf(theta: Array) -> Array:
            return np.where(((theta >= 0) & (theta <= 1)).all(axis=1, keepdims=True), 0.0, -np.inf)

        @staticmethod
        def rnd(count: int) -> Array:
            return rng.random((count, x.shape[1]))

    options = {"sampler": "PTLMC", "nSamples": samples, "theta0": None, "verbose": False, "nChains": 8}
    options |= {"samplesPerChain": samples // 4, "nTemperatures": 4, "maxTemperature": 30}

    def calibrate(measured: Array, noise: Array) -> Array:
        data = {"y": measured / unit, "x": outputs, "yvar": noise / unit**2}
        found = surmise.calibrator(emu=emulator, thetaprior=Uniform, method="directbayes", args=options, **data)
        return np.asarray(found.theta.rnd(samples))

    return calibrate


def compare(runs: Array, fits: dict[str, Any], cases: int, samples: int) -> Iterator[Row]:
    x, y = np.hsplit(np.random.default_rng(0).permutation(runs), [_INPUTS])  # the file runs from centre to corners
    x, sd = (x - x.min(axis=0)) / np.ptp(x, axis=0), _NOISE * y.std(axis=0)
    measured, truth = np.random.default_rng(0).normal(y[-cases:], sd), x[-cases:]
    for name, fit in fits.items():
        seconds, calibrate = harness.timed(partial(fit, x[:-_HELD_OUT], y[:-_HELD_OUT], samples))
        times, draws = zip(*(harness.timed(partial(calibrate, one, sd**2)) for one in measured), strict=True)
        lower, upper = np.quantile(draws, [0.025, 0.975], axis=1)
        row: Row = {"method": name, "fit (s)": seconds, "one calibration (s)": float(np.mean(times))}
        row |= {"RMSE": harness.rmse(np.mean(draws, axis=1), truth), "width": float(np.mean(upper - lower))}
        yield row | {"95% coverage (%)": 100 * float(np.mean((lower <= truth) & (truth <= upper)))}


def main(argv: Sequence[str] | None = None) -> list[Row]:
    parser = harness.parser(__doc__)
    parser.add_argument("runs", type=Path, help="a CSV file of the 11 inputs and then the outputs")
    parser.add_argument("--cases", type=int, default=20, help=f"how many held-out runs, up to {_HELD_OUT}")
    parser.add_argument("--methods", nargs="+", default=["Kriging", "FieldKriging", "surmise"])
    arguments = parser.parse_args(argv)
    kinds = {"Kriging": mfgp.Kriging, "FieldKriging": mfgp.FieldKriging}
    fits: dict[str, Any] = {name: partial(fit_mfgp, kind=kind, device=arguments.device) for name, kind in kinds.items()}
    if find_spec("surmise"):
        fits["surmise"] = fit_surmise
    chosen = {name: fit for name, fit in fits.items() if name in arguments.methods}
    runs, size = pd.read_csv(arguments.runs).to_numpy(), (1, 200) if arguments.quick else (arguments.cases, 2000)
    with warnings.catch_warnings(action="ignore"):
        return contest.report(compare(runs, chosen, *size))


if __name__ == "__main__":
    main()
