"""Moments and quantiles, point by point, of a mixture of back-transformed Gaussians."""

from collections.abc import Sequence
from statistics import NormalDist

import torch
from torch import Tensor

from mfgp._models.component import Latent

# Evenly spaced nodes follow a transform's knee better than Gauss-Hermite's, and are as good on a smooth curve.
_NODE_SPACING, _NODES_EACH_SIDE = 0.5, 13
_BISECTIONS = 14
_SECANT_STEPS = 3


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


def moments(latents: Sequence[Latent], weights: Sequence[float]) -> tuple[Tensor, Tensor]:
    """The point prediction, and the mean squared distance from it."""
    medians, means, variances = (torch.stack(part) for part in zip(*map(own_moments, latents), strict=True))
    weight = medians.new_tensor(weights)
    mean = (weight @ medians).clamp(*latents[0].transform.limits)  # the weights' sum may be a rounding over 1
    return mean, weight @ (variances + (means - mean).square())


def cdf(latents: Sequence[Latent], weights: Sequence[float], y: Tensor) -> Tensor:
    """As if there were no limits, which is right strictly between them."""
    scores = ((part.transform.forward(y) - part.mean) / part.variance.clamp_min(1e-300).sqrt() for part in latents)
    return sum((weight * torch.special.ndtr(z) for weight, z in zip(weights, scores, strict=True)), torch.zeros_like(y))


def quantile(latents: Sequence[Latent], weights: Sequence[float], probability: float | Tensor) -> Tensor:
    score = torch.special.ndtri(probability) if isinstance(probability, Tensor) else NormalDist().inv_cdf(probability)
    own = torch.stack([part.transform.inverse(part.mean + score * root(part.variance)) for part in latents])
    if len(latents) == 1:
        return own[0]

    def excess(y: Tensor) -> Tensor:
        return cdf(latents, weights, y) - probability

    # The mixture's quantile lies between those of its candidates.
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
    # The implicit function theorem gives the slope; where the candidates agree, theirs serves.
    moved = torch.where(run_per_rise > 0, -run_per_rise * excess(y), own[0])
    return y + (moved - moved.detach())
