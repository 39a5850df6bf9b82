"""Derivatives of the covariance and the trend with respect to the hyperparameters.

Kernels that offer a fast form have closed forms. The others, and gradient observations, take autograd or differences.
"""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import torch
from torch import Tensor

from mfgp._base.columns import COARSENESS
from mfgp._inference.covariance import fused
from mfgp._inference.covariance.features import Features, RadialFeatures
from mfgp._inference.covariance.strips import (
    LevelLoadings,
    PriorAtPoints,
    Strip,
    add_strip,
    column_levels,
    strip_factors,
    strips,
)

StripWeights = Callable[[Features, Strip], Tensor]
_DIFFERENCE_STEP = 1e-4


class Weights(NamedTuple):
    """The symmetric matrix W = inverse - left @ right' in a likelihood's gradient, with a separate diagonal."""

    inverse: Tensor
    left: Tensor
    right: Tensor
    half_diagonal: Tensor


def has_closed_form(prior: PriorAtPoints) -> bool:
    return prior.architecture.is_fast and prior.points.direction is None


def pull_back(
    prior: PriorAtPoints, weights: StripWeights, trend_weights: Tensor, kept: list[list[Strip]] | None = None
) -> Tensor:
    """Compute the (B, P) gradient of sum(weights * K) over the upper strips, plus sum(trend_weights * F)."""
    if not has_closed_form(prior):
        return _pull_back_by_autograd(prior, weights, trend_weights)
    architecture = prior.architecture
    gradient = prior.loadings.new_zeros(len(prior.loadings), len(architecture.keys))
    by_loading = torch.zeros_like(prior.loadings)
    for index, (term, slices) in enumerate(zip(prior.terms, architecture.term_slices, strict=True)):
        assert isinstance(term, RadialFeatures)
        row_sums, column_sums, moments, by_shape = _weighted_sums(
            term, weights, kept[index] if kept else strips(term, term, upper=True)
        )
        gradient[:, slices.variance] = term.variance * (row_sums * term.loading[:, None]).sum(-1)
        if term.shape:
            gradient[:, slices.shape] = term.variance * (by_shape * term.loading[:, None]).sum(-1)
        by_lengthscale, by_tangent = term.scale_derivatives(moments)
        gradient[:, slices.scale] = by_lengthscale.sum(1)[:, : slices.scale.stop - slices.scale.start]
        if term.tangent and by_tangent is not None:
            gradient[:, term.tangent.places] += by_tangent.sum(1)
        if architecture.levels > 1 or term.log_multiplier_tangent:
            both_sides = (term.variance[..., None] * (row_sums + column_sums)).sum(1)
            by_loading[:, term.start :, architecture.terms[index].level] += term.multiplier * both_sides
            if tangent := term.log_multiplier_tangent:
                gradient[:, tangent.places] += ((both_sides * term.loading)[..., None] * tangent.values).sum(1)
    if architecture.refined:
        by_column = (trend_weights * prior.trend())[..., architecture.place(COARSENESS)]
        gradient[:, architecture.order] += (by_column * prior.log_error).sum(1, keepdim=True)
    if architecture.levels > 1:
        by_loading.index_add_(2, column_levels(architecture, gradient), trend_weights * prior.basis)
        gradient[:, architecture.rho] = by_rho(prior, by_loading).sum(1)
    return gradient


def _weighted_sums(term: RadialFeatures, weights: StripWeights, parts: Iterable[Strip]) -> tuple[Tensor, ...]:
    loading = term.loading[:, None, :, None]
    loaded = loading * term.monomials
    moments, (row_sums, column_sums) = torch.empty_like(loaded), loaded.new_zeros(2, *loaded.shape[:3])
    by_shape = loaded.new_empty(len(loaded), len(term.shape), loaded.shape[2])
    for strip in parts:
        weight, (slope, *shapes) = weights(term, strip).unsqueeze(1), strip.derivatives
        for place, derivative in enumerate(shapes):
            by_shape[:, place, strip.rows] = ((weight * derivative) @ loading[:, :, strip.columns])[:, 0, :, 0]
        weighted = weight * strip.correlation
        row_sums[..., strip.rows] = (weighted @ loading[:, :, strip.columns])[..., 0]
        column_sums[..., strip.columns] += (loading[:, :, strip.rows].mT @ weighted)[:, :, 0]
        sloped = weighted if slope is strip.correlation else weight * slope
        moments[:, :, strip.rows] = sloped @ loaded[:, :, strip.columns]
    return row_sums, column_sums, moments, by_shape


def by_rho(prior: LevelLoadings, by_loading: Tensor) -> Tensor:
    """Turn (B, n, L) derivatives by the loadings into (B, n, L - 1) derivatives by rho.

    The chain rule uses dloading_l/drho_k = loading_k T[k - 1, l].
    """
    return prior.loadings[..., 1:] * (by_loading @ prior.table.mT)[..., :-1]


def _pull_back_by_autograd(prior: PriorAtPoints, weights: StripWeights, trend_weights: Tensor) -> Tensor:
    with torch.enable_grad():
        theta = prior.theta.detach().requires_grad_()
        traced = PriorAtPoints(prior.architecture, theta, prior.points)
        gradient = torch.zeros_like(theta)
        total = (trend_weights * traced.trend()).sum() + 0 * theta.sum()
        for term in traced.terms:
            for strip in strips(term, term, upper=True):
                scaled, row_factor = strip_factors(term, term, strip)
                part = (weights(term, strip) * scaled * row_factor).sum()
                gradient += torch.autograd.grad(part, theta, retain_graph=True)[0]  # one strip's graph at a time
        return gradient + torch.autograd.grad(total, theta)[0]


