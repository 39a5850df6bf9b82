"""Record a release's public surface, and files that it saved with what they gave.

From the root of a checkout of the release: `python -m tests.released.record NAME`. Commit the folder that it makes.
The tests run over every such folder. A recorded release is never edited or made again.
"""

import argparse
import copy
import json
import shutil
import tempfile
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from gpytorch.kernels import RBFKernel, RQKernel, ScaleKernel
from scipy import stats
from scipy.signal import lfilter

import mfgp
from tests.released import surface
from tests.released.readings import HERE, PASSED_AGAIN, answers, facts, plain, predictions, runs, source, updated

SEARCHES = {
    "search-kriging": {
        "bounds": {"rate": [0, 1], "servers": [1, 9]},
        "integer": ["servers"],
        "cost": {"short": 1, "long": 3},
        "budget": 60,
        "name": "queue",
    },
    "search-listed": {"bounds": {"size": [1, 2, 4, 8]}, "budget": 18, "method": "gps", "options": {"replications": 2}},
    "search-gps": {
        "bounds": [[0, 1], [0, 5]],
        "budget": 24,
        "method": "gps",
        "options": {"replications": 2, "steps": 3},
        "random_state": 3,
    },
}


class Case(NamedTuple):
    model: object
    data: dict
    more: dict | None  # rows for `update`
    query: dict
    shows: str = ""  # words of the summary that prove the fit took the path it is there for
    again: str | None = None


def wave(X):
    return np.sin(5 * X[:, 0]) + X[:, -1] ** 2


def case(model, make, n, d=1, **rest):
    """`make(X, rng)` gives the arguments of `fit` at n sites, and of `update` at three more."""
    rng = np.random.default_rng(1)
    sites, new, points = mfgp.design.latin_hypercube(n, [(0, 1)] * d), rng.random((3, d)), rng.random((4, d))
    at_points = make(points, rng)
    query = {key: at_points[key][:4] for key in ("X", "trend") if key in at_points}
    more = make(new, rng) if isinstance(model, mfgp.Kriging) else None
    return Case(model, make(np.asarray(sites), rng), more, query, **rest)


def noisy(X, rng):
    return {"X": X, "y": wave(X) + rng.normal(0, 0.1, len(X))}


def given(X, rng):
    return noisy(X, rng) | {"noise_var": 0.01}


def means(X, rng):
    return noisy(X, rng) | {"noise_var": rng.uniform(0.005, 0.02, len(X)), "count": 4}


def replicated(X, rng):
    return noisy(np.tile(X, (3, 1)), rng)


def two_levels(X, rng):
    low, top = noisy(X, rng), noisy(X[::2], rng)
    y = np.r_[low["y"], 1.5 * top["y"] + np.cos(4 * top["X"][:, 0])]
    return {"X": np.r_[X, top["X"]], "y": y, "level": np.repeat([0, 1], [len(X), len(top["y"])])}


def two_given(X, rng):
    return two_levels(X, rng) | {"noise_var": 0.01}


def two_replicated(X, rng):
    parts = [two_levels(X, rng) for _ in range(3)]
    return {key: np.concatenate([part[key] for part in parts]) for key in parts[0]}


def positive(X, rng):
    data = replicated(X, rng)
    return data | {"y": np.exp(data["y"])}


def skewed(X, rng):
    return {"X": X, "y": np.exp(4 * X[:, 0] + 0.5 * wave(X) + rng.normal(0, 0.03, len(X))) - 5}


def misleading(X, rng):
    top = X[::2]
    y = np.r_[np.cos(23 * X[:, 0]), wave(top)]
    return {"X": np.r_[X, top], "y": y, "level": np.repeat([0, 1], [len(X), len(top)]), "noise_var": 1e-3}


def with_trend(X, rng):
    trend = 2 + np.cos(9 * X[:, 0])
    return {"X": X, "y": (2 + wave(X)) * trend + rng.normal(0, 0.1, len(X)), "trend": trend, "noise_var": 0.01}


def streams(X, rng):
    stream, X = np.repeat(np.arange(6), len(X)), np.tile(X, (6, 1))
    return {"X": X, "y": noisy(X, rng)["y"] + 0.15 * np.cos(2.0 * stream), "replicate": stream}


