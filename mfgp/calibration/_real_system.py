"""The calibrated prediction of the real system."""

from collections.abc import Iterable, Iterator
from functools import cached_property, partial
from statistics import NormalDist

import numpy as np
import torch
from torch import Tensor

from mfgp._base.arrays import Array, Indices
from mfgp._inference.data import to_device
from mfgp._inference.memory import entries_at_once
from mfgp._models.base_posterior import BasePosterior
from mfgp._models.mixture import marginals
from mfgp.calibration._discrepancy import Conditioned, correlations
from mfgp.calibration._emulator import Emulator

_MOST_KEPT = 2**23  # beyond this many values over all the draws, the moments are recomputed and not cached


class RealPosterior(BasePosterior):
    """The posterior of the real system's response, without noise, at m points. `Inference.posterior` makes it.

    It mixes the parameters' draws, each with the emulator's error and its own discrepancy. Results are (m,), or
    (m, k) for k outputs.
    """

    def __init__(self, _emulator: Emulator, _state: Conditioned, _rows: Array) -> None:
        self._emulator, self._state, self._rows, self._device = _emulator, _state, _rows, None
        self._outputs = np.arange(len(_emulator.outputs))
        self._step = max(_MOST_KEPT // (len(_state.theta) * len(self._outputs)), 1)
        self._kept = self._moments(_rows) if len(_rows) <= self._step else None

    def __repr__(self) -> str:
        return f"<RealPosterior at {len(self._rows)} points>"

    def _moments(self, rows: Array) -> tuple[Array, Array]:
        """Compute the mean and standard deviation under each posterior draw, as (draws, values) each."""
        mean, variance, _ = self._emulator.predict(self._state.theta, rows, self._outputs).reshape(
            3, len(self._state.theta), -1
        )
        places, output = self._emulator.places(rows, self._outputs), np.tile(self._outputs, len(rows))
        if len(self._state.patterns):
            for draws, values, gap, gap_variance in self._discrepancy(places, output):
                mean[draws, values] += gap
                variance[draws, values] += gap_variance
        return mean, np.sqrt(variance).clip(min=1e-150)

    def _discrepancy(self, places: Array, output: Indices) -> Iterator[tuple[Indices, slice, Array, Array]]:
        """Yield the discrepancy's mean and variance, for some draws and values at a time."""
        state, device = self._state, self._emulator.device
        on, apart = partial(to_device, device=device), self._emulator.grid is None
        seen = on(state.patterns[:, None, state.output] * state.projection)
        step = max(entries_at_once(device, 2**22, copies=6) // (len(state.theta) * len(state.projection)), 1)
        for values in (slice(start, start + step) for start in range(0, len(places), step)):
            here, shapes = (on(places[values]), on(output[values] * apart)), on(state.patterns[:, output[values]])
            for lengthscale in np.unique(state.lengthscale):
                draws = np.flatnonzero(state.lengthscale == lengthscale)
                cross = seen @ correlations(on(state.places), on(state.output * apart), *here)(lengthscale)
                sizes = on(state.amplitudes[draws] ** 2)
                white = on(state.whitening[draws]) @ torch.tensordot(sizes, cross * shapes[:, None], 1)
                gap = (on(state.scores[draws])[..., None] * white).sum(1)
                gap_variance = (sizes @ shapes**2 - white.square().sum(1)).clamp_min(0.0)
                yield draws, values, gap.cpu().numpy(), gap_variance.cpu().numpy()

    def _blocks(self) -> Iterator[tuple[slice, Tensor, Tensor]]:
        """Yield blocks of points, with the (draws, values) means and standard deviations there."""
        for start in range(0, len(self._rows), self._step):
            rows = slice(start, start + self._step)
            mean, std = map(torch.from_numpy, self._kept or self._moments(self._rows[rows]))
            yield rows, mean, std

    def _joined(self, blocks: Iterable[Tensor]) -> Tensor:
        """Join the blocks' results along their last axis, and shape that as (m,) or (m, k)."""
        values = torch.cat(list(blocks), -1)
        return values if len(self._outputs) == 1 else values.unflatten(-1, (len(self._rows), -1))

    @cached_property
    def _mean_and_variance(self) -> Tensor:
        return self._joined(
            torch.stack([mean.mean(0), mean.var(0, correction=0) + std.square().mean(0)])
            for _, mean, std in self._blocks()
        )

    @cached_property
    def _mean(self) -> Tensor:
        return self._mean_and_variance[0]

    @cached_property
    def _variance(self) -> Tensor:
        return self._mean_and_variance[1]

    def _quantile(self, p: float) -> Tensor:
        def of_block(mean: Tensor, std: Tensor) -> Tensor:
            own = mean + NormalDist().inv_cdf(p) * std
            return marginals.mixture_quantile(own, lambda y: torch.special.ndtr((y - mean) / std).mean(0) - p)

        return self._joined(of_block(mean, std) for _, mean, std in self._blocks())

    def _cdf(self, values: Array) -> Tensor:
        return self._joined(
            marginals.normal_cdf(mean.new_tensor(values[rows].ravel()), mean, std).mean(0)
            for rows, mean, std in self._blocks()
        )
