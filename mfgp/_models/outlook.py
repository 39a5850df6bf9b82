"""The error that a model expects of itself over the range of its runs, now and after more runs of the top level.

Each member of the mixture is one account of the truth, with its own typical error: the root mean square, over that
range, of the prediction's error if that account is right. Their weights make a distribution of it.
"""

from typing import NamedTuple

import numpy as np
import torch
from scipy.stats import qmc
from torch import Tensor

from mfgp._base.arrays import Array
from mfgp._data.outside import Extent
from mfgp._data.sites import Sites
from mfgp._models.mixture import marginals
from mfgp._models.mixture.mixture import Mixture
from mfgp._models.mixture.moments import Moments
from mfgp._models.queries import Query

MOST_MORE_SITES = 100
POINTS = 256
_SHARES = (0.1, 0.5, 0.9)  # of the weight, that lies below a low, a middle and a high figure


class Outlook(NamedTuple):
    error: float  # the middle typical error
    high_error: float
    spread: float  # that the response is expected to have over the same range


class Forecast(NamedTuple):
    counts: tuple[int | None, ...]  # of more sites: a low, a middle and a high one. None is over `MOST_MORE_SITES`.
    x: Array  # where to put them, in order, as far as the middle count goes


def points_in_range(mixture: Mixture, extent: Extent, count: int) -> Query:
    """Spread top-level points over the box of the sites.

    Where inputs depend on each other, or trend columns depend on them, the points lie between pairs of sites instead.
    """
    sites, rng = mixture.sites, np.random.default_rng(0)
    known = np.flatnonzero(sites.level >= mixture.best_joint.scaling.trend_levels.max(initial=0))
    start, end = (sites.take(rows) for rows in rng.choice(known, (2, count)))
    along = rng.random((count, 1))
    x, trend = start.x + along * (end.x - start.x), start.trend + along * (end.trend - start.trend)
    if not extent.slabs and not trend.size:
        cube = qmc.LatinHypercube(x.shape[1], seed=rng).random(count)
        low, high = (np.where(extent.logged, ends, 1.0) for ends in (extent.low, extent.high))
        x = np.where(extent.logged, low * (high / low) ** cube, extent.low + cube * (extent.high - extent.low))
    x = np.where(np.equal(sites.categories or 0, 0), x, start.x)
    return Query.of(x, np.full(count, sites.levels - 1), trend)


def _quantiles(values: Array, weights: list[float]) -> Array:
    order = np.argsort(values, kind="stable")
    return values[order][np.searchsorted(np.cumsum(np.array(weights)[order]), _SHARES)]


@torch.no_grad()
def outlook_of(mixture: Mixture, points: Query) -> Outlook:
    latents = mixture.latents(points.part(slice(None), mixture.device))
    mean = marginals.moments(latents, mixture.weights)[0]
    squares = [(variance + (centre - mean) ** 2).mean() for _, centre, variance in map(marginals.own_moments, latents)]
    _, middle, high = _quantiles(torch.stack(squares).sqrt().cpu().numpy(), mixture.weights).tolist()
    return Outlook(middle, high, float(np.hypot(mean.std().item(), middle)))


def with_places_to_run(points: Query, sites: Sites) -> Query:
    """Take the first `POINTS` as places for runs, which have the top level's finest coarseness."""
    if sites.coarseness is None:
        return points
    finest = sites.coarseness[sites.on_top].min() * (np.arange(len(points)) < POINTS)
    return Query.of(points.x.numpy(), points.level.numpy(), points.trend.numpy(), finest)


@torch.no_grad()
def forecast_of(mixture: Mixture, points: Query, noise: Array, error: float) -> Forecast:
    """Add sites one by one among the first `POINTS`, until the typical error at the other points is `error`.

    Each goes where it removes the largest share of the members' squared errors. `noise` is the variance that a new
    site would have at each place.
    """
    covariances = Moments(mixture, points.part(slice(None), mixture.device)).about_the_mean()
    weights, noises = covariances.new_tensor(mixture.weights), covariances.new_tensor(noise)
    needed, chosen = np.full(len(weights), np.inf), []
    floor = 1e-10 * covariances.diagonal(dim1=1, dim2=2).mean(1, keepdim=True) + 1e-300
    for count in range(MOST_MORE_SITES + 1):
        variances = covariances.diagonal(dim1=1, dim2=2).clamp_min(0.0)
        squares = variances[:, POINTS:].mean(1)
        needed = np.where((squares <= error**2).cpu().numpy(), np.minimum(needed, count), needed)
        if np.isfinite(_quantiles(needed, mixture.weights)).all():
            break
        observed = variances[:, :POINTS] + noises + floor
        gains = covariances[:, :POINTS, POINTS:].square().mean(2) / observed / (squares[:, None] + floor)
        chosen.append(place := int((weights @ gains).argmax()))
        covariances = _given(covariances, place, observed[:, place])
    counts = tuple(int(one) if np.isfinite(one) else None for one in _quantiles(needed, mixture.weights))
    return Forecast(counts, points.x.numpy()[chosen[: MOST_MORE_SITES if counts[1] is None else counts[1]]])


def _given(covariances: Tensor, place: int, variances: Tensor) -> Tensor:
    """Condition each covariance on an observation at one place, whose whole variance is given."""
    column = covariances[:, :, place, None] / variances[:, None, None].sqrt()
    return torch.baddbmm(covariances, column, column.mT, alpha=-1)
