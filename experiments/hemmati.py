"""The experiment that both queues of Hemmati (2017), chapter 4, share: three ways to spend one budget."""

import argparse
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

import mfgp
from experiments import runner
from experiments.quiet_fits import fit_all
from mfgp.steady_state import ShortRunWarning, variance_of_mean

ESTIMATORS = ("nbm", "na", "ncvm", "obm", "oa", "ocvm")
SITES, RUNS, CHECKS, SHORT = 25, 10, 193, 5000
RUN_VARIANCE = "run's variance"  # the fit that overstates the noise, as the printed tables seem to


@dataclass(frozen=True)
class Queue:
    series: Callable[..., np.ndarray]  # one run's outputs, from (x, length, start, rng)
    truth: Callable[[np.ndarray], np.ndarray]
    bounds: tuple[float, float]
    medium: int  # the length of SK-1L's runs
    long: int  # the budget at each high-fidelity site
    long_runs: int  # into which SCK-mH splits it
    batches: tuple[int, ...]


def flags(parser: argparse.ArgumentParser, macros: int, single: int) -> None:
    parser.add_argument("--macros", type=int, default=macros, help=f"macro-replications (default {macros})")
    parser.add_argument("--single", type=int, default=single, help=f"those that run SCK-sH too (default {single})")


def with_run_variances(data: Mapping[str, Any]) -> dict[str, Any]:
    """Sites' means whose noise is the variance of one run, and not that of the mean. A lone run keeps its own."""
    rows = pd.DataFrame(
        {"level": 0, "noise_var": np.nan} | {name: one for name, one in data.items() if one is not None}
    )
    sites = rows.groupby(["level", "X"]).agg(y=("y", "mean"), spread=("y", "var"), own=("noise_var", "first"))
    columns = sites.assign(noise_var=sites["spread"].fillna(sites["own"])).reset_index()
    return {name: columns[name].to_numpy() for name in ("X", "y", "level", "noise_var")}


def two_levels(low: Any, short: Any, high: Any, long: Any, variances: Any = None) -> dict[str, Any]:
    noise_var = None if variances is None else np.r_[np.full(len(low), np.nan), variances]
    level = np.repeat([0, 1], [len(low), len(high)])
    return {"X": np.r_[low, high], "y": np.r_[short, long], "level": level, "noise_var": noise_var}


def datasets(unit: runner.Unit, queue: Queue, start: str, single: bool) -> Iterator[tuple[str, str, dict[str, Any]]]:
    """One macro-replication, as (design, fit, data). The two-level designs share their short runs."""

    def run(x: float, length: int) -> np.ndarray:
        return queue.series(x, length // (10 if unit.quick else 1), start, unit.rng)

    sites = np.linspace(*queue.bounds, SITES)
    low, top = sites.repeat(RUNS), sites[::8]
    short = [run(x, SHORT).mean() for x in low]
    one_level = {"X": low, "y": [run(x, queue.medium).mean() for x in low]}
    high = top.repeat(queue.long_runs)
    replicated = two_levels(low, short, high, [run(x, queue.long // queue.long_runs).mean() for x in high])
    for design, data in {"SK-1L": one_level, "SCK-mH": replicated}.items():
        yield from ((design, fit, data) for fit in ("paper", "default"))
        yield design, RUN_VARIANCE, with_run_variances(data)
    if not single:
        return
    runs = [run(x, queue.long) for x in top]
    batches = queue.batches[: 1 if unit.quick else None]
    estimators: dict[str, dict[str, Any]] = {
        f"{name.upper()}, {b}": {"method": name, "n_batches": b} for name in ESTIMATORS for b in batches
    }
    estimators["default"] = {}
    for fit, options in estimators.items():
        with warnings.catch_warnings(action="ignore", category=ShortRunWarning):
            variances = [variance_of_mean(one, **options) for one in runs]
        data = two_levels(low, short, top, [one.mean() for one in runs], variances)
        yield "SCK-sH", fit, data
        if options == {"method": "obm", "n_batches": batches[0]}:
            yield "SCK-sH", RUN_VARIANCE, with_run_variances(data)


def squared_errors(unit: runner.Unit, queue: Queue, cases: Sequence[tuple[str, Any]]) -> Iterator[np.ndarray]:
    """At the check points, for each (fit, data) in order. Every fit but "default" is the paper's method."""
    checks = np.linspace(*queue.bounds, CHECKS)
    classic = mfgp.Kriging.classic(estimation="levelwise", device=unit.device)
    models = {
        default: iter(fit_all(template, [data for fit, data in cases if (fit == "default") == default]))
        for default, template in {False: classic, True: mfgp.Kriging(device=unit.device)}.items()
    }
    return ((next(models[fit == "default"]).predict(checks) - queue.truth(checks)) ** 2 for fit, _ in cases)


def score(unit: runner.Unit, start: str, macros: range, queue: Queue, single: int) -> Iterator[dict[str, Any]]:
    cases = [(macro, *case) for macro in macros for case in datasets(unit, queue, start, macro < single)]
    errors = squared_errors(unit, queue, [(fit, data) for *_, fit, data in cases])
    for (macro, design, fit, _), squares in zip(cases, errors, strict=True):
        yield {"macro": macro, "design": design, "fit": fit, "ermse": np.sqrt(squares.mean()), "squares": squares}


def report(study: runner.Study, queue: Queue, starts: list[str], paper: Mapping[Any, float]) -> pd.DataFrame:
    """`paper` is keyed by (start, design, fit). The figure is of the first start."""
    macros, single = (1, 1) if study.quick else (study.options.macros, study.options.single)
    cases = runner.grid(start=starts[: 1 if study.quick else None], macros=runner.blocks(macros, 10))
    raw = study.map(score, cases, queue=queue, single=single)
    study.csv(raw.drop(columns="squares"))
    shown = raw[(raw["start"] == starts[0]) & raw["fit"].isin(["paper", "default", f"OBM, {queue.batches[0]}"])]
    with study.figure(columns=2, figsize=(8, 3.2)) as (boxes, curves):
        for row, ((design, fit), part) in enumerate(groups := shown.groupby(["design", "fit"])):
            colour, style = f"C{row // 2}", "-" if fit == "default" else "--"
            boxes.boxplot(part["ermse"], positions=[row], widths=0.6, medianprops={"color": colour, "linewidth": 2})
            errors = np.sqrt(np.mean(part["squares"].tolist(), axis=0))
            curves.semilogy(np.linspace(*queue.bounds, CHECKS), errors, style, color=colour, label=f"{design} {fit}")
        boxes.set_xticks(range(groups.ngroups), ["\n".join(key) for key in groups.groups], fontsize=7)
        boxes.set(ylabel="ERMSE", ylim=(0, None))
        curves.set(xlabel="x", ylabel="RMSE at x")
        curves.legend(fontsize=7)
    keys = ["start", "design", "fit"]
    measured = set(raw[keys].itertuples(index=False, name=None))
    known = {key: value for key, value in paper.items() if key in measured}
    return study.table(runner.compare(raw, "ermse", keys, known).sort_index())
