"""From a kernel's name to the terms of a model, and from sites to the solvers' design."""

from typing import NamedTuple

import numpy as np

from mfgp._data.scaling import Scaling
from mfgp._data.sites import Sites
from mfgp._inference.architecture import Architecture, Term
from mfgp._inference.custom import CustomKernel
from mfgp._inference.problem import Design
from mfgp.kernels._profiles import PROFILES

KERNEL_NAMES = (*PROFILES, "additive")
LevelKernel = str | CustomKernel


class Structure(NamedTuple):
    kernels: tuple[LevelKernel, ...]  # by level
    warped: bool = False

    def describe(self) -> str:
        names = [kernel if isinstance(kernel, str) else type(kernel.kernel).__name__ for kernel in self.kernels]
        return (names[0] if len(set(names)) == 1 else " / ".join(names)) + (", warped inputs" if self.warped else "")


def _terms(level: int, kernel: LevelKernel) -> list[Term]:
    if kernel == "additive":
        return [Term(level, "matern52", additive=True), Term(level, "matern52", role="interaction")]
    return [Term(level, kernel)]


def architecture_of(structure: Structure, sites: Sites, scaling: Scaling) -> Architecture:
    return Architecture(
        inputs=sites.x.shape[1],
        levels=scaling.levels,
        terms=tuple(term for level, kernel in enumerate(structure.kernels) for term in _terms(level, kernel)),
        column_levels=tuple(level for level, _ in scaling.basis_columns),
        noisy_levels=tuple(np.unique(sites.level[sites.learned]).tolist()),
        warped=structure.warped,
    )


def design_of(sites: Sites, scaling: Scaling, architecture: Architecture) -> Design:
    """Noise goes through the transform by the delta method."""
    slope = scaling.transform.slope(sites.y) / scaling.y_spread[sites.level]
    basis = [
        np.ones(len(sites)) if column is None else scaling.basis_column(sites.trend, column) * (sites.level >= level)
        for level, column in scaling.basis_columns
    ]
    return Design(
        x=(sites.x - scaling.x_centre) / scaling.x_span,
        level=sites.level,
        basis=np.column_stack(basis),
        y=(scaling.transform.forward(sites.y) - scaling.y_centre[sites.level]) / scaling.y_spread[sites.level],
        noise=sites.noise * slope**2,
        noise_weight=1.0 * (sites.level[:, None] == np.array(architecture.noisy_levels)) * sites.learned[:, None],
        noise_cov=None if sites.noise_cov is None else sites.noise_cov * np.outer(slope, slope),
    )


def log_jacobian(sites: Sites, scaling: Scaling) -> float:
    """What turns a log density of the design's y into one of the user's."""
    return float(np.log(scaling.transform.slope(sites.y) / scaling.y_spread[sites.level]).sum())