def correlated(X, rng):
    return noisy(X, rng) | {"noise_cov": 0.005 * (np.eye(len(X)) + np.exp(-abs(X - X.T)))}


def slopes(X, rng):
    gradient = np.c_[5 * np.cos(5 * X[:, 0]), 2 * X[:, 1]]
    gradient[0, 1] = np.nan
    return given(X, rng) | {"gradient": gradient, "gradient_var": 0.04}


def categories(X, rng):
    rule = np.arange(len(X)) % 3
    frame = pd.DataFrame({"load": X[:, 0], "rule": np.array(["fifo", "lifo", "random"])[rule]})
    return {"X": frame, "y": pd.Series(noisy(X, rng)["y"] + 0.4 * rule, name="wait"), "noise_var": 0.01}


def from_a_file(X, rng):
    data = categories(X, rng)
    data["X"].attrs = {"units": {"load": "kN", "wait": "min"}, "files": ["runs.csv"]}
    data["X"].attrs["failed"] = [{"load": 0.99, "rule": "lifo"}]
    return data


def columns(X, rng):
    y = pd.DataFrame({"wait": noisy(X, rng)["y"], "cost": 10 * np.cos(4 * X[:, 0])})
    return {"X": X, "y": y, "noise_var": 0.01}


def regression(X, rng):
    data = replicated(X, rng)
    return data | {"trend": np.c_[3 + np.sin(4.5 * data["X"][:, 0]), 1 + data["X"][:, 1]]}


def waits(X, rng):
    X = np.tile(X, (6, 1))
    return {"X": X, "y": rng.exponential(np.exp(wave(X)))}


def counts(X, rng):
    return {"X": X, "y": rng.poisson(3 * np.exp(wave(X)))}


def yes_or_no(X, rng):
    return {"X": X, "y": 1.0 * (rng.random(len(X)) < X[:, 0])}


def percentages(X, rng):
    X = np.tile(X, (3, 1))
    return {"X": X, "y": 100 / (1 + np.exp(14 * (0.5 - X[:, 0]) + rng.normal(0, 0.3, len(X))))}


def with_failure(X, rng):
    data = noisy(X, rng)
    return data | {"y": np.where(np.arange(len(X)) == 7, -999, data["y"])}


def decades(X, rng):
    return given(X, rng) | {"X": 10 ** (5 * X - 3)}


def squared(X, rng):
    top = X[::3]
    y = np.r_[np.sin(14 * X[:, 0]), (top[:, 0] - 1.5) * np.sin(14 * top[:, 0]) ** 2]
    return {"X": np.r_[X, top], "y": y, "level": np.repeat([0, 1], [len(X), len(top)]), "noise_var": 1e-4}


def half_right(X, rng):
    top = X[::4]
    y = np.r_[np.where(X[:, 0] < 0.55, np.sin(17 * X[:, 0]), 2 * np.cos(29 * X[:, 0])), np.sin(17 * top[:, 0])]
    return {"X": np.r_[X, top], "y": y, "level": np.repeat([0, 1], [len(X), len(top)]), "noise_var": 1e-4}


def few_runs(X, rng):
    top = X[::5]
    y = np.exp(np.r_[wave(X), 1.1 * wave(top) + 0.2 * top[:, 0]])
    return {"X": np.r_[X, top], "y": y, "level": np.repeat([0, 1], [len(X), len(top)])}


def unordered(X, rng):
    top = X[::4]
    y = np.r_[wave(X), np.cos(9 * X[:, 0]), wave(top) + 0.5 * np.cos(9 * top[:, 0])]
    return {"X": np.r_[X, X, top], "y": y, "level": np.repeat([0, 1, 2], [len(X), len(X), len(top)]), "noise_var": 1e-4}


def wandering(X, rng):
    X, h = np.r_[X, X, X[::3]], np.repeat([0.4, 0.2, 0.1], [len(X), len(X), len(X[::3])])
    return {"X": X, "y": wave(X) * (1 + 0.1 * np.sin(2 / h)), "coarseness": h, "noise_var": 1e-6}


