"""The statistics of an AR fit, on scales where their sampling distribution is near normal."""

from dataclasses import dataclass, replace

import numpy as np

from mfgp._base.arrays import Array, Indices
from mfgp._data.boxcox import BoxCox
from mfgp.calibration._autoregression import burg
from mfgp.calibration._simulated import Contrasts

_STRONGEST = 1 - 1e-9  # the largest correlation, which keeps Fisher's z finite
_EVIDENCE = 2.0  # nats that a power must gain over no transform


def statistics(windows: Array, order: int, centre: float | None = None) -> Array:
    """Compute each row's q partial autocorrelations, noise variance and mean.

    The first two are taken about `centre`, or else about the row's mean.
    """
    mean = np.nanmean(windows, axis=1, keepdims=True)
    varies = np.nanmax(windows, axis=1) > np.nanmin(windows, axis=1)
    partial, variance = burg(windows - (mean if centre is None else centre), order)
    # Rounding in the mean of a constant row would pass for perfect correlation.
    return np.column_stack([partial * varies[:, None], variance * varies, mean])


def group_means(group: Indices, rows: Array) -> Array:
    """Average the rows of each group. Groups are numbered from 0, and none is empty."""
    return np.column_stack([np.bincount(group, column) / np.bincount(group) for column in rows.T])


@dataclass(frozen=True)
class NormalScale:
    """A normalising transform of AR statistics: Fisher's z of correlations, log variance, and Box-Cox of the mean."""

    least_variance: float
    power: float = 1.0
    least_mean: float = 1.0  # the power continues as a straight line below it, so that any real mean has a value
    typical_mean: float = 1.0

    @classmethod
    def choose(cls, raw: Array, contrasts: Contrasts, powers: tuple[float, ...]) -> "NormalScale":
        """Choose the Box-Cox power under which the residuals of the means are most like one normal sample."""
        variance, mean = raw[:, -2], raw[:, -1]
        plain = cls(variance[variance > 0].min() / 2 if variance.any() else 1.0)
        if mean.min() < 0 or not np.ptp(mean):
            return plain
        positive = mean[mean > 0]
        base = replace(plain, least_mean=positive.min(), typical_mean=float(np.median(positive)))

        def log_likelihood(scale: NormalScale) -> float:
            spread = np.mean(contrasts(scale.of_mean(mean)) ** 2) + np.finfo(float).tiny
            slopes = (scale.power - 1) * np.log(np.maximum(mean, scale.least_mean) / scale.typical_mean)
            return float(slopes.sum() - len(mean) / 2 * np.log(spread))

        best = max((replace(base, power=power) for power in powers), key=log_likelihood)
        return best if log_likelihood(best) > log_likelihood(base) + _EVIDENCE else plain

    @property
    def _link(self) -> BoxCox:
        return BoxCox(self.power, low=self.least_mean / self.typical_mean, high=np.inf)

    def of_mean(self, mean: Array) -> Array:
        return self._link.forward(mean / self.typical_mean)

    def forward(self, raw: Array) -> Array:
        partial = np.arctanh(raw[:, :-2].clip(-_STRONGEST, _STRONGEST))
        variance = np.log(np.maximum(raw[:, -2], self.least_variance))
        return np.column_stack([partial, variance, self.of_mean(raw[:, -1])])

    def inverse(self, values: Array) -> tuple[Array, Array, Array]:
        """Undo `forward`, and return the partial autocorrelations, the variance and the mean."""
        mean = self._link.inverse(values[..., -1]) * self.typical_mean
        return np.tanh(values[..., :-2]), np.exp(values[..., -2]), mean
