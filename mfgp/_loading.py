"""Opening a file of any kind."""

import os
from typing import Any

import torch

from mfgp._estimators.loading import model_from, refuse, require_model
from mfgp._inference.devices import resolve_device
from mfgp._persist.archive import RESULTS, read_archive


def load(
    path: str | os.PathLike[str],
    *,
    device: str | torch.device = "auto",
    kernel: Any = None,
    likelihood: Any = None,
    trend: Any = None,
) -> Any:
    """Open a saved model or calibration, as the class that saved it.

    A file holds no code, so a class or function of your own must be passed again.

    Args:
        path: A file from `save`, or from the command line.
        device: "auto" (CUDA when present, for large work), "cpu" or "cuda[:N]". It need not be the device of the fit.
        kernel: The kernel, built as it was for the fit, if the file cannot rebuild its class; or the list of them by
            level. A copy takes the saved parameters.
        likelihood: The likelihood, built as it was for the fit, if its class is not one of `mfgp.likelihoods`. A copy
            takes the saved parameters.
        trend: The trend function of the fit, or a dict of them by level. Without it, pass `trend` to each prediction.

    Returns:
        The fitted model, `Calibration` or `Inference`.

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
    resolve_device(device)  # first, or a bad device would be taken for damage to the file
    code = {"kernel": kernel, "likelihood": likelihood, "trend": trend}
    with read_archive(path) as (kind, content):
        if kind not in RESULTS:
            return model_from(require_model(path, kind), content, device, **code)
        from mfgp.calibration import _files, _infer, _metamodel  # slow to import, and most files are models

        if kind == "inference":
            return _infer.Inference(*_files.read_inference(content, device=device, **code))
        refuse("a calibration", **code)
        return _metamodel.opened_calibration(content, device)
