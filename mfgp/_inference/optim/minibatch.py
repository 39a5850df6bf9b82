"""Mini-batch Adam on Vecchia's likelihood: each block of sites given its neighbours."""

import math
from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from mfgp._base.arrays import Array
from mfgp._inference.architecture import Architecture
from mfgp._inference.covariance.derivatives import pull_back
from mfgp._inference.covariance.features import Features
from mfgp._inference.covariance.strips import PriorAtPoints, Strip, strip_of
from mfgp._inference.data import DataBatch, ScaledData, stack, to_device
from mfgp._inference.optim.jobs import Method, Outcome
from mfgp._inference.optim.laplace import posterior_covariance
from mfgp._inference.optim.optimizers import Moments
from mfgp._inference.optim.priors import Prior
from mfgp._inference.solvers.neighbours import BLOCK, Neighbourhoods
from mfgp._inference.solvers.vecchia import add_noise, gather

_STEPS = 100
_FIRST_RATE = 0.25  # in standard deviations of the starting estimate
_CHEAP_BLOCKS, _UPPER_BLOCKS = 8, 1  # in a step; every level has its share, however small it is


def block_gradient(architecture: Architecture, theta: Tensor, beta: Tensor, part: DataBatch) -> Tensor:
    """The (P,) gradient of -log p(each block's own sites | its neighbours), summed over the batch, at fixed beta."""
    at_sites = PriorAtPoints(architecture, theta, part.points)
    kept: list[list[Strip]] = []
    matrix = at_sites.lower_covariance(kept)
    add_noise(matrix, at_sites, part)
    factor, info = torch.linalg.cholesky_ex(matrix)
    size = factor.shape[-1]
    whitened = torch.linalg.solve_triangular(factor, (part.y - at_sites.trend() @ beta)[..., None], upper=False)
    unit = torch.eye(size, dtype=factor.dtype, device=factor.device)[:, -BLOCK:].expand(len(factor), -1, -1)
    neighbours_only = whitened * (1 - unit.sum(-1, keepdim=True))
    # The joint density's W, less that of the neighbours alone, has rank BLOCK + 2.
    solved = torch.linalg.solve_triangular(factor.mT, torch.cat([unit, neighbours_only, whitened], -1), upper=True)
    solved = torch.where((info == 0)[:, None, None], solved, 0.0)
    weight = (solved[..., :-1] @ solved[..., :-1].mT - solved[..., -1:] @ solved[..., -1:].mT).triu_()
    by_noise = weight.diagonal(dim1=-2, dim2=-1).mul_(0.5)

    def weights(term: Features, strip: Strip) -> Tensor:
        return strip_of(weight, term, term, strip)

    by_trend = (solved[..., -2:-1] - solved[..., -1:]) * beta
    gradient = pull_back(at_sites, weights, by_trend, kept).sum(0)
    gradient[architecture.noise] = (by_noise[..., None] * part.noise_weight).sum((0, 1)) * theta[
        0, architecture.noise
    ].exp()
    return gradient


def train(
    architecture: Architecture,
    design: ScaledData,
    prior: Prior,
    start: Outcome,
    method: Method,
    seed: int,
    tick: Callable[[], object],
) -> Array:
    """Refine an exact fit to a subset, and average the later half of the steps.

    That fit's posterior scales the steps. It is also the prior, so it decides what blocks cannot tell.
    """
    device, rng, steps = method.device, np.random.default_rng(seed), method.max_iter or _STEPS
    problem, neighbourhoods = (
        stack([design], architecture.levels, device),
        Neighbourhoods(architecture, start.theta, design),
    )
    schedules = []
    for level in range(architecture.levels):
        blocks = neighbourhoods.blocks(level, rng)
        count = min(len(blocks), _UPPER_BLOCKS if level else _CHEAP_BLOCKS)
        batches = neighbourhoods.with_far_sites(blocks, np.resize(rng.permutation(len(blocks)), steps * count), rng)
        schedules.append((torch.from_numpy(batches).to(device).unflatten(0, (steps, count)), len(blocks) / count))
    values, vectors = np.linalg.eigh(posterior_covariance(prior, start.information))
    root, theta, beta, lower, upper, centre, precision = (
        to_device(part, device)
        for part in (
            (vectors * np.sqrt(values.clip(min=0.0))) @ vectors.T,
            start.theta[None],
            start.beta,
            prior.lower,
            prior.upper,
            start.theta[None],
            start.information + prior.precision * (method.objective == "map"),
        )
    )
    moments, total = Moments(theta), torch.zeros_like(theta)
    for step in range(steps):
        gradient = (theta - centre) @ precision
        for batches, share in schedules:
            gradient += share * block_gradient(architecture, theta, beta, gather(problem, batches[step]))
        rate = _FIRST_RATE * (1 + math.cos(math.pi * step / steps)) / 2
        theta = (theta - rate * moments.advance(gradient.nan_to_num() @ root) @ root).clamp(lower, upper)
        total += theta * (step >= steps // 2)
        tick()
    return (total / (steps - steps // 2)).clamp(lower, upper)[0].cpu().numpy()
