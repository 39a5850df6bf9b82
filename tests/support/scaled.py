"""Problems in the solvers' own units, with a dense NumPy covariance written from the model's definition."""

from dataclasses import replace

import numpy as np
import torch

from mfgp._base.columns import Column
from mfgp._inference.architecture import Architecture, Term
from mfgp._inference.data import ScaledData, stack, to_device
from mfgp.kernels._registry import NAMED, maker_of
from tests.support import dense


def scaled_problem(sizes, kernel="matern52", *, warped=False, inputs=2, seed=0):
    """An architecture, a design with a trend column at level 0 and some learned noise, and hyperparameters."""
    rng = np.random.default_rng(seed)
    levels, n = len(sizes), sum(sizes)
    level = np.repeat(np.arange(levels), sizes)
    if kernel in ("additive", "mixed"):
        rest = "gaussian" if kernel == "mixed" else "matern52"
        terms = [t for i in range(levels) for t in (Term(i, "matern52", True), Term(i, rest, role="interaction"))]
    elif kernel == "varying":
        terms = [Term(0, "matern52", role="trend1", times=0), *(Term(i, "matern52") for i in range(levels))]
    else:
        terms = [Term(i, kernel) for i in range(levels)]
    terms = [replace(term, kernel=maker_of(term.kernel)) for term in terms]
    columns = Column(0), Column(0, 0), *map(Column, range(1, levels))
    architecture = Architecture(inputs, levels, tuple(terms), columns, (levels - 1,), warped)
    x = rng.uniform(-0.6, 0.6, (n, inputs))
    basis = np.column_stack([np.ones(n), np.sin(4 * x[:, 0]), np.ones((n, levels - 1))])
    weight = 1.0 * (level == levels - 1)[:, None]
    design = ScaledData(x, level, basis, rng.normal(size=n), rng.uniform(0.05, 0.2, n), weight)
    return architecture, design, rng.normal(-0.7, 0.4, len(architecture.keys))


def on_device(architecture, design, theta, device):
    device = torch.device(device)
    return architecture, to_device(theta[None], device), stack([design], architecture.levels, device)


def warp_by_quadrature(x, bend):
    """The integral from 0 to x of exp(bend * t), with t held to [-1/2, 1/2]."""
    nodes, weights = np.polynomial.legendre.leggauss(20)
    inside = x.clip(-0.5, 0.5)
    curved = sum(w * np.exp(bend * inside * (t + 1) / 2) for t, w in zip(nodes, weights, strict=True)) * inside / 2
    return curved + np.exp(bend * inside) * (x - inside)


def dense_prior(architecture, theta, design):
    """K without noise, and F."""
    weights = dense.loadings([{}, *({"rho": rho} for rho in theta[architecture.rho])], design.level)
    x = warp_by_quadrature(design.x, theta[architecture.bend]) if architecture.warped else design.x
    K = 0
    for term, slices in zip(architecture.terms, architecture.term_slices, strict=True):
        variances, lengthscale = np.exp(theta[slices.variance]), np.exp(theta[slices.scale])
        groups = [[j] for j in range(x.shape[1])] if term.additive else [list(range(x.shape[1]))]
        for variance, group in zip(variances, groups, strict=True):
            name = next(name for name in NAMED if maker_of(name) is term.kernel)
            correlation = dense.correlation(
                name, x[:, group], x[:, group], lengthscale[group], *np.exp(theta[slices.shape])
            )
            multiplier = 1 if term.times is None else design.basis[:, architecture.place(term.times)]
            loading = weights[:, term.level] * multiplier
            K = K + variance * np.outer(loading, loading) * correlation
    return K, weights[:, list(architecture.column_levels)] * design.basis


def dense_noise(architecture, theta, design):
    return np.diag(design.noise + design.noise_weight @ np.exp(theta[architecture.noise]))


def derivative(function, theta, step=2e-3):
    """Sixth-order central differences, good to about 1e-11; the last axis is that of `theta`."""

    def along(unit):
        d1, d2, d3 = (function(theta + k * step * unit) - function(theta - k * step * unit) for k in (1, 2, 3))
        return (45 * d1 - 9 * d2 + d3) / (60 * step)

    return np.stack([along(unit) for unit in np.eye(len(theta))], -1)
