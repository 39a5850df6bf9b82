"""Slopes of the prediction along the inputs."""

from dataclasses import replace
from typing import Any

import torch
from torch import Tensor

from mfgp._base.errors import InputError
from mfgp._data.levels import match_levels
from mfgp._models.fitted import FittedKriging
from mfgp._models.mixture import marginals
from mfgp._models.queries import device_of, query_at


def slopes(fitted: FittedKriging, X: Any, level: Any, trend: Any, coarseness: Any = None) -> tuple[Tensor, Tensor]:
    """Compute the (m, d) slopes of the mean and of the variance, by autograd a chunk at a time."""
    schema, mixture = fitted.schema.beside(X), fitted.mixture
    values = schema.read_inputs(X)
    top = int(match_levels(level, len(values), schema.levels).max(initial=0))
    if any(not (source is None or callable(source)) for _, source in schema.trend_sources(trend, top)):
        raise InputError(
            "The gradient needs the trend's slope, which values alone do not give. Pass trend as a function of X.",
            argument="trend",
        )
    with torch.inference_mode(False), torch.enable_grad():
        x = torch.tensor(values, device=device_of(X) or "cpu", requires_grad=True)
        query = query_at(schema, values, x, level, trend, fitted.x_span, coarseness)
        # Each row depends on its own x alone, so chunks can stop at these leaves and join the trend's graph at the end.
        by_x, by_trend = x.new_zeros(2, *x.shape), x.new_zeros(2, *query.trend.shape)
        for rows, chunk in mixture.chunks(query):
            leaves = chunk.x.detach().requires_grad_(), chunk.trend.detach().requires_grad_()
            latents = mixture.latents(replace(chunk, x=leaves[0], trend=leaves[1]))
            for index, result in enumerate(marginals.moments(latents, mixture.weights)):
                parts = torch.autograd.grad(result.sum(), leaves, retain_graph=True, materialize_grads=True)
                by_x[index, rows], by_trend[index, rows] = (part.to(x.device) for part in parts)
        if query.trend.requires_grad:
            for index in range(2):
                by_x[index] += torch.autograd.grad(query.trend, x, by_trend[index], retain_graph=True)[0]
    return by_x[0], by_x[1]
