"""A quick stand-in for the emulator, near some parameters. The sampler's last step corrects what it gets wrong."""

from collections.abc import Callable

import numpy as np
import scipy.linalg
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import SplineTransformer, StandardScaler

from mfgp._base.arrays import Array, Indices

_MOST_IN_SKELETON, _NEGLIGIBLE = 64, 1e-7  # the second is beside the first pivot
_MOST_FEATURES = 10


def _skeleton(means: Array) -> tuple[Indices, Array]:
    """Choose a few columns of a centred table, by pivoted QR, and give the matrix that makes all columns from those."""
    if means.shape[1] <= _MOST_IN_SKELETON:
        return np.arange(means.shape[1]), np.eye(means.shape[1])
    triangle, pivots = scipy.linalg.qr(means, mode="r", pivoting=True)
    sizes = np.abs(triangle.diagonal())[:_MOST_IN_SKELETON]
    chosen = np.sort(pivots[: max(int((sizes > _NEGLIGIBLE * sizes[0]).sum()), 1)])
    return chosen, np.asarray(np.linalg.lstsq(means[:, chosen], means, rcond=None)[0], np.float64)


class Surrogate:
    """Predicts only a skeleton of the measured values, and regresses the logs of the emulator's variances."""

    def __init__(
        self,
        theta: Array,
        mean: Array,
        ratios: Array,
        projection: Array,
        predict: Callable[[Array, Indices], Array],
        in_cube: Callable[[Array], Array],
    ) -> None:
        """Fit to the emulator's `mean` and `ratios` at `theta`. `predict` gives its mean at some of the values."""
        self._predict, self._in_cube, centre = predict, in_cube, mean.mean(axis=0)
        self._chosen, expansion = _skeleton(mean - centre)
        self._to_summaries = expansion @ projection.T
        self._offset = projection @ centre - centre[self._chosen] @ self._to_summaries
        self._shown = np.unique(np.linspace(0, len(self._chosen) - 1, _MOST_FEATURES).astype(np.int64))
        logs = np.log(np.hstack(list(ratios)))
        self._ends = logs.min(axis=0), logs.max(axis=0)
        self._regression = make_pipeline(StandardScaler(), SplineTransformer(n_knots=3, degree=2), Ridge(0.3))
        self._regression.fit(self._features(theta, mean[:, self._chosen]), logs)

    def _features(self, theta: Array, skeleton: Array) -> Array:
        return np.hstack([self._in_cube(theta), skeleton[:, self._shown]])

    def __call__(self, theta: Array) -> tuple[Array, Array]:
        """Give the summaries of the emulator's mean, and the ratios of its two variances to their typical sizes."""
        skeleton = self._predict(theta, self._chosen)
        logs = self._regression.predict(self._features(theta, skeleton)).clip(*self._ends)
        return self._offset + skeleton @ self._to_summaries, np.array(np.hsplit(np.exp(logs), 2))
