"""Ridges, fronts, rough regions and many categories, with and without the kernels that learn a geometry."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import nullcontext
from typing import Any
from unittest import mock

import numpy as np
import pandas as pd
from scipy.special import expit

import mfgp
from experiments.benchmarks import harness
from experiments.benchmarks.harness import Array
from mfgp._models.selection import learned

_POINTS = 1000
# The inputs, the sites, and the response as a function of x and of its coordinate t along a random direction.
_FUNCTIONS: dict[str, tuple[int, int, Callable[[Array, Array], Array]]] = {
    "ridge, wavy": (30, 150, lambda x, t: np.sin(1.5 * t) + 0.3 * t**2),
    "ridge, even": (30, 150, lambda x, t: np.exp(-(t**2))),
    "ridge, saturating": (30, 150, lambda x, t: np.tanh(t)),
    "jump at an angle": (2, 60, lambda x, t: np.sin(3 * x[:, 0]) + x[:, 1] + 2 * (t > 0.2)),
    "front at an angle": (5, 120, lambda x, t: np.tanh(7 * t - 1) + x[:, 0] ** 2 + np.sin(4 * x[:, 1]) / 2),
    "kink at an angle": (4, 100, lambda x, t: 1.5 * np.maximum(t, 0) + np.sin(3 * x[:, 0])),
    "rough on one side": (
        2,
        120,
        lambda x, t: x[:, 0] + np.sin(18 * x[:, 0]) * np.cos(15 * x[:, 1]) * expit(6 * t - 3),
    ),
    "smooth": (2, 40, lambda x, t: np.sin(5 * x[:, 0]) * x[:, 1]),
    "smooth, 6 inputs": (6, 100, lambda x, t: np.sin(4 * x).sum(axis=1) + x[:, 0] * x[:, 1]),
}


def problems(seed: int) -> Iterator[tuple[str, Any, Array, Any, Array]]:
    rng = np.random.default_rng(seed)
    for name, (inputs, sites, function) in _FUNCTIONS.items():
        direction, x = rng.normal(size=inputs), rng.random((sites + _POINTS, inputs))
        y = function(x, 12**0.5 * (x - 0.5) @ direction / np.linalg.norm(direction))
        yield name, x[:sites], y[:sites], x[sites:], y[sites:]
    category, x = np.r_[np.arange(20).repeat(4), rng.integers(20, size=_POINTS)], rng.random((80 + _POINTS, 2))
    hidden, frame = (
        rng.random(20)[category],
        pd.DataFrame(x, columns=["a", "b"]).assign(kind=[f"k{one}" for one in category]),
    )
    y = np.sin(4 * x[:, 0] + 3 * hidden) + x[:, 1] * hidden
    yield "20 categories, 4 runs each", frame[:80], y[:80], frame[80:], y[80:]


def scores(seed: int, count: int | None, device: str) -> Iterator[dict[str, Any]]:
    for name, X, y, points, truth in list(problems(seed))[-(count or 0) :]:
        for learns in (False, True):
            with nullcontext() if learns else mock.patch.object(learned, "entries", return_value=[]):
                seconds, model = harness.timed(lambda X=X, y=y: mfgp.Kriging(device=device).fit(X, y), device)  # type: ignore[misc]
            posterior = model.posterior(points)
            (lower, upper), error = posterior.interval(), harness.rmse(posterior.mean, truth) / truth.std()
            covered = 100 * np.mean((lower <= truth) & (truth <= upper))
            yield {"problem": name, "learns": learns, "error": error, "coverage": covered, "seconds": seconds}


def main(argv: Sequence[str] | None = None) -> list[dict[str, Any]]:
    arguments = harness.parser(__doc__).parse_args(argv)
    seeds, count = (range(1), 1) if arguments.quick else (range(1000, 1007), None)
    with warnings.catch_warnings(action="ignore"):
        table = pd.DataFrame(row for seed in seeds for row in scores(seed, count, arguments.device))
    rows = []
    for name, own in table.groupby("problem", sort=False):
        without, default = (own[own["learns"] == learns] for learns in (False, True))
        errors = {"stationary error": without["error"].median(), "error": default["error"].median()}
        time = np.median(default["seconds"].to_numpy() / without["seconds"].to_numpy())
        rows.append({"problem": name, **errors, "worst": default["error"].max()})
        rows[-1] |= {"coverage (%)": default["coverage"].mean(), "time ratio": time}
    harness.print_table(rows)
    return rows


if __name__ == "__main__":
    main()
