"""Fit and predict one level of a field, given the level below.

A level has a few correlation functions, called shapes. Each output averages them with weights from its own likelihood.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import torch
from scipy.special import ndtri, stdtrit
from torch import Tensor

from mfgp._base.arrays import Array, Indices
from mfgp._data.fields import FieldLevel
from mfgp._data.grids import interpolation
from mfgp._inference.data import to_device
from mfgp._inference.devices import Portable
from mfgp._inference.memory import entries_at_once, is_in_one_piece, require_memory
from mfgp._models.field.shapes import Design, Shape, correlation, fit_shapes
from mfgp._models.field.spectrum import Estimates, Outputs, Spectrum
from mfgp._models.mixture import marginals
from mfgp._models.posterior import covariance_root

_MOST_OUTPUTS, _MOST_SITES = 200, 200  # the shapes are fitted to a random subset of this size
_MOST_WEIGHED, _LEAST_WEIGHT, _TEMPERATURE = 3, 0.02, 3.0
_CHUNK_ENTRIES_ON_CPU = 2**20
_TREND_SD = 30.0  # of a coefficient, beside the process's
_FLOOR = 1e-280  # a smaller variance is the spectrum's stand-in for 0, in an output that never varies


class Moments(NamedTuple):
    """The posterior moments of c outputs at m points. The first three are (m, c)."""

    mean: Tensor
    own: Tensor  # the variance that is this level's own
    variance: Tensor  # with that of the levels below
    rho: Tensor  # (c,)
    noise: Tensor  # (c,), of a typical run


def carrier(matrices: Sequence[Any], device: torch.device) -> tuple[Indices, list[Callable[[Tensor], Tensor]]]:
    """Find the columns that some sparse matrices use, and make a function for each that applies it to just those."""
    sources = np.unique(np.concatenate([one.indices for one in matrices]))

    def carry(matrix: Any, values: Tensor) -> Tensor:
        if is_in_one_piece():  # embedding_bag has no second derivative, so each row is padded to the longest
            steps = np.arange(np.diff(matrix.indptr).max())
            place = np.minimum(matrix.indptr[:-1, None] + steps, matrix.nnz - 1)
            shares = to_device(matrix.data[place] * (steps < np.diff(matrix.indptr)[:, None]), device)
            return (
                values[..., torch.from_numpy(np.searchsorted(sources, matrix.indices[place])).to(device)] * shares
            ).sum(-1)
        index, starts = (
            torch.from_numpy(one.astype(np.int64)).to(device)
            for one in (np.searchsorted(sources, matrix.indices), matrix.indptr[:-1])
        )
        table, weights = values.flatten(0, -2).T.contiguous(), to_device(matrix.data, device)
        sums = torch.nn.functional.embedding_bag(index, table, starts, mode="sum", per_sample_weights=weights)
        return sums.T.reshape(*values.shape[:-1], matrix.shape[0])

    return sources, [partial(carry, one) for one in matrices]


@dataclass(frozen=True)
class LevelModel(Portable):
    data: FieldLevel
    x: Array  # the sites on the kernels' scale, and then their standardised trend columns
    inputs: int  # the columns of `x` before those
    below: "LevelModel | None"
    device: torch.device
    shapes: tuple[Shape, ...] = ()
    table: Array = None  # type: ignore[assignment]  # (shapes, 4, k): each output's weight, and its `Estimates`
    by_state: bool = False  # whether the kernels compare the fields below at two points, and not their inputs

    @property
    def size(self) -> int:
        return self.data.y.shape[1]

    @cached_property
    def _from_below(self) -> Any:
        assert self.below is not None
        return interpolation(self.below.data.grid, self.data.grid)

    def carried(self, columns: Indices) -> tuple[Indices, Callable[[Tensor], Tensor]]:
        """Return the outputs below that these outputs depend on, and a function that interpolates from those to these.

        The function works along the last axis.
        """
        sources, (carry,) = carrier([self._from_below[columns]], self.device)
        return sources, carry

    def _lower(self, x: Tensor, columns: Indices, spread: bool) -> tuple[Tensor, Tensor]:
        """Compute the mean and variance of the level below on this level's grid.

        The errors of neighbouring outputs are taken as fully correlated.
        """
        assert self.below is not None
        sources, carry = self.carried(columns)
        moments = self.below.moments(x, sources, spread)
        mean, std = carry(moments.mean), carry(marginals.root(moments.variance))
        return mean, std.square()

    def chunks(self, rows: int = 0, columns: Indices | None = None) -> Iterator[Indices]:
        columns = np.arange(self.size) if columns is None else columns
        step = max(entries_at_once(self.device, _CHUNK_ENTRIES_ON_CPU, copies=30) // max(len(self.x), rows, 200), 16)
        return (columns[first : first + step] for first in range(0, len(columns), step))

    @cached_property
    def _lower_at_sites(self) -> tuple[Array, Array]:
        """The mean of the level below at this level's sites, and each output's spread over the runs below."""
        assert self.below is not None
        with torch.no_grad():
            x = to_device(self.x, self.device)
            means = np.hstack([self._lower(x, columns, False)[0].cpu().numpy() for columns in self.chunks()])
        spread = np.abs(self._from_below @ self.below.data.y.std(axis=0))
        return means, np.where(spread > 1e-13 * np.abs(means).max(axis=0), spread, np.inf)

    def outputs(self, columns: Indices, rows: Any = slice(None)) -> Outputs:
        data, lower = self.data, None
        gap = data.y[:, columns][rows]
        if self.below is not None:
            means, spread = self._lower_at_sites
            gap, lower = gap - means[:, columns][rows], means[:, columns][rows] / spread[columns]
        # An output that never varies must not be given a variance by rounding.
        gap = np.where(np.ptp(gap, axis=0) > 1e-14 * np.abs(data.y[0, columns]), gap, gap[:1])
        parts = gap, lower, None if data.noise is None else data.noise[columns], data.squares[columns]
        return Outputs(*(None if one is None else to_device(one, self.device) for one in parts), data.spare)  # type: ignore[arg-type,call-arg]

    def correlation(self, shape: Shape, x: Tensor, other: Tensor | None = None) -> Tensor:
        """Compute the correlations of two sets of points, as `features` gives them."""
        theta, other = to_device(shape.theta[None], self.device), x if other is None else other
        process = correlation(shape.kernel, theta, x[:, : self.inputs], other[:, : self.inputs])[0]
        return torch.addmm(process, x[:, self.inputs :], other[:, self.inputs :].T)

    def features(self, x: Tensor) -> Tensor:
        """Give the kernels' inputs at scaled points, and then the columns of a linear kernel.

        Those are the trend columns, which so enter the cheapest level with a nearly flat prior.
        """
        if self.below is None:
            return torch.hstack([x[:, : self.inputs], _TREND_SD * x[:, self.inputs :]])
        if not self.by_state:
            return x[:, : self.inputs]
        columns, centre, projection = self._state
        return (self.below.moments(x, columns, False).mean - x.new_tensor(centre)) @ x.new_tensor(projection)

    @cached_property
    def _state(self) -> tuple[Indices, Array, Array]:
        """Some outputs below, with the centre and the projection that give their first principal components."""
        assert self.below is not None
        columns = np.unique(np.linspace(0, self.below.size - 1, _MOST_OUTPUTS).astype(np.int64))
        fields = self.below.data.y[:, columns]
        basis = np.linalg.svd(fields - fields.mean(axis=0), full_matrices=False)[2][: self.inputs].T
        basis = basis * np.sign(basis[np.abs(basis).argmax(axis=0), np.arange(basis.shape[1])])
        basis = np.pad(basis, ((0, 0), (0, self.inputs - basis.shape[1])))
        return columns, fields.mean(axis=0), basis / (np.ptp(fields @ basis[:, 0]) or 1.0)

    @cached_property
    def site_features(self) -> Tensor:
        with torch.inference_mode(False), torch.no_grad():
            return self.features(to_device(self.x, self.device))

    def error_root(self, x: Tensor) -> Tensor:
        """Compute a root of the correlation of this level's own errors at the points, for a typical output."""
        index = int(self.table[:, 0].sum(axis=1).argmax())
        shape, (weights, ratios, *_) = self.shapes[index], self.table[index]
        x = self.features(x)
        cross = self.correlation(shape, x, self.site_features)
        covariance = self.spectra[index].covariance(cross, self.correlation(shape, x), np.median(ratios[weights > 0]))
        covariance.diagonal().clamp_(min=1e-13)  # rounding may leave a variance at or below 0
        return torch.nn.functional.normalize(covariance_root(covariance), dim=1, eps=1e-300)

    @cached_property
    def spectra(self) -> list[Spectrum]:
        with torch.inference_mode(False), torch.no_grad():
            x, pattern = self.site_features, to_device(self.data.pattern, self.device)
            return [Spectrum(self.correlation(shape, x), pattern) for shape in self.shapes]

    @cached_property
    def _widening(self) -> float:
        """The factor on an estimated variance that gives a Gaussian the 95% interval of Student's t."""
        return float(stdtrit(len(self.x) - 1 + self.data.spare, 0.975) / ndtri(0.975)) ** 2

    def _members(self, columns: Indices) -> Iterator[tuple[int, Tensor, Tensor, Estimates]]:
        """Yield the index of each shape that some of these outputs use, with their positions, weights and estimates."""
        for index, table in enumerate(self.table[:, :, columns]):
            if len(used := np.flatnonzero(table[0])):
                weight, *estimates = to_device(table[:, used], self.device)
                yield index, torch.from_numpy(used).to(self.device), weight, Estimates(*estimates)

    def moments(self, x: Tensor, columns: Indices, spread: bool = True) -> Moments:
        """Compute the posterior moments at scaled points. Without `spread`, the variances are left as 0."""
        outputs, features = self.outputs(columns), self.features(x)
        mean, squares, within = x.new_zeros(3, len(x), len(columns)).unbind()
        slope, noise = x.new_zeros(2, len(columns)).unbind()
        lower, lower_variance, scale = mean, mean, x.new_tensor(np.inf)
        if self.below is not None:
            lower, lower_variance = self._lower(x, columns, spread)
            scale = x.new_tensor(self._lower_at_sites[1][columns])
        centre, outputs, of_trend = outputs.gap[0], outputs.shifted(), features[:, self.inputs :].square().sum(1)
        for index, used, weight, estimates in self._members(columns):
            spectrum, cross = self.spectra[index], self.correlation(self.shapes[index], features, self.site_features)
            scaled = None if self.below is None else (lower / scale)[:, used]
            own, variance, own_slope = spectrum.predict(cross, scaled, outputs.take(used), estimates, spread, of_trend)
            mean, slope = mean.index_add(1, used, weight * own), slope.index_add(0, used, weight * own_slope)
            noise = noise.index_add(0, used, weight * estimates.ratio * estimates.variance)
            if variance is not None:
                squares = squares.index_add(1, used, weight * own.square())
                within = within.index_add(1, used, weight * variance)
        own = self._widening * within + (squares - mean.square()).clamp_min(0.0) if spread else within
        own = own * (own > _FLOOR)
        rho = 1 + slope / scale
        noise = self._widening * noise if outputs.noise is None else outputs.noise
        return Moments(lower + centre + mean, own, own + rho.square() * lower_variance, rho, noise)

    @torch.no_grad()
    def leave_one_out(self, columns: Indices) -> tuple[Array, Array]:
        """Compute the (n, c) leave-one-out residuals of these outputs, and their standard deviations."""
        outputs = self.outputs(columns).shifted()
        mean, squares = outputs.gap.new_zeros(2, *outputs.gap.shape)
        for index, used, weight, estimates in self._members(columns):
            error, variance = self.spectra[index].leave_one_out(outputs.take(used), estimates)
            mean.index_add_(1, used, weight * error)
            squares.index_add_(1, used, weight * (error.square() + self._widening * variance))
        return mean.cpu().numpy(), (squares - mean.square()).clamp_min(0.0).sqrt().cpu().numpy()


