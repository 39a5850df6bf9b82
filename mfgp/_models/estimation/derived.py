"""Fits that follow from another: to some of its sites, with other boundaries, or with closer errors from below."""

from dataclasses import replace

import numpy as np

from mfgp._inference.optim.jobs import Job
from mfgp._inference.optim.metropolis import metropolis
from mfgp._models.estimation.fit import Fit
from mfgp._models.mixture.fused_member import Response

_TOLERANCE = 0.05  # in nats
_BOUNDARIES, _MOST_SITES_FOR_DRAWS = 8, 320  # more sites leave little room for a front to move
_LOG_SHARPENING = 1.5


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


def with_drawn_boundaries(fit: Fit, weight: float) -> list[tuple[Fit, float]]:
    """Share a gated model's weight between its own boundary and draws of others that suit the sites as well.

    A front may lie anywhere in the gap between the sites on its two sides. With one alone, a point in that gap could
    be put on the wrong side with no doubt shown.
    """
    theta, gates, count = fit.result.theta, fit.architecture.gates, round(_BOUNDARIES * weight)
    places = [place for gate in gates for place in range(gate.start, gate.stop) if fit.free[place]]
    if not places or count < 2 or fit.size > _MOST_SITES_FOR_DRAWS or not fit.options.integrates:
        return [(fit, weight)]
    root, sharper = np.zeros((len(theta), len(places))), np.zeros(len(theta))
    values, vectors = np.linalg.eigh((fit.result.information + fit.prior.precision)[np.ix_(places, places)])
    root[places] = vectors / np.sqrt(np.abs(values))
    # The optimum has the gentlest front that fits, which is hemmed in by the sites. A sharper one is free to move.
    sharper[[gate.stop - 1 for gate in gates]] = _LOG_SHARPENING
    job = Job(fit.architecture, fit.design, fit.prior, np.tile(theta, (count - 1, 1)), fit.options.method, 0.0)
    draws = metropolis(job, sharper, root, fit.options.seed)
    return [(replace(fit, outcome=fit.result._replace(theta=one)), weight / count) for one in (theta, *draws)]
