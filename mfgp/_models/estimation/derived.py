"""Fits that follow from another: to a part of its sites, or with the lower levels' error carried more closely."""

from dataclasses import replace

import numpy as np

from mfgp._models.estimation.fit import Fit
from mfgp._models.mixture.fused_member import Response

_TOLERANCE = 0.05  # in nats


def without_top_level(joint: Fit) -> Fit:
    """Fit the same model to the lower levels. The gap in evidence is then that of the top level's data."""
    data, spec, scaling = joint.data.without_top_level(), joint.spec, joint.scaling
    refined = data.sites.refined
    spec = spec._replace(
        kernel=spec.kernel._replace(levels=spec.kernel.levels[:-1]),
        prior=spec.prior._replace(order=spec.prior.order if refined else None),
    )
    scaling = replace(
        scaling,
        y_centre=scaling.y_centre[:-1],
        y_spread=scaling.y_spread[:-1],
        trend_levels=data.trend_levels,
        trend_kept=scaling.trend_kept & data.usable_trends,
        coarsest=scaling.coarsest * refined,
    )
    fit = Fit.of(spec, data, scaling)
    working = joint.working and joint.working.take(np.flatnonzero(~joint.sites.on_top))
    start = joint.result.theta[[joint.architecture.keys.index(key) for key in fit.architecture.keys]]
    return replace(fit, working=working).optimised(len(data.sites), start[None], _TOLERANCE)


def evidence_of_first(fit: Fit, count: int) -> float:
    """Compute the log evidence of the same model on its first `count` sites."""
    rows = np.arange(count)
    part = replace(fit.with_sites(fit.sites.take(rows)), working=fit.working and fit.working.take(rows))
    return part.optimised(count, fit.result.theta[None], _TOLERANCE).log_evidence


def with_own_slopes(fused: Fit) -> Fit:
    """Fit a fused model again, with the error of the prediction below carried by its slope at each site, not by 1."""
    lower = fused.data.lower
    assert lower is not None
    sites = lower.with_carried_error(*Response(fused.candidate(), lower).at_sites())
    return fused.with_sites(sites).estimated(fused.size, tolerance=_TOLERANCE)
