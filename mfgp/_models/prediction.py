"""Means and standard deviations, computed here or in blocks on an executor."""

import copy
import math
from concurrent.futures import Executor
from contextlib import closing
from functools import partial
from typing import Any

import torch
from torch import Tensor
from tqdm import tqdm

from mfgp._base.arrays import Array
from mfgp._base.errors import InputError
from mfgp._models.executors import blame_kernel, in_order
from mfgp._models.fitted import FittedKriging
from mfgp._models.mixture import marginals
from mfgp._models.mixture.mixture import Mixture
from mfgp._models.posterior import mean_and_variance
from mfgp._models.queries import Query

_BLOCK_ROWS = (2**14, 2**19)
_MOST_BLOCKS = 64


def block_rows(sites: int, points: int = 0) -> int:
    """A worker factorises the covariance for each block. At four points a site, that is a tenth of the work."""
    return min(max(4 * sites, math.ceil(points / _MOST_BLOCKS), _BLOCK_ROWS[0]), _BLOCK_ROWS[1])


def predict_here(mixture: Mixture, query: Query, with_std: bool, progress: bool = False) -> list[Tensor]:
    if not with_std:
        return [mixture.mean(query, progress)]
    mean, variance = mean_and_variance(mixture, query, progress)
    return [mean, marginals.root(variance)]


def _predict_block(mixture: Mixture, with_std: bool, *columns: Any) -> list[Array]:
    """Predict on a worker. The points travel as arrays, since torch sends tensors through shared memory."""
    # Threads may not share a mixture: it keeps caches, and a user's kernel has its parameters swapped in place.
    return [part.numpy() for part in predict_here(copy.deepcopy(mixture), Query.of(*columns), with_std)]


def predict_on(executor: Executor, fitted: FittedKriging, query: Query, with_std: bool, progress: bool) -> list[Tensor]:
    if torch.is_grad_enabled() and (query.x.requires_grad or query.trend.requires_grad):
        raise InputError(
            "Gradients cannot flow through an executor. Leave executor out, or pass X.detach().", argument="executor"
        )
    parts = query.x, query.level, query.trend, query.coarseness
    columns = [part.detach().cpu().numpy() for part in parts if part is not None]
    size = block_rows(len(fitted.sites), len(query))
    blocks = [slice(first, first + size) for first in range(0, len(query), size)]
    calls = (partial(_predict_block, fitted.mixture, with_std, *(one[rows] for one in columns)) for rows in blocks)
    results = [torch.empty(len(query), dtype=torch.float64, device="cpu") for _ in range(1 + with_std)]
    with (
        closing(in_order(executor, calls)) as futures,
        tqdm(total=len(query), desc="predict", unit=" points", delay=2, leave=False, disable=not progress) as bar,
    ):
        try:
            for rows, future in zip(blocks, futures, strict=True):
                for result, part in zip(results, future.result(), strict=True):
                    result.numpy()[rows] = part
                bar.update(len(part))
        except Exception as error:
            blame_kernel(fitted.options.kernel.given, executor, error)
            raise
    return results
