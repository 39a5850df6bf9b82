"""Predict with many models at the same points."""

import os
from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

import numpy as np
import torch

from mfgp._base.errors import InputError
from mfgp._estimators.base import response_names, views_of
from mfgp._estimators.loading import load_model
from mfgp._inference.devices import CPU, resolve_device
from mfgp._inference.memory import minding_memory
from mfgp._models.queries import device_of, like_input
from mfgp._models.together import JitterNeededError, can_share_a_batch, predict_together

_FEWEST_VALUES_FOR_CARD = 50_000  # of models times points


@minding_memory("This prediction")
def predict_many(
    models: Iterable[Any], X: Any, *, return_std: bool = False, trend: Any = None, device: str | torch.device = "auto"
) -> Any:
    """Predict the top level of each model at the same points.

    On a GPU, small kriging models of like form go in shared batches, in chunks that fit its memory. The others, and all
    models on a CPU, go one at a time, which is faster there.

    Args:
        models: Fitted models of any kind, or the paths of their files. They must have the same number of outputs.
        X: The (m, d) points. A frame is matched to each model by its column names. Tensors give tensors.
        return_std: Also give the standard deviations.
        trend: For the models that have trend columns: those at X, or their function.
        device: "auto" (CUDA when present, for large work), "cpu" or "cuda[:N]", for the batches and the files.

    Returns:
        The (models, m) predictions, or (models, m, k) for k outputs; or that and their standard deviations.

    Raises:
        InputError: If a model is not fitted, a file cannot be opened, or the points do not suit a model.

    Examples:
        >>> import numpy as np
        >>> import mfgp
        >>> x = np.linspace(0, 1, 8)
        >>> datasets = [{"X": x, "y": slope * x, "noise_var": 1e-4} for slope in (1, 2, 3)]
        >>> mfgp.predict_many(mfgp.fit_many(mfgp.Kriging(kernel="matern52"), datasets), [0.5]).round(1).tolist()
        [[0.5], [1.0], [1.5]]
    """
    if isinstance(models, str | os.PathLike) or not np.iterable(models):
        raise InputError("models must be a list of fitted models or their files.", argument="models")
    opened = [load_model(one, device) if isinstance(one, str | os.PathLike) else one for one in models]
    if len(counts := {len(response_names(one)) for one in opened}) != 1:
        raise InputError(
            f"models must hold a model, and each the same number of outputs, not {sorted(counts)}.", argument="models"
        )
    is_small = device == "auto" and len(opened) * len(X) < _FEWEST_VALUES_FOR_CARD
    batched = _batched(opened, X, CPU if is_small else resolve_device(device), bool(return_std))
    tables: list[Any] = []
    for place, model in enumerate(opened):
        parts = batched[place] if place in batched else _alone(place, model, X, trend, bool(return_std))
        tables = tables or [_empty_table(len(opened), part) for part in parts]
        for table, part in zip(tables, parts, strict=True):
            table[place] = part
    return tuple(tables) if return_std else tables[0]


def _alone(place: int, model: Any, X: Any, trend: Any, with_std: bool) -> Any:
    """Give one model's means and, if wanted, its standard deviations."""
    try:
        own = model.predict(X, trend=trend if views_of(model)[0].schema.trends else None, return_std=with_std)
    except InputError as error:
        raise InputError(f"For model {place}: {error}", argument=error.argument, rows=error.rows) from error
    return own if with_std else [own]


def _empty_table(models: int, like: Any) -> Any:
    """Make room for every model's results at once, since joining them at the end would take twice the memory."""
    shape = (models, *like.shape)
    return like.new_empty(shape) if isinstance(like, torch.Tensor) else np.empty(shape)


def _batched(models: list[Any], X: Any, device: torch.device, with_std: bool) -> dict[int, Any]:
    """Predict with the models that can share batches on a card, by their places."""
    groups: dict[Any, list[int]] = defaultdict(list)
    for place, views in enumerate(map(views_of, models)):
        if device != CPU and not getattr(X, "requires_grad", False) and all(map(can_share_a_batch, views)):
            groups[views[0].schema.inputs, views[0].schema.input_names, views[0].schema.categories].append(place)
    results: dict[int, Any] = {}
    for places in groups.values():
        outputs = [view for place in places for view in views_of(models[place])]
        with suppress(JitterNeededError):
            table = predict_together(outputs, outputs[0].query(X).x, device, with_std)
            by_model = table.unflatten(1, (len(places), -1)).permute(1, 0, 3, 2).squeeze(-1)
            results.update(zip(places, like_input(by_model, device_of(X)), strict=True))
    return results
