"""Predictions in the user's units, made a chunk of points at a time."""

from collections.abc import Sequence
from statistics import NormalDist
from typing import Any

import torch
from torch import Tensor

from mfgp._base.arrays import Array
from mfgp._base.checks import require_probability
from mfgp._models.marginals import root
from mfgp._models.queries import Query, like_input
from mfgp._models.regression.smoother import Smoother, model_weights

_BY_MODEL = ("weights", "estimates", "squared_errors")
RESULTS = ("mean", "std", *_BY_MODEL)


def evaluate(
    smoother: Smoother, thetas: tuple[Array, float], query: Query, wanted: Sequence[str], include_noise: bool = False
) -> list[Tensor]:
    """The `wanted` ones among "mean", "std" and `_BY_MODEL`, on the query's device. Nothing else is kept."""
    design, unit, new = smoother.design, smoother.unit, smoother.x.new_tensor
    theta1, models = new(thetas[0]), len(smoother.multiplicative)
    noisy = include_noise and design.runs.max() > 1
    # Per run, because a site's share of the weight already counts its runs.
    squares, freedom = new(design.squares / design.runs / unit / unit), new(1 - 1 / design.runs)
    results = [query.x.new_empty((len(query), models) if name in _BY_MODEL else len(query)) for name in wanted]
    for rows in smoother.chunks(len(query)):
        chunk = query.part(rows, smoother.device)
        fits = smoother.fit_at(*smoother.in_own_units(chunk.x, chunk.trend), theta1)
        errors, estimates = fits.errors, fits.estimates * unit
        weights = model_weights(errors, thetas[1])
        found = {
            "weights": weights,
            "estimates": estimates,
        }
        found["squared_errors"] = errors * fits.scale[..., None] * unit * unit
        found["mean"] = (weights * estimates).sum(-1)
        if "std" in wanted:
            noise = (fits.shares @ squares) / (fits.shares @ freedom) if noisy else 0.0
            found["std"] = root(smoother.variance(fits, weights) + noise) * unit
        for name, result in zip(wanted, results, strict=True):
            result[rows] = found[name].to(result.device)
    return results


class KernelPosterior:
    """Holds a kernel regression's prediction and its error at m points.

    `ExtendedKernelRegression.posterior` makes it. Results are tensors if the points were, and arrays otherwise. Those
    of shape (m, M) have a column for each of the model's `model_names_`.
    """

    def __init__(self, _values: Sequence[Tensor], _device: torch.device | None) -> None:
        self._values, self._device = dict(zip(RESULTS, _values, strict=True)), _device

    def __repr__(self) -> str:
        return f"<KernelPosterior at {len(self._values['mean'])} points>"

    def _copy(self, name: str) -> Any:
        return like_input(self._values[name].clone(), self._device)

    @property
    def mean(self) -> Any:
        """The (m,) prediction: `estimates` averaged with `weights`."""
        return self._copy("mean")

    @property
    def std(self) -> Any:
        """The (m,) standard deviation, from the local fit's own residuals.

        The sum of the kernel's weights is held above 1e-32, so far from the design this is finite, and huge.
        """
        return self._copy("std")

    @property
    def variance(self) -> Any:
        """The square of `std`."""
        return self.std**2

    @property
    def weights(self) -> Any:
        """The (m, M) shares of the models in `mean`."""
        return self._copy("weights")

    @property
    def estimates(self) -> Any:
        """The (m, M) predictions of the corrected models, each alone."""
        return self._copy("estimates")

    @property
    def squared_errors(self) -> Any:
        """The (m, M) weighted square errors of the models' local fits, which set their weights."""
        return self._copy("squared_errors")

    def interval(self, probability: float = 0.95) -> tuple[Any, Any]:
        """Give each point's central prediction interval, which is too narrow where few sites carry the weight.

        Args:
            probability: The nominal chance that an interval holds the response, for a normal error.

        Returns:
            The (m,) lower ends and the (m,) upper ends.

        Raises:
            InputError: If `probability` is not between 0 and 1.
        """
        reach = -NormalDist().inv_cdf((1 - require_probability(probability)) / 2) * self.std
        return self.mean - reach, self.mean + reach
