"""Predict with a kernel regression in the user's units, a chunk of points at a time."""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from mfgp._base.arrays import Array
from mfgp._models.base_posterior import GaussianPosterior
from mfgp._models.mixture.marginals import root
from mfgp._models.queries import Query
from mfgp._models.regression.smoother import Smoother, model_weights

_BY_MODEL = ("weights", "estimates", "squared_errors")
RESULTS = ("mean", "std", *_BY_MODEL)


def evaluate(
    smoother: Smoother, thetas: tuple[Array, float], query: Query, wanted: Sequence[str], include_noise: bool = False
) -> list[Tensor]:
    """Compute the `wanted` results among `RESULTS`, on the query's device. Nothing else is kept."""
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
        found = {"mean": (weights * estimates).sum(-1), "weights": weights, "estimates": estimates}
        found["squared_errors"] = errors * fits.scale[..., None] * unit * unit
        if "std" in wanted:
            noise = (fits.shares @ squares) / (fits.shares @ freedom) if noisy else 0.0
            found["std"] = root(smoother.variance(fits, weights) + noise) * unit
        for name, result in zip(wanted, results, strict=True):
            result[rows] = found[name].to(result.device)
    return results


class KernelPosterior(GaussianPosterior):
    """A kernel regression's prediction and its error at m points. `ExtendedKernelRegression.posterior` makes it.

    `mean` is the average of `estimates` with `weights`. The error is taken as Gaussian, and `std` comes from the local
    fit's own residuals. So intervals are too narrow where few sites carry the weight. The sum of the kernel's weights
    is held above 1e-32, so far from the design `std` is huge but finite.

    Results are tensors if the points were, and arrays otherwise. They are (m,), or (m, M) with a column for each of
    the model's `model_names_`.
    """

    def __init__(self, _values: Sequence[Tensor], _device: torch.device | None) -> None:
        mean, std, self._weights, self._estimates, self._squared_errors = _values  # in the order of RESULTS
        super().__init__(mean, std, _device)

    def __repr__(self) -> str:
        return f"<KernelPosterior at {len(self._mean)} points>"

    @property
    def weights(self) -> Any:
        """The (m, M) shares of the models in `mean`."""
        return self._result(self._weights)

    @property
    def estimates(self) -> Any:
        """The (m, M) predictions of the corrected models, each alone."""
        return self._result(self._estimates)

    @property
    def squared_errors(self) -> Any:
        """The (m, M) weighted square errors of the models' local fits, which set their weights."""
        return self._result(self._squared_errors)
