"""Prediction at 100,000 points from 2,000 sites (two levels, 6 inputs, Matérn 5/2) against stock exact GPyTorch.

Both sides have factorised the covariance before the clock starts. GPyTorch's hyperparameters are not fitted, since
exact prediction costs the same at any. It gets the best of several chunk sizes, and skips variances for the mean.
"""

from collections.abc import Sequence
from functools import partial

import gpytorch
import numpy as np
import torch
from scipy.linalg import blas

import mfgp
from experiments.benchmarks import contest, harness, stock
from experiments.benchmarks.contest import Row
from experiments.benchmarks.harness import Array

WORKS = {"mean and variance": True, "mean only": False}
_CHUNKS = {"cpu": (250, 500, 1000, 2000, 4000), "cuda": (1000, 2000, 4000, 8000, 16_000)}


def _points(count: int) -> Array:
    return np.random.default_rng(1).random((count, 6))


def stock_predict(model: stock.StockModel, x: Array, chunk: int, variance: bool) -> list[torch.Tensor]:
    rows = torch.as_tensor(np.column_stack([x, np.ones(len(x))])).to(model.train_targets)
    parts = []
    # On the Cholesky path fast_pred_var is exact, and caches the factor that each chunk would otherwise recompute.
    with (
        torch.no_grad(),
        stock.exact(),
        gpytorch.settings.fast_pred_var(variance),
        gpytorch.settings.skip_posterior_variances(not variance),
    ):
        for block in rows.split(chunk):
            posterior = model(block)
            parts.append((posterior.mean, posterior.variance) if variance else (posterior.mean,))
    return [torch.cat(column) for column in zip(*parts, strict=True)]


def time_stock(sites: int, points: int, device: str) -> dict[str, tuple[float, int]]:
    """The seconds and the chunk size of each work."""
    model, x, results = stock.stock_model(harness.two_level_data(sites), device).eval(), _points(points), {}
    chunks = _CHUNKS[torch.device(device).type]
    for work, variance in WORKS.items():
        predict = partial(stock_predict, model, variance=variance)
        predict(x[:10], 10)
        trials = {chunk: harness.timed(partial(predict, x[: chunks[-1]], chunk), device)[0] for chunk in chunks}
        best = min(trials, key=trials.__getitem__)
        results[work] = harness.timed(partial(predict, x, best), device)[0], best
    return results


def time_mfgp(sites: int, points: int, device: str) -> dict[str, float]:
    model = mfgp.Kriging(solver="exact", device=device, **contest.NAMED).fit(**harness.two_level_data(sites))
    x = _points(points)
    model.predict(x[:10], return_std=True)
    return {work: harness.timed(partial(model.predict, x, return_std=std), device)[0] for work, std in WORKS.items()}


def time_floor(sites: int, points: int) -> float:
    """Time the one product that an exact variance cannot avoid: a triangular matrix times every point's covariances."""
    triangle, block = (
        np.asfortranarray(np.tril(np.ones((sites, sites)))),
        np.ones((sites, min(points, 4000)), order="F"),
    )
    return (
        harness.timed(partial(blas.dtrmm, 1.0, triangle, block, lower=1, overwrite_b=1), "cpu")[0]
        * points
        / block.shape[1]
    )


def main(argv: Sequence[str] | None = None) -> list[Row]:
    parser = harness.parser(__doc__)
    parser.add_argument("--stock-points", type=int, default=20_000, metavar="N", help="time GPyTorch on N, and scale")
    arguments = parser.parse_args(argv)
    sites, points = (100, 400) if arguments.quick else (2000, 100_000)
    sample = min(points, arguments.stock_points)
    ours = harness.in_own_process(time_mfgp, sites, points, arguments.device)
    theirs = harness.in_own_process(time_stock, sites, sample, arguments.device)
    floor = harness.in_own_process(time_floor, sites, points)
    return contest.report(
        {
            "work": f"{work}, {points:,} points from {sites:,} sites",
            "mfgp (s)": ours[work],
            "GPyTorch (s)": seconds * points / sample,
            "GPyTorch chunk": chunk,
            "GPyTorch timed on": "all" if sample == points else f"{sample:,}, scaled to {points:,}",
            "times faster": seconds * points / sample / ours[work],
            "over the CPU's floor": ours[work] / floor if WORKS[work] else "",
        }
        for work, (seconds, chunk) in theirs.items()
    )


if __name__ == "__main__":
    main()
