"""From a kernel's name to the terms of a model, and from sites to the solvers' design."""

from typing import NamedTuple

import numpy as np

from mfgp._base.arrays import Array, Indices
from mfgp._data.scaling import Scaling
from mfgp._data.sites import Sites
from mfgp._inference.architecture import Architecture, Term
from mfgp._inference.autograd_kernel import CustomKernel
from mfgp._inference.data import ScaledData
from mfgp.kernels._profiles import PROFILES

KERNEL_NAMES = (*PROFILES, "additive")
LevelKernel = str | CustomKernel


class Structure(NamedTuple):
    kernels: tuple[LevelKernel, ...]  # by level
    warped: bool = False
    varying: bool = False  # whether each trend column's coefficient is a process of its own

    @property
    def takes_gradients(self) -> bool:
        return not self.varying and all(map(is_differentiable, self.kernels))

    def describe(self) -> str:
        names = [kernel if isinstance(kernel, str) else type(kernel.kernel).__name__ for kernel in self.kernels]
        extras = ", warped inputs" * self.warped + ", varying coefficients" * self.varying
        return (names[0] if len(set(names)) == 1 else " / ".join(names)) + extras


def is_differentiable(kernel: LevelKernel) -> bool:
    """Whether the kernel can take observed gradients."""
    return isinstance(kernel, str) and (kernel not in PROFILES or PROFILES[kernel].curvature is not None)


def _terms(level: int, kernel: LevelKernel) -> list[Term]:
    if kernel == "additive":
        return [Term(level, "matern52", additive=True), Term(level, "matern52", role="interaction")]
    return [Term(level, kernel)]


def _coefficient_terms(structure: Structure, scaling: Scaling) -> list[Term]:
    """A process for each trend column, named by the column's place in its level, from 1."""
    terms = []
    for place, (level, column) in enumerate(scaling.basis_columns):
        if column is not None:
            kernel, number = structure.kernels[level], (scaling.trend_levels[: column + 1] == level).sum()
            terms.append(Term(level, str(kernel) if kernel in PROFILES else "matern52", False, f"trend{number}", place))
    return terms


def architecture_of(structure: Structure, sites: Sites, scaling: Scaling) -> Architecture:
    terms = [term for level, kernel in enumerate(structure.kernels) for term in _terms(level, kernel)]
    return Architecture(
        inputs=len(scaling.x_span),
        levels=scaling.levels,
        terms=tuple(terms + _coefficient_terms(structure, scaling) * structure.varying),
        column_levels=tuple(level for level, _ in scaling.basis_columns),
        noisy_levels=tuple(np.unique(sites.level[sites.learned]).tolist()),
        warped=structure.warped,
    )


def design_of(sites: Sites, scaling: Scaling, architecture: Architecture) -> ScaledData:
    """Each level's values, in the order of the sites, then its observed slopes. Noise goes by the delta method."""
    values = _value_rows(sites, scaling, architecture)
    return _with_slope_rows(values, sites, scaling) if sites.gradient_count else values


def _value_rows(sites: Sites, scaling: Scaling, architecture: Architecture) -> ScaledData:
    slope = scaling.transform.slope(sites.y) / scaling.y_spread[sites.level]
    basis = [
        np.ones(len(sites)) if column is None else scaling.basis_column(sites.trend, column) * (sites.level >= level)
        for level, column in scaling.basis_columns
    ]
    return ScaledData(
        x=(sites.axes - scaling.x_centre) / scaling.x_span,
        level=sites.level,
        basis=np.column_stack(basis),
        y=(scaling.transform.forward(sites.y) - scaling.y_centre[sites.level]) / scaling.y_spread[sites.level],
        noise=sites.noise * slope**2,
        noise_weight=1.0 * (sites.level[:, None] == np.array(architecture.noisy_levels)) * sites.learned[:, None],
        noise_cov=None if sites.noise_cov is None else sites.noise_cov * np.outer(slope, slope),
    )


def _observed_slopes(sites: Sites, scaling: Scaling) -> tuple[Indices, Indices, Array]:
    """The site and input of each observed slope, and the factor that takes it to the solvers' units."""
    site, axis = np.nonzero(np.zeros((0, 0)) if sites.gradient is None else ~np.isnan(sites.gradient))
    factor = scaling.transform.slope(sites.y[site]) / scaling.y_spread[sites.level[site]] * scaling.x_span[axis]
    return site, axis, factor


def _with_slope_rows(values: ScaledData, sites: Sites, scaling: Scaling) -> ScaledData:
    assert sites.gradient is not None
    assert sites.gradient_noise is not None
    assert sites.trend_slope is not None
    site, axis, factor = _observed_slopes(sites, scaling)
    basis = np.zeros((len(site), values.basis.shape[1]))
    for place, (level, column) in enumerate(scaling.basis_columns):
        if column is not None:
            slope = sites.trend_slope[site, axis, column] * scaling.x_span[axis] / scaling.trend_spread[column]
            slope = slope * scaling.trend_transforms[column].slope(sites.trend[site, column])
            basis[:, place] = slope * (sites.level[site] >= level)
    y = sites.gradient[site, axis] * factor

    # The transform's slope is taken at a noisy y, so a transformed gradient carries a share of the value's noise.
    transform, at = scaling.transform, sites.y[site]
    curved = (at > transform.low * transform.unit) & (at < transform.high * transform.unit)
    carried = curved * (transform.power - 1) / np.where(curved, at, 1.0) * y
    carried *= scaling.y_spread[sites.level[site]] / transform.slope(at)
    source, share = np.concatenate([np.arange(len(sites)), site]), np.concatenate([np.ones(len(sites)), carried])
    own = np.concatenate([np.zeros(len(sites)), sites.gradient_noise[site, axis] * factor**2])
    cov = None
    if values.noise_cov is not None or (carried * values.noise[site]).any():
        whole = np.diag(values.noise) + (0.0 if values.noise_cov is None else values.noise_cov)
        cov = whole[np.ix_(source, source)] * np.outer(share, share)
        np.fill_diagonal(cov, 0.0)
    design = ScaledData(
        x=values.x[source],
        level=values.level[source],
        basis=np.vstack([values.basis, basis]),
        y=np.concatenate([values.y, y]),
        noise=own + values.noise[source] * share**2,
        noise_weight=values.noise_weight[source] * share[:, None] ** 2,
        noise_cov=cov,
        direction=np.vstack([np.zeros_like(values.x), np.eye(sites.x.shape[1])[axis]]),
    )
    return design.take(np.argsort(design.level, kind="stable"))


def log_jacobian(sites: Sites, scaling: Scaling) -> float:
    """What turns a log density of the design's y into one of the user's."""
    values = np.log(scaling.transform.slope(sites.y) / scaling.y_spread[sites.level]).sum()
    return float(values + np.log(_observed_slopes(sites, scaling)[2]).sum())
