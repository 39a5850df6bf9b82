"""Whole curves: FieldKriging beside a Kriging for each output and surmise's PCGP; and its cost when large."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import mfgp
from experiments.benchmarks import harness
from experiments.benchmarks.harness import Array

SIZES = ((30, 20_000), (200, 100_000))
Predictor = Callable[[Array], tuple[Array, Array, Array]]  # the mean, and the ends of a new run's 95% interval


def _predictor(model: Any) -> Predictor:
    def predict(points: Array) -> tuple[Array, Array, Array]:
        posterior = model.posterior(points, include_noise=True)
        return posterior.mean, *posterior.interval()

    return predict


def fit_surmise(X: Array, Y: Array, level: Array, device: str) -> Predictor:
    """It has no levels, so it gets the top one."""
    from surmise import set_RNG
    from surmise.emulation import emulator

    set_RNG(np.random.default_rng(0))
    top, places = level == level.max(), np.arange(Y.shape[1])[:, None]
    model = emulator(x=places, theta=X[top], f=Y[top].T, method="PCGP")

    def predict(points: Array) -> tuple[Array, Array, Array]:
        found = model.predict(x=places, theta=points)
        mean, reach = found.mean().T, 1.96 * np.sqrt(found.var().T)
        return mean, mean - reach, mean + reach

    return predict


METHODS: dict[str, Callable[[Array, Array, Array, str], Predictor]] = {
    "FieldKriging": lambda X, Y, level, device: _predictor(mfgp.FieldKriging(device=device).fit(X, Y, level)),
    "Kriging for each output": lambda X, Y, level, device: _predictor(mfgp.Kriging(device=device).fit(X, Y, level)),
    "surmise PCGP": fit_surmise,
}


def on_curves(folder: Path, case: str, device: str) -> Iterator[dict[str, Any]]:
    table = pd.read_csv(folder / case / "curves.csv")
    train, test = table[table["role"] == "train"], table.query("role == 'test' and level == level.max()")
    (X, Y), (points, truth) = (
        [part.filter(regex=f"^{side}").to_numpy(float) for side in "xy"] for part in (train, test)
    )
    for name, fit in METHODS.items():
        if fit is fit_surmise and (not find_spec("surmise") or train["level"].any()):
            continue
        seconds, (mean, lower, upper) = harness.timed(lambda f=fit: f(X, Y, train["level"].to_numpy(), device)(points))  # type: ignore[misc]
        error = harness.rmse(mean, truth) / np.sqrt(truth.var(axis=0).mean())
        covered = 100 * np.mean((lower <= truth) & (truth <= upper))
        yield {"case": case, "method": name, "RMSE over spread": error, "coverage (%)": covered, "seconds": seconds}


def _waves(x: Array, outputs: int) -> Array:
    place, values = np.linspace(0, 1, outputs), np.empty((len(x), outputs))
    for row, (phase, decay, centre, _) in zip(values, x, strict=True):
        row[:] = np.sin(3 * phase + 6 * place) * np.exp(-2 * decay * place) + np.exp(-50 * (place - centre) ** 2)
    return values


def at_size(runs: int, outputs: int, device: str) -> dict[str, Any]:
    x, points = (np.random.default_rng(seed).random((count, 4)) for seed, count in enumerate((runs, 20)))
    Y, truth = _waves(x, outputs), _waves(points, outputs)
    with warnings.catch_warnings(action="ignore", category=mfgp.FitWarning):
        fitting, model = harness.timed(lambda: mfgp.FieldKriging(device=device).fit(x, Y), device)
    predicting, (mean, _) = harness.timed(lambda: model.predict(points, return_std=True), device)
    row = {"runs": runs, "outputs": outputs, "fit (s)": fitting, "20 predictions (s)": predicting}
    return row | {"RMSE over spread": harness.rmse(mean, truth) / truth.std(), "peak (GB)": harness.peak_bytes() / 1e9}


def main(argv: Sequence[str] | None = None) -> list[dict[str, Any]]:
    parser = harness.parser(__doc__)
    parser.add_argument("--data", type=Path, metavar="DIR", help="holds matter_power/curves.csv and diamond/curves.csv")
    arguments = parser.parse_args(argv)
    if arguments.quick:
        rows = [at_size(12, 50, arguments.device)]
    else:
        rows = [harness.in_own_process(at_size, *size, arguments.device) for size in SIZES]
    harness.print_table(rows)
    if arguments.data:
        mfgp.FieldKriging().fit([0, 1, 2], np.eye(3))  # so that the first contender does not pay for the imports
        with warnings.catch_warnings(action="ignore"):
            cases = ("matter_power", "diamond")
            harness.print_table([row for case in cases for row in on_curves(arguments.data, case, arguments.device)])
    return rows


if __name__ == "__main__":
    main()