def refined(X, rng):
    data, h = given(np.tile(X, (3, 1)), rng), np.repeat([0.4, 0.2, 0.1], len(X))
    return data | {"y": data["y"] + 5 * h * (1 + data["X"][:, 0]), "coarseness": h}


def curves(X, rng):
    data = two_levels(X, rng)
    y = data.pop("y")
    return data | {"Y": np.outer(y, [1, 2, 3]) + data["X"] ** [1, 2, 3], "grid": [0, 0.5, 2]}


def ridge(X, rng):
    return {"X": X, "y": np.sin(X @ [2, -3, 1, 2]), "noise_var": 1e-4}


def front(X, rng):
    return {"X": X, "y": wave(X) + 2 * (X[:, 0] > X[:, 1]), "noise_var": 1e-4}


def negative(X, rng):
    return {"X": X, "y": -np.exp(3 * wave(X)), "noise_var": 0}


def moving_peak(X, rng):
    return {"X": X, "Y": (1 + X) * np.exp(-((np.linspace(0, 1, 24) - 0.3 - 0.4 * X) ** 2) / 0.02)}


def one(kernel="matern52", **options):
    """A model with a single candidate, which keeps its file small and its refit quick."""
    return mfgp.Kriging(**{"kernel": kernel, "transform": "none"} | options)


def cases():
    held = [{"lengthscale": [0.3, np.nan]}, {"rho": 1.25}]
    function = case(one(), given, 10, again="wave", shows="trend")
    return {
        "default": case(mfgp.Kriging(), two_replicated, 12, shows="those of candidate"),
        "log": case(one(transform="log"), positive, 10, shows="  log  "),
        "shifted-log": case(mfgp.Kriging(kernel="matern52"), skewed, 32, shows="log(y + "),
        "misleading": case(one("auto"), misleading, 24, shows="rho          0\n"),
        "learned-noise": case(one(), noisy, 16, shows="noise learned"),
        "varying": case(one(coefficients="varying"), with_trend, 14, shows="varying"),
        "trend-function": function._replace(data=function.data | PASSED_AGAIN["wave"]()),
        "additive": case(one("additive"), given, 16, 2, shows="additive"),
        "streams": case(one(), streams, 8, shows="correlated"),
        "noise-cov": case(one(), correlated, 10, shows="correlated"),
        "slopes": case(one("gaussian"), slopes, 8, 2, shows="15 observed slopes"),
        "categories": case(one(), categories, 15, shows="rule"),
        "units": case(one(), from_a_file, 12),
        "columns": case(one(), columns, 10, shows="cost"),
        "vecchia": case(one(solver="vecchia"), two_given, 24, 2, shows="Solver: Vecchia"),
        "fixed": case(one("gaussian", fixed=held), two_given, 16, 2, shows="1.25"),
        "classic": case(mfgp.Kriging.classic(estimation="levelwise"), two_replicated, 12, shows="ML, levelwise"),
        "stock-kernel": case(one(ScaleKernel(RBFKernel(ard_num_dims=2)).double()), given, 14, 2),
        "kernels-by-level": case(one(["matern32", ScaleKernel(RQKernel()).double()]), two_given, 12),
        "user-kernel": case(one(**PASSED_AGAIN["cauchy"]()), given, 10, again="cauchy"),
        "mfgp-kernel": case(one(**PASSED_AGAIN["additive"]()), given, 14, 2, again="additive"),
        "gamma": case(one(transform="log"), waits, 12, shows="Likelihood: gamma"),
        "poisson": case(one(transform="auto"), counts, 30, shows="Likelihood: poisson"),
        "bernoulli": case(one(transform="auto"), yes_or_no, 40, shows="Likelihood: bernoulli"),
        "student": case(one(likelihood="student"), noisy, 20, shows="Likelihood: student"),
        "limits": case(one(transform="auto"), percentages, 12, shows="logit"),
        "wild-run": case(one(), with_failure, 20, shows="row 7"),
        "log-input": case(one(), decades, 14, shows="On a log scale"),
        "nonlinear": case(one(fusion="nonlinear"), squared, 36, shows="a function of the prediction"),
        "partial": case(one("auto"), half_right, 40, shows="agree"),
        "coarseness": case(one(), refined, 8, shows="Order of convergence"),
        "few-runs": case(mfgp.Kriging(), few_runs, 20, 2, shows="integrated"),
        "unordered": case(mfgp.Kriging(levels=[{0, 1}, 2]), unordered, 16, shows="What each contributes"),
        "wandering": case(mfgp.Kriging(), wandering, 9, shows="that they wander"),
        "means": case(one(), means, 10, shows="replications"),
        "projection": case(one("auto"), ridge, 30, 4, shows="learned direction"),
        "regimes": case(one("auto"), front, 40, 2, shows="two regimes"),
        "mirrored": case(one(transform="auto"), negative, 12, shows="of -y"),
        "field": case(mfgp.FieldKriging(), curves, 12),
        "aligned-field": case(mfgp.FieldKriging(), moving_peak, 10, shows="aligned"),
        "kernel-regression": case(
            mfgp.ExtendedKernelRegression(scaling=["additive", "multiplicative"], fallback=True), regression, 14, 2
        ),
    }


