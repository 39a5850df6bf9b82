"""Xie, Zhang and Zhang, Tables 1 to 4: calibrating an M/M/1 queue's utilisation."""

import argparse
import warnings
from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import softmax

import mfgp
from experiments import runner
from experiments import xie_published as published
from experiments.simulators import mms
from mfgp.calibration import ARMetamodel, yule_walker
from mfgp.design import latin_hypercube

METHODS = {"paper": "paper", "default": "synthetic"}
# The order of the discrepancy in Tables 3 and 4, where None is chosen by BIC.
ORDERS: dict[str, tuple[int | None, int | None]] = {"paper": (None, 1), "order 1": (1, 1), "no discrepancy": (0, 0)}
BOUNDS = mms.MM1_UTILISATION_BOUNDS  # also the prior's, since the default stops at the outermost sites
LOADS, LENGTHS, CHECKS = (0.833, 0.667, 0.5), (50, 100), np.linspace(*BOUNDS, 20)
RUNS = 10  # at each site; the paper does not say
Rows = Iterator[dict[str, Any]]


def sojourns(loads: Any, runs: int, length: int, start: str, rng: np.random.Generator) -> np.ndarray:
    paths = mms.paths(1, 1 / np.asarray(loads), runs, seed=rng, customers=length, start=start, measure="sojourn")
    return paths.reshape(-1, length)


def conditional_mean(last: np.ndarray, load: float) -> np.ndarray:
    return np.asarray(last + np.exp(-last) + load - 1)


def log_transition(last: Any, following: Any, load: Any) -> Any:
    """The log density of the next time in the system, which is (last - gap)+ plus a service of mean `load`."""
    rate = 1 + 1 / load
    waited = np.expm1(rate * np.minimum(last, following)) / rate
    return np.log1p(waited) - last - following / load - np.log(load)


def rmae(forecasts: np.ndarray, path: np.ndarray, load: float) -> float:
    return float(np.abs(forecasts - path[1:]).mean() * (1 - load) / load)


def next_scores(mean: Any, low: Any, high: Any, value: float) -> dict[str, float]:
    return {"error": abs(mean - value), "next_width": high - low, "next_covered": float(low <= value <= high)}


def benchmarks(real: dict[float, np.ndarray], rng: np.random.Generator) -> Rows:
    """The forecasts of Tables 2 and 4 that need no metamodel."""
    for load, path in real.items():
        best, naive = conditional_mean(path[:-1], load), path[:-1].cumsum() / np.arange(1, len(path))
        yield {"table": 2, "design": "naive", "method": "paper", "load": load, "rmae": rmae(naive, path, load)}
        yield {"table": 2, "design": "conditional", "method": "paper", "load": load, "rmae": rmae(best, path, load)}
        for T in LENGTHS:
            futures = (path[T - 1] - rng.exponential(1, 4000)).clip(0) + rng.exponential(load, 4000)
            low, high = np.quantile(futures, [0.025, 0.975])
            scores = next_scores(best[T - 1], low, high, path[T])
            yield dict(table=4, design="conditional", method="paper", load=load, T=T, **scores)


def accuracy(metamodel: ARMetamodel, exact: np.ndarray, real: dict[float, np.ndarray], rng: Any) -> Rows:
    """Tables 1 and 2, which score draws from the metamodel."""
    for name, draws, truth in zip(published.IMSE, metamodel.sample(CHECKS, 100, rng), exact.T, strict=True):
        yield {"table": 1, "coefficient": name, "imse": np.mean((draws.reshape(100, -1) - truth) ** 2)}
    for load, path in real.items():
        constant, alpha, _ = metamodel.sample([load], 1, rng)
        yield {"table": 2, "load": load, "rmae": rmae(constant.item() + alpha.item() * path[:-1], path, load)}


def calibrations(metamodel: ARMetamodel, real: dict[float, np.ndarray], lengths: tuple[int, ...]) -> Rows:
    """Tables 3 and 4. The paper chooses the discrepancy's order by BIC in the first, and sets it to 1 in the second."""
    orders = ORDERS if metamodel.method == "paper" else {"default": (None, None)}
    for (load, path), T, (method, lags) in product(real.items(), lengths, orders.items()):
        results = {one: metamodel.calibrate(path[:T], prior=BOUNDS, discrepancy_order=one) for one in set(lags)}
        result, case = results[lags[0]], {"method": method, "load": load, "T": T}
        (low,), (high,) = result.interval()
        yield dict(table=3, **case, mean=result.mean[0], width=high - low, covered=low <= load <= high)
        forecast = results[lags[1]].forecast()
        (low,), (high,) = forecast.interval()
        yield dict(table=4, **case, **next_scores(forecast.mean[0], low, high, path[T]))


def exact_posteriors(real: dict[float, np.ndarray]) -> Rows:
    """Table 3 by the queue's own likelihood, which no calibration from the same data can honestly beat."""
    loads = np.linspace(*BOUNDS, 711)
    for (load, path), T in product(real.items(), LENGTHS):
        logs = log_transition(path[: T - 1, None], path[1:T, None], loads).sum(axis=0)
        weights = softmax(logs)
        low, high = np.interp([0.025, 0.975], weights.cumsum() - weights / 2, loads)
        scores = {"mean": weights @ loads, "width": high - low, "covered": low <= load <= high}
        yield dict(table=3, design="exact", method="likelihood", load=load, T=T, **scores)


