"""Opening a saved model of any kind."""

import os
from dataclasses import replace
from typing import Any

import torch

from mfgp._base.errors import InputError, ModelFileError
from mfgp._estimators.base import with_state
from mfgp._estimators.field import FieldKriging, with_field
from mfgp._estimators.kernel_regression import ExtendedKernelRegression
from mfgp._estimators.kriging import Kriging
from mfgp._inference.devices import resolve_device
from mfgp._models.columns import Columns
from mfgp._persist import field_file, kriging_file, regression_file
from mfgp._persist.archive import KINDS, RESULTS, read_archive

Model = Kriging | ExtendedKernelRegression | FieldKriging


def load_model(path: str | os.PathLike[str], device: str | torch.device) -> Model:
    """For a command that needs a model, and no other kind of file."""
    resolve_device(device)  # first, or a bad device would be taken for damage to the file
    with read_archive(path) as (kind, content):
        return model_from(require_model(path, kind), content, device)


def require_model(path: str | os.PathLike[str], kind: str) -> str:
    if kind in RESULTS:
        raise ModelFileError(f"{os.fspath(path)} holds the result of a calibration. Give a model, as from 'mfgp fit'.")
    if kind not in KINDS:
        raise ModelFileError(
            f"{os.fspath(path)} holds {kind!r}, which is not a kind of model that this mfgp can load. "
            "Give a file from a model's save or from 'mfgp fit', or upgrade mfgp if a later release wrote it."
        )
    return kind


def model_from(
    kind: str, content: dict[str, Any], device: Any, kernel: Any = None, likelihood: Any = None, trend: Any = None
) -> Model:
    if kind == "field":
        refuse("a field", kernel=kernel, likelihood=likelihood)
        parameters, field, names = field_file.read(content, device, trend)
        return with_field(FieldKriging(**parameters, device=device), field, names)
    if kind == "ekr":
        refuse("a kernel regression", kernel=kernel, likelihood=likelihood)
        fitted = regression_file.read(content, resolve_device(device), trend)
        fitted = replace(fitted, device=resolve_device(device, [len(fitted.sites)]))
        return with_state(ExtendedKernelRegression(**fitted.options.parameters(), device=device), Columns(), [fitted])
    parameters, columns, fits = kriging_file.read(
        kind, content, device=device, kernel=kernel, likelihood=likelihood, trend=trend
    )
    return with_state(Kriging(**parameters), columns, fits)


def refuse(model: str, **given: Any) -> None:
    for name in (name for name, value in given.items() if value is not None):
        raise InputError(f"{name} does not apply to {model}. Leave it out.", argument=name)
