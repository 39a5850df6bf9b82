"""The entries whose kernel learns directions, a boundary, or how alike the categories are.

Each is slow to fit, so it is listed only where the errors of the best stationary model hint at it. It is the kernel of
the cheapest level, which has the sites to learn it from.
"""

from collections.abc import Iterator, Mapping, Sequence
from itertools import accumulate, islice, pairwise

import numpy as np
import torch

from mfgp._base.arrays import Array
from mfgp._inference.data import ScaledData, stack, to_device
from mfgp._inference.devices import CPU
from mfgp._inference.solvers.exact import ExactSolver
from mfgp._inference.solvers.threads import for_small_work
from mfgp._models.estimation import geometry
from mfgp._models.estimation.boundaries import guess_boundaries
from mfgp._models.estimation.data import TrainingData
from mfgp._models.estimation.directions import ridges
from mfgp._models.estimation.fit import Fit
from mfgp._models.selection.entries import Entry, Scored
from mfgp._models.selection.weights import ranked
from mfgp._models.spec.level_kernels import REGIMES, LevelKernel, named_kernel
from mfgp._models.spec.scaled_data import scaled_data
from mfgp.kernels._projection import Spans

_ODDS = -3.0  # in nats
_FEWEST_SITES, _SITES_AN_INPUT = 25, 15  # the second is for two regimes, which have four hyperparameters an input
_NEGLIGIBLE_ERROR = 0.015  # over the spread
_RIDGE_ERROR_RATIO = 0.8
_CHANCE_GAIN, _CHANCE_GAIN_AN_INPUT = 6.5, 0.6  # in nats: about the most that a stationary response shows
_FEWEST_CATEGORIES, _LATENT_COORDINATES = 5, 2


def entries(plain: Sequence[Scored], models: Sequence[Scored]) -> list[Entry]:
    """List the hinted kernels, on the best model's scales and on the plain ones. `plain` is the first round."""
    sites, _ = plain[0].fit.subset(plain[0].fit.size)
    if (sites.level == 0).sum() < _FEWEST_SITES or sites.gradient_count or sites.refined:
        return []
    best = ranked(models)[0]
    if _relative_error(best.fit) < _NEGLIGIBLE_ERROR:
        return []
    scales = {(one.spec.link, one.spec.kernel.log_axes) for one in (best, plain[0])}
    parents = [
        one
        for one in plain
        if (one.spec.link, one.spec.kernel.log_axes) in scales and one.spec.kernel.levels == plain[0].spec.kernel.levels
    ]
    with for_small_work(0, CPU):
        hinted = list(_hinted(best.fit))
    return [
        one.variant(_ODDS, kernel=one.spec.kernel.with_first(kernel))._replace(guesses=guesses)
        for kernel, guesses in hinted
        for one in parents
    ]


def smoother(learned: Sequence[Scored], models: Sequence[Scored]) -> list[Entry]:
    """Give a Gaussian kernel to the best model that learned directions, if it is better than the other `models`."""
    projected = [one for one in learned if one.spec.kernel.levels[0].spans]
    best = max(projected, key=lambda one: one.score, default=None)
    if best is None or best.score < max(one.score for one in models):
        return []
    kernel = best.spec.kernel
    return [best.variant(kernel=kernel.with_first(named_kernel("gaussian", kernel.levels[0].spans)))]


def held_kernel(data: TrainingData) -> LevelKernel | None:
    """Give the cheapest level's kernel if `fixed` holds its geometry, as an earlier fit's `hyperparameters_` may."""
    fixed, inputs = data.options.fixed, data.sites.axes.shape[1]
    held = (fixed if fixed is None or isinstance(fixed, Mapping) else next(iter(fixed), None)) or {}
    if not data.options.kernel.automatic:
        return None
    if "direction" in held:
        rank = max(1, np.size(held["direction"]) // inputs)
        return named_kernel("matern52", latent_spans(data.sites.categories) or ((0, inputs),) * rank)
    return named_kernel(REGIMES) if any(name.startswith("regime") for name in held) else None


def latent_spans(categories: Sequence[int]) -> Spans:
    """Give latent coordinates to each input with many categories. With few, a lengthscale each serves as well."""
    ends = pairwise(accumulate((max(count, 1) for count in categories), initial=0))
    return tuple(span for span in ends if span[1] - span[0] >= _FEWEST_CATEGORIES for _ in range(_LATENT_COORDINATES))


def _relative_error(fit: Fit) -> float:
    """Give the cheapest level's leave-one-out error beyond its known noise, over its spread."""
    sites, errors = fit.loo_errors
    own = sites.level == 0
    return float(np.sqrt(max(np.mean((errors**2 - sites.noise)[own]), 0.0)) / (sites.y[own].std() or np.inf))


def _hinted(best: Fit) -> Iterator[tuple[LevelKernel, Array]]:
    """Yield each kernel that is worth a fit, with guesses of its geometry."""
    sites, working = best.subset(best.size)
    design = geometry.values_of(scaled_data(sites, best.scaling, best.architecture, working), 0)
    (count, inputs), precision = design.x.shape, _precision(best, design)
    if spans := latent_spans(sites.categories):
        yield named_kernel("matern52", spans), geometry.latent_guesses(design, spans)
    elif fits := list(islice(ridges(design.x, design.y), inputs // 2)):
        ridge = min(fits, key=lambda one: one.error)
        left_out = np.sqrt(np.mean((precision @ design.y / precision.diagonal().clip(min=1e-12)) ** 2))
        if ridge.error * design.y.std() < _RIDGE_ERROR_RATIO * left_out:
            yield named_kernel("matern52", ((0, inputs),) * len(ridge.directions)), geometry.ridge_guesses(ridge)
    if count >= _SITES_AN_INPUT * inputs:
        boundaries = guess_boundaries(design.x, design.y, precision)
        if boundaries.gain > _CHANCE_GAIN + _CHANCE_GAIN_AN_INPUT * inputs:
            yield named_kernel(REGIMES), geometry.gate_guesses(boundaries.coefficients)


@torch.no_grad()
def _precision(fit: Fit, design: ScaledData) -> Array:
    """Compute the matrix that maps these observations to their kriging weights. They are few, so the CPU does it."""
    problem = stack([design], fit.architecture.levels, CPU)
    lower = (
        ExactSolver(fit.architecture, to_device(fit.result.theta[None], CPU), problem).residual_precision()[0].tril()
    )
    return (lower + lower.tril(-1).T).nan_to_num().numpy()
