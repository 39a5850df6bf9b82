"""The calibrated prediction of the real system."""

from collections.abc import Callable, Iterator
from functools import cached_property, partial

import numpy as np
import torch
from scipy.special import ndtr, ndtri

from mfgp._base.arrays import Array, Indices
from mfgp._base.checks import require_probability
from mfgp._inference.data import to_device
from mfgp._inference.memory import entries_at_once
from mfgp.calibration._discrepancy import Conditioned, correlation
from mfgp.calibration._emulator import Emulator

_MOST_KEPT = 2**23  # values of all the draws; beyond it each question is answered afresh
_HALVINGS = 24


class RealPosterior:
    """What the real system would give, free of noise, at m points. `Inference.posterior` makes it.

    It mixes the parameters' draws, each with the emulator's error and its own discrepancy. Results are (m,), or
    (m, k) for k outputs.
    """

    def __init__(self, _emulator: Emulator, _state: Conditioned, _rows: Array) -> None:
        self._emulator, self._state, self._rows = _emulator, _state, _rows
        self._outputs = np.arange(len(_emulator.outputs))
        self._step = max(_MOST_KEPT // (len(_state.theta) * len(self._outputs)), 1)
        self._kept = [self._moments(_rows)] if len(_rows) <= self._step else None

    def __repr__(self) -> str:
        return f"<RealPosterior at {len(self._rows)} points>"

    def _moments(self, rows: Array) -> tuple[Array, Array]:
        """(draws, values) each."""
        mean, variance, _ = self._emulator.predict(self._state.theta, rows, self._outputs).reshape(
            3, len(self._state.theta), -1
        )
        places, output = self._emulator.places(rows, self._outputs), np.tile(self._outputs, len(rows))
        if len(self._state.patterns):
            for draws, values, gap, doubt in self._gaps(places, output):
                mean[draws, values] += gap
                variance[draws, values] += doubt
        return mean, np.sqrt(variance).clip(min=1e-150)

    def _gaps(self, places: Array, output: Indices) -> Iterator[tuple[Indices, slice, Array, Array]]:
        """The discrepancy's mean and variance, for some draws and values at a time."""
        state, device = self._state, self._emulator.device
        on, apart = partial(to_device, device=device), self._emulator.grid is None
        seen = on(state.patterns[:, None, state.output] * state.projection)
        step = max(entries_at_once(device, 2**22, copies=6) // (len(state.theta) * len(state.projection)), 1)
        for values in (slice(start, start + step) for start in range(0, len(places), step)):
            here, shapes = (on(places[values]), on(output[values] * apart)), on(state.patterns[:, output[values]])
            for lengthscale in np.unique(state.lengthscale):
                draws = np.flatnonzero(state.lengthscale == lengthscale)
                cross = seen @ correlation(on(state.places), on(state.output * apart), *here, lengthscale)
                sizes = on(state.amplitudes[draws] ** 2)
                white = on(state.whitening[draws]) @ torch.tensordot(sizes, cross * shapes[:, None], 1)
                gap = (on(state.scores[draws])[..., None] * white).sum(1)
                doubt = (sizes @ shapes**2 - white.square().sum(1)).clamp_min(0.0)
                yield draws, values, gap.cpu().numpy(), doubt.cpu().numpy()

    def _each(self, statistic: Callable[[Array, Array], Array]) -> Array:
        starts = range(0, len(self._rows), self._step)
        parts = self._kept or (self._moments(self._rows[start : start + self._step]) for start in starts)
        values = np.concatenate([statistic(*part) for part in parts], axis=-1)
        return values if len(self._outputs) == 1 else values.reshape(*values.shape[:-1], len(self._rows), -1)

    @cached_property
    def _summary(self) -> Array:
        return self._each(lambda mean, std: np.array([mean.mean(axis=0), mean.var(axis=0) + (std**2).mean(axis=0)]))

    @property
    def mean(self) -> Array:
        """The prediction."""
        return np.array(self._summary[0])

    @property
    def variance(self) -> Array:
        """The mean squared distance from `mean`."""
        return np.array(self._summary[1])

    @property
    def std(self) -> Array:
        """The root of `variance`."""
        return np.asarray(np.sqrt(self._summary[1]))

    def quantile(self, p: float) -> Array:
        """Give the value that each output stays below with a given chance.

        Args:
            p: That chance.

        Returns:
            The values.

        Raises:
            InputError: `p` is not between 0 and 1.
        """
        p = require_probability(p)

        def bisect(mean: Array, std: Array) -> Array:
            own = mean + ndtri(p) * std
            low, high = own.min(axis=0), own.max(axis=0)
            for _ in range(_HALVINGS):
                middle = (low + high) / 2
                below = ndtr((middle - mean) / std).mean(axis=0) < p
                low, high = np.where(below, middle, low), np.where(below, high, middle)
            return np.asarray((low + high) / 2)

        return self._each(bisect)

    def interval(self, probability: float = 0.95) -> tuple[Array, Array]:
        """Give each output's central interval.

        Args:
            probability: What the interval should hold.

        Returns:
            The lower and upper ends.

        Raises:
            InputError: `probability` is not between 0 and 1.
        """
        tail = (1 - require_probability(probability)) / 2
        return self.quantile(tail), self.quantile(1 - tail)
