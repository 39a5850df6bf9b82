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
    from mfgp import calibration, design, diagnostics, kernels, likelihoods, plot, queueing, search, steady_state
    from mfgp._ekr.estimator import ExtendedKernelRegression
    from mfgp._io.frames import read_table
    from mfgp._loading import load
    from mfgp._models.kriging import Kriging
    from mfgp._models.many import fit_many
    from mfgp._models.posterior import Posterior
    from mfgp._report import report
    from mfgp.calibration import calibrate
    from mfgp.search import minimize

__version__ = "0.1.0"

__all__ = [
    "ApproximationWarning",
    "BoundWarning",
    "ConvergenceWarning",
    "ExtendedKernelRegression",
    "FitWarning",
    "IdentifiabilityWarning",
    "InputError",
    "JitterWarning",
    "Kriging",
    "ModelFileError",
    "Posterior",
    "calibrate",
    "calibration",
    "design",
    "diagnostics",
    "fit_many",
    "kernels",
    "likelihoods",
    "load",
    "minimize",
    "plot",
    "queueing",
    "read_table",
    "report",
    "search",
    "steady_state",
]

# Loaded on first use, so that `import mfgp` and `mfgp --help` do not pay for torch.
_HOMES = {
    "calibrate": "mfgp.calibration",
    "ExtendedKernelRegression": "mfgp._ekr.estimator",
    "Kriging": "mfgp._models.kriging",
    "fit_many": "mfgp._models.many",
    "load": "mfgp._loading",
    "minimize": "mfgp.search",
    "read_table": "mfgp._io.frames",
    "report": "mfgp._report",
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