def push_forward(
    here: PriorAtPoints, data: PriorAtPoints, alpha: Tensor, beta: Tensor, out: Tensor | None = None
) -> Tensor:
    """Compute the (B, m, P) derivative of K(here, data) @ alpha + F(here) @ beta, at fixed alpha and beta.

    K(here, data) is a by-product, and is added to `out` if that is given.
    """
    if not (has_closed_form(here) and has_closed_form(data)):
        if out is not None:
            out += here.covariance(data)
        return _push_forward_by_differences(here, data, alpha, beta)
    architecture = here.architecture
    result = alpha.new_zeros(len(here.loadings), here.size, len(architecture.keys))
    by_loading = torch.zeros_like(here.loadings)
    for term, slices, left, right in zip(
        architecture.terms, architecture.term_slices, here.terms, data.terms, strict=True
    ):
        assert isinstance(left, RadialFeatures)
        assert isinstance(right, RadialFeatures)
        moved = data.loadings[:, right.start :, 1:] * data.table[:, None, :-1, term.level]
        moved = torch.cat([data.loadings[:, right.start :, term.level, None], moved], -1)
        if right.log_multiplier_tangent:
            moved = torch.cat([moved, moved[..., :1] * right.log_multiplier_tangent.values], -1)
        loaded = ((right.multiplier * alpha[:, right.start :])[..., None] * moved).unsqueeze(1)
        mine, loading = result[:, left.start :], left.loading[..., None]
        values, moments, *by_shape = _products(left, right, loaded, out)
        for place, moved in enumerate(by_shape, slices.shape.start):
            mine[..., place] = left.variance * left.loading * moved[:, 0, :, 0]
        sums = left.variance[:, :, None, None] * values  # (B, G, m, L)
        mine[..., slices.variance] = loading * sums[..., 0].mT
        mine[..., architecture.rho] += loading * sums[..., 1 : architecture.levels].sum(1)
        if tangent := left.log_multiplier_tangent:
            both_sides = sums[:, 0, :, :1] * tangent.values + sums[:, 0, :, architecture.levels :]
            mine[..., tangent.places] += loading * both_sides
        by_loading[:, left.start :, term.level] += left.multiplier * sums[..., 0].sum(1)
        by_lengthscale, by_tangent = left.scale_derivatives(moments)
        mine[..., slices.scale] = by_lengthscale[..., : slices.scale.stop - slices.scale.start]
        if left.tangent and by_tangent is not None:
            mine[..., left.tangent.places] += by_tangent
    if architecture.refined:
        error = (here.trend() * beta[:, None])[..., architecture.place(COARSENESS)]
        result[..., architecture.order] += (error * here.log_error)[..., None]
    by_loading = by_loading.index_add(2, column_levels(architecture, alpha), here.basis * beta[:, None])
    result[..., architecture.rho] += by_rho(here, by_loading)
    return result


def _products(left: RadialFeatures, right: RadialFeatures, loaded: Tensor, out: Tensor | None) -> list[Tensor]:
    """Multiply the correlations, and their derivatives, by the columns that `push_forward` needs.

    The correlations multiply `loaded`, their slopes its monomials, and any shape derivatives its first column.
    """
    monomials = loaded[..., :1] * right.monomials
    if fused.takes(left, right, monomials) and not (out is not None and out.requires_grad):
        return fused.sweep(left, right, out, by_value=loaded, by_slope=monomials)
    columns = [loaded, monomials, *[loaded[..., :1]] * len(left.shape)]
    # Made first: small results kept between the strips' temporaries would stop their memory being reused.
    products = [loaded.new_empty(*left.z.shape[:3], part.shape[-1]) for part in columns]
    for strip in strips(left, right):
        for product, matrix, part in zip(products, (strip.correlation, *strip.derivatives), columns, strict=True):
            product[:, :, strip.rows] = matrix @ part
        if out is not None:
            add_strip(out, left, right, strip)
    return products


def _push_forward_by_differences(here: PriorAtPoints, data: PriorAtPoints, alpha: Tensor, beta: Tensor) -> Tensor:
    def mean_at(theta: Tensor) -> Tensor:
        moved = PriorAtPoints(here.architecture, theta, here.points)
        process = moved.covariance_times(PriorAtPoints(here.architecture, theta, data.points), alpha)
        return process + (moved.trend() * beta[:, None]).sum(-1)

    steps = _DIFFERENCE_STEP * torch.eye(here.theta.shape[1], dtype=alpha.dtype, device=alpha.device)
    differences = [mean_at(here.theta + step) - mean_at(here.theta - step) for step in steps]
    return torch.stack(differences, -1) / (2 * _DIFFERENCE_STEP)


def trend_derivative(prior: PriorAtPoints, alpha: Tensor) -> Tensor:
    """Compute the (B, p, P) derivative of F' @ alpha, at fixed alpha."""
    architecture = prior.architecture
    sums = (prior.basis * alpha[..., None]).mT @ prior.loadings[..., 1:]
    result = alpha.new_zeros(*sums.shape[:2], len(architecture.keys))
    result[..., architecture.rho] = sums * prior.table[:, :-1, column_levels(architecture, alpha)].mT
    if architecture.refined:
        place = architecture.place(COARSENESS)
        result[:, place, architecture.order] = (prior.trend()[..., place] * prior.log_error * alpha).sum(1, True)
    return result