def record_model(path, case):
    """Everything is read from the model that was fitted, so a part that `save` left out shows as a difference."""
    model = case.model.fit(**case.data)
    summary, query, more = model.summary(details=True), plain(case.query), plain(case.more)
    if case.shows not in summary:
        raise SystemExit(f"The fit for {path.stem} does not show {case.shows!r}. Change its data.\n{summary}")
    model.save(path)
    record = {"again": case.again, "query": query, "summary": summary.splitlines(), "facts": facts(model)}
    record["source"] = source(model)
    record["predictions"] = predictions(model, query)
    if more:
        record["more"] = more
        record["updated"] = predictions(updated(copy.deepcopy(model), more), query)
        record["refitted"] = predictions(updated(copy.deepcopy(model), more, refit=True), query)
    return record


def results():
    rng = np.random.default_rng(2)
    X, theta = mfgp.design.latin_hypercube(16, {"time": (0, 1), "rate": (1, 2)}), np.linspace(0, 0.8, 5).repeat(4)
    model, time = one().fit(X, np.exp(-X["rate"] * X["time"]), noise_var=0), np.array([0.2, 0.5, 0.8])
    *paths, real = (lfilter([1], [1, -alpha], rng.normal(size=40)) for alpha in (*theta, 0.4))
    return {
        "inference": mfgp.calibration.infer(model, np.exp(-1.5 * time) + 0.02, {"time": time}, 1e-4, n_samples=200),
        "calibration": mfgp.calibrate(theta, paths, real, prior=stats.beta(2, 3), n_samples=200),
        "calibration-paper": mfgp.calibrate(theta, paths, real, method="paper", n_samples=200),
    }


def record_search(path, problem):
    search = mfgp.search.Search(**problem, history=path)
    for _ in range(9):
        (run,) = search.ask()
        search.tell(run, np.cos(run.id) + run.id / 7)
    given_up, _ = search.ask(2)
    search.cancel(given_up)
    return {"problem": problem, "runs": runs(search)}


def write(path, record):
    """One key a line."""
    lines = ",\n".join(f"{json.dumps(key)}: {json.dumps(value)}" for key, value in record.items())
    path.write_text(f"{{\n{lines}\n}}\n")


def main(argv=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("name", help="the release, which names the new folder")
    target = HERE / parser.parse_args(argv).name
    if target.exists():
        raise SystemExit(f"{target} exists. A recorded release is never made again.")
    with tempfile.TemporaryDirectory() as scratch, warnings.catch_warnings():
        warnings.simplefilter("ignore", mfgp.FitWarning)
        folder = Path(scratch, "release")
        folder.mkdir()
        write(folder / "surface.json", surface.describe())
        for name, one_case in cases().items():
            write(folder / f"{name}.json", record_model(folder / f"{name}.mfgp", one_case))
        for name, result in results().items():
            result.save(folder / f"{name}.result")
            write(folder / f"{name}.json", answers(result))
        for name, problem in SEARCHES.items():
            write(folder / f"{name}.json", record_search(folder / f"{name}.jsonl", problem))
        shutil.copytree(folder, target, ignore=shutil.ignore_patterns("*.lock"))


if __name__ == "__main__":
    main()
