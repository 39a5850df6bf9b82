"""What the estimators share, and the way from an estimator to its fitted views."""

from collections.abc import Sequence
from functools import partial
from typing import Any, Generic, NoReturn, TypeVar

import numpy as np
import torch
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.exceptions import NotFittedError
from torch import Tensor

from mfgp._base.errors import InputError
from mfgp._data.levels import one_level
from mfgp._data.schema import Schema
from mfgp._estimators.scoring import ScoringMixin
from mfgp._interop.facts import model_facts
from mfgp._interop.notebook import notebook_html
from mfgp._interop.torch_module import PredictionModule, module_of
from mfgp._models.columns import Columns
from mfgp._models.queries import Query
from mfgp._models.view import FittedView

View = TypeVar("View", bound=FittedView, covariant=True)
Model = TypeVar("Model", bound="Estimator[Any]")


class NotFittedInputError(InputError, NotFittedError):
    """Reports a model used before its fit, as the error that mfgp's users expect and the one that scikit-learn's do."""


class WriteOnlyTransform:
    """Stands for the option named `transform`."""

    def __set__(self, instance: object, value: Any) -> None:
        vars(instance)["transform"] = value

    def __get__(self, instance: object, owner: type | None = None) -> NoReturn:
        raise AttributeError(
            "Read this option as get_params()['transform']: scikit-learn takes any object with an attribute of that "
            "name for a transformer."
        )


class _PerColumnError(InputError, AttributeError):
    """An AttributeError too, so that `hasattr` works."""


class Estimator(ScoringMixin, RegressorMixin, BaseEstimator, Generic[View]):
    """A scikit-learn regressor whose fitted state is a view for each column of y."""

    _state: tuple[Columns, tuple[View, ...]]

    def __sklearn_is_fitted__(self) -> bool:
        return "_state" in vars(self)

    def summary(self, details: bool = False) -> str:
        """Describe the fit in words.

        Args:
            details: Whether to add the estimates of the hyperparameters and coefficients.

        Returns:
            For each column of `y`: how the levels are related, which inputs matter, the noise, how far to trust the
            model, what was fitted, and every warning.

        Raises:
            InputError: If the model is not fitted.
        """
        columns, views = state_of(self)
        if columns.size == 1:
            return views[0].summary(details)
        return "\n\n".join(f"Column {columns.label(j)}\n{one.summary(details)}" for j, one in enumerate(views))

    def to_module(self, level: Any = None) -> PredictionModule:
        """Give the prediction as a torch module, for your own networks, `torch.func`, `compile` and `export`.

        Args:
            level: A level's label; the top one by default.

        Returns:
            A module on the model's device, which maps points to the `mean` and `variance` of `posterior`. A later
            `update` does not change it.

        Raises:
            InputError: If the model is not fitted, or has no such level.
        """
        view = views_of(self)[0]
        index = one_level(level, view.schema.levels)
        return module_of(view, index, partial(self._moments, level=index))

    def _moments(self, query: Query, level: int) -> tuple[Tensor, Tensor]:
        """Predict the mean and the variance of every output, at points of one level."""
        posteriors = [view.posterior(query, device=query.x.device) for view in views_of(self)]
        means, variances = zip(*((one.mean, one.variance) for one in posteriors), strict=True)
        return (means[0], variances[0]) if len(means) == 1 else (torch.stack(means, -1), torch.stack(variances, -1))

    @property
    def n_sites_(self) -> int:
        """The number of sites, which are the rows with their replications collapsed."""
        return len(view_of(self).sites)

    @property
    def n_features_in_(self) -> int:
        """The number of inputs."""
        return schema_of(self).inputs

    @property
    def feature_names_in_(self) -> Any:
        """The inputs' names, present only after a fit to a frame."""
        if (names := schema_of(self).input_names) is None:
            raise AttributeError("feature_names_in_ is set only by a fit to a frame with named columns.")
        return np.array(names, dtype=object)

    def _repr_html_inner(self) -> str:
        """A fitted model shows what it learned. Before that, it shows scikit-learn's diagram of its options."""
        fitted = self.__sklearn_is_fitted__()
        return notebook_html(model_facts(*state_of(self))) if fitted else str(super()._repr_html_inner())

    def _repr_mimebundle_(self, **_: Any) -> dict[str, str]:
        html = getattr(self, "_repr_html_", None)  # scikit-learn hides it under display="text"
        return {"text/plain": repr(self)} | ({} if html is None else {"text/html": html()})


def state_of(model: Estimator[View]) -> tuple[Columns, tuple[View, ...]]:
    """Return a fitted model's columns of y, and the view of each. This is the one way into an estimator."""
    if not isinstance(model, Estimator):
        raise InputError(
            f"model must be a fitted Kriging, FieldKriging or ExtendedKernelRegression, not {type(model).__name__}. "
            "Open a file with mfgp.load first.",
            argument="model",
        )
    if not model.__sklearn_is_fitted__():
        raise NotFittedInputError(f"This {type(model).__name__} instance is not fitted yet. Call fit first.")
    return model._state


def views_of(model: Estimator[View]) -> tuple[View, ...]:
    return state_of(model)[1]


def view_of(model: Estimator[View]) -> View:
    """Return the view of a model that has one column of y."""
    if len(views := views_of(model)) > 1:
        raise _PerColumnError(
            f"This model has {len(views)} columns of y, and that belongs to one column. "
            "Use model.estimators_[j] for column j."
        )
    return views[0]


def schema_of(model: Estimator[Any]) -> Schema:
    schema: Schema = views_of(model)[0].schema
    return schema


def response_names(model: Estimator[Any]) -> list[str]:
    return state_of(model)[0].labels(schema_of(model))


def with_state(model: Model, columns: Columns, views: Sequence[FittedView]) -> Model:
    """Give an estimator its fitted state."""
    model._state = columns, tuple(views)
    return model
