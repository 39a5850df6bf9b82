"""Prediction tasks on public data and on the M/M/1 queue. docs/accuracy.md credits the sources."""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from experiments.benchmarks.harness import Array
from mfgp.queueing import _mm1


class Task(NamedTuple):
    data: dict[str, Any]  # the arguments of `Kriging.fit`, as arrays
    points: Array
    truth: Array
    trend: Array | None = None  # at `points`
    noisy_truth: bool = False  # the truth is a new run, so intervals must include the noise


def _with_known_noise(train: pd.DataFrame, test: pd.DataFrame, prefix: str, trends: list[str]) -> Task:
    inputs = [name for name in train if name.startswith(prefix)]
    data = {"X": train[inputs].to_numpy(float), "y": train["y"].to_numpy(), "noise_var": train["noise_var"].to_numpy()}
    if trends:
        data["trend"] = train[trends].to_numpy()
    return Task(
        data, test[inputs].to_numpy(float), test["truth"].to_numpy(), test[trends].to_numpy() if trends else None
    )


def hospital(folder: Path, trends: list[str]) -> Iterator[Task]:
    train, test = (pd.read_csv(folder / "hospital" / name) for name in ("train.csv", "truth.csv"))
    yield _with_known_noise(train, test, "beds", trends)


def dock(folder: Path, trends: list[str]) -> Iterator[Task]:
    train, test = (pd.read_csv(folder / "dock" / name) for name in ("train.csv", "truth.csv"))
    for design in range(1, 11):
        yield _with_known_noise(train[train["design"] == design], test, "docks", trends)


def he_benzene(folder: Path, draws: int = 5) -> Iterator[Task]:
    table = pd.read_csv(folder / "he_benzene" / "all.csv")
    paired = table.pivot_table(index=["x1", "x2", "x3"], columns="level", values="y").dropna()
    x, y = np.array(paired.index.tolist()), paired.to_numpy()
    for seed in range(draws):
        order = np.random.default_rng(seed).permutation(len(x))
        rows, level = np.r_[order[:300], order[:30]], np.repeat([0, 1], [300, 30])
        yield Task({"X": x[rows], "y": y[rows, level], "level": level}, x[order[300:]], y[order[300:], 1], None, True)


def ato(folder: Path) -> Iterator[Task]:
    train, test = (pd.read_csv(folder / "ato" / name).to_numpy() for name in ("train.csv", "test.csv"))
    yield Task({"X": train[:, :-1], "y": train[:, -1]}, test[:, :-1], test[:, -1], None, True)


def mm1(_: Path | None = None, repeats: int = 100) -> Iterator[Task]:
    points = np.linspace(1.1, 2, 193)[:, None]
    for seed in range(repeats):
        yield Task(_mm1.thesis_runs(seed), points, 1 / (points[:, 0] * (points[:, 0] - 1)))


def split_tasks(folder: Path, name: str) -> Iterator[Task]:
    return table_tasks(folder / name / "tasks.csv", noisy_truth=True)


def table_tasks(path: Path, noisy_truth: bool) -> Iterator[Task]:
    """Each `task` of the table is fitted on its `train` rows, and tested on its other rows of the top level."""
    table = pd.read_csv(path)
    inputs = [column for column in table if column.startswith("x")]
    for _, rows in table.groupby("task"):
        train, test = rows[rows["role"] == "train"], rows.query("role == 'test' and level == level.max()")
        data = {"X": train[inputs].to_numpy(float), "y": train["y"].to_numpy(), "level": train["level"].to_numpy()}
        yield Task(data, test[inputs].to_numpy(float), test["y"].to_numpy(), None, noisy_truth)


def few_runs_tasks(folder: Path, name: str) -> Iterator[Task]:
    return table_tasks(folder / "few" / f"{name}.csv", noisy_truth=False)


_MF2_FUNCTIONS = (
    *("bohachevsky", "booth", "borehole", "branin", "branin-0.5", "currin", "forrester", "hartmann3-0.3"),
    *("hartmann6", "himmelblau", "paciorek-0.2", "park91a", "park91b", "six_hump_camelback", "trid-0.7"),
)
FEW_RUNS = {name: partial(few_runs_tasks, name=name) for name in _MF2_FUNCTIONS}
OTHER_SIMULATORS = ("matter_power", "indentation", "bayes_factor", "social_care", "climate", "diamond", "flyer_plate")
CASES: dict[str, Callable[[Path], Iterator[Task]]] = {
    "hospital": partial(hospital, trends=[]),
    "hospital-q": partial(hospital, trends=["q"]),
    "dock": partial(dock, trends=[]),
    "dock-q": partial(dock, trends=["q_stationary", "q_fluid"]),
    "mm1": mm1,
    "he_benzene": he_benzene,
    "ato": ato,
    **{name: partial(split_tasks, name=name) for name in OTHER_SIMULATORS},
}
