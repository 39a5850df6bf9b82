"""The posterior at a set of points, in the user's units."""

from collections.abc import Iterator
from statistics import NormalDist
from typing import Any

import numpy as np
import torch
from torch import Tensor

from mfgp._base.checks import count_of, require_probability, seed_of
from mfgp._inference.devices import require_memory
from mfgp._models import marginals
from mfgp._models.mixture import Latent, Mixture
from mfgp._models.noise import NewRunNoise
from mfgp._models.queries import Query, like_input


def mean_and_variance(mixture: Mixture, query: Query, progress: bool = False) -> tuple[Tensor, Tensor]:
    """Keeps nothing but the results."""
    mean, variance = query.x.new_empty(len(query)), query.x.new_empty(len(query))
    for rows, chunk in mixture.chunks(query, progress):
        parts = marginals.moments(mixture.latents(chunk), mixture.weights)
        mean[rows], variance[rows] = (part.to(mean.device) for part in parts)
    return mean, variance


def _no_noise(_: Query) -> float:
    return 0.0


class Posterior:
    """What a model believes at m points. Made by `Kriging.posterior` and `Kriging.discrepancy`.

    Results are tensors if the points were, and arrays otherwise. Under a transform, `mean` is the back-transformed
    median and `variance` is the mean squared distance from it.
    """

    def __init__(
        self,
        _mixture: Mixture,
        _query: Query,
        _noise: NewRunNoise | None,
        _device: torch.device | None,
        _progress: bool,
    ) -> None:
        self._mixture, self._query, self._device = _mixture, _query, _device
        self._weight = _noise.learned_weight if _noise else _no_noise
        size, new = len(_query), _query.x.new_zeros
        self._mean, self._variance = new(size), new(size)
        self._noise = new(size if _noise and _noise.surfaces else 0)
        self._chunks: list[tuple[slice, list[Latent]]] = []
        for rows, chunk in _mixture.chunks(_query, _progress):
            latents = _mixture.latents(chunk, self._weight(chunk))
            mean, variance = marginals.moments(latents, _mixture.weights)
            if _noise and len(self._noise):
                noise = _noise.known_variance(chunk)
                self._noise[rows], variance = noise.to(self._noise.device), variance + noise
            self._mean[rows], self._variance[rows] = mean.to(self._mean.device), variance.to(self._mean.device)
            self._chunks.append((rows, latents))

    def __repr__(self) -> str:
        return f"<Posterior at {len(self._query)} points>"

    @property
    def mean(self) -> Any:
        """The (m,) point prediction."""
        return like_input(self._mean.clone(), self._device)

    @property
    def variance(self) -> Any:
        """The (m,) mean squared distance from `mean`."""
        return like_input(self._variance.clone(), self._device)

    @property
    def std(self) -> Any:
        """The (m,) root of `variance`. Prefer `interval` to a multiple of it: the posterior may be skewed."""
        return like_input(marginals.root(self._variance), self._device)

    def interval(self, probability: float = 0.95) -> tuple[Any, Any]:
        """Give each point's central interval.

        Args:
            probability: What the interval should hold.

        Returns:
            The (m,) lower and upper ends.

        Raises:
            InputError: `probability` is not between 0 and 1.
        """
        tail = (1 - require_probability(probability)) / 2
        return self._quantile(tail), self._quantile(1 - tail)

    def _quantile(self, probability: float) -> Any:
        out = torch.empty_like(self._mean)
        for rows, latents in self._chunks:
            out[rows] = marginals.quantile(latents, self._mixture.weights, probability).to(out.device)
        if len(self._noise):
            # A run's noise is in the user's units. Adding distances in quadrature is exact for a Gaussian.
            score = NormalDist().inv_cdf(probability)
            distance = marginals.root((out - self._mean).square() + score**2 * self._noise)
            out = torch.where(self._noise > 0, self._mean + distance * np.sign(score), out)
        return like_input(out, self._device)

    def _joint(self) -> Iterator[tuple[float, Latent, Tensor]]:
        """Each candidate's weight, marginals and latent covariance."""
        device, size = self._mixture.device, len(self._query)
        require_memory(size, 5, device, f"The joint posterior of {size:,} points", "Ask for fewer points at once.")
        query = self._query.part(slice(None), device)
        for weight, component in zip(self._mixture.weights, self._mixture.components, strict=True):
            latent, projection = component.project(query, self._weight(query))
            covariance = projection.covariance()[0]
            yield weight, latent, torch.diagonal_scatter((covariance + covariance.T) / 2, latent.variance)

    def covariance(self) -> Any:
        """Give the joint covariance. Under a transform it keeps the correlations of the transformed response.

        Returns:
            The (m, m) matrix.

        Raises:
            InputError: It would not fit in memory, or the solver is Vecchia's.
        """
        mean = self._mean.to(self._mixture.device)
        total = torch.diag(self._noise.to(mean.device)) if len(self._noise) else mean.new_zeros(())
        for weight, latent, covariance in self._joint():
            _, centre, variance = marginals.own_moments(latent)
            ratio = marginals.root(variance / latent.variance.clamp_min(1e-300))
            total = total + weight * (
                covariance * torch.outer(ratio, ratio) + torch.outer(centre - mean, centre - mean)
            )
        return like_input(total, self._device)

    def sample(self, n: int = 1, random_state: Any = None) -> Any:
        """Draw from the joint posterior.

        Args:
            n: The number of draws.
            random_state: A seed or NumPy generator; None gives fresh draws.

        Returns:
            An (n, m) table.

        Raises:
            InputError: The covariance would not fit in memory, or the solver is Vecchia's.
        """
        count, device = count_of("n", n), self._mixture.device
        generator = np.random.default_rng(seed_of(random_state))

        def normal() -> Tensor:
            return torch.from_numpy(generator.standard_normal((count, len(self._query)))).to(device)

        weights = np.array(self._mixture.weights)
        chosen = torch.from_numpy(generator.choice(len(weights), count, p=weights / weights.sum())).to(device)
        scores = normal()
        paths = torch.zeros_like(scores)
        for index, (_, latent, covariance) in enumerate(self._joint()):
            mine = chosen == index
            paths[mine] = latent.transform.inverse(latent.mean + scores[mine] @ _square_root(covariance).T)
        if len(self._noise):
            paths = paths + marginals.root(self._noise).to(device) * normal()
        return like_input(paths, self._device)


def _square_root(covariance: Tensor) -> Tensor:
    """A posterior covariance is often singular to rounding, so this falls back on its eigenvalues."""
    factor, info = torch.linalg.cholesky_ex(covariance + 1e-10 * torch.diag(covariance.diagonal()))
    if not info.item():
        return factor
    values, vectors = torch.linalg.eigh(covariance.detach())
    return vectors * values.clamp_min(0.0).sqrt()
