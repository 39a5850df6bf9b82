"""Stochastic and multi-fidelity kriging: one fast predictor with honest error bars."""

from importlib import import_module as _import_module
from pathlib import Path as _Path
from typing import TYPE_CHECKING, Any

from mfgp._base.errors import (
    ApproximationWarning,
    BoundWarning,
    ConvergenceWarning,
    ExtrapolationWarning,
    FitWarning,
    IdentifiabilityWarning,
    InputError,
    JitterWarning,
    ModelFileError,
    RunError,
    TrustWarning,
    WildRunWarning,
)
from mfgp._base.version import __version__ as __version__

if TYPE_CHECKING:
    from mfgp import calibration, design, diagnostics, kernels, likelihoods, plot, queueing, search, steady_state
    from mfgp._data.space import Space
    from mfgp._data.transform import Transform
    from mfgp._estimators.field import FieldKriging
    from mfgp._estimators.kernel_regression import ExtendedKernelRegression
    from mfgp._estimators.kriging import Kriging
    from mfgp._estimators.many import fit_many
    from mfgp._loading import load
    from mfgp._models.check import Check
    from mfgp._models.parts import CandidateModel
    from mfgp._models.posterior import Posterior
    from mfgp._predict_many import predict_many
    from mfgp._report import report
    from mfgp._runner.program import Program
    from mfgp._runner.run import run
    from mfgp._table_fit import fit_table
    from mfgp._tables.frames import read_table
    from mfgp.calibration import calibrate
    from mfgp.search import minimize, reliability

# In a checkout, mfgp/kernels and mfgp/likelihoods are links to the top level. Without links, look there directly.
if not _Path(__path__[0], "kernels").is_dir():
    __path__.append(str(_Path(__path__[0]).parent))

__all__ = [
    "ApproximationWarning",
    "BoundWarning",
    "CandidateModel",
    "Check",
    "ConvergenceWarning",
    "ExtendedKernelRegression",
    "ExtrapolationWarning",
    "FieldKriging",
    "FitWarning",
    "IdentifiabilityWarning",
    "InputError",
    "JitterWarning",
    "Kriging",
    "ModelFileError",
    "Posterior",
    "Program",
    "RunError",
    "Space",
    "Transform",
    "TrustWarning",
    "WildRunWarning",
    "calibrate",
    "calibration",
    "design",
    "diagnostics",
    "fit_many",
    "fit_table",
    "kernels",
    "likelihoods",
    "load",
    "minimize",
    "plot",
    "predict_many",
    "queueing",
    "read_table",
    "reliability",
    "report",
    "run",
    "search",
    "steady_state",
]

# Loaded on first use, so that `import mfgp` and `mfgp --help` do not pay for torch.
_HOMES = {
    "calibrate": "mfgp.calibration",
    "ExtendedKernelRegression": "mfgp._estimators.kernel_regression",
    "FieldKriging": "mfgp._estimators.field",
    "Kriging": "mfgp._estimators.kriging",
    "fit_many": "mfgp._estimators.many",
    "fit_table": "mfgp._table_fit",
    "predict_many": "mfgp._predict_many",
    "run": "mfgp._runner.run",
    "Program": "mfgp._runner.program",
    "Space": "mfgp._data.space",
    "load": "mfgp._loading",
    "minimize": "mfgp.search",
    "read_table": "mfgp._tables.frames",
    "reliability": "mfgp.search",
    "report": "mfgp._report",
    "CandidateModel": "mfgp._models.parts",
    "Check": "mfgp._models.check",
    "Transform": "mfgp._data.transform",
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
