"""Stochastic and multi-fidelity kriging: one fast predictor with honest error bars."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING, Any

from mfgp._errors import (
    ApproximationWarning,
    BoundWarning,
    ConvergenceWarning,
    FitWarning,
    IdentifiabilityWarning,
    InputError,
    JitterWarning,
    ModelFileError,
)

if TYPE_CHECKING:
    from mfgp import diagnostics, kernels, likelihoods
    from mfgp._loading import load
    from mfgp._models.kriging import Kriging
    from mfgp._models.many import fit_many
    from mfgp._models.posterior import Posterior

__version__ = "0.1.0"

__all__ = [
    "ApproximationWarning",
    "BoundWarning",
    "ConvergenceWarning",
    "FitWarning",
    "IdentifiabilityWarning",
    "InputError",
    "JitterWarning",
    "Kriging",
    "ModelFileError",
    "Posterior",
    "diagnostics",
    "fit_many",
    "kernels",
    "likelihoods",
    "load",
]

# Loaded on first use, so that `import mfgp` and `mfgp --help` do not pay for torch.
_HOMES = {
    "Kriging": "mfgp._models.kriging",
    "fit_many": "mfgp._models.many",
    "load": "mfgp._loading",
    "Posterior": "mfgp._models.posterior",
}


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(_import_module(_HOMES[name]), name)
    if name in __all__:
        return _import_module(f"mfgp.{name}")
    raise AttributeError(f"module 'mfgp' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
