"""Opening a saved model of any kind."""

import os
from typing import Any

import torch

from mfgp._errors import ModelFileError
from mfgp._inference.devices import resolve_device
from mfgp._io import kriging_file
from mfgp._io.archive import read_archive
from mfgp._models.kriging import Kriging


def load(
    path: str | os.PathLike[str], *, device: str | torch.device = "auto", kernel: Any = None, trend: Any = None
) -> Kriging:
    """Open a saved model.

    A file holds no code. So pass again, as `kernel`, a kernel class of your own; and, as `trend`, a trend function
    (or pass that to each prediction).
    """
    resolve_device(device)  # first, or a bad device would be taken for damage to the file
    with read_archive(path) as content:
        if content["kind"] in kriging_file.KINDS:
            parameters, columns, states = kriging_file.read(content, device, kernel, trend)
            return Kriging(**parameters)._adopt(columns, states)
        raise ModelFileError(
            f"{os.fspath(path)} holds {content['kind']!r}, which is not a kind of model that this mfgp can load. "
            "Give a file from a model's save or from 'mfgp fit', or upgrade mfgp if a later release wrote it."
        )
