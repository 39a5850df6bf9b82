"""What makes `Kriging` a scikit-learn regressor."""

from typing import Any, NoReturn

from sklearn.base import BaseEstimator, MultiOutputMixin, RegressorMixin
from sklearn.exceptions import NotFittedError

from mfgp._base.errors import InputError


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


class NotebookDisplay:
    """A fitted model shows what it learned. Before that, it shows scikit-learn's diagram of its options."""

    def _repr_html_inner(self) -> str:
        if not self.__sklearn_is_fitted__():  # type: ignore[attr-defined]
            return str(super()._repr_html_inner())  # type: ignore[misc]
        from mfgp._interop.notebook import notebook_html

        return notebook_html(self)  # type: ignore[arg-type]

    def _repr_mimebundle_(self, **_: Any) -> dict[str, str]:
        html = getattr(self, "_repr_html_", None)  # scikit-learn hides it under display="text"
        return {"text/plain": repr(self)} | ({} if html is None else {"text/html": html()})


class Regressor(NotebookDisplay, MultiOutputMixin, RegressorMixin, BaseEstimator):
    """One that has an option named `transform`."""

    transform = _WriteOnly()

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """The options. None of them is an estimator, so `deep` changes nothing."""
        return {name: vars(self)[name] for name in self._get_param_names()}
