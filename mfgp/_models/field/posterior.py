"""The posterior of a field model at some points."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from mfgp._base.arrays import Array, Indices
from mfgp._base.checks import count_of
from mfgp._data.grids import interpolation, nearest
from mfgp._data.limits import Limits
from mfgp._data.region import generator_of
from mfgp._inference.memory import entries_at_once, minding_memory, require_memory
from mfgp._models.base_posterior import BasePosterior
from mfgp._models.field.codings import Columns
from mfgp._models.field.errors import Errors
from mfgp._models.field.level import carrier
from mfgp._models.field.member import Member, remembering
from mfgp._models.mixture import marginals
from mfgp._models.mixture.component import Latent
from mfgp._models.queries import like_input

_POINTS_AT_ONCE = 2048


class Wanted(NamedTuple):
    """The outputs that are asked for: some of a level's own, or places between them."""

    grid: Array  # the level's own
    columns: Indices
    places: Array | None = None  # if set, `columns` counts among these

    @classmethod
    def of(cls, grid: Array, places: Array | None = None) -> "Wanted":
        return cls(grid, np.arange(len(grid if places is None else places)), places)

    def latent(self, member: Member, coded: Columns, columns: Indices, limits: Limits, noisy: bool) -> Latent:
        if self.places is None:
            return member.decoded(coded, columns, self.grid, limits, noisy)
        close, rough = (rule(self.grid, self.places[columns]) for rule in (interpolation, nearest))
        sources, (carry, gap) = carrier([close, close - rough], member.levels[-1].device)
        mean, variance, transform = member.decoded(coded, sources, self.grid, limits, noisy)
        # Interpolation is unsure in proportion to the change over a grid step, and to that step's share of the grid.
        doubt = gap(mean) * len(self.grid) ** (-1 / self.grid.shape[1])
        return Latent(carry(mean), carry(marginals.root(variance)).square() + doubt.square(), transform)


class FieldPosterior(BasePosterior):
    """The posterior of a field model's k outputs at m points. `FieldKriging.posterior` makes it.

    Results are tensors if the points were, and arrays otherwise. Each is computed when it is first asked for, and keeps
    to the model's limits.
    """

    def __init__(
        self,
        _members: Sequence[Member],
        _x: Tensor,
        _wanted: Wanted,
        _limits: Limits,
        _noisy: bool,
        _device: torch.device | None,
    ) -> None:
        self._members, self._x, self._wanted, self._limits = _members, _x, _wanted, _limits
        self._noisy, self._device, self._weights = _noisy, _device, [one.weight for one in _members]

    def __repr__(self) -> str:
        return f"<FieldPosterior at {len(self._x)} points, {len(self._wanted.columns)} outputs>"

    def _blocks(self, spread: bool) -> Iterator[tuple[tuple[slice, slice], list[Latent]]]:
        """Yield blocks of the (m, k) table, with each member's flattened posterior there."""
        level = self._members[0].levels[-1]
        sites = len(level.x)
        step = min(max(entries_at_once(level.device, _POINTS_AT_ONCE * sites, copies=10) // sites, 1), _POINTS_AT_ONCE)
        for first in range(0, len(self._x), step):
            x, done = self._x[first : first + step].to(level.device), 0
            coded = [(one, one.at(x, spread, self._noisy)) for one in self._members]
            for columns in level.chunks(len(x), self._wanted.columns):
                latents = (self._wanted.latent(*pair, columns, self._limits, self._noisy) for pair in coded)
                block = slice(first, first + len(x)), slice(done, done := done + len(columns))
                yield block, [Latent(mean.flatten(), variance.flatten(), link) for mean, variance, link in latents]

    @minding_memory("This prediction")
    def _table(self, answer: Callable[[list[Latent], Any], Tensor], spread: bool = True) -> Tensor:
        out = self._x.new_empty(len(self._x), len(self._wanted.columns))
        for block, latents in self._blocks(spread):
            out[block] = answer(latents, block).view(out[block].shape).to(out.device)
        return out

    @cached_property
    def _mean(self) -> Tensor:
        return self._table(lambda latents, _: marginals.point_prediction(latents, self._weights), spread=False)

    @cached_property
    def _variance(self) -> Tensor:
        return self._table(lambda latents, _: marginals.moments(latents, self._weights)[1])

    def _quantile(self, p: float) -> Tensor:
        return self._table(lambda latents, _: marginals.quantile(latents, self._weights, p).clamp(*self._limits))

    def _cdf(self, values: Array) -> Tensor:
        def chance(latents: list[Latent], block: Any) -> Tensor:
            y, (low, high) = latents[0].mean.new_tensor(values[block].ravel()).clamp(-1e150, 1e150), self._limits
            own = [
                marginals.normal_cdf(link.forward(y), mean, marginals.root(variance))
                for mean, variance, link in latents
            ]
            return torch.where(
                y < low, 0.0, torch.where(y >= high, 1.0, y.new_tensor(self._weights) @ torch.stack(own))
            )

        return self._table(chance)

    @property
    def grid(self) -> Array:
        """The outputs' coordinates: (k,) along a curve, and otherwise (k, dimensions)."""
        grid, columns, places = self._wanted
        table = (grid if places is None else places)[columns]
        return table[:, 0] if table.shape[1] == 1 else table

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
        generator, size, device = generator_of(random_state), len(self._x), self._members[0].levels[-1].device
        require_memory(size, 5, device, f"A sample at {size:,} points", "Ask for fewer at once.")
        counts = generator.multinomial(count_of("n", n), np.divide(self._weights, sum(self._weights))).tolist()
        draws = [self._draws(one, count, generator) for one, count in zip(self._members, counts, strict=True) if count]
        order = torch.from_numpy(generator.permutation(sum(counts))).to(self._x.device)
        return like_input(torch.cat(draws)[order], self._device)

    def _draws(self, member: Member, count: int, generator: np.random.Generator) -> Tensor:
        level = member.levels[-1]
        x = self._x.to(level.device)
        errors, means = (
            Errors(level, x, count, generator, self._noisy and member.noise is None, member),
            member.at(x, False, False),
        )

        def drawn(columns: Indices) -> tuple[Tensor, Tensor]:
            values = (means(columns)[0] + errors.of(columns)).flatten(0, 1)
            return values, torch.zeros_like(values)

        coded, chunks = remembering(drawn), level.chunks(count * len(x), self._wanted.columns)
        latents = (self._wanted.latent(member, coded, columns, self._limits, self._noisy) for columns in chunks)
        draws = [  # the variance that is left is independent from output to output
            link.inverse(mean + marginals.root(variance) * mean.new_tensor(generator.standard_normal(mean.shape)))
            for mean, variance, link in latents
        ]
        return torch.cat(draws, 1).view(count, len(x), -1).to(self._x.device)
