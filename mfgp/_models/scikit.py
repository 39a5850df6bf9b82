"""What makes `Kriging` a scikit-learn regressor."""

from typing import Any, NoReturn

from sklearn.base import BaseEstimator, MultiOutputMixin, RegressorMixin
from sklearn.exceptions import NotFittedError

from mfgp._errors import InputError


class NotFittedInputError(InputError, NotFittedError):
    """Both what mfgp's users and what scikit-learn's expect."""


class _WriteOnly:
    def __set__(self, instance: object, value: Any) -> None:
        vars(instance)["transform"] = value

    def __get__(self, instance: object, owner: type | None = None) -> NoReturn:
        raise AttributeError(
            "Read this option as get_params()['transform']: scikit-learn takes any object with an attribute of that "
            "name for a transformer."
        )


class Regressor(MultiOutputMixin, RegressorMixin, BaseEstimator):
    """One that has an option named `transform`."""

    transform = _WriteOnly()

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """The options. None of them is an estimator, so `deep` changes nothing."""
        return {name: vars(self)[name] for name in self._get_param_names()}
