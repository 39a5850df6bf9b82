"""The formulas of extended kernel regression, for a batch of points on one device.

Shapes: n sites, d inputs, M models. `...` is any batch, which ends in the points.
"""

import math
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from mfgp._inference.memory import entries_at_once
from mfgp._models.regression import least_squares
from mfgp._models.regression.options import RegressionOptions
from mfgp._models.regression.site_means import SiteMeans

# In a prediction, every site keeps this share of the nearest one's weight. So far from the design the whole of it
# shapes the polynomial, and not the last few sites. The leave-one-out score has no floor, which a search would exploit.
_LEAST_LOG_WEIGHT = math.log(1e-16)
_LEAST_LOG_TRACE = math.log(1e-32)
_NO_ERROR = 1e-28  # of the largest error among the models
_CHUNK_ENTRIES_ON_CPU = 2**19


class LocalFits(NamedTuple):
    """The local polynomial fit of each corrected model, in units of `Smoother.unit`."""

    estimates: Tensor  # (..., M)
    residuals: Tensor  # (..., M, n), times the root of each site's share of the weight, over the root of `scale`
    scale: Tensor  # (...), which may underflow
    shares: Tensor  # (..., n), summing to 1
    log_trace: Tensor  # (...), of the kernel weights before they are made to sum to 1

    @property
    def errors(self) -> Tensor:
        """The (..., M) weighted square errors over `scale`, which is common to the models."""
        return self.residuals.square().sum(-1)


class Smoother:
    def __init__(self, design: SiteMeans, options: RegressionOptions, device: torch.device) -> None:
        tensor = partial(torch.tensor, dtype=torch.float64, device=device)
        self.design, self.device, self.has_constant = design, device, options.has_constant
        self.unit = float(np.ptp(design.y) or abs(design.y[0]) or 1.0)
        self.origin, self.span = tensor(design.x.min(axis=0)), tensor(design.span)
        self.multiplicative = torch.tensor(options.multiplicative, device=device)
        self.term_inputs, self.term_powers = torch.tensor(design.terms[:, 0], device=device), tensor(design.terms[:, 1])
        self.highest_power = int(design.terms[:, 1].max(initial=0))
        self.x, self.models = self.in_own_units(tensor(design.x), tensor(design.trend))
        self.y = tensor(design.y / self.unit)
        self.varies = tensor(np.ptp(design.x, axis=0) > 0)
        self.log_runs = tensor(np.log(design.runs / design.runs.mean()))
        y = self.y[:, None]
        self.corrections = torch.where(self.multiplicative, y / self.models, y - self.models)
        self.sizes = torch.cat([y.new_ones(1 + len(design.terms)), self.corrections.abs().amax(0)])

    def in_own_units(self, x: Tensor, trend: Tensor) -> tuple[Tensor, Tensor]:
        """Scale points to the design's unit cube, and the models' (m, M) outputs there to `unit`."""
        reach = 1e96 ** (1 / max(self.highest_power, 8))  # beyond it, distances would tie or powers overflow
        models = torch.nn.functional.pad(trend, (0, int(self.has_constant)))
        return ((x - self.origin) / self.span).clamp(-reach, reach), models / self.unit

    def chunks(self, points: int, batch: int = 1) -> Iterator[slice]:
        sites, inputs = self.x.shape
        width = max(inputs, len(self.term_inputs) + len(self.multiplicative))
        size = max(entries_at_once(self.device, _CHUNK_ENTRIES_ON_CPU, copies=12) // (batch * sites * width), 1)
        return (slice(first, first + size) for first in range(0, points, size))

    def fit_at(
        self, x: Tensor, models: Tensor, theta1: Tensor, left_out: Tensor | None = None, *, floor: bool = True
    ) -> LocalFits:
        """Fit the local polynomials at (m, d) points, for `theta1` of shape (d,) or (batch, d).

        `left_out` names a site to ignore for each point.
        """
        distances = (self.x.T - x[:, :, None]).square()
        logs = self.log_runs - 0.5 * torch.einsum("...d,mdn->...mn", self.varies / theta1, distances)
        if left_out is not None:
            logs = logs.masked_fill(torch.arange(len(self.x), device=self.device) == left_out[:, None], -math.inf)
        peak, nearest = logs.max(-1, keepdim=True)
        logs = logs - peak
        if floor:
            logs = torch.where(logs > -math.inf, torch.logaddexp(logs, logs.new_tensor(_LEAST_LOG_WEIGHT)), logs)
        log_total = logs.logsumexp(-1, keepdim=True)
        logs = logs - log_total
        level, residuals, log_scale = least_squares.solve(*self._columns(x, nearest[..., 0]), self.sizes, logs / 2)
        factor = torch.where(self.multiplicative, models, 1.0)
        estimates = torch.where(self.multiplicative, 0.0, models) + factor * level
        scale, log_trace = (2 * log_scale).exp(), (peak + log_total)[..., 0]
        return LocalFits(estimates, residuals * factor[..., None], scale, logs.exp(), log_trace)

    def _columns(self, x: Tensor, nearest: Tensor) -> tuple[Tensor, Tensor]:
        """Build the polynomial terms and the corrections at the sites, and the terms at x.

        The polynomial is written about the nearest site, which spans the same functions and does not cancel.
        """
        centre = self.x[nearest][..., self.term_inputs]
        terms, at_x = self.x.T[self.term_inputs] - centre[..., None], x[:, self.term_inputs] - centre
        if self.highest_power > 1:
            terms, at_x = terms ** self.term_powers[:, None], at_x**self.term_powers
        pad = torch.nn.functional.pad
        corrections = self.corrections.T.expand(*terms.shape[:-2], -1, -1)
        return torch.cat([pad(terms, (0, 0, 1, 0), value=1.0), corrections], -2), pad(at_x, (1, 0), value=1.0)

    def variance(self, fits: LocalFits, weights: Tensor) -> Tensor:
        """Compute the variance, which is the paper's s^2: the blended error, inflated where sites are few."""
        error = (weights[..., None] * fits.residuals).sum(-2).square().sum(-1) * fits.scale
        log_count = fits.log_trace.clamp_min(_LEAST_LOG_TRACE) + 0.5 * math.log(2) * self.varies.sum()
        return error * (1 + (-log_count).exp())


def model_weights(errors: Tensor, theta2: Tensor | float) -> Tensor:
    """Compute each model's (..., M) weight, from the ratio of its error to the smallest."""
    logs = (errors.clamp_max(1e300) + _NO_ERROR).log()
    excess = (logs - logs.amin(-1, keepdim=True)).clamp_max(300.0).expm1()
    return torch.softmax(-0.5 * excess / theta2, -1)
