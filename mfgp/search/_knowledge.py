"""The knowledge gradient: how far one more observation is expected to lower the best posterior mean."""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from mfgp._data.boxcox import BoxCox
from mfgp._data.links import Link
from mfgp._models.fitted import FittedKriging
from mfgp._models.queries import Query
from mfgp.diagnostics._average import Conditions

# The outcomes, in standard deviations, at which the lowest line is looked up. The far ones rank hopeless points.
_OUTCOMES = (0.2, 0.5, 0.9, 1.4, 2.0, 3.0, 5.0, 12.0, 1e4)


class Belief(NamedTuple):
    """A Gaussian with the mixture's moments on the leading candidate's scale, where it is least skewed."""

    mean: Tensor
    variance: Tensor
    covariance: Tensor | None
    noise: Tensor | None  # the variance of one run
    link: Link


@torch.no_grad()
def belief_at(fitted: FittedKriging, points: Query, *, joint: bool = False) -> Belief:
    mixture = fitted.mixture
    query = points.part(slice(None), mixture.device)
    scale, weights = mixture.components[0].transform.link, query.x.new_tensor(mixture.weights)
    means, variances, covariances, medians = [], [], [], []
    for component in mixture.components:
        latent, projection = component.project(query)
        median = latent.transform.link.inverse(latent.mean)  # past a limit, it still tells better from worse
        stretch = scale.slope(median) / latent.transform.slope(median)
        means.append(scale.forward(median))
        variances.append(latent.variance * stretch.square())
        medians.append(median.clip(*latent.transform.limits))
        if joint:
            covariances.append(projection.covariance()[0] * torch.outer(stretch, stretch))
    mean = weights @ torch.stack(means)
    gaps = torch.stack(means) - mean
    variance = weights @ (torch.stack(variances) + gaps.square())
    if not joint:
        return Belief(mean, variance, None, None, scale)
    covariance = torch.tensordot(weights, torch.stack(covariances), 1) + (gaps.T * weights) @ gaps
    noise = fitted.noise.variance(query, mixture, medians) * (weights @ scale.slope(torch.stack(medians)).square())
    return Belief(mean, variance, covariance, noise, scale)


def averaged(belief: Belief, conditions: Conditions, settings: int) -> Belief:
    """Merge the first points, which are some settings at each node, into the settings' averages.

    The result is in the user's units, to first order. Without a covariance, the nodes' errors are taken as one.
    """
    size, mean = settings * len(conditions.weights), belief.link.inverse(belief.mean)
    stretch = 1 / belief.link.slope(mean)

    def merged(values: Tensor) -> Tensor:
        return torch.cat([conditions.average(values[..., :size]), values[..., size:]], -1)

    if belief.covariance is None or belief.noise is None:
        return Belief(
            merged(mean), merged(belief.variance.clamp_min(0.0).sqrt() * stretch).square(), None, None, BoxCox()
        )
    covariance = merged(merged(belief.covariance * torch.outer(stretch, stretch)).T)
    return Belief(merged(mean), covariance.diagonal(), covariance, merged(belief.noise * stretch.square()), BoxCox())


def observed(covariance: Tensor, rows: slice, noise: Tensor) -> Tensor:
    """The covariance once the points in `rows` have been observed, which does not depend on their values."""
    own = covariance[rows, rows] + torch.diag(noise)
    return covariance - covariance[:, rows] @ torch.linalg.pinv(own, rtol=1e-10, hermitian=True) @ covariance[rows]


def log_excess(distance: Tensor) -> Tensor:
    """log E[max(Z - distance, 0)] for a standard normal Z and a distance of at least 0, without underflow."""
    mills = math.sqrt(math.pi / 2) * torch.special.erfcx(distance / math.sqrt(2))
    rest = torch.where(distance < 1e3, torch.log1p(-distance * mills), -2 * distance.log())
    return rest - distance.square() / 2 - math.log(2 * math.pi) / 2


def log_improvement(gain: Tensor, sd: Tensor) -> Tensor:
    """log E[max(gain + sd Z, 0)]."""
    return torch.logaddexp(gain.clamp_min(0.0).log(), sd.log() + log_excess(gain.abs() / sd))


def log_knowledge_gradient(mean: Tensor, slopes: Tensor) -> Tensor:
    """log(min(mean) - E[min(mean + slopes[j] Z)]) for each row j of the (m, n) slopes.

    The minimum is a broken line in Z, and each of its corners adds a term. A line that is lowest at none of
    `_OUTCOMES` is left out, which can only lower the result, and slightly.
    """
    outcomes = [*(-z for z in reversed(_OUTCOMES)), 0.0, *_OUTCOMES]
    lowest = torch.stack([torch.add(mean, slopes, alpha=z).argmin(1) for z in outcomes], 1)
    bend, rise = slopes.gather(1, lowest).diff().abs(), mean[lowest].diff().abs()
    return torch.where(bend > 0, bend.log() + log_excess(rise / bend), -torch.inf).logsumexp(1)
