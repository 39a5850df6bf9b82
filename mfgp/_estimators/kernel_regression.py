"""The estimator of extended kernel regression."""

import os
import warnings
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, ClassVar, Self

import torch
from sklearn.exceptions import DataConversionWarning
from sklearn.utils.metadata_routing import UNUSED

from mfgp._base.arrays import as_floats
from mfgp._base.errors import InputError
from mfgp._data.observations import first_observations
from mfgp._data.sites import spread_within_rows
from mfgp._estimators.base import Estimator, view_of, with_state
from mfgp._estimators.scoring import Requests
from mfgp._inference.devices import CPU, resolve_device
from mfgp._inference.memory import or_on_cpu
from mfgp._models.batches import warn_of_columns
from mfgp._models.check import Check, check_of
from mfgp._models.columns import Columns
from mfgp._models.queries import Query, device_of, like_input
from mfgp._models.regression import fitted as fitting
from mfgp._models.regression.fitted import FittedRegression
from mfgp._models.regression.options import RegressionOptions
from mfgp._models.regression.prediction import KernelPosterior
from mfgp._persist import regression_file


class ExtendedKernelRegression(Estimator[FittedRegression]):
    """Corrects low-fidelity models by local polynomials, and blends them by how well each fits nearby.

    The method is that of Lin, Matta and Shanthikumar (2019). With no trend it is local polynomial regression.

    The thetas are selected by L-BFGS on the leave-one-out score, from the best points of a coarse search. The kernel's
    width stays above half the spacing of the sites, so that one input has `theta1` from `(0.5 / n)^2` to 1,000.
    `theta2` ranges from 0.2 to 1,000.

    Args:
        degree: The degree of the local polynomial, which has no cross terms. 0 is the Nadaraya-Watson estimator. Terms
            that the sites do not determine, such as the square of an input with two values, are left out; `summary`
            counts them.
        scaling: "additive" corrects a model q by `y - q`, and "multiplicative" by `y / q`; or a list by trend column.
        theta1: The Gaussian kernel's variance, with the inputs scaled to the design's unit cube: one value, or one
            for each input. None, or an entry of NaN, is selected by leave-one-out.
        theta2: Near 0 the locally best model takes all the weight, and large values blend the models evenly.
            None is selected by leave-one-out.
        tied: True for one `theta1` for all inputs; or lists of the inputs, by name or position, that share one, as in
            `[["mean1", "mean2"], ["scv1", "scv2"]]`.
        fallback: Add a model named "constant", so that plain kernel regression takes over where the others mislead.
        device: "auto" (CUDA when present, for large work), "cpu" or "cuda[:N]".

    Examples:
        >>> import numpy as np
        >>> import mfgp
        >>> def low_fidelity(x):
        ...     return np.column_stack([np.sin(9 * x), np.cos(9 * x)])
        >>> x = np.linspace(0, 1, 20)
        >>> y = np.where(x < 0.5, np.sin(9 * x), np.cos(9 * x))
        >>> model = mfgp.ExtendedKernelRegression().fit(x, y, trend=low_fidelity)
        >>> model.weights([0.2, 0.8]).argmax(axis=1).tolist()
        [0, 1]
    """

    __metadata_request__fit: ClassVar[Requests] = {"coarseness": UNUSED, "level": UNUSED, "noise_var": UNUSED}
    __metadata_request__predict: ClassVar[Requests] = {"coarseness": UNUSED, "level": UNUSED}
    __metadata_request__score: ClassVar[Requests] = {"coarseness": UNUSED, "level": UNUSED}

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

    def fit(self, X: Any, y: Any, *, trend: Any = None, count: Any = None, noise_var: Any = None) -> Self:
        """Fit to high-fidelity runs.

        Args:
            X: An (n, d) array, tensor or frame of numbers; 1-D for one input.
            y: The n responses. Rows that share x are replications. They become one site, at their mean, whose kernel
                weight is in proportion to its runs.
            trend: The low-fidelity models: (n, p) values, or a function of `X` that gives them.
            count: The number of runs that each y is the mean of.
            noise_var: The variance of each such mean, as its runs estimate it. A row of one run has NaN.

        Returns:
            This model.

        Raises:
            InputError: If the data or an option are not valid, there are no more sites than the polynomial has terms
                (at most `1 + d * degree`), or a model under multiplicative scaling is 0 at a site.

        Warns:
            FitWarning: If a model under multiplicative scaling changes sign, or the bandwidth was narrowed to follow
                site means that replications show to differ.
            IdentifiabilityWarning: If two models are equal at the sites.
        """
        schema, rows = first_observations(X, y, None, _without_levels(trend), None, count=count, noise_var=noise_var)
        if rows.are_lone_runs.sum() + (spread_within_rows(rows)[0] > 0).sum() < len(rows.y):
            raise InputError(
                "noise_var is needed where count is over 1, and must be NaN elsewhere.", argument="noise_var"
            )
        if as_floats(y, "y").ndim == 2:
            message = "A column-vector y was passed when a 1d array was expected. It was taken as one."
            warnings.warn(message, DataConversionWarning, stacklevel=2)  # in the words that scikit-learn requires
        fit, size = partial(fitting.fit, schema, rows, RegressionOptions.check(vars(self), schema)), rows.site_count()
        on_cpu = partial(fit, CPU) if self.device == "auto" else None
        fitted = or_on_cpu(partial(fit, resolve_device(self.device, [size])), on_cpu, f"A fit to {size:,} sites")
        warn_of_columns([fitted], (), stacklevel=2)  # first, since a filter may make it an error
        return with_state(self, Columns(), [fitted])

    def _query(self, X: Any, trend: Any) -> Query:
        return view_of(self).query(X, None, _without_levels(trend))

    def predict(self, X: Any, *, trend: Any = None, return_std: bool = False) -> Any:
        """Predict the mean response at m points.

        Args:
            X: The m points, in the form that `fit` took. A tensor gives tensors, differentiable in `X`.
            trend: The low-fidelity models at `X`. It is needed if `fit` was given values; a function is remembered.
            return_std: Give the standard deviation too.

        Returns:
            The (m,) mean, or the mean and the standard deviation.

        Raises:
            InputError: If the model is not fitted, or an argument is not valid.
        """
        parts = view_of(self).evaluate(self._query(X, trend), ("mean", "std") if return_std else ("mean",))
        results = tuple(like_input(part, device_of(X)) for part in parts)
        return results if return_std else results[0]

    def posterior(self, X: Any, *, trend: Any = None, include_noise: bool = False) -> KernelPosterior:
        """Predict at m points, with error bars and each model's part in the prediction.

        Args:
            X: The m points, in the form that `fit` took. A tensor gives tensors, differentiable in `X`.
            trend: The low-fidelity models at `X`. It is needed if `fit` was given values; a function is remembered.
            include_noise: Add the local variance between runs, since the error bars are otherwise for a site's mean.
                Without replications they already hold the noise, and this adds nothing.

        Returns:
            The prediction, its intervals, and the models' weights, estimates and errors.

        Raises:
            InputError: If the model is not fitted, or an argument is not valid.
        """
        return view_of(self).posterior(self._query(X, trend), bool(include_noise), device_of(X))

    def check(self) -> Check:
        """Say how far to trust the model, from its predictions of sites that it did not see.

        Returns:
            The verdict and its evidence.

        Raises:
            InputError: The model is not fitted.
        """
        return check_of(view_of(self))

    def weights(self, X: Any, *, trend: Any = None) -> Any:
        """Give each model's share of the prediction at m points.

        Args:
            X: The m points, in the form that `fit` took. A tensor gives tensors, differentiable in `X`.
            trend: The low-fidelity models at `X`. It is needed if `fit` was given values; a function is remembered.

        Returns:
            The (m, M) weights, in the order of `model_names_`. Each row sums to 1.

        Raises:
            InputError: If the model is not fitted, or an argument is not valid.
        """
        return like_input(view_of(self).evaluate(self._query(X, trend), ("weights",))[0], device_of(X))

    def score(self, X: Any, y: Any, sample_weight: Any = None, *, trend: Any = None) -> float:  # type: ignore[override]
        """Score the predictions against known responses.

        Args:
            X: The m points, in the form that `fit` took.
            y: Their responses.
            sample_weight: A weight for each point. They are equal by default.
            trend: The low-fidelity models at `X`, as for `predict`.

        Returns:
            R², which is 1 for perfect predictions and 0 for ones as good as the mean of `y`.

        Raises:
            InputError: If the model is not fitted, or an argument is not valid.
        """
        return super().score(X, y, sample_weight, trend=trend)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model to one file, which `mfgp.load` opens on any device.

        Args:
            path: The file to write or replace. It holds no code, so a trend function must be passed again on loading.

        Raises:
            InputError: If the model is not fitted.
        """
        regression_file.write(path, view_of(self))

    @property
    def theta1_(self) -> Any:
        """The (d,) variances of the kernel, in the design's unit cube."""
        return view_of(self).theta1.copy()

    @property
    def theta2_(self) -> float:
        """The parameter that sets how evenly the models are blended, as given or as selected."""
        return view_of(self).theta2

    @property
    def loo_score_(self) -> float:
        """The leave-one-out mean squared error at `theta1_` and `theta2_`.

        Past 512 sites it is taken at a fixed random 512 of them, each predicted from all the rest.
        """
        return view_of(self).loo_score

    @property
    def model_names_(self) -> list[str]:
        """The names of the trend columns, and then "constant" if that model takes part."""
        return view_of(self).model_names


def _without_levels(trend: Any) -> Any:
    if isinstance(trend, Mapping):
        raise InputError(
            "trend is a dict, but this model has no levels. Pass an array, a frame or a function of X.",
            argument="trend",
        )
    return trend
