"""Opening a saved model of any kind."""

import os
from typing import Any

import torch

from mfgp._base.errors import InputError, ModelFileError
from mfgp._estimators.base import with_state
from mfgp._estimators.kernel_regression import ExtendedKernelRegression
from mfgp._estimators.kriging import Kriging
from mfgp._inference.devices import resolve_device
from mfgp._models.columns import Columns
from mfgp._persist import kriging_file, regression_file
from mfgp._persist.archive import read_archive


def load(
    path: str | os.PathLike[str],
    *,
    device: str | torch.device = "auto",
    kernel: Any = None,
    likelihood: Any = None,
    trend: Any = None,
) -> Kriging | ExtendedKernelRegression:
    """Open a saved model, as the class that saved it.

    A file holds no code. So pass again, as `kernel`, a kernel class of your own; and, as `trend`, a trend function
    (or pass that to each prediction).
    """
    place = resolve_device(device)  # first, or a bad device would be taken for damage to the file
    with read_archive(path) as (kind, content):
        if kind in ("kriging", "kriging-columns"):
            parameters, columns, fits = kriging_file.read(
                kind, content, device=device, kernel=kernel, likelihood=likelihood, trend=trend
            )
            return with_state(Kriging(**parameters), columns, fits)
        if kind == "ekr":
            for name in (name for name, one in (("kernel", kernel), ("likelihood", likelihood)) if one is not None):
                raise InputError(f"{name} does not apply to a kernel regression. Leave it out.", argument=name)
            fitted = regression_file.read(content, place, trend)
            return with_state(
                ExtendedKernelRegression(**fitted.options.parameters(), device=device), Columns(), [fitted]
            )
        raise ModelFileError(
            f"{os.fspath(path)} holds {kind!r}, which is not a kind of model that this mfgp can load. "
            "Give a file from a model's save or from 'mfgp fit', or upgrade mfgp if a later release wrote it."
        )
