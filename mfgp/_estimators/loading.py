"""Opening a saved model of any kind."""

import os
from typing import Any

import torch

from mfgp._base.errors import InputError, ModelFileError
from mfgp._estimators.kernel_regression import ExtendedKernelRegression
from mfgp._estimators.kriging import Kriging
from mfgp._inference.devices import resolve_device
from mfgp._persist import kriging_file, regression_file
from mfgp._persist.archive import read_archive


def load(
    path: str | os.PathLike[str], *, device: str | torch.device = "auto", kernel: Any = None, trend: Any = None
) -> Kriging | ExtendedKernelRegression:
    """Open a saved model, as the class that saved it.

    A file holds no code. So pass again, as `kernel`, a kernel class of your own; and, as `trend`, a trend function
    (or pass that to each prediction).
    """
    place = resolve_device(device)  # first, or a bad device would be taken for damage to the file
    with read_archive(path) as content:
        if content["kind"] in kriging_file.KINDS:
            parameters, columns, states = kriging_file.read(content, device, kernel, trend)
            return Kriging(**parameters)._adopt(columns, states)
        if content["kind"] == regression_file.KIND:
            if kernel is not None:
                raise InputError("kernel does not apply to a kernel regression. Leave it out.", argument="kernel")
            fitted = regression_file.read(content, place, trend)
            return ExtendedKernelRegression(**fitted.options.parameters(), device=device)._adopt(fitted)
        raise ModelFileError(
            f"{os.fspath(path)} holds {content['kind']!r}, which is not a kind of model that this mfgp can load. "
            "Give a file from a model's save or from 'mfgp fit', or upgrade mfgp if a later release wrote it."
        )
