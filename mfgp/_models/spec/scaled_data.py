"""Turning sites in the user's units into the solvers' data."""

from typing import NamedTuple

import numpy as np

from mfgp._base.arrays import Array, Indices
from mfgp._base.columns import COARSENESS, CONSTANT
from mfgp._data.boxcox import BoxCox
from mfgp._data.scaling import Scaling
from mfgp._data.sites import Sites
from mfgp._inference.architecture import Architecture
from mfgp._inference.data import ScaledData
from mfgp._models.spec.working import Working, linearise


def scaled_data(
    sites: Sites, scaling: Scaling, architecture: Architecture, working: Working | None = None
) -> ScaledData:
    """Scale the sites. Each level's values come in the order of the sites, and then its observed slopes.

    Without `working`, the link is taken at each observed value, and its noise goes through by the delta method.
    """
    values = _value_rows(sites, scaling, architecture, working or linearise(sites, None, scaling.transform, sites.y))
    return _with_slope_rows(values, sites, scaling) if sites.gradient_count else values


def _value_rows(sites: Sites, scaling: Scaling, architecture: Architecture, working: Working) -> ScaledData:
    slope = scaling.transform.slope(working.about) / scaling.y_spread[sites.level]
    used = np.column_stack([(sites.level >= level) | (name == CONSTANT) for level, name in scaling.columns])
    return ScaledData(
        x=scaling.inputs(sites.axes),
        level=sites.level,
        basis=scaling.basis(sites.trend, sites.coarseness, sites.below) * used,
        y=(working.response(scaling.transform) - scaling.y_centre[sites.level]) / scaling.y_spread[sites.level],
        noise=working.noise * slope**2,
        noise_weight=(sites.level[:, None] == np.array(architecture.noisy_levels)) * working.weight[:, None],
        noise_cov=None if sites.noise_cov is None else sites.noise_cov * np.outer(slope, slope),
    )


class _Slopes(NamedTuple):
    """An entry for each observed slope."""

    site: Indices
    along: Indices  # its input
    axis: Indices  # the same among the kernels' axes, where each category has one
    step: Array  # how far that input moves for a unit move in the solvers' units
    factor: Array  # from the user's units to the solvers'


def _observed_slopes(sites: Sites, scaling: Scaling) -> _Slopes:
    assert sites.gradient is not None
    site, along = np.nonzero(~np.isnan(sites.gradient))
    axis = np.cumsum(np.maximum(sites.categories or [1] * sites.x.shape[1], 1))[along] - 1
    step = scaling.steps(sites.axes[site])[np.arange(len(site)), axis]
    factor = scaling.transform.slope(sites.y[site]) / scaling.y_spread[sites.level[site]] * step
    return _Slopes(site, along, axis, step, factor)


def _with_slope_rows(values: ScaledData, sites: Sites, scaling: Scaling) -> ScaledData:
    assert sites.gradient is not None
    assert sites.gradient_noise is not None
    assert sites.trend_slope is not None
    site, along, axis, step, factor = _observed_slopes(sites, scaling)
    basis = np.zeros((len(site), values.basis.shape[1]))
    for place, (level, name) in enumerate(scaling.columns):
        if name == COARSENESS:  # a slope has the coarseness of its run
            basis[:, place] = values.basis[site, place]
        elif isinstance(name, int):
            link, _, spread = scaling.trends[name]
            slope = sites.trend_slope[site, along, name] * step * link.slope(sites.trend[site, name]) / spread
            basis[:, place] = slope * (sites.level[site] >= level)
    y = sites.gradient[site, along] * factor

    # The transform's slope is taken at a noisy y, so a transformed gradient carries a share of the value's noise.
    transform, at = scaling.transform, sites.y[site]
    assert isinstance(transform, BoxCox)
    curved = (at / transform.unit > transform.low) & (at / transform.unit < transform.high)
    carried = curved * (transform.power - 1) / np.where(curved, at, 1.0) * y
    carried *= scaling.y_spread[sites.level[site]] / transform.slope(at)
    source, share = np.concatenate([np.arange(len(sites)), site]), np.concatenate([np.ones(len(sites)), carried])
    own = np.concatenate([np.zeros(len(sites)), sites.gradient_noise[site, along] * factor**2])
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
        direction=np.vstack([np.zeros_like(values.x), np.eye(values.x.shape[1])[axis]]),
    )
    return design.take(np.argsort(design.level, kind="stable"))


def log_jacobian(sites: Sites, scaling: Scaling, working: Working | None = None) -> float:
    """Compute what turns a log density of the solvers' y into one of the user's, under its own family of noise."""
    about, log_ratio = (sites.y, 0.0) if working is None else (working.about, working.log_ratio.sum())
    values = np.log(scaling.transform.slope(about) / scaling.y_spread[sites.level]).sum()
    return float(
        values + log_ratio + (np.log(_observed_slopes(sites, scaling).factor).sum() if sites.gradient_count else 0.0)
    )