def yule_walker_bias(exact: np.ndarray, start: str, rng: np.random.Generator, paths: int) -> pd.DataFrame:
    """The part of Table 1 that no number of sites or runs removes: the estimates' mean squared bias over the loads."""
    rows = {}
    for length in LENGTHS:
        runs = sojourns(CHECKS, paths, length, start, rng)
        estimates = np.array([np.hstack(yule_walker(one, 1)) for one in runs]).reshape(len(CHECKS), paths, -1)
        squares = (estimates.mean(axis=1) - exact) ** 2 - estimates.var(axis=1, ddof=1) / paths
        rows[length] = dict(zip(published.IMSE, squares.mean(axis=0), strict=True))
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("L")


def score(unit: runner.Unit, macro: int, exact: np.ndarray, start: str) -> Rows:
    """Every design and both methods see the same real paths."""
    rng = unit.rng
    real = dict(zip(LOADS, sojourns(LOADS, 1, max(LENGTHS) + 1, start, rng), strict=True))
    yield from benchmarks(real, rng)
    yield from exact_posteriors(real)
    for L, K in [(100, 15)] if unit.quick else published.DESIGNS:
        sites = latin_hypercube(K, [BOUNDS], random_state=rng).ravel()
        paths = sojourns(sites, RUNS, L, start, rng)
        for label, method in METHODS.items():
            metamodel = ARMetamodel(method=method, device=unit.device, random_state=int(rng.integers(2**31)))
            with warnings.catch_warnings(action="ignore", category=mfgp.FitWarning):
                metamodel.fit(sites.repeat(RUNS), paths)
                rows = list(calibrations(metamodel, real, (100,) if unit.quick else LENGTHS))
            rows += accuracy(metamodel, exact, real, rng) if (L, K) in published.SMALL_DESIGNS else []
            yield from ({"design": f"{L}, {K}", "method": label} | row for row in rows)


def tables(raw: pd.DataFrame) -> Iterator[pd.DataFrame]:
    small, every = ([f"{L}, {K}" for L, K in designs] for designs in (published.SMALL_DESIGNS, published.DESIGNS))

    def table(number: int, values: Any, by: list[str], designs: list[str], rows: dict[Any, Any]) -> pd.DataFrame:
        part = raw[raw["table"] == number]
        ours = runner.compare(part.astype({"T": int}) if "T" in by else part, values, ["design", "method", *by])
        paper = {
            (design, "paper", *key): x for key, row in rows.items() for design, x in zip(designs, row, strict=True)
        }
        return ours.assign(paper=[paper.get(key, np.nan) for key in ours.index])

    def flat(measures: dict[str, Any]) -> dict[Any, Any]:
        return {(*key, measure): row for measure, rows in measures.items() for key, row in rows.items()}

    yield table(1, "imse", ["coefficient"], small, {(key,): row for key, row in published.IMSE.items()})
    yield table(2, "rmae", ["load"], [*small, "naive", "conditional"], {(k,): r for k, r in published.RMAE.items()})
    yield table(3, ["mean", "width", "covered"], ["load", "T"], every, flat(published.POSTERIOR))
    scores = ["error", "next_width", "next_covered"]
    yield table(4, scores, ["load", "T"], [*every, "conditional"], flat(published.FORECAST))


def flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--macros", type=int, default=100, help="macro-replications (default 100)")
    parser.add_argument("--start", choices=["empty", "steady"], default="empty", help="of every path (default empty)")


@runner.study("xie_calibration", arguments=flags)
def main(study: runner.Study) -> list[pd.DataFrame]:
    long_paths = sojourns(CHECKS, 1, 100_000, "steady", study.rng("exact"))
    exact = np.array([np.hstack(yule_walker(path, 1)) for path in long_paths])
    cases = runner.grid(macro=range(1 if study.quick else study.options.macros))
    raw = study.map(score, cases, exact=exact, start=study.options.start)
    study.csv(raw)
    shown = raw[(raw["table"] == 3) & (raw["design"] == "100, 15") & (raw["T"] == 100)]
    bias = yule_walker_bias(exact, study.options.start, study.rng("bias"), 10 if study.quick else 1000)
    study.table(bias, "bias", title="The squared bias of Yule-Walker's estimates, which is part of Table 1")
    shown = shown[shown["method"] != "order 1"]
    with study.figure(columns=3, figsize=(9, 3), sharey=True) as panels:
        for axes, (method, part) in zip(panels, shown.groupby("method", sort=False), strict=True):
            axes.plot(BOUNDS, BOUNDS, color="0.7")
            means = [part.loc[part["load"] == load, "mean"] for load in LOADS]
            axes.boxplot(means, positions=LOADS, widths=0.08, manage_ticks=False)
            printed = [published.POSTERIOR["mean"][load, 100][published.DESIGNS.index((100, 15))] for load in LOADS]
            axes.plot(LOADS, printed, "x", color="C0", label="Table 3")
            axes.set(title=f"{method}; L = 100, K = 15, T = 100", xlabel="true utilisation", xlim=(0.4, 0.91))
            axes.title.set_size(9)
        panels[0].set_ylabel("posterior mean")
        panels[0].legend()
    return [study.table(table, f"table{n}", title=f"Table {n}") for n, table in enumerate(tables(raw), 1)]


if __name__ == "__main__":
    main()
