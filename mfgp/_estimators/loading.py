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
from mfgp._persist.archive import read_archive


def load(
    path: str | os.PathLike[str],
    *,
    device: str | torch.device = "auto",
    kernel: Any = None,
    likelihood: Any = None,
    trend: Any = None,
) -> Kriging | ExtendedKernelRegression | FieldKriging:
    """Open a saved model, as the class that saved it.

    A file holds no code, so a class or function of your own must be passed again.

    Args:
        path: A file from a model's `save`, or from `mfgp fit`.
        device: "auto" (CUDA when present, for large work), "cpu" or "cuda[:N]". It need not be the device of the fit.
        kernel: The kernel, built as it was for the fit, if the file cannot rebuild its class; or the list of them by
            level. A copy takes the saved parameters.
        likelihood: The likelihood, built as it was for the fit, if its class is not one of `mfgp.likelihoods`. A copy
            takes the saved parameters.
        trend: The trend function of the fit, or a dict of them by level. Without it, pass `trend` to each prediction.

    Returns:
        The fitted model.

    Raises:
        ModelFileError: If the file is missing, damaged, foreign or from a later release, or if it needs a `kernel` or
            `likelihood` that is not given or is built differently.
        InputError: If another argument is not valid, or does not apply to this kind of model.

    Examples:
        >>> import numpy as np
        >>> import mfgp
        >>> x = np.linspace(0, 1, 8)
        >>> model = mfgp.Kriging(kernel="matern52").fit(x, np.exp(x) + np.sin(6 * x), trend=np.exp, noise_var=0.01)
        >>> model.save("model.mfgp")
        >>> loaded = mfgp.load("model.mfgp", trend=np.exp)
        >>> np.allclose(loaded.predict([0.5]), model.predict([0.5]))
        True
    """
    place = resolve_device(device)  # first, or a bad device would be taken for damage to the file
    with read_archive(path) as (kind, content):
        if kind in ("kriging", "kriging-columns"):
            parameters, columns, fits = kriging_file.read(
                kind, content, device=device, kernel=kernel, likelihood=likelihood, trend=trend
            )
            return with_state(Kriging(**parameters), columns, fits)
        if kind == "field":
            _refuse("a field", kernel=kernel, likelihood=likelihood, trend=trend)
            field, names, listed = field_file.read(content, device)
            return with_field(FieldKriging(levels=field.schema.levels if listed else None, device=device), field, names)
        if kind == "ekr":
            _refuse("a kernel regression", kernel=kernel, likelihood=likelihood)
            fitted = regression_file.read(content, place, trend)
            fitted = replace(fitted, device=resolve_device(device, [len(fitted.sites)]))
            return with_state(
                ExtendedKernelRegression(**fitted.options.parameters(), device=device), Columns(), [fitted]
            )
        raise ModelFileError(
            f"{os.fspath(path)} holds {kind!r}, which is not a kind of model that this mfgp can load. "
            "Give a file from a model's save or from 'mfgp fit', or upgrade mfgp if a later release wrote it."
        )


def _refuse(model: str, **given: Any) -> None:
    for name in (name for name, value in given.items() if value is not None):
        raise InputError(f"{name} does not apply to {model}. Leave it out.", argument=name)
