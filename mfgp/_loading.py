"""Opening a saved model of any kind."""

import os
from typing import Any

import torch

from mfgp._io import kriging_file
from mfgp._models.kriging import Kriging


def load(
    path: str | os.PathLike[str], *, device: str | torch.device = "auto", kernel: Any = None, trend: Any = None
) -> Kriging:
    """Open a saved model.

    A file holds no code. So pass again, as `kernel`, a kernel class of your own; and, as `trend`, a trend function
    (or pass that to each prediction).
    """
    parameters, columns, states = kriging_file.read(path, device, kernel, trend)
    return Kriging(**parameters)._adopt(columns, states)
