"""Moments and quantiles, point by point, of a mixture of back-transformed Gaussians."""

from collections.abc import Callable, Sequence
from statistics import NormalDist

import torch
from torch import Tensor

from mfgp._base.arrays import alike
from mfgp._models.mixture.component import Latent

# Evenly spaced nodes follow a bend in a transform better than Gauss-Hermite's, and are as good on a smooth curve.
_NODE_SPACING, _NODES_EACH_SIDE = 0.5, 13
_BISECTIONS = 14
_SECANT_STEPS = 3
_CERTAIN_SCORE = 40.0  # beyond so many standard deviations, a Gaussian's tail underflows


def root(variance: Tensor) -> Tensor:
    """A square root whose slope at 0 is 0 rather than infinite."""
    return variance.clamp_min(1e-300).sqrt() * (variance > 0)


def own_moments(latent: Latent) -> tuple[Tensor, Tensor, Tensor]:
    """The back-transformed median, mean and variance."""
    if latent.transform.is_identity:
        return latent.mean, latent.mean, latent.variance
    median, sd = latent.transform.inverse(latent.mean), root(latent.variance)
    nodes = _NODE_SPACING * torch.arange(-_NODES_EACH_SIDE, _NODES_EACH_SIDE + 1, dtype=sd.dtype, device=sd.device)
    gaps = latent.transform.inverse(torch.addcmul(latent.mean[:, None], sd[:, None], nodes)) - median[:, None]
    weights = (-nodes.square() / 2).softmax(0)
    skew = gaps @ weights
    return median, median + skew, (gaps - skew[:, None]).square() @ weights


def point_prediction(latents: Sequence[Latent], weights: Sequence[float]) -> Tensor:
    """The weighted mean of the back-transformed medians."""
    return _blend(torch.stack([part.transform.inverse(part.mean) for part in latents]), latents, weights)


def _blend(medians: Tensor, latents: Sequence[Latent], weights: Sequence[float]) -> Tensor:
    return (alike(weights, medians) @ medians).clamp(*latents[0].transform.limits)  # the weights may round over 1


def moments(latents: Sequence[Latent], weights: Sequence[float]) -> tuple[Tensor, Tensor]:
    """The point prediction, and the mean squared distance from it."""
    medians, means, variances = (torch.stack(part) for part in zip(*map(own_moments, latents), strict=True))
    mean = _blend(medians, latents, weights)
    return mean, alike(weights, medians) @ (variances + (means - mean).square())


def _distribution(latents: Sequence[Latent], weights: Sequence[float]) -> Callable[[Tensor], Tensor]:
    """Make the mixture's distribution function. The members are stacked once, and each link is applied once a call."""
    links = list(dict.fromkeys(part.transform for part in latents))
    own_link = [links.index(part.transform) for part in latents]
    means, sds = torch.stack([part.mean for part in latents]), torch.stack([part.variance for part in latents])
    sds, shares = sds.clamp_min(1e-300).sqrt(), alike(weights, means)

    def at(y: Tensor) -> Tensor:
        values = [link.forward(y) for link in links]
        by_member = values[0] if len(links) == 1 else torch.stack([values[place] for place in own_link])
        return shares @ torch.special.ndtr((by_member - means) / sds)

    return at


def cdf(latents: Sequence[Latent], weights: Sequence[float], y: Tensor) -> Tensor:
    """As if there were no limits, which is right strictly between them."""
    return _distribution(latents, weights)(y)


def normal_cdf(y: Tensor, mean: Tensor, std: Tensor) -> Tensor:
    """Compute the Gaussian distribution function. Its gradient is finite also where `std` is 0 or `y` infinite."""
    certain = (y - mean).abs() >= _CERTAIN_SCORE * std
    score = torch.where(certain, 0.0, y - mean) / torch.where(certain, 1.0, std)
    return torch.where(certain, (y >= mean).to(mean.dtype), torch.special.ndtr(score))


def quantile(latents: Sequence[Latent], weights: Sequence[float], probability: float | Tensor) -> Tensor:
    """Compute the mixture's quantile at each point."""
    score = torch.special.ndtri(probability) if isinstance(probability, Tensor) else NormalDist().inv_cdf(probability)
    own = torch.stack([part.transform.inverse(part.mean + score * root(part.variance)) for part in latents])
    distribution = _distribution(latents, weights)
    return mixture_quantile(own, lambda y: distribution(y) - probability)


def mixture_quantile(own: Tensor, excess: Callable[[Tensor], Tensor]) -> Tensor:
    """Find a mixture's quantile by bisection and then secant steps, differentiably.

    `own` stacks the quantiles of the components, between which the answer lies. `excess` is the mixture's
    distribution function minus the wanted probability.
    """
    if len(own) == 1:
        return own[0]
    with torch.no_grad():
        low, high = own.amin(0), own.amax(0)
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            under = excess(middle) < 0
            low, high = torch.where(under, middle, low), torch.where(under, high, middle)
        rise = excess(high) - excess(low)
        run_per_rise = torch.where(rise > 1e-14, (high - low) / rise, 0.0)
        y = (low + high) / 2
        for _ in range(_SECANT_STEPS):
            y = (y - run_per_rise * excess(y)).clamp(low, high)
    if not own.requires_grad:
        return y
    # The implicit function theorem gives the gradient. Where the components agree, it is that of the first.
    moved = torch.where(run_per_rise > 0, -run_per_rise * excess(y), own[0])
    return y + (moved - moved.detach())
