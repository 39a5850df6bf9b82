"""The posterior at a set of points, in the user's units."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import torch
from torch import Tensor

from mfgp._base.arrays import Array
from mfgp._base.checks import count_of, require_probability, seed_of
from mfgp._base.errors import InputError
from mfgp._data.limits import NO_LIMITS
from mfgp._data.links import Limited
from mfgp._inference.memory import minding_memory, require_memory
from mfgp._inference.solvers.linalg import try_cholesky
from mfgp._models.assumed_runs import RunDistribution
from mfgp._models.base_posterior import BasePosterior
from mfgp._models.mixture import marginals
from mfgp._models.mixture.component import Latent
from mfgp._models.mixture.mixture import Mixture
from mfgp._models.noise import NewRunNoise
from mfgp._models.queries import Query, like_input

_HALVINGS, _FARTHEST_SCORE = 30, 8.0
_NOT_OF_A_RUN = "This is the posterior of the mean response. For the distribution of one run, pass include_noise=True."


def mean_and_variance(mixture: Mixture, query: Query, progress: bool = False) -> tuple[Tensor, Tensor]:
    """Keeps nothing but the results."""

    def at(chunk: Query) -> Tensor:
        return torch.stack(marginals.moments(mixture.latents(chunk), mixture.weights))

    both = mixture.by_chunks(at, query, 2, progress)
    return both[0], both[1]


def _no_noise(_: Query) -> float:
    return 0.0


class Posterior(BasePosterior):
    """What a model believes at m points. Made by `Kriging.posterior` and `Kriging.discrepancy`.

    Results are tensors if the points were, and arrays otherwise. `mean` estimates the mean response, and all
    results keep to the model's limits. With `include_noise`, the rest describe one new run. Its distribution
    is that of the likelihood, or else is learned from the runs if they contradict that.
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
        self._family = _mixture.candidates[0].family if _noise else None
        self._weight = _noise.learned_weight if _noise and not self._family else _no_noise
        self._limits = _mixture.candidates[0].limits if _query.less_below is None else NO_LIMITS
        size, new = len(_query), _query.x.new_zeros
        self._mean, self._variance = new(size), new(size)
        self._noise = new(size if _noise and (self._family or _noise.surfaces) else 0)
        self._chunks: list[tuple[slice, list[Latent]]] = []
        if _noise:
            self._own = _noise.family_levels[_query.level.cpu().numpy()]
            self._limits = self._limits if _noise.keeps_to_limits else NO_LIMITS
        for rows, chunk in _mixture.chunks(_query, _progress):
            latents = _mixture.latents(chunk, self._weight(chunk))
            means = [part.transform.inverse(part.mean) for part in latents]
            mean, variance = marginals.moments(latents, _mixture.weights)
            if self._limits != latents[0].transform.limits and not self._family:  # a run may pass the mean's limits
                latents = [part._replace(transform=Limited(part.transform.link)) for part in latents]
                variance = marginals.moments(latents, _mixture.weights)[1]
            if _noise and len(self._noise):
                noise = _noise.variance(chunk, _mixture, means) if self._family else _noise.known_variance(chunk)
                self._noise[rows], variance = noise.to(self._noise.device), variance + noise
            self._mean[rows], self._variance[rows] = mean.to(self._mean.device), variance.to(self._mean.device)
            self._chunks.append((rows, [part.to(self._mean.device) for part in latents]))

    def __repr__(self) -> str:
        return f"<Posterior at {len(self._query)} points>"

    def _quantile(self, p: float) -> Tensor:
        if runs := self._runs(self._mean, self._variance):
            return self._mean.new_tensor(runs.quantile(p)).clamp(*self._limits)
        return self._gaussian_quantile(torch.full_like(self._mean, p)).clamp(*self._limits)

    def _latents(self) -> Iterator[tuple[slice, list[Latent]]]:
        """They are kept beside the points, since the card may not hold them all."""
        return ((rows, [part.to(self._mixture.device) for part in latents]) for rows, latents in self._chunks)

    def _runs(self, mean: Tensor, variance: Tensor) -> RunDistribution | None:
        mean_array, variance_array = (like_input(part, None) for part in (mean, variance))
        return self._family and RunDistribution(self._family, mean_array, variance_array, self._own)

    def _cdf(self, values: Array) -> Tensor:
        y, out = self._mean.new_tensor(values), torch.zeros_like(self._mean)
        if np.abs(values).min(initial=np.inf) < 1e300:
            if runs := self._runs(self._mean, self._variance):
                out = y.new_tensor(runs.cdf(values))
            elif self._noise.any():  # by bisection, so that it is the inverse of `quantile`
                with torch.no_grad():
                    for halving in range(_HALVINGS):
                        step = _FARTHEST_SCORE / 2 ** (halving + 1)
                        out += torch.where(self._gaussian_quantile(torch.special.ndtr(out)) <= y, step, -step)
                out = torch.special.ndtr(out)
            else:
                for rows, latents in self._latents():
                    at = y[rows].clamp(-1e150, 1e150).to(self._mixture.device)
                    out[rows] = marginals.cdf(latents, self._mixture.weights, at).to(out.device)
        return self._within_limits(values, out)

    def _within_limits(self, values: Array, chances: Tensor) -> Tensor:
        """Put what a distribution function has beyond a limit on that limit."""
        y, low, high = chances.new_tensor(values), max(self._limits[0], -1e300), min(self._limits[1], 1e300)
        return torch.where(y < low, 0.0, torch.where(y >= high, 1.0, chances))

    def quantile_interval(self, p: float, probability: float = 0.95) -> tuple[Any, Any]:
        """Say how well a quantile of one run is known. It needs `include_noise`.

        Args:
            p: The share of the runs that lie at or below that quantile.
            probability: The probability that an interval holds the true quantile.

        Returns:
            The lower and the upper ends, each in the shape of `mean`. They include `quantile(p)`.

        Raises:
            InputError: The posterior is of the mean response, or a probability is not between 0 and 1.
        """
        return self._ends(self._plausible_quantiles(require_probability(p)), self._quantile(p), probability)

    def probability_interval(self, above: Any = None, below: Any = None, probability: float = 0.95) -> tuple[Any, Any]:
        """Say how well the share of runs above a value, below it, or between two is known. It needs `include_noise`.

        Args:
            above: As for `probability`.
            below: The same.
            probability: The probability that an interval holds the true share.

        Returns:
            The lower and the upper ends, each in the shape of `mean`. They include `probability(above, below)`.

        Raises:
            InputError: The posterior is of the mean response, or an argument is bad.
        """
        low, high = self._event(above, below)
        shares = (self._plausible_cdfs(high) - self._plausible_cdfs(low)).clip(min=0.0)
        return self._ends(shares, (self._cdf(high) - self._cdf(low)).clamp_min(0.0), probability)

    def _ends(self, draws: Array, estimate: Tensor, probability: float) -> tuple[Any, Any]:
        tail = (1 - require_probability(probability)) / 2
        lower, upper = estimate.new_tensor(np.quantile(draws, [tail, 1 - tail], axis=0))
        return self._result(lower.minimum(estimate)), self._result(upper.maximum(estimate))

    def _plausible_quantiles(self, p: float) -> Array:
        """Give the (draws, m) quantiles of distributions of one run that could be the true one."""
        raise InputError(_NOT_OF_A_RUN, argument="include_noise")

    def _plausible_cdfs(self, values: Array) -> Array:
        """Give the distribution functions of the same draws."""
        raise InputError(_NOT_OF_A_RUN, argument="include_noise")

    def _gaussian_quantile(self, probability: Tensor) -> Tensor:
        out = torch.empty_like(self._mean)
        for rows, latents in self._latents():
            chance = probability[rows].to(self._mixture.device)
            out[rows] = marginals.quantile(latents, self._mixture.weights, chance).to(out.device)
        if not len(self._noise):
            return out
        # A run's noise is in the user's units. Adding distances in quadrature is exact for a Gaussian.
        score = torch.special.ndtri(probability)
        distance = marginals.root((out - self._mean).square() + score**2 * self._noise)
        return torch.where(self._noise > 0, self._mean + distance * score.sign(), out)

    def _each_alone(self, generator: np.random.Generator) -> Array:
        """One draw at each point, independent of the others."""
        if runs := self._runs(self._mean, self._variance):
            return np.clip(runs.draw(generator), *self._limits)
        chances = self._mean.new_tensor(generator.random(len(self._mean)).clip(1e-12, 1 - 1e-12))
        return np.asarray(like_input(self._gaussian_quantile(chances).clamp(*self._limits), None))

    def _joint(self) -> Iterator[tuple[float, Latent, Tensor]]:
        """Each candidate's weight, marginals and latent covariance."""
        device, size = self._mixture.device, len(self._query)
        require_memory(size, 5, device, f"The joint posterior of {size:,} points", "Ask for fewer points at once.")
        query = self._query.part(slice(None), device)
        for weight, component in zip(self._mixture.weights, self._mixture.components, strict=True):
            latent, projection = component.project(query, self._weight(query))
            if self._limits == NO_LIMITS and not self._family:
                latent = latent._replace(transform=Limited(latent.transform.link))
            covariance = projection.covariance()[0]
            yield weight, latent, torch.diagonal_scatter((covariance + covariance.T) / 2, latent.variance)

    @minding_memory("The joint posterior")
    def covariance(self) -> Any:
        """Give the joint covariance. Under a transform it keeps the correlations of the transformed response.

        Returns:
            The (m, m) matrix.

        Raises:
            InputError: It would not fit in memory.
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

    @minding_memory("The joint posterior")
    def sample(self, n: int = 1, random_state: Any = None) -> Any:
        """Draw from the joint posterior.

        Args:
            n: The number of draws.
            random_state: A seed or NumPy generator; None gives fresh draws.

        Returns:
            An (n, m) table.

        Raises:
            InputError: The covariance would not fit in memory.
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
            paths[mine] = latent.transform.inverse(latent.mean + scores[mine] @ covariance_root(covariance).T)
        if self._family:  # the noise follows each path's own mean
            mean, noise = self._mean.to(device), self._noise.to(device)
            growth = self._family.unit_variance(paths) / self._family.unit_variance(mean).clamp_min(1e-300)
            runs = self._runs(paths, torch.where(paths.new_tensor(self._own) > 0, noise * growth, noise))
            assert runs is not None
            paths = paths.new_tensor(runs.draw(generator))
        elif len(self._noise):
            paths = paths + marginals.root(self._noise).to(device) * normal()
        return like_input(paths.clamp(*self._limits), self._device)


def covariance_root(covariance: Tensor) -> Tensor:
    """A posterior covariance is often singular to rounding, so this falls back on its eigenvalues."""
    factor, is_singular = try_cholesky(covariance + 1e-10 * torch.diag(covariance.diagonal()))
    if not is_singular.item():
        return factor
    values, vectors = torch.linalg.eigh(covariance.detach())
    return vectors * values.clamp_min(0.0).sqrt()
