"""The estimator."""

import os
import warnings
from collections.abc import Mapping, Sequence
from typing import Any, Self

import torch
from sklearn.exceptions import DataConversionWarning
from sklearn.metrics import r2_score

from mfgp._base.arrays import as_floats
from mfgp._base.errors import InputError
from mfgp._data.observations import first_observations
from mfgp._estimators.base import Estimator, view_of, with_state
from mfgp._inference.devices import resolve_device
from mfgp._models.columns import Columns
from mfgp._models.queries import Query, device_of, like_input
from mfgp._models.regression import fitted as fitting
from mfgp._models.regression.fitted import FittedRegression
from mfgp._models.regression.options import RegressionOptions
from mfgp._models.regression.prediction import KernelPosterior
from mfgp._models.view import CATEGORIES
from mfgp._persist import regression_file


class ExtendedKernelRegression(Estimator[FittedRegression]):
    """Low-fidelity models, each corrected by a local polynomial, blended by how well each fits nearby.

    The method is that of Lin, Matta and Shanthikumar (2019). With no trend it is local polynomial regression.

    Args:
        degree: Of the local polynomial, which has no cross terms. 0 is the Nadaraya-Watson estimator.
        scaling: "additive" corrects a model by y - q, and "multiplicative" by y / q; or a list by trend column.
        theta1: The Gaussian kernel's variance, with the inputs scaled to the design's unit cube: one value, or one
            for each input. None, or an entry of NaN, is selected by leave-one-out.
        theta2: Near 0 the locally best model takes all the weight, and large values blend the models evenly.
            None is selected by leave-one-out.
        tied: True for one theta1 for all inputs; or lists of the inputs, by name or position, that share one.
        fallback: Add a constant model, so that plain kernel regression takes over where the others mislead.
        device: "auto" (CUDA when present), "cpu" or "cuda[:N]".
    """

    def __init__(
        self,
        *,
        degree: int = 1,
        scaling: str | Sequence[str] = "additive",
        theta1: Any = None,
        theta2: float | None = None,
        tied: bool | Sequence[Sequence[str | int]] = False,
        fallback: bool = False,
        device: str | torch.device = "auto",
    ) -> None:
        self.degree = degree
        self.scaling = scaling
        self.theta1 = theta1
        self.theta2 = theta2
        self.tied = tied
        self.fallback = fallback
        self.device = device

    def fit(self, X: Any, y: Any, *, trend: Any = None) -> Self:
        """Fit to high-fidelity runs.

        Args:
            X: (n, d) array, tensor or frame; 1-D for one input.
            y: The n responses. Rows that share x are replications.
            trend: The low-fidelity models: (n, p) values, or a function of X that gives them.
        """
        device = resolve_device(self.device)
        schema, rows = first_observations(X, y, None, _without_levels(trend), None)
        if as_floats(y, "y").ndim == 2:
            message = "A column-vector y was passed when a 1d array was expected. It was taken as one."
            warnings.warn(message, DataConversionWarning, stacklevel=2)  # in the words that scikit-learn requires
        fitted = fitting.fit(schema, rows, RegressionOptions.check(vars(self), schema), device)
        for note in fitted.notes:  # first, since a filter may turn a warning into an error
            warnings.warn(note.message, CATEGORIES[note.category], stacklevel=2)
        return with_state(self, Columns(), [fitted])

    def _query(self, X: Any, trend: Any) -> Query:
        return view_of(self).query(X, None, _without_levels(trend))

    def predict(self, X: Any, *, trend: Any = None, return_std: bool = False) -> Any:
        """The mean response, or (mean, std)."""
        parts = view_of(self).evaluate(self._query(X, trend), ("mean", "std") if return_std else ("mean",))
        results = tuple(like_input(part, device_of(X)) for part in parts)
        return results if return_std else results[0]

    def posterior(self, X: Any, *, trend: Any = None, include_noise: bool = False) -> KernelPosterior:
        """The prediction, its interval and each model's part in it. `include_noise` adds the replications' scatter."""
        return view_of(self).posterior(self._query(X, trend), bool(include_noise), device_of(X))

    def weights(self, X: Any, *, trend: Any = None) -> Any:
        """The (m, M) weights of `model_names_` at each point. Each row sums to 1."""
        return like_input(view_of(self).evaluate(self._query(X, trend), ("weights",))[0], device_of(X))

    def score(self, X: Any, y: Any, sample_weight: Any = None, *, trend: Any = None) -> float:
        """The R^2 of the predictions."""
        predicted = as_floats(self.predict(X, trend=trend), "X")
        return float(r2_score(as_floats(y, "y"), predicted, sample_weight=sample_weight))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model to one file, which `mfgp.load` opens on any device."""
        regression_file.write(path, view_of(self))

    @property
    def theta1_(self) -> Any:
        """The (d,) variances of the kernel, in the design's unit cube."""
        return view_of(self).theta1.copy()

    @property
    def theta2_(self) -> float:
        return view_of(self).theta2

    @property
    def loo_score_(self) -> float:
        """The leave-one-out mean squared error at `theta1_` and `theta2_`."""
        return view_of(self).loo_score

    @property
    def model_names_(self) -> list[str]:
        """The trend columns, and then "constant" if that model takes part."""
        return view_of(self).model_names


def _without_levels(trend: Any) -> Any:
    if isinstance(trend, Mapping):
        raise InputError(
            "trend is a dict, but this model has no levels. Pass an array, a frame or a function of X.",
            argument="trend",
        )
    return trend