@torch.no_grad()
def fit_level(bare: LevelModel, seed: int, ranked: bool = False) -> LevelModel:
    """Give a level its shapes and estimates. If the outputs are `ranked`, the first ones get shapes of their own."""
    data, x, device, generator = bare.data, bare.x, bare.device, np.random.default_rng(seed)
    require_memory(len(x), 20, device, f"A field on {len(x):,} sites", "Use fewer sites, or Kriging on a few outputs.")
    columns = np.flatnonzero(np.ptp(data.y, axis=0)) if np.ptp(data.y, axis=0).any() else np.arange(1)
    columns, rows = (
        np.sort(generator.permutation(all_)[:most]) for all_, most in ((columns, _MOST_OUTPUTS), (len(x), _MOST_SITES))
    )
    some = bare.site_features[torch.from_numpy(rows).to(device)]
    design = Design(some[:, : bare.inputs], some[:, bare.inputs :], to_device(data.pattern[rows], device))
    shapes = fit_shapes(design, bare.outputs(columns, rows), ranked)
    model = replace(bare, shapes=tuple(shapes), table=np.empty((len(shapes), 4, bare.size)))
    vars(model).update({name: value for name, value in vars(bare).items() if name.startswith("_")})
    for columns in model.chunks():
        outputs = model.outputs(columns).shifted()
        losses, estimates = zip(*(spectrum.estimate(outputs) for spectrum in model.spectra), strict=True)
        weights = (-torch.stack(losses) / _TEMPERATURE).softmax(0)
        best = weights.topk(min(_MOST_WEIGHED, len(shapes)), 0)
        weights = torch.zeros_like(weights).scatter(0, best.indices, best.values * (best.values >= _LEAST_WEIGHT))
        model.table[:, 0, columns] = (weights / weights.sum(0)).cpu().numpy()
        model.table[:, 1:, columns] = torch.stack([torch.stack(one) for one in estimates]).cpu().numpy()
    return model
