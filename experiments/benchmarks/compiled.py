"""Against the compiled libraries: libKriging on small designs, and GPBoost's Vecchia approximation on a large one.

All have one level and a noise that must be learned. Small designs have 7 inputs, and their times are of the fit and
1,000 predictions with variances, summed over the data sets. "Named" is kernel="matern52", transform="none".
"""

from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from statistics import fmean

import numpy as np

from experiments.benchmarks import cases, contest, harness, vecchia
from experiments.benchmarks.contest import NAMED, Row, Task, Timing
from experiments.benchmarks.harness import Array
from experiments.benchmarks.peers import PEERS, Data, fit_gpboost

_DATA_SETS = {50: 10, 200: 4, 800: 2}
_LARGE = 20_000
_PUBLIC = ("dock", "bayes_factor", "social_care", "climate", "diamond", "flyer_plate")


def piston(x: Array) -> Array:
    """The cycle time of a piston, in seconds (Kenett and Zacks 1998), from 7 inputs on the unit cube."""
    low, high = np.array([[30, 0.005, 0.002, 1e3, 9e4, 290, 340], [60, 0.02, 0.01, 5e3, 11e4, 296, 360]])
    mass, area, start, spring, pressure, ambient, gas = (low + (high - low) * x).T
    force, energy = pressure * area + 19.62 * mass - spring * start / area, pressure * start * ambient / gas
    volume = area / (2 * spring) * (np.sqrt(force**2 + 4 * spring * energy) - force)
    return np.asarray(2 * np.pi * np.sqrt(mass / (spring + area**2 * energy / volume**2)))


def piston_runs(sites: int, seed: int) -> Data:
    rng = np.random.default_rng(seed)
    x = rng.random((sites, 7))
    return {"X": x, "y": rng.normal(piston(x), 0.01)}


def _seconds(timing: Timing) -> float:
    return sum(timing.fit) + sum(timing.predict)


def _beside_libkriging(label: Row, task: Task, device: str) -> Iterator[Row]:
    peer, count = PEERS["libkriging"], len(task.data_sets)
    theirs = contest.run_to_the_end(peer.fit, task, device) if peer.installed() else None
    for name, options in (("named", NAMED), ("defaults", {})):
        ours = contest.run_to_the_end(partial(contest.fit_mfgp, **options), task, device)
        row: Row = {"mfgp": name, **label, "seconds": _seconds(ours) / count, "RMSE": fmean(ours.rmse)}
        if theirs:
            row |= {"libKriging (s)": _seconds(theirs) / count, "its RMSE": fmean(theirs.rmse)}
        yield row | {"times faster": _seconds(theirs) / _seconds(ours) if theirs else "not installed"}


def against_libkriging(counts: dict[int, int], device: str) -> Iterator[Row]:
    points = np.random.default_rng(1000).random((1000, 7))
    for sites, count in counts.items():
        task = Task(piston_runs(40, 99), [piston_runs(sites, seed) for seed in range(count)], points, piston(points))
        yield from _beside_libkriging({"sites": sites}, task, device)


def on_public_data(folder: Path, device: str) -> Iterator[Row]:
    """Time the first task of each case three times, with up to 1,000 of its test points."""
    for name in _PUBLIC:
        first = next(iter(cases.CASES[name](folder)))
        task = Task(first.data, [first.data] * 3, first.points[:1000], first.truth[:1000])
        yield from _beside_libkriging({"case": name}, task, device)


def against_gpboost(sites: int, device: str) -> Iterator[Row]:
    points = np.random.default_rng(1).random((sites, 6))
    task = vecchia.one_level_task(sites)._replace(points=points, truth=harness.response(points))
    fits: dict[str, contest.Fit] = {"mfgp": partial(contest.fit_mfgp, solver="vecchia", **NAMED)}
    if PEERS["gpboost"].installed():
        fits["GPBoost"] = partial(fit_gpboost, gp_approx="vecchia")
    timings = {name: contest.run_to_the_end(fit, task, device) for name, fit in fits.items()}
    for name, one in timings.items():
        row: Row = {"Vecchia": name, "sites": sites, "fit (s)": one.fit[0], "predict (s)": one.predict[0]}
        row |= {"RMSE": one.rmse[0], "95% coverage (%)": 100 * one.coverage[0]}
        ours = timings["mfgp"]
        yield row | {"fit ratio": one.fit[0] / ours.fit[0], "predict ratio": one.predict[0] / ours.predict[0]}


def main(argv: Sequence[str] | None = None) -> list[Row]:
    parser = harness.parser(__doc__)
    parser.add_argument("--parts", nargs="+", choices=["libkriging", "gpboost"], default=["libkriging", "gpboost"])
    parser.add_argument("--data", type=Path, metavar="DIR", help="also time the public data; see docs/accuracy.md")
    arguments = parser.parse_args(argv)
    rows, device, quick = [], arguments.device, arguments.quick
    if "libkriging" in arguments.parts:
        rows += contest.report(against_libkriging({20: 1} if quick else _DATA_SETS, device))
    if arguments.data:
        rows += contest.report(on_public_data(arguments.data, device))
    if "gpboost" in arguments.parts:
        rows += contest.report(against_gpboost(150 if quick else _LARGE, device))
    return rows


if __name__ == "__main__":
    main()
