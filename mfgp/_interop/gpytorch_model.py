"""A fitted candidate as a stock GPyTorch model, made of `mfgp.kernels` and `mfgp.likelihoods`."""

import warnings
from dataclasses import replace
from typing import Any

import gpytorch
import numpy as np
import torch
from torch import Tensor

from mfgp._base.errors import FitWarning, InputError
from mfgp._inference.data import to_device
from mfgp._models.fitted import FittedKriging
from mfgp._models.mixture.candidate import Candidate
from mfgp._models.parts import describing, kernel_of, learned_variance
from mfgp._models.spec.working import linearise
from mfgp.kernels._autoregressive import loading_table
from mfgp.kernels._warp import warp
from mfgp.likelihoods._base import RunNoise


class _FittedTrend(gpytorch.means.Mean):
    """The GLS trend at rows of [x, trend columns, level]."""

    def __init__(self, candidate: Candidate, device: torch.device) -> None:
        super().__init__()
        self.scaling, self.inputs = candidate.scaling, candidate.architecture.inputs
        offset, factor = self.scaling.transform.to_plain()
        table = loading_table(to_device(candidate.theta[candidate.architecture.rho], device))
        by_level = table[:, list(candidate.architecture.column_levels)] * to_device(candidate.beta, device)
        self.register_buffer("coefficients", by_level * to_device(factor * self.scaling.y_spread[:, None], device))
        self.register_buffer("constants", to_device(offset + factor * self.scaling.y_centre, device))

    def forward(self, rows: Tensor) -> Tensor:
        level = rows[..., -1].long()
        basis = self.scaling.basis(rows[..., self.inputs : -1])
        mean: Tensor = self.constants[level] + (self.coefficients[level] * basis).sum(-1)
        return mean


class FittedGP(gpytorch.models.ExactGP):
    """A fitted candidate as an exact GP of GPyTorch.

    Its `covar_module` takes rows of [x scaled to the unit cube and warped, standardised trend columns if any, level].
    """

    def __init__(self, rows: Tensor, targets: Tensor, likelihood: Any, candidate: Candidate) -> None:
        super().__init__(rows, targets, likelihood)
        architecture, scaling, device = candidate.architecture, candidate.scaling, rows.device
        self.register_buffer("x_span", to_device(scaling.x_span, device))
        self.register_buffer("bend", to_device(candidate.theta[architecture.bend], device))
        self.mean_module, self.covar_module = _FittedTrend(candidate, device), kernel_of(candidate, device, scaled=True)

    def forward(self, rows: Tensor) -> gpytorch.distributions.MultivariateNormal:
        x = self.mean_module.scaling.inputs(rows[..., : len(self.x_span)])
        x = warp(x, self.bend)[0] if len(self.bend) else x
        scaling, trend = self.mean_module.scaling, rows[..., len(self.x_span) : -1]
        basis = [scale(trend[..., column, None]) for column, scale in enumerate(scaling.trends)]
        covariance = self.covar_module(torch.cat([x + 0.5, *basis, rows[..., -1:]], -1))
        return gpytorch.distributions.MultivariateNormal(self.mean_module(rows), covariance)


def to_stock_model(fitted: FittedKriging) -> FittedGP:
    sites, candidate, device = fitted.sites, fitted.best_joint, fitted.mixture.device
    if sites.gradient_count:
        raise InputError(
            "A model fitted with gradient has no stock GPyTorch form: its kernels take values alone. Fit without it.",
            argument="gradient",
        )
    if sites.refined:
        raise InputError(
            "A model fitted with coarseness has no stock GPyTorch form. Its kernels are in candidates_.",
            argument="coarseness",
        )
    if fitted.mixture.joint_weight < 0.5:
        message = (
            "The stock model is the best linear candidate, and a model of the top level only predicts better. "
            "It will differ."
        )
        warnings.warn(message, FitWarning, stacklevel=3)
    candidate = replace(candidate, free=np.ones_like(candidate.free))  # a stock model is for training further
    transform = candidate.scaling.transform
    offset, factor = transform.to_plain()
    working = candidate.working or linearise(sites, None, transform, sites.y)
    slope = factor * transform.slope(working.about)
    variance, cov = working.noise * slope**2, None
    if sites.noise_cov is not None:
        variance, cov = (
            variance + learned_variance(fitted, candidate),
            to_device(sites.noise_cov * np.outer(slope, slope), device),
        )
    with torch.device(device):
        noise = RunNoise(to_device(variance, device), to_device(working.weight, device), cov)
        rows = to_device(np.column_stack([sites.axes, sites.trend, sites.level]), device)
        targets = to_device(offset + factor * working.response(transform), device)
        model = FittedGP(rows, targets, describing(noise, rows[:, -1], candidate), candidate)
    model.eval()
    return model
