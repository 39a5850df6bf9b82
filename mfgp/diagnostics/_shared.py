"""What the diagnostics have in common: the way into a model, and the layout of a table."""

from mfgp._base.errors import InputError
from mfgp._estimators.kriging import Kriging
from mfgp._inference.solvers.exact import ExactPosterior
from mfgp._models.fitted import FittedKriging
from mfgp._models.mixture import Component


def require_kriging(model: object) -> Kriging:
    if not isinstance(model, Kriging):
        raise InputError(
            f"model must be an instance of mfgp.Kriging, not of {type(model).__name__}. Pass one such as Kriging().",
            argument="model",
        )
    return model


def state_of(model: object) -> FittedKriging:
    return require_kriging(model)._fitted


def exact_solver(component: Component, purpose: str) -> ExactPosterior:
    if not isinstance(component.solver, ExactPosterior):
        raise InputError(
            f"{purpose} needs the exact solver, but this model uses an approximate one. Fit it with solver='exact'.",
            argument="solver",
        )
    return component.solver
