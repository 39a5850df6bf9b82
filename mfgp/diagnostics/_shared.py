"""What the diagnostics have in common: the way into a model, and the layout of a table."""

import math
from collections.abc import Sequence

from mfgp._errors import InputError
from mfgp._inference.exact import ExactPosterior
from mfgp._models.fitted import Fitted
from mfgp._models.kriging import Kriging
from mfgp._models.mixture import Component


def require_kriging(model: object) -> Kriging:
    if not isinstance(model, Kriging):
        raise InputError(
            f"model must be an instance of mfgp.Kriging, not of {type(model).__name__}. Pass one such as Kriging().",
            argument="model",
        )
    return model


def state_of(model: object) -> Fitted:
    return require_kriging(model)._fitted


def exact_solver(component: Component, purpose: str) -> ExactPosterior:
    if not isinstance(component.solver, ExactPosterior):
        raise InputError(
            f"{purpose} needs the exact solver, but this model uses an approximate one. Fit it with solver='exact'.",
            argument="solver",
        )
    return component.solver


def figure(value: float, style: str = ".4g") -> str:
    return "-" if math.isnan(value) else format(value, style)


def table(rows: Sequence[Sequence[str]]) -> str:
    """Names on the left, and figures aligned on the right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in rows)
