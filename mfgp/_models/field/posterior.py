"""The results of a field model: its posterior at some points, and its leave-one-out predictions."""

from dataclasses import dataclass
from functools import cached_property
from statistics import NormalDist
from typing import Any

import numpy as np
import torch
from torch import Tensor

from mfgp._base.arrays import Array, Indices
from mfgp._base.checks import count_of, require_probability
from mfgp._data.levels import Label
from mfgp._data.region import generator_of
from mfgp._inference.data import to_device
from mfgp._inference.memory import entries_at_once, minding_memory, require_memory
from mfgp._models.base_posterior import GaussianPosterior
from mfgp._models.field.level import LevelModel
from mfgp._models.mixture import marginals
from mfgp._models.posterior import covariance_root
from mfgp._models.queries import like_input

_POINTS_AT_ONCE = 2048


class FieldPosterior(GaussianPosterior):
    """The posterior of a field model's k outputs at m points. `FieldKriging.posterior` makes it.

    Results are tensors if the points were, and arrays otherwise. Each is computed when it is first asked for.
    """

    def __init__(
        self, _level: LevelModel, _x: Tensor, _columns: Indices, _noisy: bool, _device: torch.device | None
    ) -> None:
        self._level, self._x, self._columns, self._noisy, self._device = _level, _x, _columns, _noisy, _device

    def __repr__(self) -> str:
        return f"<FieldPosterior at {len(self._x)} points, {len(self._columns)} outputs>"

    @minding_memory("This prediction")
    def _evaluate(self, spread: bool) -> Tensor:
        level, out = self._level, self._x.new_empty(len(self._x), len(self._columns))
        sites = len(level.x)
        step = min(max(entries_at_once(level.device, _POINTS_AT_ONCE * sites, copies=10) // sites, 1), _POINTS_AT_ONCE)
        for first in range(0, len(self._x), step):
            x, done = self._x[first : first + step].to(level.device), 0
            for columns in level.chunks(len(x), self._columns):
                moments = level.moments(x, columns, spread)
                part = moments.variance if spread else moments.mean
                if spread and self._noisy:
                    part = part + moments.noise
                out[first : first + len(x), done : done + len(columns)] = part.to(out.device)
                done += len(columns)
        return out

    @cached_property
    def _mean(self) -> Tensor:
        return self._evaluate(False)

    @cached_property
    def _variance(self) -> Tensor:
        return self._evaluate(True)

    @property
    def _std(self) -> Tensor:
        return marginals.root(self._variance)

    @property
    def grid(self) -> Array:
        """The outputs' coordinates: (k,) along a curve, and otherwise (k, dimensions)."""
        return self._level.data.coordinates[self._columns]

    @torch.no_grad()
    def sample(self, n: int = 1, random_state: Any = None) -> Any:
        """Draw whole curves, jointly at the points. The outputs are correlated as their leave-one-out errors are.

        Args:
            n: The number of draws.
            random_state: A seed or NumPy generator; None gives fresh draws.

        Returns:
            An (n, m, k) array.

        Raises:
            InputError: The points' covariance would not fit in memory.
        """
        level, generator = self._level, generator_of(random_state)
        require_memory(len(self._x), 5, level.device, f"A sample at {len(self._x):,} points", "Ask for fewer at once.")
        errors = _Errors(level, self._x.to(level.device), count_of("n", n), generator, self._noisy)
        draws = [errors.of(columns).to(self._x.device) for columns in level.chunks(n * len(self._x), self._columns)]
        return like_input(self._mean + torch.cat(draws, 2), self._device)


class _Errors:
    """Draws of a level's prediction error. Each is a random combination of the standardised leave-one-out errors."""

    def __init__(self, level: LevelModel, x: Tensor, count: int, generator: np.random.Generator, noisy: bool) -> None:
        self._level, self._x = level, x
        smooth, rough = (
            to_device(generator.standard_normal((count, len(x), len(level.x))), x.device) for _ in range(2)
        )
        self._blends, self._noise = self._root() @ smooth, rough if noisy else None
        self._below = level.below and _Errors(level.below, x, count, generator, False)

    def _root(self) -> Tensor:
        """Compute a square root of the posterior correlation between the points, for a typical output."""
        level, x = self._level, self._x
        index = int(level.table[:, 0].sum(axis=1).argmax())
        shape, (weights, ratios, *_) = level.shapes[index], level.table[index]
        cross = level.correlation(shape, x, to_device(level.x, x.device))
        covariance = level.spectra[index].covariance(cross, level.correlation(shape, x), np.median(ratios[weights > 0]))
        covariance.diagonal().clamp_(min=1e-13)  # rounding may leave a variance at or below 0
        return torch.nn.functional.normalize(covariance_root(covariance), dim=1, eps=1e-300)

    def of(self, columns: Indices) -> Tensor:
        level, (errors, std) = self._level, self._level.leave_one_out(columns)
        patterns = to_device(errors / np.where(std > 0, std, 1.0), level.device)
        patterns[0] += ~patterns.any(0)
        patterns, moments = patterns / patterns.norm(dim=0), level.moments(self._x, columns)
        draws = self._blends @ patterns * moments.own.sqrt()
        if self._noise is not None:
            draws += self._noise @ patterns * moments.noise.sqrt()
        if self._below:
            sources, carry = level.carried(columns)
            draws += moments.rho * carry(self._below.of(sources))
        return draws


@dataclass(frozen=True, eq=False, kw_only=True)
class FieldLeaveOneOut:
    """Holds the prediction of each site's whole curve from the other sites. `FieldKriging.loo` makes it.

    The hyperparameters stay as fitted, and a site keeps its runs at the levels below.

    Attributes:
        level: The level's label.
        row: The first row of each of the m sites in the training data, counted from 0.
        y: The (m, k) held-out values; the mean, where a site has replications.
        mean: Their predictions.
        std: The standard deviation of each value about its prediction, noise included.
    """

    level: Label
    row: Indices
    y: Array
    mean: Array
    std: Array

    @property
    def residual(self) -> Array:
        """The held-out values less their predictions."""
        return self.y - self.mean

    @property
    def rmse(self) -> float:
        """The root mean square of `residual`, over the sites and the outputs."""
        return float(np.sqrt(np.mean(self.residual**2)))

    def coverage(self, probability: float = 0.95) -> float:
        """Measure how often the intervals hold their values.

        Args:
            probability: The probability that an interval should hold.

        Returns:
            The share of the values that lie in their interval, among the outputs that vary.

        Raises:
            InputError: If `probability` is not between 0 and 1.
        """
        reach, varies = NormalDist().inv_cdf((1 + require_probability(probability)) / 2), np.ptp(self.y, axis=0) > 0
        return float((np.abs(self.residual) <= reach * self.std)[:, varies].mean()) if varies.any() else 1.0
