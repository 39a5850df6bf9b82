"""A fitted candidate as a stock GPyTorch model, made of `mfgp.kernels` and `mfgp.likelihoods`."""

from typing import Any

import gpytorch
import numpy as np
import torch
from gpytorch.kernels import Kernel, MaternKernel, RBFKernel, ScaleKernel
from torch import Tensor

from mfgp import kernels, likelihoods
from mfgp._base.errors import InputError
from mfgp._inference.architecture import Term, TermSlices
from mfgp._inference.data import to_device
from mfgp._models.candidate import Candidate
from mfgp._models.fitted import FittedKriging
from mfgp._models.hyperparameters import in_user_units
from mfgp.kernels._loadings import loading_table
from mfgp.kernels._warp import warp

_MATERN_ORDERS = {"matern52": 2.5, "matern32": 1.5, "exponential": 0.5}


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
        mean: Tensor = self.constants[level] + (self.coefficients[level] * self.basis(rows)).sum(-1)
        return mean

    def basis(self, rows: Tensor) -> Tensor:
        flat = rows.reshape(-1, rows.shape[-1])
        trend: Any = flat[:, self.inputs : -1]
        basis: list[Any] = [
            torch.ones_like(flat[:, 0]) if column is None else self.scaling.basis_column(trend, column)
            for _, column in self.scaling.basis_columns
        ]
        return torch.stack(basis, -1).view(*rows.shape[:-1], len(basis))


class FittedGP(gpytorch.models.ExactGP):
    """`covar_module` sees [x scaled to the unit cube and warped, level].

    Where coefficients vary, the solvers' trend columns stand between the two.
    """

    def __init__(self, rows: Tensor, targets: Tensor, likelihood: Any, candidate: Candidate) -> None:
        super().__init__(rows, targets, likelihood)
        architecture, scaling, device = candidate.architecture, candidate.scaling, rows.device
        self.register_buffer("x_centre", to_device(scaling.x_centre, device))
        self.register_buffer("x_span", to_device(scaling.x_span, device))
        self.register_buffer("bend", to_device(candidate.theta[architecture.bend], device))
        self.mean_module, self.varying = _FittedTrend(candidate, device), candidate.structure.varying
        values = to_device(in_user_units(architecture, scaling, candidate.theta), device)
        theta = to_device(candidate.theta, device)
        by_level: list[list[Kernel]] = [[] for _ in range(architecture.levels)]
        for term, slices in zip(architecture.terms, architecture.term_slices, strict=True):
            kernel = _term_kernel(term, slices, theta, values)
            by_level[term.level].append(_multiplied(kernel, term, architecture.inputs) if self.varying else kernel)
        summed = [parts[0] if len(parts) == 1 else gpytorch.kernels.AdditiveKernel(*parts) for parts in by_level]
        self.covar_module = kernels.AutoregressiveKernel(summed, values[architecture.rho] if summed[1:] else None)

    def forward(self, rows: Tensor) -> gpytorch.distributions.MultivariateNormal:
        x = (rows[..., : len(self.x_span)] - self.x_centre) / self.x_span
        x = warp(x, self.bend)[0] if len(self.bend) else x
        basis = [self.mean_module.basis(rows)] if self.varying else []
        covariance = self.covar_module(torch.cat([x + 0.5, *basis, rows[..., -1:]], -1))
        return gpytorch.distributions.MultivariateNormal(self.mean_module(rows), covariance)


def _multiplied(kernel: Kernel, term: Term, inputs: int) -> Kernel:
    """The kernel on the inputs alone, times the product of the term's trend column at the two points."""
    kernel.active_dims = torch.arange(inputs)
    product = gpytorch.kernels.PolynomialKernel(1, active_dims=[inputs + (term.column or 0)]).double()
    product.raw_offset.requires_grad_(False).fill_(-torch.inf)
    return kernel * product


def _term_kernel(term: Term, slices: TermSlices, theta: Tensor, values: Tensor) -> Kernel:
    shape, variance = theta[slices.shape], values[slices.variance]
    if term.additive:
        additive = kernels.AdditiveKernel(len(shape), nu=_MATERN_ORDERS.get(str(term.kernel), float("inf"))).double()
        additive.lengthscale, additive.variance = shape.exp(), variance
        return additive
    if not isinstance(term.kernel, str):
        base = term.kernel.with_parameters(shape)
    else:
        order, size = _MATERN_ORDERS.get(term.kernel), len(shape)
        base = (MaternKernel(order, ard_num_dims=size) if order else RBFKernel(ard_num_dims=size)).double()
        base.lengthscale = shape.exp()
    scaled = ScaleKernel(base).double()
    scaled.outputscale = variance[0]
    return scaled


def to_stock_model(fitted: FittedKriging) -> FittedGP:
    sites, candidate, device = fitted.sites, fitted.leader, fitted.mixture.device
    if sites.gradient_count:
        raise InputError(
            "A model fitted with gradient has no stock GPyTorch form: its kernels take values alone. Fit without it.",
            argument="gradient",
        )
    architecture, transform = candidate.architecture, candidate.scaling.transform
    offset, factor = transform.to_plain()
    slope = factor * transform.slope(sites.y)
    known = sites.noise * slope**2
    learned = np.ones(architecture.levels)  # a level that has none gives it no weight
    learned[list(architecture.noisy_levels)] = in_user_units(architecture, candidate.scaling, candidate.theta)[
        architecture.noise
    ]
    with torch.device(device):
        level, level_noise = to_device(sites.level * 1.0, device), to_device(learned, device)
        likelihood: Any
        if sites.noise_cov is not None:
            cov = sites.noise_cov * np.outer(slope, slope) + np.diag(known + sites.learned * learned[sites.level])
            likelihood = likelihoods.CorrelatedNoiseLikelihood(to_device(cov, device))
        elif not sites.learned.any():
            likelihood = likelihoods.FixedNoiseLikelihood(to_device(known, device))
        elif sites.learned.all():
            likelihood = likelihoods.LevelNoiseLikelihood(level, level_noise=level_noise)
        else:
            weight = to_device(sites.learned * 1.0, device)
            likelihood = likelihoods.MixedNoiseLikelihood(
                to_device(known, device), level, weight=weight, level_noise=level_noise
            )
        rows = to_device(np.column_stack([sites.axes, sites.trend, sites.level]), device)
        model = FittedGP(rows, to_device(offset + factor * transform.forward(sites.y), device), likelihood, candidate)
    model.eval()
    return model
